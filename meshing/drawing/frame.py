"""The frame in which a cell is meshed: unit area, origin at zero, first lattice vector along x."""

import math

import numpy as np

from meshing.geometry import Oval, cross
from meshing.support import Array, lattice_area

# The edges of the cell, which are also the first four curves of a drawing.
CELL_EDGES = range(4)
BOTTOM, LEFT, TOP, RIGHT = CELL_EDGES


def rounded(value: complex) -> complex:
    """Drop the last bits, so that a cell gives the same mesh whatever its unit, origin and orientation."""
    return complex(round(value.real * 2.0**44), round(value.imag * 2.0**44)) / 2.0**44


class Frame:
    """Maps a user's cell to the meshing frame and back. There the lattice is `a`, `b`, anticlockwise."""

    def __init__(self, lattice: Array, origin: Array) -> None:
        self.lattice = lattice
        self.origin = origin
        first = complex(*lattice[0])
        second = complex(*lattice[1])
        if cross(first, second) < 0:
            first, second = second, first
        self.length = math.sqrt(lattice_area(lattice))
        self._unit = self.length * first / abs(first)
        self._zero = complex(*origin)
        self._vectors = np.array([[first.real, first.imag], [second.real, second.imag]])
        self.a = rounded(first / self._unit)
        self.b = rounded(second / self._unit)

    def corners(self) -> list[complex]:
        return [0j, self.a, self.a + self.b, self.b]

    def fractions(self, point: complex) -> tuple[float, float]:
        """The coordinates of a point, or an array of them, along `a` and `b`."""
        v = point.imag / self.b.imag
        return (point.real - v * self.b.real) / self.a.real, v

    def point_inward(self, point: complex) -> complex:
        return rounded((point - self._zero) / self._unit)

    def oval_inward(self, oval: Oval) -> Oval:
        axes = rounded(complex(oval.a, oval.b) / self.length)
        axis = 1 if axes.real == axes.imag else rounded(oval.axis * self.length / self._unit)
        return Oval(self.point_inward(oval.center), axes.real, axes.imag, axis / abs(axis))

    def points_outward(self, points: Array) -> Array:
        """Complex points of the frame as the user's (x, y) rows."""
        fractions: Array = np.column_stack(self.fractions(points))  # type: ignore[arg-type]
        for side in (0.0, 1.0):
            fractions[np.abs(fractions - side) < 1e-14] = side
        return self.origin + fractions[:, :1] * self._vectors[0] + fractions[:, 1:] * self._vectors[1]

    def ovals_outward(self, table: Array) -> Array:
        """Rows of an oval table (see `mesh.quadratic`) in the user's frame."""
        centers = self._zero + self._unit * (table[:, 0] + 1j * table[:, 1])
        axes = self._unit / self.length * (table[:, 4] + 1j * table[:, 5])
        return np.column_stack([centers.real, centers.imag, self.length * table[:, 2:4], axes.real, axes.imag])
