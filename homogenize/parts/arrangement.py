"""Which cells a part has, how deep each lies in it, and which pieces of them hang together."""

import reprlib
from typing import Any

import numpy as np

from meshing.support import Array, InputError, check_memory, checks, connected_labels, warn

from .unit_cell import UnitCell

# No model takes less for a cell.
_BYTES_PER_CELL = 6000
_AROUND = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)])
_BESIDE = np.array([(-1, 0), (1, 0), (0, -1), (0, 1)])


def check_layout(layout: Any) -> Array:
    """The boolean array that a layout stands for."""
    wrong = InputError(f"layout must be (nx, ny), or a 2D array of booleans indexed [i, j], got {reprlib.repr(layout)}")
    try:
        given = np.asarray(layout)
    except ValueError:
        raise wrong from None
    if given.shape == (2,):
        shape = [checks.whole_number(count, "each of layout (nx, ny)") for count in layout]
        check_memory(_BYTES_PER_CELL * float(shape[0]) * shape[1], f"a part of {shape[0]:,} × {shape[1]:,} cells")
        return np.ones(shape, bool)
    if given.ndim != 2 or given.dtype.kind not in "biuf" or not np.isin(given, (0, 1)).all():
        raise wrong
    if not given.any():
        raise InputError("layout has no cells", "set some of its entries to True")
    check_memory(_BYTES_PER_CELL * float(np.count_nonzero(given)), f"a part of {np.count_nonzero(given):,} cells")
    return given.astype(bool)


class Arrangement:
    """`cells` lists the (i, j) that are present. `body` is (cells, pieces): what each piece belongs to, or -1.

    There is one body, unless the cell is a strip.
    """

    def __init__(self, present: Array, unit: UnitCell) -> None:
        self.present = present
        self.unit = unit
        self.cells = np.argwhere(present)
        self._reach = np.unique(np.concatenate([_AROUND, unit.sides.offset]), axis=0)
        self._margin = int(np.abs(self._reach).max())
        self._index = np.full(np.add(present.shape, 2 * self._margin), -1)
        self._index[tuple((self.cells + self._margin).T)] = np.arange(len(self.cells))
        self.neighbours = self.at(_BESIDE)
        self._check_in_one_piece()
        self.body = self._find_bodies()

    def at(self, offsets: Array, cells: Any = slice(None)) -> Array:
        """(cells, offsets): the number of the cell that lies there, or -1."""
        places = self.cells[cells, None] + offsets + self._margin
        return self._index[places[..., 0], places[..., 1]]

    def origins(self, cells: Any = slice(None)) -> Array:
        """How far these cells lie from cell (0, 0)."""
        return self.cells[cells] @ self.unit.mesh.lattice

    def skin(self, layers: int) -> Array:
        """Whether each cell lies in the outermost layers. One that touches the outside at a corner is in the first."""
        around = self.at(self._reach)
        outer = np.zeros(len(self.cells), bool)
        for _ in range(layers):
            if outer.all():
                break
            outer = np.append(outer, True)[around].any(axis=1)
        return outer

    def _check_in_one_piece(self) -> None:
        neighbours = self.at(np.unique(np.concatenate([_BESIDE, self.unit.sides.offset]), axis=0))
        cell, side = np.nonzero(neighbours >= 0)
        count, piece = connected_labels(len(self.cells), cell, neighbours[cell, side])
        if count > 1:
            first = self._first_cell(piece == 0)
            second = self._first_cell(piece == 1)
            raise InputError(
                f"the layout is in {count} pieces: cells {first} and {second} are not joined through sides of cells"
            )

    def _first_cell(self, chosen: Array) -> tuple[int, ...]:
        """Its (i, j), for messages."""
        return tuple(self.cells[np.argmax(chosen)].tolist())

    def _join_pieces(self) -> Array:
        """(cells, pieces): a number for each piece of each cell, shared by those that hang together."""
        sides = self.unit.sides
        pieces = int(self.unit.piece.max()) + 1
        # Rows of a piece, the piece that it meets, and the offset of the cell where it does.
        links = np.column_stack([sides.piece, sides.piece[sides.partner], sides.offset])
        links = np.unique(links[sides.partner >= 0], axis=0)
        neighbours = self.at(links[:, 2:])
        cell, link = np.nonzero(neighbours >= 0)
        here = cell * pieces + links[link, 0]
        there = neighbours[cell, link] * pieces + links[link, 1]
        _, body = connected_labels(len(self.cells) * pieces, here, there)
        return body.reshape(-1, pieces)

    def _find_bodies(self) -> Array:
        body = self._join_pieces()
        piece_areas = np.bincount(self.unit.piece, self.unit.mesh.element_areas())
        areas = np.bincount(body.ravel(), np.tile(piece_areas, len(self.cells)))
        # By body. A loose one is a fragment if it is small and stays in the outermost cells.
        loose = np.arange(len(areas)) != areas.argmax()
        inner = np.isin(np.arange(len(areas)), body[~self.skin(1)])
        large = loose & (inner | (areas > areas.max() / 2))
        if large.any() and self.unit.direction is None:
            where = self._first_cell(large[body].any(axis=1))
            raise InputError(
                f"the solid of this layout is in pieces, one of them in cell {where}",
                "the layout is too narrow for walls to join, so widen it or shift the cell's cut",
            )
        fragment = loose & ~large
        if fragment.any():
            where = self._first_cell(fragment[body].any(axis=1))
            warn(
                f"left out {np.count_nonzero(fragment)} fragments of total area {areas[fragment].sum():.6g} "
                f"that the part's edge cuts loose, the first in cell {where}"
            )
        return np.where(fragment, -1, np.cumsum(~fragment) - 1)[body]
