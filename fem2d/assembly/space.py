"""The periodic unknowns of a mesh, and assembly and solution with them."""

import copy
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np

from fem2d.elements import Layout, Patch, function_count, point_counts
from fem2d.runtime import map_threads, serial_blas, stop_if_abandoned, thread_count
from fem2d.solver import Cholesky, Connectivity, ElementMatrices, Tree, dissect
from meshing.mesh import Mesh, Solid, as_complex
from meshing.support import Array

# Patches, and the fields computed on them, are kept for meshes of up to so many points.
_KEPT_POINTS = 60_000
# A thread with fewer points takes longer to wake than to work (benchmarks/speed.py sizes).
_POINTS_PER_THREAD = 5000
# The torus is cut open in the emptiest of so many strips along each lattice vector.
_SEAM_BINS = 64


class Space:
    """Periodic fields on a solid, with a degree for each element. `layout` says what the rows of nodal arrays are.

    One node of each load path is held at zero, which makes operators of derivatives regular. All operators share one
    analysis of the sparsity. `firmness`, by phase, puts that node in the stiffest one, where it costs fewest digits.
    """

    def __init__(self, solid: Solid, degrees: Array, firmness: Array | None = None) -> None:
        self.solid = solid
        self.mesh = solid.mesh
        self._centers = _centers(solid)
        self.layout, self.tree = self._in_order_of_elimination(Layout.periodic(solid, degrees), firmness)
        self.size = self.layout.size
        self.batches = self.layout.batches(self.tree.elements, mixing=True)
        points = int(point_counts()[degrees].sum())
        self._threads = min(thread_count(), 4, max(1, points // _POINTS_PER_THREAD))
        self._keeps_patches = points <= _KEPT_POINTS
        self._kept: dict[int, Patch] = {}

    def _in_order_of_elimination(self, periodic: Layout, firmness: Array | None) -> tuple[Layout, Tree]:
        # A mid-side node, as no other load path can share it.
        fixed = periodic.rows[anchor_elements(self.solid, firmness, np.arange(len(periodic.degrees))), 3]
        tree, number = self.dissected(periodic.rows, function_count(periodic.degrees), periodic.size, fixed)
        return periodic.with_rows(number[periodic.rows], periodic.size), tree

    def dissected(self, rows: Array, counts: Array, size: int, fixed: Array) -> tuple[Tree, Array]:
        """`dissect` for `size` periodic unknowns. Each element has the first so many `counts` of its `rows`."""
        neighbours = self.solid.across.reshape(-1, 3) // 3
        return dissect(graph_of(rows, counts, size, self._centers, neighbours), fixed, self.mesh.lattice)

    def _patch(self, batch: int) -> Patch:
        if not self._keeps_patches:
            return self.layout.patch(self.batches[batch])
        if batch not in self._kept:
            self._kept[batch] = self.layout.patch(self.batches[batch])
        return self._kept[batch]

    def for_another_thread(self) -> Self:
        """The same space with patches of its own, as these hold the room that their kernels work in."""
        other = copy.copy(self)
        other._kept = {}
        return other

    def patches(self) -> Iterator[Patch]:
        return map(self._patch, range(len(self.batches)))

    @cached_property
    def constants(self) -> list[Array]:
        """For each load path, the coefficients of the field that is one on it, and zero elsewhere."""
        ones = np.zeros((self.solid.path_count, self.size))
        ones[self.solid.path[:, None], self.layout.rows[:, :6]] = 1
        return list(ones)

    @cached_property
    def supports(self) -> list[Array]:
        """For each load path, which rows belong to it."""
        # The last column takes the functions that elements lack.
        inside = np.full((self.solid.path_count, self.size + 1), self.solid.path_count == 1)
        if self.solid.path_count > 1:
            inside[self.solid.path[:, None], self.layout.rows] = True
        return list(inside[:, :-1])

    def position_of(self, row: int) -> Array:
        element, function = np.argwhere(self.layout.rows == row)[0]
        return self.mesh.points[self.mesh.triangles[element, min(function, 5)]]

    def factorize(self, coefficients: Array) -> Cholesky:
        """The factor of the operator with `coefficients` by phase, as `Patch.fill_matrices` takes them."""
        return Cholesky(self.tree, coefficients.shape[1], self.matrix_source(coefficients))

    def matrix_source(self, coefficients: Array) -> Callable[[Array], ElementMatrices]:
        phases, d, kinds = coefficients.shape[:3]
        if coefficients.shape != (phases, d, kinds, d, kinds) or phases != len(self.mesh.phase_names) or kinds > 3:
            raise ValueError(f"coefficients of shape {coefficients.shape} do not fit this mesh")
        if not self._keeps_patches:
            return lambda elements: element_matrices(self.layout, elements, coefficients)
        values, starts = room_for_matrices(function_count(self.layout.degrees), d)
        self.visit(lambda patch: patch.fill_matrices(coefficients, values, starts[patch.elements]))
        return lambda elements: ElementMatrices(values, starts[elements])

    def share_out(self, work: Callable[[Iterator[Patch]], Any]) -> list[Any]:
        """Fixed shares, returned in a fixed order, keep sums the same from run to run."""

        def patches(batches: range) -> Iterator[Patch]:
            for batch in batches:
                stop_if_abandoned()
                yield self._patch(batch)

        count = len(self.batches)
        threads = min(self._threads, count)
        with serial_blas():
            return map_threads(work, [patches(range(k, count, threads)) for k in range(threads)], threads)

    def visit(self, action: Callable[[Patch], object]) -> None:
        """Call `action` on every patch, from several threads."""
        self.share_out(lambda patches: [action(patch) for patch in patches])

    def assemble(self, form: Callable[[Patch], dict[str, Array]]) -> dict[str, Array]:
        """Sum what `form` gives for each patch: integrals as they are, and `Patch.loads` into nodal arrays."""

        def add_up(patches: Iterator[Patch]) -> dict[str, Array]:
            totals: dict[str, Array] = {}
            for patch in patches:
                for name, part in form(patch).items():
                    if part.ndim < 4:
                        totals[name] = totals.get(name, 0) + part
                        continue
                    if name not in totals:
                        totals[name] = np.zeros((self.size, *part.shape[:2]))
                    patch.add_loads(part, totals[name])
            return totals

        totals, *others = self.share_out(add_up)
        for other in others:
            for name, part in other.items():
                totals[name] += part
        return totals


def element_matrices(layout: Layout, elements: Array, coefficients: Array) -> ElementMatrices:
    degrees = layout.degrees[elements]
    values, starts = room_for_matrices(function_count(degrees), coefficients.shape[1])
    for degree in np.flatnonzero(np.bincount(degrees)):
        chosen = degrees == degree
        layout.patch(elements[chosen]).fill_matrices(coefficients, values, starts[chosen])
    return ElementMatrices(values, starts)


def room_for_matrices(counts: Array, d: int) -> ElementMatrices:
    """For elements with so many functions."""
    sizes = (d * counts) ** 2
    return ElementMatrices(np.empty(sizes.sum()), np.cumsum(sizes) - sizes)


def graph_of(rows: Array, counts: Array, size: int, centers: Array, neighbours: Array) -> Connectivity:
    width = rows.shape[1]
    nodes = rows.ravel() if counts.min() == width else rows[np.arange(width) < counts[:, None]]
    return Connectivity(nodes, np.append(0, np.cumsum(counts)), size, centers, neighbours)


def anchor_elements(solid: Solid, firmness: Array | None, candidates: Array) -> Array:
    """By load path: the last of its elements among the `candidates` that are in the firmest phase."""
    if firmness is not None:
        candidates = candidates[np.argsort(firmness[solid.mesh.phase[candidates]], kind="stable")]
    anchors = np.zeros(solid.path_count, np.int64)
    anchors[solid.path[candidates]] = candidates
    return anchors


def element_centers(mesh: Mesh) -> Array:
    """As complex numbers."""
    z = as_complex(mesh.points)
    return (z[mesh.triangles[:, 0]] + z[mesh.triangles[:, 1]] + z[mesh.triangles[:, 2]]) / 3


def _centers(solid: Solid) -> Array:
    """Of the elements, as complex numbers, with the torus cut open where few edges cross.

    Where the cell's own edge runs along a thin gap, every separator through it would be long.
    """
    mesh = solid.mesh
    centers = element_centers(mesh)
    image_count = np.count_nonzero(mesh.master != np.arange(len(mesh.points)))
    edges_are_sparse = image_count < 4 * math.sqrt(len(centers)) + 200
    if edges_are_sparse:
        return centers
    fractions = (centers.view(float).reshape(-1, 2) - mesh.origin) @ np.linalg.inv(mesh.lattice) % 1
    for column in fractions.T:
        crowds = np.histogram(column, _SEAM_BINS, (0, 1))[0]
        emptiest = np.argmin(crowds + np.roll(crowds, 1) + np.roll(crowds, -1))
        column -= (emptiest + 0.5) / _SEAM_BINS
    return fractions % 1 @ mesh.lattice @ (1, 1j)
