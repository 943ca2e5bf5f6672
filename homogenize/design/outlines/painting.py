"""From an outline to a `Cell` of polygons."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meshing.geometry import Polygon
from meshing.support import Array, InputError
from meshing.unit_cell import Cell

from .loops import Loop
from .outline import Outline


class _Region(NamedTuple):
    """A polygon's `points`, the corner of the outline that each stands for, and the number of its material or None."""

    points: Array
    corners: Array
    material: int | None


@dataclass(frozen=True, eq=False)
class Painted:
    """Each of the cell's curves in turn runs from the corner `starts` of the outline to the corner `ends`."""

    cell: Cell
    starts: Array
    ends: Array


def painted(outline: Outline, lattice: Array, names: list[str]) -> Painted:
    """Raises InputError where a loop crosses itself."""
    regions = _regions(outline)
    shapes = []
    corners = []
    for region in regions:
        points = outline.symmetry.fractions_of(region.points) @ lattice
        # A shape's curves run anticlockwise.
        way = 1 if Loop(points @ (1, 1j)).area > 0 else -1
        shapes.append(Polygon(points[::way], None if region.material is None else names[region.material]))
        corners.append(region.corners[::way])
        if len(shapes[-1].points) != len(points):
            raise InputError("two corners of the outline have met")
    cell = Cell(lattice, shapes, background=names[outline.background_is_second])
    none = np.empty(0, int)
    return Painted(cell, np.concatenate([none, *corners]), np.concatenate([none, *(np.roll(c, -1) for c in corners)]))


def _regions(outline: Outline) -> list[_Region]:
    """In the order of painting: bands, then closed borders from the largest to the smallest, and then pores."""
    numbered = [(loop, np.flatnonzero(outline.loop_of == number)) for number, loop in enumerate(outline.loops)]
    pores = numbered[: len(outline.pores)]
    borders = numbered[len(outline.pores) :]
    closed = sorted((pair for pair in borders if not pair[0].wrap), key=lambda pair: -abs(pair[0].area))
    return [
        *_bands(outline, [pair for pair in borders if pair[0].wrap]),
        *(_Region(loop.points, corners, int(loop.area > 0)) for loop, corners in closed),
        *(_Region(loop.points, corners, None) for loop, corners in pores),
    ]


def _bands(outline: Outline, wrapping: list[tuple[Loop, Array]]) -> list[_Region]:
    """Borders that run round the torus are parallel, and take turns in their direction."""
    if not wrapping:
        return []
    along = wrapping[0][0].wrap
    forwards = [pair for pair in wrapping if abs(pair[0].wrap - along) < abs(along)]
    backwards = [pair for pair in wrapping if abs(pair[0].wrap - along) >= abs(along)]
    bands = []
    for right, right_corners in forwards:
        left, left_corners = min(backwards, key=lambda pair: (_height(pair[0], along) - _height(right, along)) % 1)
        lift = -math.floor(_height(left, along) - _height(right, along))
        image = Loop(left.points + lift * _step_to_left(outline, along), left.wrap)
        bands.append(_band(right, right_corners, image, left_corners))
    return bands


def _height(loop: Loop, along: complex) -> float:
    """Its mean distance to the left of `along`, times the length of that. Its images lie whole numbers apart."""
    middles = loop.points + loop.sides / 2
    return float((np.conj(along) * middles).imag @ (loop.sides / loop.wrap).real)


def _step_to_left(outline: Outline, along: complex) -> complex:
    """A lattice vector that adds one to the height."""
    steps = outline.symmetry.points_at(outline.symmetry.steps_within(abs(along)))
    return min(steps[np.abs((np.conj(along) * steps).imag - 1) < 0.5], key=abs)


def _band(right: Loop, right_corners: Array, left: Loop, left_corners: Array) -> _Region:
    """One period of the band between two borders. It is cut where they come closest, so no cut crosses them."""
    gaps = left.points - right.points[:, None]
    laps = np.rint((gaps / right.wrap).real)
    i, j = np.unravel_index(np.abs(gaps - laps * right.wrap).argmin(), gaps.shape)
    there, own = _one_lap(right, int(i))
    back, other = _one_lap(left, int(j))
    points = np.append(there, back + (1 - laps[i, j]) * right.wrap)
    return _Region(points, np.append(right_corners[own], left_corners[other]), 1)


def _one_lap(loop: Loop, first: int) -> tuple[Array, Array]:
    """The points from one of them to its next image, and their numbers."""
    laps, numbers = np.divmod(first + np.arange(len(loop.points) + 1), len(loop.points))
    return loop.points[numbers] + laps * loop.wrap, numbers
