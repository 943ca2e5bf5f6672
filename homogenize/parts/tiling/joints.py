"""Where the cells of a part are joined, and which of their pieces then hang together."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from meshing.support import Array, InputError, connected_labels, equal_rows, plural, warn

from .arrangement import Arrangement
from .unit_cell import UnitCell


class Joint(NamedTuple):
    """Each of `cells` is joined to its entry of `others`, along its `seams` and their `other_seams` in turn.

    All `cells` are of one kind, and so are all `others`.
    """

    cells: Array
    others: Array
    seams: Array
    other_seams: Array


def offsets_of(units: list[UnitCell]) -> Array:
    """Each step to a cell that some seam faces."""
    return np.unique(np.concatenate([unit.seams.offset for unit in units]), axis=0)


def find_joints(arrangement: Arrangement, units: list[UnitCell], kind: Array) -> list[Joint]:
    """Each pair of cells once. Only edges are joined, so contact at a point carries nothing."""
    joints = []
    for offset in offsets_of(units):
        if tuple(offset) < (0, 0):
            continue
        beyond = arrangement.at(offset[None])[:, 0]
        cells = np.flatnonzero(beyond >= 0)
        for rows in equal_rows(np.column_stack([kind[cells], kind[beyond[cells]]])):
            first = cells[rows[0]]
            seams, other_seams = _matching_seams(units[kind[first]], units[kind[beyond[first]]], offset)
            if len(seams):
                joints.append(Joint(cells[rows], beyond[cells[rows]], seams, other_seams))
    return joints


def _matching_seams(unit: UnitCell, other: UnitCell, offset: Array) -> tuple[Array, Array]:
    facing = np.flatnonzero((unit.seams.offset == offset).all(axis=1) & unit.has_seam)
    faced = np.flatnonzero((other.seams.offset == -offset).all(axis=1) & other.has_seam)
    _, here, there = np.intersect1d(unit.seams.key[facing], other.seams.key[faced], True, return_indices=True)
    return facing[here], faced[there]


class Bodies:
    """What each piece of each cell belongs to, or -1 for a fragment that is left out.

    There is one body, unless `may_be_strips()` allows several side by side.
    """

    def __init__(
        self,
        arrangement: Arrangement,
        units: list[UnitCell],
        kind: Array,
        joints: list[Joint],
        may_be_strips: Callable[[], bool],
    ) -> None:
        self._arrangement = arrangement
        counts = np.array([len(unit.piece_areas) for unit in units])[kind]
        self._first = np.cumsum(counts) - counts
        # By piece of any cell.
        self._cell = np.repeat(np.arange(len(kind)), counts)
        areas = np.empty(len(self._cell))
        for cells in equal_rows(kind[:, None]):
            piece_areas = units[kind[cells[0]]].piece_areas
            areas[self._first[cells, None] + np.arange(len(piece_areas))] = piece_areas
        body = self._join_pieces(units, kind, joints)
        fragment = self._find_fragments(body, np.bincount(body, areas), may_be_strips)
        self._body = np.where(fragment, -1, np.cumsum(~fragment) - 1)[body]
        self.count = int(self._body.max()) + 1

    def of(self, cells: Array, pieces: Array) -> Array:
        """For arrays that broadcast."""
        return self._body[self._first[cells] + pieces]

    def _join_pieces(self, units: list[UnitCell], kind: Array, joints: list[Joint]) -> Array:
        here = [np.empty(0, np.int64)]
        there = [np.empty(0, np.int64)]
        for cells, others, seams, other_seams in joints:
            unit = units[kind[cells[0]]]
            other = units[kind[others[0]]]
            own_pieces = unit.node_piece[unit.seam_nodes[seams, 2]]
            other_pieces = other.node_piece[other.seam_nodes[other_seams, 2]]
            for piece, other_piece in set(zip(own_pieces.tolist(), other_pieces.tolist())):
                here.append(self._first[cells] + piece)
                there.append(self._first[others] + other_piece)
        return connected_labels(len(self._cell), np.concatenate(here), np.concatenate(there))[1]

    def _find_fragments(self, body: Array, areas: Array, may_be_strips: Callable[[], bool]) -> Array:
        """By body. A fragment is small, and either stays in the outermost cells or is an island among four."""
        loose = np.arange(len(areas)) != areas.argmax()
        if not loose.any():
            return loose
        reaches_inside = np.bincount(body, ~self._arrangement.skin(1)[self._cell]) > 0
        large = loose & ((reaches_inside & ~self._is_compact(body)) | (areas > areas.max() / 2))
        if large.any() and not may_be_strips():
            raise InputError(
                f"the solid of this layout is in pieces, one of them in cell {self._first_cell(large[body])}",
                "the walls of the cells do not meet, so widen the layout or the walls, or shift the cell's cut",
            )
        fragment = loose & ~large
        if fragment.any():
            count = np.count_nonzero(fragment)
            warn(
                f"left out {count} {plural('fragment', count)} of total area {areas[fragment].sum():.6g} "
                "that no wall joins to the part, such as islands and what the part's edge cuts loose, "
                f"the first in cell {self._first_cell(fragment[body])}"
            )
        return fragment

    def _is_compact(self, body: Array) -> Array:
        """By body: whether it lies within 2 × 2 cells."""
        places = self._arrangement.cells[self._cell]
        lowest = np.full((body.max() + 1, 2), places.max())
        np.minimum.at(lowest, body, places)
        return np.bincount(body, (places > lowest[body] + 1).any(axis=1)) == 0

    def _first_cell(self, by_piece: Array) -> tuple[int, ...]:
        return self._arrangement.name_of(self._cell[np.argmax(by_piece)])
