"""Paints a cell's shapes, with their periodic images, and finds the interfaces that remain visible."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from meshing.geometry import (
    Cell,
    Circle,
    Curve,
    Ellipse,
    Line,
    Oval,
    corners_of,
    cross,
    filleted,
    is_closed,
    oval_of,
    points_in_boxes,
    sides,
)
from meshing.support import Array

from .arrangement import CELL_EDGES, PORE, RIGHT, TOP, Arrangement, arrange, keep_interfaces
from .frame import Frame, rounded

_MOST_IMAGES = 2500
_THINNEST = 1e-8
# In cells. There, round-off in a coordinate is 2e-8 of the cell.
_FARTHEST = 1e8


@dataclass(frozen=True)
class Drawing:
    """What the unstructured mesher takes: the interfaces of a cell, in its meshing frame."""

    frame: Frame
    arrangement: Arrangement
    phase_names: tuple[str, ...]
    solid_area: float
    feature_count: int
    # Whether the pieces stand for smooth curves, so that the kinks between them are not corners.
    traced: bool = False


def paint(cell: Cell, tolerance: float) -> Drawing:
    frame = Frame(cell.lattice, cell.origin)
    _check_near(frame, [complex(*cell.origin)], "the cell's origin")
    phases = [cell.background, *(shape.phase for shape in cell.shapes)]
    names = tuple(dict.fromkeys(name for name in phases if name is not None))
    numbers = {name: index for index, name in enumerate(names)}
    images: list[list[Curve]] = []
    labels = []
    for index, phase in enumerate(phases[1:]):
        for image in _images(frame, cell, index, tolerance):
            images.append(image)
            labels.append(PORE if phase is None else numbers[phase])
    arrangement = arrange(frame, [curve for image in images for curve in image], tolerance)
    _label(arrangement, images, [*labels, PORE if cell.background is None else 0], tolerance)
    keep_interfaces(arrangement)
    return Drawing(frame, arrangement, names, _solid_area(arrangement), len(cell.shapes))


def _images(frame: Frame, cell: Cell, index: int, tolerance: float) -> list[list[Curve]]:
    """The outlines of those periodic images of one shape that may touch the cell."""
    shape = cell.shapes[index]
    name = f"shapes[{index}], a {type(shape).__name__},"
    if isinstance(shape, Circle | Ellipse):
        _check_near(frame, [complex(*shape.center)], name)
        oval = frame.oval_inward(oval_of(shape))
        thickness = min(oval.a, oval.b)
        spokes = np.array(frame.fractions(oval.axis * np.array([oval.a, 1j * oval.b])))
        center = np.array(frame.fractions(oval.center))
        reach = np.hypot(spokes[:, 0], spokes[:, 1])
        low = center - reach
        high = center + reach
    else:
        _check_near(frame, corners := corners_of(shape), name)
        corners = [frame.point_inward(corner) for corner in corners]
        corners = [corner for corner, before in zip(corners, corners[-1:] + corners) if corner != before]
        lines = sides(corners)
        twice_area = sum(cross(line.start - corners[0], line.end - corners[0]) for line in lines)
        thickness = twice_area / sum(abs(line.end - line.start) for line in lines) if lines else 0.0
        fractions: Array = np.array(frame.fractions(np.array(corners or [0j])))  # type: ignore[arg-type]
        low = fractions.min(axis=1)
        high = fractions.max(axis=1)
    if thickness < _THINNEST:
        raise ValueError(f"{name} is thinner than {_THINNEST:g} of the cell: remove it, or check the units")
    margin = 4 * tolerance * max(abs(frame.a), abs(frame.b))
    first = np.ceil(-high - margin)
    last = np.floor(1 - low + margin)
    if math.prod(last - first + 1) > _MOST_IMAGES:
        raise ValueError(f"{name} spans more than {_MOST_IMAGES} cells: make it smaller, or check the units")
    columns, rows = (range(int(first[k]), int(last[k]) + 1) for k in (0, 1))
    shifts = [i * frame.a + j * frame.b for i in columns for j in rows]
    if isinstance(shape, Circle | Ellipse):
        outline: Sequence[Curve] = [oval]
    elif radius := getattr(shape, "fillet", 0):
        outline = filleted(corners, rounded(radius / frame.length).real, 10 * tolerance)
    else:
        outline = lines
    return [[_shifted(curve, shift) for curve in outline] for shift in shifts]


def _shifted(curve: Curve, shift: complex) -> Curve:
    return (
        Line(curve.start + shift, curve.end + shift)
        if isinstance(curve, Line)
        else replace(curve, center=curve.center + shift)
    )


def _check_near(frame: Frame, points: list[complex], name: str) -> None:
    if (distance := max(map(abs, points))) > _FARTHEST * frame.length:
        raise ValueError(
            f"{name} lies {distance:.3g} from (0, 0), where round-off changes the shapes: move it nearer, by whole "
            f"cells"
        )


def _label(arrangement: Arrangement, images: list[list[Curve]], labels: list[int], tolerance: float) -> None:
    """Give each side of each piece the label of the last image that covers it; `labels[-1]` is the background."""
    pieces = arrangement.pieces
    image_of = [-1] * 4 + [index for index, image in enumerate(images) for _ in image]
    top = np.full((len(pieces), 2), -1)
    owned: list[set[int]] = [set() for _ in images]
    for number, piece in enumerate(pieces):
        turns: dict[int, int] = {}
        for curve, same_way in piece.owners:
            if curve not in CELL_EDGES:
                forwards = same_way != getattr(arrangement.curves[curve], "backwards", False)
                turns[image_of[curve]] = turns.get(image_of[curve], 0) + (1 if forwards else -1)
        for index, turn in turns.items():
            # An outline has its inside on the left: no test of position is needed, however thin the shape.
            if turn:
                owned[index].add(number)
                top[number, int(turn < 0)] = max(top[number, int(turn < 0)], index)
    middles = np.array([arrangement.middle(piece) for piece in pieces])
    boxes = np.empty((len(images), 4))
    for index, image in enumerate(images):
        left, bottom, right, upper = zip(*(curve.box() for curve in image))
        boxes[index] = min(left), min(bottom), max(right), max(upper)
    candidates: dict[int, list[int]] = {}
    for index, number in points_in_boxes(middles, boxes, tolerance).tolist():
        if number not in owned[index]:
            candidates.setdefault(index, []).append(number)
    for index, numbers in candidates.items():
        covered = np.array(numbers)[_contains(images[index], middles[numbers])]
        top[covered] = np.maximum(top[covered], index)
    for piece, (left_image, right_image) in zip(pieces, top.tolist()):
        piece.left = labels[left_image]
        piece.right = labels[right_image]


def _contains(image: list[Curve], points: Array) -> Array:
    """By the number of times that a ray along x crosses the outline."""
    if is_closed(image[0]):
        return np.abs(image[0].to_disc(points)) < 1  # type: ignore[arg-type, union-attr]
    curves: list[Any] = image
    # Each curve is taken to end where the next starts, so that no ray slips between them.
    starts = [curve.end if getattr(curve, "backwards", False) else curve.start for curve in curves]
    order = np.argsort(points.imag)
    points, inside = points[order], np.zeros(len(points), bool)

    def level_with(low: float, high: float) -> slice:
        return slice(*np.searchsorted(points.imag, sorted((low, high))))

    for curve, start, end in zip(curves, starts, [*starts[1:], starts[0]]):
        if isinstance(curve, Line):
            rows = level_with(start.imag, end.imag)
            inside[rows] ^= (curve.height(points[rows]) > 0) == (end.imag > start.imag)  # type: ignore[arg-type]
            continue
        stops = curve.stops(math.pi)
        (start, end) = (end, start) if curve.backwards else (start, end)
        heights = [start.imag, *(curve.at(t).imag for t in stops[1:-1]), end.imag]
        for k in range(len(stops) - 1):
            rows = level_with(heights[k], heights[k + 1])
            offset = points[rows] - curve.center
            half_width = np.sqrt(np.maximum(0, curve.a**2 - offset.imag**2))
            inside[rows] ^= offset.real < math.copysign(1, math.cos((stops[k] + stops[k + 1]) / 2)) * half_width
    return inside[np.argsort(order)]


def _solid_area(arrangement: Arrangement) -> float:
    """Green's theorem over the pieces."""
    area = 0.0
    for piece in arrangement.pieces:
        curve = arrangement.curves[piece.curve]
        start = arrangement.vertices[piece.start]
        end = arrangement.vertices[piece.end]
        swept = cross(start, end)
        if isinstance(curve, Oval):
            swept += curve.a * curve.b * (piece.t1 - piece.t0 - math.sin(piece.t1 - piece.t0))
        # The bottom and left edges pass through the origin and sweep nothing.
        left = piece.left >= 0 and piece.curve != TOP
        right = piece.right >= 0 and piece.curve != RIGHT
        area += swept * (left - right) / 2
    return area
