"""The elements that a solution lives on, with their true geometry. Positions are complex."""

import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property

import numpy as np

from fem2d.elements import (
    Layout,
    Patch,
    area_rule,
    fitted_polynomials,
    function_count,
    monomial_slopes,
    monomials,
    offset_polynomials,
    reference_lattice,
)
from meshing.mesh import NODES, Mesh, Solid, as_complex, edge_chords, edge_tangents, opposite_half_edges
from meshing.support import Array

# A pass over many points of each element takes so many at a time, which bounds its memory.
_POINTS_AT_ONCE = 200_000


@cache
def lattice_table(degree: int, parts: int) -> Array:
    """(monomials, points), on the `reference_lattice`."""
    return monomials(degree, reference_lattice(parts))


@cache
def _side_points(degree: int) -> Array:
    """(3, degree + 1, 2): evenly spaced along each side, from its start to its end."""
    shares = np.linspace(0, 1, degree + 1)[:, None]
    return np.array([NODES[side] + shares * (NODES[(side + 1) % 3] - NODES[side]) for side in range(3)])


@cache
def _side_table(degree: int) -> Array:
    return monomials(degree, _side_points(degree).reshape(-1, 2))


class Region:
    """A field on it is an array (rows, elements, monomials) of polynomials, up to its highest `degree`."""

    def __init__(self, solid: Solid, layout: Layout) -> None:
        self.solid = solid
        self.mesh = solid.mesh
        self.layout = layout
        self.degree = int(layout.degrees.max())
        self.count = len(layout.degrees)
        self.length = math.sqrt(self.mesh.cell_area)
        self.origins = as_complex(self.mesh.points)[self.mesh.triangles[:, 0]]
        self.sizes = np.abs(edge_chords(self.mesh)).max(axis=1)

    @classmethod
    def quadratic(cls, mesh: Mesh) -> "Region":
        count = len(mesh.phase)
        solid = Solid(mesh, opposite_half_edges(mesh), np.zeros(count, np.int64), None, np.arange(count))
        return cls(solid, Layout.nodal(mesh))

    @cached_property
    def offsets(self) -> Array:
        """The polynomials of the position, less `origins`."""
        return offset_polynomials(self.layout)

    @cached_property
    def areas(self) -> Array:
        return self.mesh.element_areas()

    @cached_property
    def turns(self) -> Array:
        """By element: the largest angle by which one of its edges turns."""
        leaving, arriving = edge_tangents(self.mesh)
        return np.abs(np.angle(arriving / leaving)).max(axis=1)

    @cached_property
    def normals(self) -> Array:
        """(half-edges, points): outwards, at the points of `on_sides`."""
        directions = NODES[[1, 2, 0]] - NODES[:3]
        slopes = monomial_slopes(self.degree, _side_points(self.degree).reshape(-1, 2))
        along = np.einsum("cnsp,sc->nsp", slopes.reshape(2, -1, 3, self.degree + 1), directions)
        tangents = (self.offsets @ along.reshape(len(along), -1)).reshape(-1, self.degree + 1)
        return -1j * tangents / np.maximum(np.abs(tangents), 1e-300)

    def edges_around(self, elements: Array) -> Array:
        """(elements, 3): whether an edge belongs to one of these, on either of its sides."""
        is_chosen = np.zeros(self.count + 1, bool)
        is_chosen[elements] = True
        return is_chosen[:-1, None] | is_chosen[self.solid.across.reshape(-1, 3) // 3]

    def on_sides(self, field: Array) -> Array:
        """(rows, half-edges, points)"""
        return (field @ _side_table(self.degree)).reshape(len(field), 3 * self.count, -1)

    def values(self, field: Array, elements: Array, reference: Array) -> Array:
        """(rows, elements, points), at `reference` points (elements, points, 2) that each element has for itself."""
        parts = [
            field[:, elements[part], None] @ monomials(self.degree, reference[part]).transpose(1, 0, 2)
            for part in self.chunks(reference.shape[1] * field.shape[2] // 8, len(elements))
        ]
        return np.concatenate(parts, axis=1)[:, :, 0]

    def positions(self, elements: Array, reference: Array) -> Array:
        """(elements, points), as for `values`."""
        return self.origins[elements, None] + self.values(self.offsets[None], elements, reference)[0]

    def tangents(self, elements: Array, reference: Array, directions: Array) -> Array:
        """(elements, points), as for `values`: the change of position along one reference direction in each."""
        slopes = monomial_slopes(self.degree, reference.reshape(-1, 2))
        by_element = slopes.reshape(*slopes.shape[:2], *reference.shape[:2])
        return np.einsum("cnep,ec,en->ep", by_element, directions, self.offsets[elements], optimize=True)

    def fitted(self, at_points: Callable[[Patch], Array]) -> Array:
        """The polynomials (…, elements, monomials) of values (…, points) that are given patch by patch."""
        polynomials = None
        for elements in self.layout.batches(mixing=True):
            patch = self.layout.patch(elements)
            part = fitted_polynomials(patch, at_points(patch))
            if polynomials is None:
                polynomials = np.zeros((*part.shape[:-2], self.count, function_count(self.degree)))
            polynomials[..., elements, : part.shape[-1]] = part
        assert polynomials is not None
        return polynomials

    def chunks(self, points: int, count: int | None = None) -> Iterator[slice]:
        """Of its elements, or of `count` others, for a pass over so many points of each. There is one at least."""
        step = 1 + _POINTS_AT_ONCE // max(points, 1)
        return (slice(start, start + step) for start in range(0, (self.count if count is None else count) or 1, step))

    def quadrature(self) -> Iterator[tuple[slice, Array, Array]]:
        """By chunk of elements: the table (monomials, points) of an area rule, and its weights (elements, points)."""
        points, weights = area_rule(self.degree)
        table = monomials(self.degree, points)
        slopes = monomial_slopes(self.degree, points)
        for part in self.chunks(len(weights)):
            along_first, along_second = self.offsets[part] @ slopes
            yield part, table, (np.conj(along_first) * along_second).imag * weights

    @cached_property
    def _by_phase(self) -> tuple[Array, Array]:
        counts = np.bincount(self.mesh.phase)
        return np.argsort(self.mesh.phase, kind="stable"), np.cumsum(counts) - counts

    def greatest(self, values: Array) -> Array:
        """From (…, elements) to (…, phases)."""
        order, starts = self._by_phase
        return np.maximum.reduceat(values[..., order], starts, axis=-1)

    def total(self, values: Array) -> Array:
        """As `greatest`."""
        order, starts = self._by_phase
        return np.add.reduceat(values[..., order], starts, axis=-1)

    def holders(self, values: Array) -> Array:
        """From (rows, elements) to (rows, phases): an element that has the `greatest`."""
        phase = self.mesh.phase
        row, element = np.nonzero(values == self.greatest(values)[:, phase])
        holders = np.zeros((len(values), len(self.mesh.phase_names)), np.int64)
        holders[row, phase[element]] = element
        return holders
