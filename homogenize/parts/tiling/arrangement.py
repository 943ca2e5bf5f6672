"""Which cells a part has, and where each lies."""

import reprlib
from functools import cached_property
from typing import Any

import numpy as np

from fem2d.assembly import Grid
from meshing.support import Array, InputError, check_memory, checks, connected_labels, lattice_area

# No model takes less for a cell.
_BYTES_PER_CELL = 6000
# By name: the step to the cell beyond that side.
EDGES = {"left": (-1, 0), "right": (1, 0), "bottom": (0, -1), "top": (0, 1)}
BESIDE = np.array(list(EDGES.values()))
AROUND = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)])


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
    """`cells` lists the (i, j) that are `present`, and a cell's number is its row there. `length` is √(cell area)."""

    def __init__(self, present: Array, lattice: Array, origin: Array) -> None:
        self.present = present
        self.lattice = lattice
        self.origin = origin
        self.length = lattice_area(lattice) ** 0.5
        self.cells = np.argwhere(present)
        # With a border of absent cells.
        self._index = np.full(np.add(present.shape, 2), -1)
        self._index[1:-1, 1:-1][present] = np.arange(len(self.cells))

    def __len__(self) -> int:
        return len(self.cells)

    def only(self, kept: Array) -> "Arrangement":
        """`kept` is by cell."""
        present = np.zeros_like(self.present)
        present[self.present] = kept
        return Arrangement(present, self.lattice, self.origin)

    def number_of(self, places: Array) -> Array:
        """Of the cells at (…, 2) places, or -1."""
        within = np.clip(places + 1, 0, np.add(self.present.shape, 1))
        return self._index[within[..., 0], within[..., 1]]

    def at(self, offsets: Array, cells: Any = slice(None)) -> Array:
        """(cells, offsets): the number of the cell that lies there, or -1."""
        return self.number_of(self.cells[cells, None] + offsets)

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.cells, self.at(BESIDE), self.lattice)

    def shifts(self, cells: Any = slice(None)) -> Array:
        """How far these cells lie from cell (0, 0), as complex numbers."""
        return self.cells[cells] @ (self.lattice @ (1, 1j))

    def fractions(self, z: Array) -> Array:
        """(…, 2): complex positions in lattice vectors from the origin."""
        return (np.stack([z.real, z.imag], axis=-1) - self.origin) @ np.linalg.inv(self.lattice)

    def frame(self, cells: Any = slice(None)) -> tuple[Array, Array]:
        """The lattice and the origin of the block around these cells."""
        low = self.cells[cells].min(axis=0)
        counts = self.cells[cells].max(axis=0) + 1 - low
        return counts[:, None] * self.lattice, self.origin + low @ self.lattice

    @cached_property
    def corners(self) -> Array:
        """The corners of cells that lie farthest to the left, the right, the bottom and the top, as complex numbers."""
        a, b = self.lattice @ (1, 1j)
        z = (self.shifts()[:, None] + complex(*self.origin) + np.array([0, a, b, a + b])).ravel()
        return z[[z.real.argmin(), z.real.argmax(), z.imag.argmin(), z.imag.argmax()]]

    @property
    def extent(self) -> tuple[float, float, float, float]:
        left, right, bottom, top = self.corners.tolist()
        return left.real, right.real, bottom.imag, top.imag

    def skin(self, layers: int, reach: Array = AROUND) -> Array:
        """Whether each cell lies in the outermost layers. One that lacks a cell at any of `reach` is in the first."""
        around = self.at(reach)
        outer = np.zeros(len(self), bool)
        for _ in range(layers):
            if outer.all():
                break
            outer = np.append(outer, True)[around].any(axis=1)
        return outer

    def check_in_one_piece(self, offsets: Array) -> None:
        """Cells are joined to those beside them, and to those at `offsets`."""
        neighbours = self.at(np.unique(np.concatenate([BESIDE, offsets]), axis=0))
        cell, side = np.nonzero(neighbours >= 0)
        count, piece = connected_labels(len(self), cell, neighbours[cell, side])
        if count > 1:
            first = self.name_of(np.argmax(piece == 0))
            second = self.name_of(np.argmax(piece == 1))
            raise InputError(
                f"the layout is in {count} pieces: cells {first} and {second} are not joined through sides of cells"
            )

    def name_of(self, cell: Any) -> tuple[int, ...]:
        """Its (i, j), for messages."""
        return tuple(self.cells[cell].tolist())
