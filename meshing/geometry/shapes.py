"""The shapes that are painted into a cell."""

import cmath
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from meshing.support import Point, checks

from .boxes import overlapping_pairs
from .curves import Line, Oval, cross, meeting_points
from .fillets import check_fillet


def _validate(shape: Any, **rules: Any) -> None:
    for name, rule in (rules | {"phase": checks.phase_name}).items():
        object.__setattr__(shape, name, rule(getattr(shape, name), f"{type(shape).__name__} {name}"))


def _radius(value: Any, name: str) -> float:
    if (radius := checks.number(value, name)) < 0:
        raise ValueError(f"{name} must not be negative, got {radius:g}")
    return radius


def _direction(degrees: float) -> complex:
    return cmath.rect(1, math.radians(degrees % 360))


@dataclass(frozen=True)
class Circle:
    """A disc. A `phase` of None is a pore."""

    center: Point
    radius: float
    phase: str | None = None

    def __post_init__(self) -> None:
        _validate(self, center=checks.point, radius=checks.positive)


@dataclass(frozen=True)
class Ellipse:
    """An ellipse whose first semi-axis lies `angle` degrees anticlockwise from x."""

    center: Point
    semi_axes: Point
    angle: float = 0
    phase: str | None = None

    def __post_init__(self) -> None:
        _validate(self, center=checks.point, semi_axes=checks.positive_pair, angle=checks.number)


@dataclass(frozen=True)
class Rectangle:
    """A rectangle of `size` (width, height), turned `angle` degrees anticlockwise about its centre.

    `fillet` is the radius of arcs that round its corners.
    """

    center: Point
    size: Point
    angle: float = 0
    phase: str | None = None
    fillet: float = 0

    def __post_init__(self) -> None:
        _validate(self, center=checks.point, size=checks.positive_pair, angle=checks.number, fillet=_radius)
        if self.fillet > min(self.size) / 2 * (1 + 1e-12):
            raise ValueError(
                f"fillet={self.fillet:g} does not fit a Rectangle of size {self.size}, which takes half its shorter "
                f"side at most"
            )


@dataclass(frozen=True)
class Polygon:
    """A polygon, convex or not, in either orientation. It must not cross or touch itself.

    `fillet` is the radius of arcs that round all its corners, the re-entrant ones too.
    """

    points: Sequence[Point]
    phase: str | None = None
    fillet: float = 0

    def __post_init__(self) -> None:
        _validate(self, points=_simple_polygon, fillet=_radius)
        if self.fillet:
            check_fillet(corners_of(self), self.fillet)


@dataclass(frozen=True)
class Strut:
    """A straight bar with square ends at `start` and `end`."""

    start: Point
    end: Point
    width: float
    phase: str | None = "matrix"

    def __post_init__(self) -> None:
        _validate(self, start=checks.point, end=checks.point, width=checks.positive)
        if self.start == self.end:
            raise ValueError(f"Strut start and end must differ, got {self.start} for both")


Shape = Circle | Ellipse | Rectangle | Polygon | Strut


def moved(shape: Shape, offset: complex = 0, angle: float = 0) -> Shape:
    """A shape turned `angle` degrees about (0, 0), and then shifted."""

    def move(point: Point) -> Point:
        z = complex(*point) * _direction(angle) + offset
        return z.real, z.imag

    if isinstance(shape, Polygon):
        return replace(shape, points=[move(point) for point in shape.points])
    if isinstance(shape, Strut):
        return replace(shape, start=move(shape.start), end=move(shape.end))
    if isinstance(shape, Circle):
        return replace(shape, center=move(shape.center))
    return replace(shape, center=move(shape.center), angle=shape.angle + angle)


def oval_of(shape: Circle | Ellipse) -> Oval:
    if isinstance(shape, Circle):
        return Oval(complex(*shape.center), shape.radius, shape.radius, 1)
    return Oval(complex(*shape.center), *shape.semi_axes, _direction(shape.angle))


def corners_of(shape: Rectangle | Polygon | Strut) -> list[complex]:
    """In anticlockwise order, before any rounding."""
    if isinstance(shape, Rectangle):
        x, y = shape.size[0] / 2, shape.size[1] / 2
        corners = [complex(-x, -y), complex(x, -y), complex(x, y), complex(-x, y)]
        return [complex(*shape.center) + _direction(shape.angle) * corner for corner in corners]
    if isinstance(shape, Strut):
        start = complex(*shape.start)
        end = complex(*shape.end)
        left = 0.5j * shape.width * (end - start) / abs(end - start)
        return [start - left, end - left, end + left, start + left]
    corners = [complex(*point) for point in shape.points]
    area = sum(cross(a - corners[0], b - corners[0]) for a, b in zip(corners, corners[1:]))
    return corners if area > 0 else corners[::-1]


def sides(corners: Sequence[complex]) -> list[Line]:
    return [Line(corner, corners[(k + 1) % len(corners)]) for k, corner in enumerate(corners)]


def _simple_polygon(value: Any, name: str) -> tuple[Point, ...]:
    points = checks.finite_array(value, name, (-1, 2))
    tolerance = 1e-12 * float(np.ptp(points, axis=0).max()) if len(points) else 0.0
    points = points[np.abs(points - np.roll(points, -1, axis=0)).max(axis=1) > tolerance]
    if len(points) < 3:
        raise ValueError(f"{name} must hold at least three different points")
    lines = sides([complex(*point) for point in points])
    for i, j in overlapping_pairs(np.array([line.box() for line in lines]), tolerance).tolist():
        contacts = meeting_points(lines[i], lines[j], tolerance)
        for own, other in ((i, j), (j, i)):
            for corner in (own, (own + 1) % len(lines)):
                shared = corner in (other, (other + 1) % len(lines))
                if not shared and lines[other].nearest(lines[corner].start)[1] <= tolerance:
                    contacts.append(lines[corner].start)
        if contacts:
            raise ValueError(
                f"Polygon is self-crossing or touches itself at {checks.place(contacts[0])}: "
                "list its points in order around an area, or use several polygons"
            )
    return tuple((x, y) for x, y in points.tolist())


def thinned(polygon: Polygon, tolerance: float) -> Polygon:
    """Without the points that lie within `tolerance` of the outline through the others (Douglas and Peucker, 1973)."""
    z = np.array([*polygon.points, polygon.points[0]]) @ (1, 1j)
    kept = np.isin(np.arange(len(z)), [0, np.abs(z - z[0]).argmax(), len(z) - 1])
    for _ in range(100):
        ends = np.flatnonzero(kept)
        span = np.cumsum(kept)[:-1] - 1
        start = z[ends[span]]
        chord = np.diff(z[ends])[span]
        along = (z[:-1] - start) / chord
        gaps = np.abs(along - np.clip(along.real, 0, 1)) * np.abs(chord)
        if gaps.max() <= tolerance:
            with suppress(ValueError):  # It may now cross itself.
                return replace(polygon, points=np.array(polygon.points)[kept[:-1]].tolist())
            break
        kept[:-1] |= (gaps > tolerance) & (gaps == np.maximum.reduceat(gaps, ends[:-1])[span])
    return polygon
