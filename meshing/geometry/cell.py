"""The description of a periodic unit cell."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from meshing.support import Array, InputError, TooLargeError, checks

from .shapes import Shape, moved


@dataclass(frozen=True, init=False, eq=False)
class Cell:
    """A periodic unit cell: shapes painted, in order, over a background.

    Parameters
    ----------
    lattice : `(width, height)`, or two lattice vectors. It is stored as the rows of a 2 × 2 array.
    shapes : they wrap around the cell, and later ones paint over earlier ones.
    background : the phase where there is no shape. None, here or in a shape, is a pore.
    origin : the corner from which the lattice vectors span the cell.

    >>> from meshing import Circle
    >>> Cell((2.0, 1.0), [Circle((0.0, 0.5), 0.25)]).area
    2.0
    """

    lattice: Array
    shapes: tuple[Shape, ...]
    background: str | None
    origin: Array

    def __init__(
        self, lattice: Any, shapes: Iterable[Shape] = (), *, background: str | None = "matrix", origin: Any = (0, 0)
    ) -> None:
        listed = tuple(shapes) if isinstance(shapes, Iterable) else (shapes,)
        for index, shape in enumerate(listed):
            if not isinstance(shape, Shape):
                raise InputError(f"shapes[{index}] must be a Circle, Ellipse, Rectangle, Polygon or Strut: {shape!r}")
        object.__setattr__(self, "lattice", checks.lattice_vectors(lattice))
        object.__setattr__(self, "shapes", listed)
        object.__setattr__(self, "background", checks.phase_name(background, "background"))
        object.__setattr__(self, "origin", checks.finite_array(origin, "origin", (2,)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Cell) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[Any, ...]:
        return *self.lattice.flat, *self.origin, self.shapes, self.background

    @property
    def area(self) -> float:
        """The area of the whole cell, pores included."""
        return checks.lattice_area(self.lattice)

    def repeated(self, nx: int, ny: int) -> "Cell":
        """The same material in a cell `nx` by `ny` times as large."""
        nx = checks.whole_number(nx, "nx")
        ny = checks.whole_number(ny, "ny")
        if nx * ny * len(self.shapes) > 1_000_000:
            raise TooLargeError(f"nx × ny = {nx} × {ny} gives over a million shapes", "repeat the cell less")
        # Copies of one shape stay together, so that the painting order holds across the old cell edges.
        offsets = [complex(*(i, j) @ self.lattice) for j in range(ny) for i in range(nx)]
        shapes = [moved(shape, offset) for shape in self.shapes for offset in offsets]
        return Cell(self.lattice * np.array([[nx], [ny]]), shapes, background=self.background, origin=self.origin)

    def shifted(self, offset: Any) -> "Cell":
        """The same material cut elsewhere: the shapes stay, and the cell moves by `offset`."""
        origin = self.origin + checks.point(offset, "offset")
        return Cell(self.lattice, self.shapes, background=self.background, origin=origin)

    def rotated(self, angle: float) -> "Cell":
        """The cell and its shapes turned `angle` degrees anticlockwise about (0, 0)."""
        angle = checks.number(angle, "angle")
        radians = np.radians(angle)
        turn = np.array([[np.cos(radians), np.sin(radians)], [-np.sin(radians), np.cos(radians)]])
        shapes = [moved(shape, angle=angle) for shape in self.shapes]
        return Cell(self.lattice @ turn, shapes, background=self.background, origin=self.origin @ turn)


def with_pores(cell: Cell, phases: Collection[str]) -> Cell:
    """The cell with pores in place of these phases."""
    shapes = [replace(shape, phase=None) if shape.phase in phases else shape for shape in cell.shapes]
    background = None if cell.background in phases else cell.background
    return Cell(cell.lattice, shapes, background=background, origin=cell.origin)
