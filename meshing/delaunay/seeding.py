"""Turns the pieces of a drawing into the first vertices and segments of the mesher."""

import math
from dataclasses import dataclass

import numpy as np

from meshing.drawing import BOTTOM, LEFT, OUTSIDE, RIGHT, TOP, Arrangement, Drawing, Junctions, Piece
from meshing.geometry import Curve, Line, Oval
from meshing.mesh import check_triangle_count
from meshing.support import Array

from .halfedges import BOX, EDGE, NONE, PIECE, SEGMENT, STATE, TRIANGLE, VERTEX, Web
from .sizing import CORNER_RADIUS, FILL, GRADING

_LARGEST_TURN = math.radians(30)
# A curve counts as a feature of this share of its radius, which needs the fewest unknowns for a given error.
_CURVATURE_SHARE = 0.65
# How often one piece may be split for the sake of angles: enough for a circle 1e-6 from a line.
_SPLIT_BUDGET = 5000


@dataclass(frozen=True)
class _Chain:
    """A piece cut into segments: the vertices between them, and the feature radius of each."""

    inner: Array
    radii: Array


def seed(drawing: Drawing, junctions: Junctions, size: float, max_triangles: int, cause: str) -> Web:
    """A web of vertices and segments, without triangles.

    The vertices are the box, then the ends of the pieces, then the inner vertices of each piece in turn.
    """
    arrangement = drawing.arrangement
    frame = drawing.frame
    # Features are graded out to about the distance between them, so a repeated cell is meshed as densely as one.
    reach = 0.5 / math.sqrt(max(1, drawing.feature_count, float(junctions.singularity.sum()) / 6))
    ends = sorted({vertex for piece in arrangement.pieces for vertex in (piece.start, piece.end)})
    number = {vertex: BOX + k for k, vertex in enumerate(ends)}
    chains = []
    count = 0
    for piece in arrangement.pieces:
        start = arrangement.vertices[piece.start]
        end = arrangement.vertices[piece.end]
        check_triangle_count(count + abs(end - start) / size, 4 * max_triangles, cause)
        chains.append(_Chain(*_subdivide(arrangement.curves[piece.curve], piece, start, end, size, reach)))
        count += len(chains[-1].radii)
    pieces, ovals = _piece_table(arrangement, number)
    segments = _segment_table(pieces, chains, BOX + len(ends))

    extent = max(abs(frame.a + frame.b), abs(frame.a - frame.b))
    grid = 2.0 ** (math.ceil(math.log2(4 * extent)) - 53)
    box = (frame.a + frame.b) / 2 + 2 * extent * np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
    z = np.concatenate([box, [arrangement.vertices[vertex] for vertex in ends], *(chain.inner for chain in chains)])
    vertices = np.zeros(len(z), VERTEX)
    vertices["z"] = vertices["focus"] = np.round(z / grid) * grid
    vertices["master"] = np.arange(len(z))
    vertices["piece"][: BOX + len(ends)] = NONE
    vertices["piece"][BOX + len(ends) :] = np.repeat(np.arange(len(chains)), [len(chain.inner) for chain in chains])
    _pair_opposite_edges(vertices, segments, np.array([piece.curve for piece in arrangement.pieces]))
    vertices["master"][BOX : BOX + len(ends)] = [number[arrangement.master[vertex]] for vertex in ends]
    vertices["sharpness"][BOX : BOX + len(ends)] = junctions.sharpness[ends]
    _set_features(vertices, segments, junctions.singularity[ends], size, reach)

    state = np.zeros(1, STATE)
    state["vertices"] = len(z)
    state["segments"] = count
    state["grid"] = grid
    state["size"] = size
    state["reach"] = reach
    return Web(vertices, np.zeros(0, EDGE), np.zeros(0, TRIANGLE), segments, pieces, ovals, state)


def _piece_table(arrangement: Arrangement, number: dict[int, int]) -> tuple[Array, Array]:
    """The records of the pieces, and the table of their ovals. `number` gives the web's name of each vertex."""
    ovals: dict[Oval, int] = {}
    rows = []
    for piece in arrangement.pieces:
        curve = arrangement.curves[piece.curve]
        chord = arrangement.vertices[piece.end] - arrangement.vertices[piece.start]
        left = OUTSIDE if piece.curve in (LEFT, TOP) else piece.left
        right = OUTSIDE if piece.curve in (BOTTOM, RIGHT) else piece.right
        oval = ovals.setdefault(curve, len(ovals)) if isinstance(curve, Oval) else NONE
        interface = piece.left != piece.right
        rows.append((chord, oval, left, right, interface, number[piece.start], number[piece.end], _SPLIT_BUDGET))
    table = np.array([(o.center.real, o.center.imag, o.a, o.b, o.axis.real, o.axis.imag) for o in ovals])
    return np.array(rows, PIECE), table.reshape(-1, 6)


def _segment_table(pieces: Array, chains: list[_Chain], first_inner: int) -> Array:
    """The segments of each piece in turn, from its start through its inner vertices to its end."""
    counts = np.array([len(chain.radii) for chain in chains])
    owner = np.repeat(np.arange(len(pieces)), counts)
    first = np.cumsum(counts) - counts
    segments = np.zeros(len(owner), SEGMENT)
    segments["piece"] = owner
    segments["twin"] = NONE
    segments["radius"] = np.concatenate([chain.radii for chain in chains])
    segments["end"] = first_inner + np.arange(len(owner)) - owner
    segments["start"] = segments["end"] - 1
    segments["start"][first] = pieces["start"]
    segments["end"][first + counts - 1] = pieces["end"]
    return segments


def _pair_opposite_edges(vertices: Array, segments: Array, curve_of_piece: Array) -> None:
    curve = curve_of_piece[segments["piece"]]
    for edge, opposite in ((BOTTOM, TOP), (LEFT, RIGHT)):
        near = np.flatnonzero(curve == edge)
        far = np.flatnonzero(curve == opposite)
        segments["twin"][near] = far
        segments["twin"][far] = near
        vertices["master"][segments["start"][far]] = segments["start"][near]


def _set_features(vertices: Array, segments: Array, singularity: Array, size: float, reach: float) -> None:
    """Make each vertex its own focus: a singular corner, or else the segment that leaves it."""
    radius = np.full(len(vertices), np.inf)
    reaches = np.full(len(vertices), reach)
    radius[segments["start"]] = segments["radius"]
    singular = np.flatnonzero(singularity)
    radius[BOX + singular] = CORNER_RADIUS
    reaches[BOX + singular] = reach / 2 * singularity[singular]
    vertices["radius"] = radius
    vertices["reach"] = reaches
    vertices["spacing"] = _spacing(size, radius, reaches)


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
