"""Turns the pieces of a drawing into the first vertices and segments of the mesher."""

import math

import numpy as np

from ._arrangement import BOTTOM, LEFT, OUTSIDE, RIGHT, TOP, Piece
from ._checks import Array
from ._curves import Curve, Line, Oval
from ._halfedges import BOX, EDGE, NONE, PIECE, SEGMENT, STATE, TRIANGLE, VERTEX, Web
from ._junctions import Junctions
from ._mesh import check_triangle_count
from ._painting import Drawing
from ._sizing import CORNER_RADIUS, FILL, GRADING

_LARGEST_TURN = math.radians(30)
# A curve counts as a feature of this share of its radius, which needs the fewest unknowns for a given error.
_CURVATURE_SHARE = 0.65
# How often one piece may be split for the sake of angles: enough for a circle 1e-6 from a line.
_SPLIT_BUDGET = 5000


def seed(drawing: Drawing, junctions: Junctions, size: float, max_triangles: int, cause: str) -> Web:
    arrangement = drawing.arrangement
    pieces = arrangement.pieces
    # Features are graded out to about the distance between them, so a repeated cell is meshed as densely as one.
    reach = 0.5 / math.sqrt(max(1, drawing.feature_count, float(junctions.singularity.sum()) / 6))
    ends = sorted({vertex for piece in pieces for vertex in (piece.start, piece.end)})
    number = {vertex: BOX + k for k, vertex in enumerate(ends)}
    extent = max(abs(drawing.frame.a + drawing.frame.b), abs(drawing.frame.a - drawing.frame.b))
    grid = 2.0 ** (math.ceil(math.log2(4 * extent)) - 53)
    box = (drawing.frame.a + drawing.frame.b) / 2 + 2 * extent * np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])

    ovals: dict[Oval, int] = {}
    rows, inner, radii = [], [], []
    count = 0
    for piece in pieces:
        curve = arrangement.curves[piece.curve]
        start, end = arrangement.vertices[piece.start], arrangement.vertices[piece.end]
        check_triangle_count(count + abs(end - start) / size, 4 * max_triangles, cause)
        points, radius = _subdivide(curve, piece, start, end, size, reach)
        inner.append(points)
        radii.append(radius)
        count += len(radius)
        left = OUTSIDE if piece.curve in (LEFT, TOP) else piece.left
        right = OUTSIDE if piece.curve in (BOTTOM, RIGHT) else piece.right
        oval = ovals.setdefault(curve, len(ovals)) if isinstance(curve, Oval) else NONE
        interface = piece.left != piece.right
        rows.append((end - start, oval, left, right, interface, number[piece.start], number[piece.end], _SPLIT_BUDGET))
    piece_table = np.array(rows, PIECE)

    # Each piece has one segment more than it has inner vertices.
    lengths = np.array([len(radius) for radius in radii])
    owner = np.repeat(np.arange(len(pieces)), lengths)
    first = np.cumsum(lengths) - lengths
    given = BOX + len(ends)
    segments = np.zeros(count, SEGMENT)
    segments["piece"], segments["radius"], segments["twin"] = owner, np.concatenate(radii), NONE
    segments["end"] = given + np.arange(count) - owner
    segments["start"] = segments["end"] - 1
    segments["start"][first], segments["end"][first + lengths - 1] = piece_table["start"], piece_table["end"]

    z = np.concatenate([box, [arrangement.vertices[vertex] for vertex in ends], *inner])
    vertices = np.zeros(len(z), VERTEX)
    vertices["z"] = vertices["focus"] = np.round(z / grid) * grid
    vertices["master"], vertices["piece"][:given] = np.arange(len(z)), NONE
    vertices["piece"][given:] = np.repeat(np.arange(len(pieces)), lengths - 1)
    curve_of = np.array([piece.curve for piece in pieces])[owner]
    for edge, opposite in ((BOTTOM, TOP), (LEFT, RIGHT)):
        near, far = np.flatnonzero(curve_of == edge), np.flatnonzero(curve_of == opposite)
        segments["twin"][near], segments["twin"][far] = far, near
        vertices["master"][segments["start"][far]] = segments["start"][near]
    vertices["master"][BOX:given] = [number[arrangement.master[vertex]] for vertex in ends]
    vertices["sharpness"][BOX:given] = junctions.sharpness[ends]

    radius, reaches = np.full(len(z), np.inf), np.full(len(z), reach)
    radius[segments["start"]] = segments["radius"]
    singular = np.flatnonzero(junctions.singularity[ends])
    radius[BOX + singular], reaches[BOX + singular] = CORNER_RADIUS, reach / 2 * junctions.singularity[ends][singular]
    vertices["radius"], vertices["reach"], vertices["spacing"] = radius, reaches, _spacing(size, radius, reaches)

    state = np.zeros(1, STATE)
    state["vertices"], state["segments"], state["grid"], state["size"], state["reach"] = (
        len(z),
        count,
        grid,
        size,
        reach,
    )
    table = np.array([(o.center.real, o.center.imag, o.a, o.b, o.axis.real, o.axis.imag) for o in ovals]).reshape(-1, 6)
    return Web(vertices, np.zeros(0, EDGE), np.zeros(0, TRIANGLE), segments, piece_table, table, state)


def _spacing(size: float, radius: Array, reach: Array | float) -> Array:
    return FILL * size * np.minimum(1, radius / reach) ** GRADING


def _subdivide(
    curve: Curve, piece: Piece, start: complex, end: complex, size: float, reach: float
) -> tuple[Array, Array]:
    """The inner vertices of a piece, and the feature radius of each segment."""
    if isinstance(curve, Line):
        # From the parameters, which opposite cell edges share to the last bit.
        count = max(1, math.ceil((piece.t1 - piece.t0) * abs(curve.end - curve.start) / (FILL * size) - 0.123))
        return start + (end - start) * (np.arange(1, count) / count), np.full(count, np.inf)
    t = np.linspace(piece.t0, piece.t1, 2 if curve.a == curve.b else 257)
    if curve.a != curve.b:
        # Equal steps of the tangent's angle resolve the tips of a slender ellipse.
        angles = np.arange(512) * (math.tau / 512)
        tips = piece.t0 + (np.arctan2(curve.b * np.sin(angles), curve.a * np.cos(angles)) - piece.t0) % math.tau
        t = np.union1d(t, tips[tips < piece.t1])
    speed = np.hypot(curve.a * np.sin(t), curve.b * np.cos(t))
    radius = speed**3 / (curve.a * curve.b)
    density = np.maximum(
        speed / _spacing(size, _CURVATURE_SHARE * radius, reach), np.maximum(1, speed / radius) / _LARGEST_TURN
    )
    steps = np.concatenate([[0], np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(t))])
    stops = np.interp(np.linspace(0, steps[-1], 2 * max(2, math.ceil(steps[-1] - 0.123)) + 1), steps, t)
    inner = stops[2:-1:2]
    points = curve.center + curve.axis * (curve.a * np.cos(inner) + 1j * curve.b * np.sin(inner))
    return points, _CURVATURE_SHARE * np.interp(stops[1::2], t, radius)
