"""The unknowns of a periodic mesh that is cut open, for fields that have a phase across the cut."""

from dataclasses import dataclass

import numpy as np

from fem2d.elements import Layout, function_count
from fem2d.solver import Tree, dissect
from meshing.mesh import Mesh, Solid, fractions_of
from meshing.support import Array

from .space import Space, anchor_elements, element_centers, graph_of

# The cut is one of so many lines along each lattice vector.
_LINES = 128


@dataclass(frozen=True, eq=False)
class Seam:
    """The rows that have periodic images. Each array has an entry for each of them.

    Attributes
    ----------
    unknown : the periodic unknown that it is an image of. The last ones are the anchors, one for each load path.
    offsets : the lattice vector that leads to it from that unknown's own place.
    path : its load path.
    is_node : whether it belongs to a node, so that a uniform field has its value there. The other rows are modes.
    """

    unknown: Array
    offsets: Array
    path: Array
    is_node: Array


class OpenSpace(Space):
    """Each periodic image has a row of its own. These, the `seam`, come last, and a factor is condensed to them.

    The torus is cut where the seam is shortest, which need not be along the cell's edges. A field's values in an
    element are then those that it has in another cell: `shifts` holds the lattice vector to there, by element.
    """

    def _in_order_of_elimination(self, periodic: Layout, firmness: Array | None) -> tuple[Layout, Tree]:
        lattice = self.mesh.lattice
        moves = _moves_to_shortest_cut(self.solid, periodic.degrees)
        self.shifts = moves @ lattice
        steps_of_nodes = _steps_from_masters(self.mesh)[self.mesh.triangles] + moves[:, None]
        # (elements, 3, 2): the lattice vectors that lead to each edge from its master.
        self.edge_offsets = steps_of_nodes[:, 3:] @ lattice
        rows, source, steps = _opened(periodic, steps_of_nodes)
        on_seam = np.flatnonzero(np.bincount(source)[source] > 1)
        across = self.solid.across.reshape(-1, 3)
        middles = rows[:, 3:6]
        is_cut = (across >= 0) & (middles.ravel()[across] != middles)
        neighbours = np.where(is_cut, -1, across // 3)
        centers = element_centers(self.mesh) + self.shifts @ (1, 1j)
        graph = graph_of(rows, function_count(periodic.degrees), len(source), centers, neighbours)
        tree, number = dissect(graph, on_seam, lattice, condense=True)

        anchors = anchor_elements(self.solid, firmness, np.flatnonzero(is_cut.any(axis=1)))
        anchor_rows = periodic.rows[anchors, 3 + is_cut[anchors].argmax(axis=1)]
        rank = np.arange(periodic.size)
        rank[anchor_rows] = periodic.size + np.arange(len(anchors))
        # The last entry takes the functions that elements lack.
        path = np.empty(len(source) + 1, np.int64)
        path[rows] = self.solid.path[:, None]
        self.seam = Seam(
            unknown=np.unique(rank[source[on_seam]], return_inverse=True)[1],
            offsets=steps[on_seam] @ lattice,
            path=path[on_seam],
            is_node=np.isin(on_seam, rows[:, :6]),
        )
        return periodic.with_rows(number[rows], len(source)), tree


def _steps_from_masters(mesh: Mesh) -> Array:
    """By node, in lattice vectors."""
    return np.rint((mesh.points - mesh.points[mesh.master]) @ np.linalg.inv(mesh.lattice))


def _moves_to_shortest_cut(solid: Solid, degrees: Array) -> Array:
    """By element, the lattice steps that take its centre into the cell whose sides part the fewest unknowns."""
    mesh = solid.mesh
    fractions = fractions_of(mesh)
    centers = fractions[mesh.triangles[:, :3]].mean(axis=1)
    # By half-edge: from the edge's middle to its element's centre.
    inwards = (centers[:, None] - fractions[mesh.triangles[:, 3:]]).reshape(-1, 2)
    edges = np.flatnonzero(solid.across >= 0)
    here = centers[edges // 3]
    beyond = here - inwards[edges] + inwards[solid.across[edges]]
    corner = [_emptiest_line(here[:, axis], beyond[:, axis], degrees[edges // 3]) for axis in (0, 1)]
    return -np.floor(centers - corner)


def _emptiest_line(starts: Array, ends: Array, weights: Array) -> float:
    """Of _LINES in a period of 1, the one that the least weight of these spans crosses."""
    # No centre of a structured mesh lies on such a line.
    offset = 1e-4 * np.pi
    first = np.ceil(_LINES * (np.minimum(starts, ends) - offset)).astype(int)
    after = np.ceil(_LINES * (np.maximum(starts, ends) - offset)).astype(int)
    base = _LINES * (first // _LINES)
    length = _LINES * (2 + (after - base).max() // _LINES)
    changes = np.bincount(first - base, weights, length) - np.bincount(after - base, weights, length)
    return offset + changes.cumsum().reshape(-1, _LINES).sum(axis=0).argmin() / _LINES


def _opened(periodic: Layout, steps_of_nodes: Array) -> tuple[Array, Array, Array]:
    """The elements' rows with one for each image; and for each of these, its periodic row and its step from that."""
    steps, kinds = np.unique(steps_of_nodes @ (1, 1j), return_inverse=True)
    # A function inside an element has no image, so any step will do for it.
    kinds = kinds.reshape(-1, 6)[:, periodic.places() % 6]
    present = periodic.rows >= 0
    keys, numbers = np.unique((len(steps) * periodic.rows + kinds)[present], return_inverse=True)
    rows = np.full_like(periodic.rows, -1)
    rows[present] = numbers
    source, kind_of_row = np.divmod(keys, len(steps))
    return rows, source, np.column_stack([steps.real, steps.imag])[kind_of_row]
