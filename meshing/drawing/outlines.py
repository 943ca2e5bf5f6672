"""The outlines of a shape's periodic images in the meshing frame, and what lies inside an outline."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from meshing.geometry import (
    Arc,
    Circle,
    Curve,
    Ellipse,
    Line,
    Polygon,
    Rectangle,
    Shape,
    Strut,
    corners_of,
    cross,
    filleted,
    is_closed,
    oval_of,
    sides,
)
from meshing.support import Array, InputError

from .frame import Frame, rounded

# Curves in anticlockwise order around a shape.
Outline = list[Curve]

# More images of one shape than this are taken for a wrong unit.
_MOST_IMAGES = 2500
# As a share of the cell's length: ten times the distance at which points are merged.
_THINNEST = 1e-8
# In cells. There, round-off in a coordinate is 2e-8 of the cell.
_FARTHEST = 1e8


@dataclass(frozen=True)
class _Extent:
    """The least and the greatest coordinates of a shape along the two lattice vectors."""

    low: Array
    high: Array


def periodic_images(frame: Frame, shape: Shape, name: str, tolerance: float) -> list[Outline]:
    """The outlines of those images of a shape that may touch the cell."""
    if isinstance(shape, Circle | Ellipse):
        outline, extent = _round_outline(frame, shape, name)
    else:
        outline, extent = _cornered_outline(frame, shape, name, tolerance)
    shifts = _shifts_into_cell(frame, extent, name, tolerance)
    return [[_shifted(curve, shift) for curve in outline] for shift in shifts]


def _round_outline(frame: Frame, shape: Circle | Ellipse, name: str) -> tuple[Sequence[Curve], _Extent]:
    check_near(frame, [complex(*shape.center)], name)
    oval = frame.oval_inward(oval_of(shape))
    _check_thickness(min(oval.a, oval.b), name)
    semi_axes = np.array(frame.fractions(oval.axis * np.array([oval.a, 1j * oval.b])))
    reach = np.hypot(semi_axes[:, 0], semi_axes[:, 1])
    center = np.array(frame.fractions(oval.center))
    return [oval], _Extent(center - reach, center + reach)


def _cornered_outline(
    frame: Frame, shape: Rectangle | Polygon | Strut, name: str, tolerance: float
) -> tuple[Sequence[Curve], _Extent]:
    given = corners_of(shape)
    check_near(frame, given, name)
    corners = _without_repeats([frame.point_inward(corner) for corner in given])
    lines = sides(corners)
    _check_thickness(_mean_thickness(lines), name)
    fractions: Array = np.array(frame.fractions(np.array(corners)))  # type: ignore[arg-type]
    extent = _Extent(fractions.min(axis=1), fractions.max(axis=1))
    if isinstance(shape, Strut) or not shape.fillet:
        return lines, extent
    radius = rounded(shape.fillet / frame.length).real
    return filleted(corners, radius, 10 * tolerance), extent


def _without_repeats(corners: list[complex]) -> list[complex]:
    """Rounding to the frame can make neighbours equal."""
    return [corner for corner, before in zip(corners, corners[-1:] + corners) if corner != before]


def _mean_thickness(lines: list[Line]) -> float:
    """Twice the area over the perimeter."""
    if not lines:
        return 0.0
    first = lines[0].start
    twice_area = sum(cross(line.start - first, line.end - first) for line in lines)
    return twice_area / sum(abs(line.end - line.start) for line in lines)


def _check_thickness(thickness: float, name: str) -> None:
    if thickness < _THINNEST:
        raise InputError(f"{name} is thinner than {_THINNEST:g} of the cell", "remove it, or check the units")


def check_near(frame: Frame, points: list[complex], name: str) -> None:
    distance = max(map(abs, points))
    if distance > _FARTHEST * frame.length:
        raise InputError(
            f"{name} lies {distance:.3g} from (0, 0), where round-off changes the shapes",
            "move it nearer, by whole cells",
        )


def _shifts_into_cell(frame: Frame, extent: _Extent, name: str, tolerance: float) -> list[complex]:
    margin = 4 * tolerance * max(abs(frame.a), abs(frame.b))
    first = np.ceil(-extent.high - margin)
    last = np.floor(1 - extent.low + margin)
    if math.prod(last - first + 1) > _MOST_IMAGES:
        raise InputError(f"{name} spans more than {_MOST_IMAGES} cells", "make it smaller, or check the units")
    columns = range(int(first[0]), int(last[0]) + 1)
    rows = range(int(first[1]), int(last[1]) + 1)
    return [i * frame.a + j * frame.b for i in columns for j in rows]


def _shifted(curve: Curve, shift: complex) -> Curve:
    if isinstance(curve, Line):
        return Line(curve.start + shift, curve.end + shift)
    return replace(curve, center=curve.center + shift)


def runs_backwards(curve: Curve) -> bool:
    """Whether an outline goes along this curve against its parameter, as at a re-entrant fillet."""
    return isinstance(curve, Arc) and curve.backwards


def bounding_box(outline: Outline) -> tuple[float, float, float, float]:
    left, bottom, right, top = zip(*(curve.box() for curve in outline))
    return min(left), min(bottom), max(right), max(top)


def contains(outline: Outline, points: Array) -> Array:
    """Which complex points lie inside, by the number of times that a ray along x crosses the outline."""
    if is_closed(outline[0]):
        return np.abs(outline[0].to_disc(points)) < 1  # type: ignore[arg-type, union-attr]
    curves: list[Any] = outline
    # Each curve is taken to end where the next starts, so that no ray slips between them.
    starts = [curve.end if runs_backwards(curve) else curve.start for curve in curves]
    ends = [*starts[1:], starts[0]]
    order = np.argsort(points.imag)
    upwards = points[order]
    inside = np.zeros(len(points), bool)
    for curve, start, end in zip(curves, starts, ends):
        if isinstance(curve, Line):
            rows = _level_with(upwards, start.imag, end.imag)
            on_left = curve.height(upwards[rows]) > 0  # type: ignore[arg-type]
            inside[rows] ^= on_left == (end.imag > start.imag)
        elif curve.backwards:
            _toggle_left_of_arc(inside, upwards, curve, end, start)
        else:
            _toggle_left_of_arc(inside, upwards, curve, start, end)
    return inside[np.argsort(order)]


def _level_with(upwards: Array, one_height: float, other_height: float) -> slice:
    """Of points in the order of their heights, those between these two."""
    return slice(*np.searchsorted(upwards.imag, sorted((one_height, other_height))))


def _toggle_left_of_arc(inside: Array, upwards: Array, arc: Arc, start: complex, end: complex) -> None:
    """The arc is cut at its top or bottom, so that a ray crosses each part once at most."""
    stops = arc.stops(math.pi)
    heights = [start.imag, *(arc.at(t).imag for t in stops[1:-1]), end.imag]
    for k in range(len(stops) - 1):
        rows = _level_with(upwards, heights[k], heights[k + 1])
        offset = upwards[rows] - arc.center
        half_width = np.sqrt(np.maximum(0, arc.a**2 - offset.imag**2))
        side = math.copysign(1, math.cos((stops[k] + stops[k + 1]) / 2))
        inside[rows] ^= offset.real < side * half_width
