"""The nodes that a cell keeps when its interior is eliminated."""

from functools import cached_property
from typing import Any

import numpy as np

from homogenize.parts.tiling import UnitCell, edge_shapes
from meshing.mesh import edge_nodes
from meshing.support import Array


class Rim:
    """Three nodes on each of the `seams` (booleans), and those of the `wanted` nodes of the mesh that lie on none.

    Attributes
    ----------
    names : by slot, as a rim's nodes are called: the node of the mesh that it is, or that stands for it.
    seams, seam_slots : the numbers of its seams; and for all the cell's seams, the slots as `UnitCell.seam_nodes`.
    positions : by slot, complex.
    spread : sparse (nodes of the mesh, slots), without entries for the interior.
    """

    def __init__(self, unit: UnitCell, seams: Array, wanted: Array) -> None:
        from scipy.sparse import csr_array

        self.unit = unit
        self.seams = np.flatnonzero(seams & unit.has_seam)
        on_seams, seam, shapes = self._nodes_on_seams()
        exposed = np.setdiff1d(np.append(wanted, self._anchors()), on_seams)
        self.names = np.union1d(unit.seam_nodes[self.seams], exposed)
        self.seam_slots = np.searchsorted(self.names, unit.seam_nodes)
        self.positions = unit.z[self.names]
        self.positions[self.seam_slots[self.seams, 2]] = unit.seams.middle[self.seams]
        row, column = np.nonzero(np.abs(shapes) > 1e-13)
        rows = np.append(on_seams[row], exposed)
        slots = np.append(self.seam_slots[seam[row], column], np.searchsorted(self.names, exposed))
        weights = np.append(shapes[row, column], np.ones(len(exposed)))
        self.spread: Any = csr_array((weights, (rows, slots)), shape=(unit.layout.size, len(self.names)))

    def __len__(self) -> int:
        return len(self.names)

    def _nodes_on_seams(self) -> tuple[Array, Array, Array]:
        """Each node of the mesh on a seam; that seam; and the values of its three shape functions there."""
        seams = self.unit.seams
        edges = np.flatnonzero(np.isin(seams.of_edge, self.seams))
        shares = np.column_stack([seams.span[edges], seams.span[edges].mean(axis=1)])
        nodes, first = np.unique(edge_nodes(self.unit.mesh, edges), return_index=True)
        return nodes, seams.of_edge[edges[first // 3]], edge_shapes(shares.ravel()[first])

    def _anchors(self) -> Array:
        """A piece without seams keeps the corners of an element, as its interior could not be eliminated."""
        unit = self.unit
        adrift = np.ones(len(unit.piece_areas), bool)
        adrift[unit.node_piece[unit.seam_nodes[self.seams, 2]]] = False
        elements = [np.argmax(unit.piece == piece) for piece in np.flatnonzero(adrift)]
        return unit.mesh.triangles[np.array(elements, np.int64), :3].ravel()

    @cached_property
    def slot_counts(self) -> Array:
        """By node of the mesh, the number of slots that it follows: none in the interior, and one if it is a slot."""
        return np.diff(self.spread.indptr)

    @property
    def pieces(self) -> Array:
        """By slot."""
        return self.unit.node_piece[self.names]
