"""Paints a cell's shapes, with their periodic images, and finds the interfaces that remain visible."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from meshing.geometry import Oval, Shape, cross, points_in_boxes
from meshing.support import Array

from .arrangement import PORE, Arrangement, arrange, keep_interfaces
from .frame import CELL_EDGES, RIGHT, TOP, Frame
from .outlines import Outline, bounding_box, check_near, contains, periodic_images, runs_backwards

# Points closer than this share of the cell's length are one.
MERGING_TOLERANCE = 1e-9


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


class Painting(Protocol):
    """What a `Cell` describes."""

    @property
    def lattice(self) -> Array: ...

    @property
    def origin(self) -> Array: ...

    @property
    def shapes(self) -> tuple[Shape, ...]: ...

    @property
    def background(self) -> str | None: ...


def paint(cell: Painting, tolerance: float = MERGING_TOLERANCE) -> Drawing:
    """Points closer than `tolerance` times the cell's length are one point."""
    frame = Frame(cell.lattice, cell.origin)
    check_near(frame, [complex(*cell.origin)], "the cell's origin")
    phases = [cell.background, *(shape.phase for shape in cell.shapes)]
    names = tuple(dict.fromkeys(name for name in phases if name is not None))
    label_of: dict[str | None, int] = {name: index for index, name in enumerate(names)}
    label_of[None] = PORE
    images: list[Outline] = []
    labels = []
    for index, shape in enumerate(cell.shapes):
        name = f"shapes[{index}], a {type(shape).__name__},"
        for image in periodic_images(frame, shape, name, tolerance):
            images.append(image)
            labels.append(label_of[shape.phase])
    arrangement = arrange(frame, [curve for image in images for curve in image], tolerance)
    _label(arrangement, images, [*labels, label_of[cell.background]], tolerance)
    keep_interfaces(arrangement)
    return Drawing(frame, arrangement, names, _solid_area(arrangement), len(cell.shapes))


def _label(arrangement: Arrangement, images: list[Outline], labels: list[int], tolerance: float) -> None:
    """Give each side of each piece the label of the last image that covers it; `labels[-1]` is the background."""
    top, owned = _cover_by_own_images(arrangement, images)
    middles = np.array([arrangement.middle(piece) for piece in arrangement.pieces])
    for image, numbers in _pieces_near(images, owned, middles, tolerance).items():
        covered = np.array(numbers)[contains(images[image], middles[numbers])]
        top[covered] = np.maximum(top[covered], image)
    for piece, (left_image, right_image) in zip(arrangement.pieces, top.tolist()):
        piece.left = labels[left_image]
        piece.right = labels[right_image]


def _cover_by_own_images(arrangement: Arrangement, images: list[Outline]) -> tuple[Array, list[set[int]]]:
    """By piece, the last of its own images on its left and on its right, or -1; and by image, its own pieces.

    An outline has its inside on the left: no test of position is needed, however thin the shape.
    """
    image_of_curve = [-1] * len(CELL_EDGES) + [index for index, image in enumerate(images) for _ in image]
    top = np.full((len(arrangement.pieces), 2), -1)
    owned: list[set[int]] = [set() for _ in images]
    for number, piece in enumerate(arrangement.pieces):
        # By image: how often its outline runs along the piece, less how often against it.
        turns: dict[int, int] = {}
        for curve, same_way in piece.owners:
            if curve not in CELL_EDGES:
                image = image_of_curve[curve]
                forwards = same_way != runs_backwards(arrangement.curves[curve])
                turns[image] = turns.get(image, 0) + (1 if forwards else -1)
        for image, turn in turns.items():
            if turn:
                side = 0 if turn > 0 else 1
                top[number, side] = max(top[number, side], image)
                owned[image].add(number)
    return top, owned


def _pieces_near(
    images: list[Outline], owned: list[set[int]], middles: Array, tolerance: float
) -> dict[int, list[int]]:
    """By image: the pieces in its box, other than its own."""
    boxes = np.array([bounding_box(image) for image in images]).reshape(-1, 4)
    near: dict[int, list[int]] = {}
    for image, number in points_in_boxes(middles, boxes, tolerance).tolist():
        if number not in owned[image]:
            near.setdefault(image, []).append(number)
    return near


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
