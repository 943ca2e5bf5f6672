"""Cuts curves at each other and at the cell's edges, and merges what coincides."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from meshing.geometry import Arc, Curve, Line, Oval, dot, is_closed, meeting_points, overlapping_pairs, points_in_boxes

from .frame import Frame

PORE, UNKNOWN, OUTSIDE = -1, -2, -3
BOTTOM, LEFT, TOP, RIGHT = CELL_EDGES = range(4)
# The parameter of the vertex that every oval starts with: not a round angle, so that it meets nothing by design.
_ANCHOR = 0.1234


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
    right edge to the vertex that it was copied from.
    """

    curves: list[Curve]
    vertices: list[complex]
    master: list[int]
    pieces: list[Piece]

    def middle(self, piece: Piece) -> complex:
        return self.curves[piece.curve].at((piece.t0 + piece.t1) / 2)

    def heading(self, piece: Piece) -> complex:
        return self.curves[piece.curve].tangent((piece.t0 + piece.t1) / 2)


def arrange(frame: Frame, curves: Sequence[Curve], tolerance: float) -> Arrangement:
    """The part of `curves` that lies in the cell. Curve k of the input is curve k + 4 of the result."""
    a = frame.a
    b = frame.b
    edges = [Line(0j, a), Line(0j, b), Line(b, a + b), Line(a, a + b)]
    result = Arrangement([*edges, *curves], [], [], [])
    boxes = np.array([curve.box() for curve in result.curves])
    points = [p for c in curves for p in ((c.start, c.end) if isinstance(c, Line | Arc) else (c.at(_ANCHOR),))]
    stops: list[dict[int, float]] = [{} for _ in result.curves]
    sources: list[tuple[int, ...]] = [(k + 4,) for k, c in enumerate(curves) for _ in range(2 - is_closed(c))]
    for i, j in overlapping_pairs(boxes, tolerance).tolist():
        if j not in CELL_EDGES:
            for point in meeting_points(result.curves[i], result.curves[j], tolerance):
                points.append(point)
                sources.append((i, j))

    def stop(curve: int, vertex: int, reach: float) -> None:
        t, distance = result.curves[curve].nearest(result.vertices[vertex])
        if distance <= reach:
            stops[curve][vertex] = t

    on_edges, merged = _make_vertices(result, frame, points, tolerance)
    for vertex, through in zip(merged, sources):
        for curve in through if vertex >= 0 else ():
            stop(curve, vertex, math.inf)
    for curve, vertex in points_in_boxes(np.array(result.vertices), boxes[4:], tolerance).tolist():
        stop(curve + 4, vertex, tolerance)
    stops[:4] = on_edges
    _make_pieces(result, frame, stops, tolerance)
    return result


def _make_vertices(
    result: Arrangement, frame: Frame, points: list[complex], tolerance: float
) -> tuple[list[dict[int, float]], list[int]]:
    """Returns the stops along the four edges, and the vertex of each point (-1 outside the cell)."""
    margins = tolerance * abs(frame.b), tolerance * abs(frame.a)
    merged = [-1] * len(points)
    along: list[list[tuple[float, int, bool]]] = [[], []]
    inner = []
    for index, point in enumerate(points):
        u, v = frame.fractions(point)
        if not (-margins[0] <= u <= 1 + margins[0] and -margins[1] <= v <= 1 + margins[1]):
            continue
        at_side = min(u, 1 - u) <= margins[0]
        at_end = min(v, 1 - v) <= margins[1]
        if at_side and at_end:
            merged[index] = round(u) + 2 * round(v)
        elif at_end:
            along[BOTTOM].append((u, index, v > 0.5))
        elif at_side:
            along[LEFT].append((v, index, u > 0.5))
        else:
            inner.append(index)

    vertices = result.vertices
    master = result.master
    vertices += [0j, frame.a, frame.b, frame.a + frame.b]
    master += [0, 0, 0, 0]
    stops = [{0: 0.0, 1: 1.0}, {0: 0.0, 2: 1.0}, {2: 0.0, 3: 1.0}, {1: 0.0, 3: 1.0}]
    for edge, (direction, across) in enumerate([(frame.a, frame.b), (frame.b, frame.a)]):
        last = -math.inf
        for t, index, opposite in sorted(along[edge]):
            if (t - last) * abs(direction) > 2 * tolerance:
                last = t
                stops[edge][len(vertices)] = stops[edge + 2][len(vertices) + 1] = t
                master += [len(vertices)] * 2
                vertices += [t * direction, t * direction + across]
            merged[index] = len(vertices) - 2 + opposite

    buckets: dict[tuple[int, int], int] = {}
    for index in inner:
        i = int(points[index].real // tolerance)
        j = int(points[index].imag // tolerance)
        near = [buckets[i + m, j + n] for m in (0, -1, 1) for n in (0, -1, 1) if (i + m, j + n) in buckets]
        if not near:
            buckets[i, j] = len(vertices)
            master.append(len(vertices))
            vertices.append(points[index])
        merged[index] = near[0] if near else buckets[i, j]
    return stops, merged


def _make_pieces(result: Arrangement, frame: Frame, stops: list[dict[int, float]], tolerance: float) -> None:
    between: dict[frozenset[int], list[Piece]] = {}
    # Lines go first: where a line and an arc coincide, the line stands for both.
    for index in sorted(range(len(stops)), key=lambda k: isinstance(result.curves[k], Oval)):
        curved = isinstance(result.curves[index], Oval)
        ordered = sorted((t, vertex) for vertex, t in stops[index].items())
        if is_closed(result.curves[index]) and ordered:
            ordered.append((ordered[0][0] + math.tau, ordered[0][1]))
        for (t0, start), (t1, end) in zip(ordered, ordered[1:]):
            piece = Piece(index, start, end, t0, t1, [(index, True)])
            middle = result.middle(piece)
            rivals = between.setdefault(frozenset((start, end)), [])
            same = [rival for rival in rivals if not curved or abs(result.middle(rival) - middle) <= 4 * tolerance]
            if same:
                same[0].owners.append((index, dot(result.heading(same[0]), result.heading(piece)) > 0))
            elif not curved or all(0 < fraction < 1 for fraction in frame.fractions(middle)):
                rivals.append(piece)
                result.pieces.append(piece)


def keep_interfaces(arrangement: Arrangement) -> None:
    """Drop the pieces with one phase on both sides, then the vertices at which nothing happens any more."""
    pieces = [p for p in arrangement.pieces if p.curve in CELL_EDGES or p.left != p.right]
    kinds: dict[int, set[tuple[int, int, int]]] = {}
    for piece in pieces:
        for vertex in (piece.start, piece.end):
            kinds.setdefault(vertex, set()).add((piece.curve, piece.left, piece.right))
    needed = {arrangement.master[vertex] for vertex, kind in kinds.items() if len(kind) > 1}

    def continues(first: Piece, second: Piece) -> bool:
        return first.curve == second.curve and first.end == second.start and arrangement.master[first.end] not in needed

    runs: dict[int, list[Piece]] = {}
    for piece in pieces:
        run = runs.setdefault(piece.curve, [])
        if run and continues(run[-1], piece):
            run[-1].end = piece.end
            run[-1].t1 = piece.t1
        else:
            run.append(piece)
    for run in runs.values():
        if len(run) > 1 and continues(run[-1], run[0]):
            last = run.pop()
            run[0].start = last.start
            run[0].t0 = last.t0 - math.tau
    arrangement.pieces = [piece for run in runs.values() for piece in run]
