"""The shape functions of a whole mesh, with a degree for each element."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from meshing.mesh import Mesh, Solid, as_complex, edge_ovals, jacobian_ratios
from meshing.support import Array

from .basis import MAX_DEGREE, ODD_ON_EDGE, edge_modes, function_count, shape_values
from .bending import edge_bends
from .kernels import Unknowns
from .patch import Patch
from .quadrature import area_rule

# A batch has about so many points, which fit the processor's cache.
_BATCH_POINTS = 7168


class Layout:
    """Which row of a nodal array each function of each element has. An edge has the lower degree of its elements.

    Attributes
    ----------
    rows : (elements, functions of the highest degree), with -1 for a function that an element lacks.
    backwards : by element, bit k is set if it runs through edge k against the edge's own direction.
    size : the number of rows.
    """

    def __init__(self, mesh: Mesh, degrees: Array, rows: Array, backwards: Array, size: int) -> None:
        self.mesh = mesh
        self.degrees = degrees
        self.rows = rows
        self.backwards = backwards
        self.size = size
        # By half-edge, its row of `_bends`. The last row is zero, for edges that keep their parabola.
        self._bend_of: Array | None = None
        self._bends = np.zeros((1, MAX_DEGREE - 1), complex)

    @classmethod
    def nodal(cls, mesh: Mesh) -> "Layout":
        """Quadratic, with one row for each of the mesh's points."""
        m = len(mesh.phase)
        return cls(mesh, np.full(m, 2), mesh.triangles, np.zeros(m, np.int64), len(mesh.points))

    @classmethod
    def periodic(cls, solid: Solid, degrees: Array) -> "Layout":
        """Periodic images share their rows."""
        mesh = solid.mesh
        across = solid.across.reshape(-1, 3)
        highest = int(degrees.max())
        is_master = mesh.master == np.arange(len(mesh.master))
        nodes = (np.cumsum(is_master) - 1)[mesh.master][mesh.triangles]
        size = int(is_master.sum())
        if highest == 2:
            return cls(mesh, degrees, nodes, np.zeros(len(degrees), np.int64), size)
        edge_degrees = _edge_degrees(across, degrees)
        # The lower of two opposite half-edges owns the edge, and gives it its direction.
        backwards = (across >= 0) & (across < np.arange(across.size).reshape(-1, 3))
        counts = np.append(np.where(backwards, 0, edge_degrees - 2), (degrees - 1) * (degrees - 2) // 2)
        firsts = size + np.cumsum(counts) - counts
        first_on_edge = np.where(backwards, firsts[across], firsts[: across.size].reshape(-1, 3))
        first_inside = firsts[across.size :]
        side, degree, step = _modes(highest)
        modes = np.column_stack([first_on_edge, first_inside])[:, side] + step
        present = np.column_stack([edge_degrees, degrees])[:, side] >= degree
        layout = cls(
            mesh,
            degrees,
            np.hstack([nodes, np.where(present, modes, -1)]),
            backwards @ (1, 2, 4),
            size + int(counts.sum()),
        )
        layout._bend(edge_degrees)
        return layout

    def _bend(self, edge_degrees: Array) -> None:
        mesh = self.mesh
        if mesh._arcs is None:
            return
        element, side = np.nonzero((edge_ovals(mesh) >= 0) & (edge_degrees > 2))
        self._bends = np.vstack([edge_bends(mesh, element, side, edge_degrees[element, side]), self._bends])
        self._bend_of = np.full((len(mesh.phase), 3), -1)
        self._bend_of[element, side] = np.arange(len(element))
        # At a cusp, even so small a move can invert an element. Its edges then keep their parabolas.
        at = as_complex(mesh.points)[mesh.triangles[element]]
        heights = np.abs((np.conj(at[:, 1] - at[:, 0]) * (at[:, 2] - at[:, 0])).imag) / np.abs(at - at[:, :1]).max(
            axis=1
        )
        room = heights * jacobian_ratios(as_complex(mesh.points), mesh.triangles[element])
        suspects = np.unique(element[200 * np.abs(self._bends[:-1]).sum(axis=1) > room])
        while len(inverted := self._inverted(suspects)):
            middles = mesh.master[mesh.triangles[:, 3:]]
            self._bend_of[np.isin(middles, middles[inverted])] = -1
            suspects = np.setdiff1d(suspects, inverted)

    def _inverted(self, elements: Array) -> Array:
        found = [np.empty(0, np.int64)]
        for batch in self.batches(elements) if len(elements) else []:
            found.append(batch[(self.patch(batch).weights <= 0).reshape(-1, len(batch)).any(axis=0)])
        return np.concatenate(found)

    def bends(self, elements: Array, degree: int) -> Array:
        """(2, functions, elements): what the true curves add to the positions of the mesh's nodes."""
        out = np.zeros((2, function_count(degree), len(elements)))
        if self._bend_of is not None and degree > 2:
            found = self._bends[self._bend_of[elements], : degree - 1].transpose(1, 2, 0)
            places = np.array([edge_modes(side, degree) for side in range(3)])
            out[0, places] = found.real
            out[1, places] = found.imag
        return out

    def unknowns(self, elements: Array, degree: int) -> Unknowns:
        rows = np.ascontiguousarray(self.rows.take(elements, axis=0)[:, : function_count(degree)])
        return Unknowns(rows, self.backwards.take(elements))

    def patch(self, elements: Array, rule: int | None = None) -> Patch:
        """The elements must have one degree. `rule` is the degree of the area rule, if not theirs, or AT_NODES."""
        degree = int(self.degrees[elements[0]])
        rule = degree if rule is None else rule
        return Patch(self.mesh, elements, degree, rule, self.unknowns(elements, degree), self.bends(elements, degree))

    def batches(self, elements: Array | None = None, by_phase: bool = True) -> list[Array]:
        """The elements, or all, as batches of one degree and one phase, in the order given."""
        elements = np.arange(len(self.degrees)) if elements is None else elements
        kinds = self.degrees[elements] + (MAX_DEGREE + 1) * self.mesh.phase[elements] * by_phase
        elements = elements[np.argsort(kinds, kind="stable")]
        counts = np.bincount(kinds)
        found = []
        start = 0
        for kind, count in zip(np.flatnonzero(counts).tolist(), counts[counts > 0].tolist()):
            most = _BATCH_POINTS // len(area_rule(kind % (MAX_DEGREE + 1)).weights)
            # An even number shares out evenly between threads.
            parts = 1 if count <= most else 2 * -(-count // (2 * most))
            found += [elements[start + k * count // parts : start + (k + 1) * count // parts] for k in range(parts)]
            start += count
        return found

    def element_areas(self) -> Array:
        areas = self.mesh.element_areas()
        bent = np.empty(0, np.int64) if self._bend_of is None else np.flatnonzero((self._bend_of >= 0).any(axis=1))
        for batch in self.batches(bent, by_phase=False) if len(bent) else []:
            areas[batch] = self.patch(batch).weights.reshape(-1, len(batch)).sum(axis=0)
        return areas

    def sample(self, elements: Array, reference: Array, nodal: Sequence[Array]) -> tuple[Array, list[Array]]:
        """The positions, and the values of nodal arrays, at one `reference` point (ξ, η) in each of `elements`."""
        positions = np.empty((len(elements), 2))
        values = [np.empty((len(elements), *field.shape[1:])) for field in nodal]
        degrees = self.degrees[elements]
        for degree in np.unique(degrees).tolist():
            chosen = np.flatnonzero(degrees == degree)
            for part in np.array_split(chosen, 1 + len(chosen) // _BATCH_POINTS):
                here = elements[part]
                shapes = shape_values(degree, *reference[part].T)
                nodes = self.mesh.points[self.mesh.triangles[here]]
                offsets = np.einsum("na,nac->nc", shapes[:, :6], nodes - nodes[:, :1])
                positions[part] = nodes[:, 0] + (offsets + np.einsum("na,can->nc", shapes, self.bends(here, degree)))
                rows, backwards = self.unknowns(here, degree)
                shapes *= np.where(backwards[:, None] & ODD_ON_EDGE[: rows.shape[1]], -1, 1) * (rows >= 0)
                for found, field in zip(values, nodal):
                    found[part] = (shapes[:, None] @ field.reshape(len(field), -1)[rows]).reshape(-1, *field.shape[1:])
        return positions, values


def count_rows(solid: Solid, degrees: Array) -> int:
    """The size of `Layout.periodic`, without making it."""
    across = solid.across.reshape(-1, 3)
    master = solid.mesh.master
    on_edges = ((_edge_degrees(across, degrees) - 2) * np.where(across < 0, 2, 1)).sum() // 2
    return int(
        np.count_nonzero(master == np.arange(len(master))) + on_edges + ((degrees - 1) * (degrees - 2)).sum() // 2
    )


def _edge_degrees(across: Array, degrees: Array) -> Array:
    return np.minimum(degrees[:, None], np.append(degrees, MAX_DEGREE)[across // 3])


@cache
def _modes(highest: int) -> tuple[Array, Array, Array]:
    """For each function after the first six: its edge, or 3 if it is interior; its degree; and its number there."""
    modes = []
    for n in range(3, highest + 1):
        modes += [(side, n, n - 3) for side in range(3)] + [(3, n, (n - 2) * (n - 3) // 2 + i) for i in range(n - 2)]
    side, degree, step = np.array(modes).T
    return side, degree, step
