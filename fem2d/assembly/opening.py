"""The unknowns of a periodic mesh that is cut open along the cell's edges, for fields with a phase across them."""

from dataclasses import dataclass

import numpy as np

from fem2d.elements import Layout, function_count
from fem2d.solver import Tree, dissect
from meshing.mesh import Mesh
from meshing.support import Array

from .space import Space, anchor_elements, element_centers, graph_of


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
    """Each periodic image has a row of its own. These, the `seam`, come last, and a factor is condensed to them."""

    def _in_order_of_elimination(self, periodic: Layout, firmness: Array | None) -> tuple[Layout, Tree]:
        rows, source, steps = _opened(periodic)
        on_seam = np.flatnonzero(np.bincount(source)[source] > 1)
        across = self.solid.across.reshape(-1, 3)
        middles = rows[:, 3:6]
        is_cut = (across >= 0) & (middles.ravel()[across] != middles)
        neighbours = np.where(is_cut, -1, across // 3)
        graph = graph_of(rows, function_count(periodic.degrees), len(source), element_centers(self.mesh), neighbours)
        tree, number = dissect(graph, on_seam, self.mesh.lattice, condense=True)

        anchors = anchor_elements(self.solid, firmness, np.flatnonzero(is_cut.any(axis=1)))
        anchor_rows = periodic.rows[anchors, 3 + is_cut[anchors].argmax(axis=1)]
        rank = np.arange(periodic.size)
        rank[anchor_rows] = periodic.size + np.arange(len(anchors))
        # The last entry takes the functions that elements lack.
        path = np.empty(len(source) + 1, np.int64)
        path[rows] = self.solid.path[:, None]
        self.seam = Seam(
            unknown=np.unique(rank[source[on_seam]], return_inverse=True)[1],
            offsets=steps[on_seam] @ self.mesh.lattice,
            path=path[on_seam],
            is_node=np.isin(on_seam, rows[:, :6]),
        )
        return periodic.with_rows(number[rows], len(source)), tree

    def edge_offsets(self) -> Array:
        """(elements, 3, 2): the lattice vectors that lead to each edge from its master."""
        return _steps_of_nodes(self.mesh)[self.mesh.triangles[:, 3:]] @ self.mesh.lattice


def _steps_of_nodes(mesh: Mesh) -> Array:
    """From each node's master to it, in lattice vectors."""
    return np.rint((mesh.points - mesh.points[mesh.master]) @ np.linalg.inv(mesh.lattice))


def _opened(periodic: Layout) -> tuple[Array, Array, Array]:
    """The elements' rows with one for each image; and for each of these, its periodic row and its step from that."""
    mesh = periodic.mesh
    # The interior of an element takes the step of a node that is added, which is none.
    steps, kind = np.unique(np.append(_steps_of_nodes(mesh) @ (1, 1j), 0), return_inverse=True)
    nodes = np.column_stack([mesh.triangles, np.full(len(mesh.phase), -1)])[:, periodic.places()]
    present = periodic.rows >= 0
    keys, numbers = np.unique((len(steps) * periodic.rows + kind[nodes])[present], return_inverse=True)
    rows = np.full_like(periodic.rows, -1)
    rows[present] = numbers
    source, kind_of_row = np.divmod(keys, len(steps))
    return rows, source, np.column_stack([steps.real, steps.imag])[kind_of_row]
