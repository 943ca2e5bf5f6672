"""The nodes of a part: the slots of its cells' rims, with one number for those that are joined."""

from typing import Any

import numpy as np

from homogenize.parts.tiling import Domain
from meshing.support import Array, check_memory, connected_labels, equal_rows

from .rim import Rim

# In place of a node: a slot on a fragment, and one that follows a neighbour without a rim.
ABSENT = -1
TIED = -2
# What numbering takes for each slot, and any solve after it.
_BYTES_PER_SLOT = 100


class Numbering:
    """Cell c has the rim `rims[rim_of[c]]`, or none for -1. `positions` (complex) and `body` are by node."""

    def __init__(self, domain: Domain, rims: list[Rim], rim_of: Array) -> None:
        self._rims = rims
        self._rim_of = rim_of
        counts = np.array([*map(len, rims), 0])[rim_of]
        total = int(counts.sum())
        check_memory(_BYTES_PER_SLOT * total, f"a part with {total:,} nodes on the edges of its cells")
        # The slots of all cells lie end to end.
        self._first = np.cumsum(counts) - counts
        self.members = [cells for cells in equal_rows(rim_of[:, None]) if rim_of[cells[0]] >= 0]
        self.members.sort(key=lambda cells: rim_of[cells[0]])
        count, label = connected_labels(total + 1, *self._links(domain, total))
        positions = np.empty(count, complex)
        body = np.full(count, ABSENT, np.int32)
        for rim, cells in zip(rims, self.members):
            own = label[self._first[cells, None] + np.arange(len(rim))]
            positions[own] = domain.arrangement.shifts(cells)[:, None] + rim.positions
            body[own] = domain.bodies.of(cells[:, None], rim.pieces)
        body[label[total]] = TIED
        is_node = body >= 0
        self._node = np.where(is_node, np.cumsum(is_node, dtype=np.int32) - 1, body)[label[:total]]
        self.positions = positions[is_node]
        self.body = body[is_node]

    def _links(self, domain: Domain, no_rim: int) -> tuple[Array, Array]:
        """Pairs of slots that are one node. The slot `no_rim` stands for all the cells without one."""
        here = [np.empty(0, np.int32)]
        there = [np.empty(0, np.int32)]
        for cells, others, seams, other_seams in domain.joints:
            for rows in equal_rows(np.column_stack([self._rim_of[cells], self._rim_of[others]])):
                if max(self._rim_of[cells[rows[0]]], self._rim_of[others[rows[0]]]) >= 0:
                    here.append(self._slots(cells[rows], seams, [0, 1, 2], no_rim))
                    # The two run through a seam in opposite senses.
                    there.append(self._slots(others[rows], other_seams, [1, 0, 2], no_rim))
        return np.concatenate(here), np.concatenate(there)

    def _slots(self, cells: Array, seams: Array, order: list[int], no_rim: int) -> Array:
        if self._rim_of[cells[0]] < 0:
            return np.full(3 * len(cells) * len(seams), no_rim, np.int32)
        local = self._rims[self._rim_of[cells[0]]].seam_slots[seams][:, order]
        return (self._first[cells, None] + local.ravel()).astype(np.int32).ravel()

    def nodes_of(self, cells: Array) -> Array:
        """(cells with one rim, slots)"""
        return self._node[self._first[cells, None] + np.arange(len(self._rims[self._rim_of[cells[0]]]))]

    def interpolation(self, cell: Array, node: Array) -> Any:
        """Sparse (entries, nodes of the part): the values at some nodes of cells' meshes, which must follow rims."""
        from scipy.sparse import csr_array

        parts = [(np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64))]
        for rows in equal_rows(self._rim_of[cell, None]):
            spread = self._rims[self._rim_of[cell[rows[0]]]].spread[node[rows]].tocoo()
            entry = rows[spread.row]
            parts.append((spread.data, entry, self._node[self._first[cell[entry]] + spread.col]))
        weights, entries, nodes = map(np.concatenate, zip(*parts))
        return csr_array((weights, (entries, nodes)), shape=(len(cell), len(self.positions)))
