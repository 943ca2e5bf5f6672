"""Cuts curves at each other and at the cell's edges, and merges what coincides."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from meshing.geometry import Arc, Curve, Line, Oval, dot, is_closed, meeting_points, overlapping_pairs, points_in_boxes
from meshing.support import Array

from .frame import CELL_EDGES, Frame
from .vertices import NO_VERTEX, Stops, Vertices, make_vertices

# Regions that are no phase. Phases count from zero.
PORE = -1
UNKNOWN = -2
OUTSIDE = -3
# The parameter of the vertex that every oval starts with: not a round angle, so that it meets nothing by design.
_ANCHOR = 0.1234
# A distance within this factor of the tolerance is a close call.
CLOSE = 10


@dataclass(slots=True)
class Piece:
    """The stretch of a curve between two neighbouring vertices, with the phase on either side."""

    curve: int
    start: int
    end: int
    t0: float
    t1: float
    # The curves that run along this piece, and whether each has its direction.
    owners: list[tuple[int, bool]] = field(default_factory=list)
    left: int = UNKNOWN
    right: int = UNKNOWN


@dataclass
class Arrangement:
    """Pieces that meet only at their ends. The first four curves are the cell's edges.

    Opposite edges run the same way and hold matching pieces, in order. `master` maps each vertex on the top or the
    right edge to the vertex that it was copied from. `close_calls` are vertices at about the tolerance from a curve.
    """

    curves: list[Curve]
    vertices: list[complex]
    master: list[int]
    pieces: list[Piece]
    close_calls: list[complex]

    def middle(self, piece: Piece) -> complex:
        return self.curves[piece.curve].at((piece.t0 + piece.t1) / 2)

    def heading(self, piece: Piece) -> complex:
        return self.curves[piece.curve].tangent((piece.t0 + piece.t1) / 2)


def arrange(frame: Frame, curves: Sequence[Curve], tolerance: float) -> Arrangement:
    """The part of `curves` that lies in the cell. Curve k of the input is curve k + 4 of the result."""
    a = frame.a
    b = frame.b
    curves = [Line(0j, a), Line(0j, b), Line(b, a + b), Line(a, a + b), *curves]
    boxes = np.array([curve.box() for curve in curves])
    points, curves_through = _ends_and_crossings(curves, boxes, tolerance)
    vertices = make_vertices(frame, points, tolerance)
    stops, close_calls = _find_stops(curves, boxes, vertices, curves_through, tolerance)
    arrangement = Arrangement(curves, vertices.positions, vertices.master, [], close_calls)
    _make_pieces(arrangement, frame, stops, tolerance)
    return arrangement


def _ends_and_crossings(
    curves: list[Curve], boxes: Array, tolerance: float
) -> tuple[list[complex], list[tuple[int, ...]]]:
    """The points that need a vertex, and for each the curves that are known to run through it."""
    points = []
    curves_through: list[tuple[int, ...]] = []
    for index in range(len(CELL_EDGES), len(curves)):
        for point in _ends(curves[index]):
            points.append(point)
            curves_through.append((index,))
    for i, j in overlapping_pairs(boxes, tolerance).tolist():
        if j not in CELL_EDGES:
            for point in meeting_points(curves[i], curves[j], tolerance):
                points.append(point)
                curves_through.append((i, j))
    return points, curves_through


def _ends(curve: Curve) -> tuple[complex, ...]:
    if isinstance(curve, Line | Arc):
        return curve.start, curve.end
    return (curve.at(_ANCHOR),)


def _find_stops(
    curves: list[Curve], boxes: Array, vertices: Vertices, curves_through: list[tuple[int, ...]], tolerance: float
) -> tuple[list[Stops], list[complex]]:
    """By curve: the vertices that came from it, wherever merging moved them, and any other that it passes.

    Then the close calls.
    """
    stops: list[Stops] = [{} for _ in curves]
    close_calls = []

    def stop(curve: int, vertex: int, reach: float) -> None:
        t, distance = curves[curve].nearest(vertices.positions[vertex])
        if distance <= reach:
            stops[curve][vertex] = t
        if tolerance / CLOSE < distance < tolerance * CLOSE:
            close_calls.append(vertices.positions[vertex])

    for vertex, through in zip(vertices.of_point, curves_through):
        if vertex != NO_VERTEX:
            for curve in through:
                stop(curve, vertex, math.inf)
    first = len(CELL_EDGES)
    for curve, vertex in points_in_boxes(np.array(vertices.positions), boxes[first:], CLOSE * tolerance).tolist():
        stop(first + curve, vertex, tolerance)
    return vertices.on_edges + stops[first:], close_calls


def _make_pieces(arrangement: Arrangement, frame: Frame, stops: list[Stops], tolerance: float) -> None:
    """Add the pieces that lie in the cell. Of those that coincide, the first stands for all."""
    curves = arrangement.curves
    # By their two ends: the pieces so far.
    between: dict[frozenset[int], list[Piece]] = {}
    # Lines go first: where a line and an arc coincide, the line stands for both.
    for index in sorted(range(len(curves)), key=lambda k: isinstance(curves[k], Oval)):
        straight = isinstance(curves[index], Line)
        for piece in _cut_at_stops(index, curves[index], stops[index]):
            middle = arrangement.middle(piece)
            rivals = between.setdefault(frozenset((piece.start, piece.end)), [])
            same = [rival for rival in rivals if straight or abs(arrangement.middle(rival) - middle) <= 4 * tolerance]
            if same:
                same_way = dot(arrangement.heading(same[0]), arrangement.heading(piece)) > 0
                same[0].owners.append((index, same_way))
            elif straight or all(0 < fraction < 1 for fraction in frame.fractions(middle)):
                rivals.append(piece)
                arrangement.pieces.append(piece)


def _cut_at_stops(index: int, curve: Curve, stops: Stops) -> list[Piece]:
    ordered = sorted((t, vertex) for vertex, t in stops.items())
    if is_closed(curve) and ordered:
        t, vertex = ordered[0]
        ordered.append((t + math.tau, vertex))
    return [Piece(index, start, end, t0, t1, [(index, True)]) for (t0, start), (t1, end) in pairwise(ordered)]


def keep_interfaces(arrangement: Arrangement) -> None:
    """Drop the pieces with one phase on both sides, then the vertices at which nothing happens any more."""
    pieces = [piece for piece in arrangement.pieces if piece.curve in CELL_EDGES or piece.left != piece.right]
    needed = _eventful_vertices(pieces, arrangement.master)

    def continues(first: Piece, second: Piece) -> bool:
        return first.curve == second.curve and first.end == second.start and arrangement.master[first.end] not in needed

    # By curve: its pieces so far, joined where they can be.
    runs: dict[int, list[Piece]] = {}
    for piece in pieces:
        run = runs.setdefault(piece.curve, [])
        if run and continues(run[-1], piece):
            run[-1].end = piece.end
            run[-1].t1 = piece.t1
        else:
            run.append(piece)
    for run in runs.values():
        closes_on_itself = len(run) > 1 and continues(run[-1], run[0])
        if closes_on_itself:
            last = run.pop()
            run[0].start = last.start
            run[0].t0 = last.t0 - math.tau
    arrangement.pieces = [piece for run in runs.values() for piece in run]


def _eventful_vertices(pieces: list[Piece], master: list[int]) -> set[int]:
    """The masters of the vertices where curves meet, or where the phases beside a curve change."""
    kinds: dict[int, set[tuple[int, int, int]]] = {}
    for piece in pieces:
        for vertex in (piece.start, piece.end):
            kinds.setdefault(vertex, set()).add((piece.curve, piece.left, piece.right))
    return {master[vertex] for vertex, kind in kinds.items() if len(kind) > 1}
