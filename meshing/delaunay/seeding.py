"""Turns the pieces of a drawing into the first vertices and segments of the mesher."""

import math
from dataclasses import dataclass

import numpy as np

from meshing.drawing import BOTTOM, LEFT, OUTSIDE, RIGHT, TOP, Arrangement, Drawing, Frame, Junctions, Piece
from meshing.geometry import Line, Oval
from meshing.mesh import check_triangle_count
from meshing.support import Array

from .halfedges import BOX, EDGE, NONE, PIECE, SEGMENT, STATE, TRIANGLE, VERTEX, Web
from .sizing import CORNER_RADIUS, FILL, GRADING

# Of the tangent along one edge. More makes coarse meshes cheaper, and their parabolas stray from the curve.
_LARGEST_TURN = math.radians(30)
# The same on a traced curve, where it is all that resolves a neck (benchmarks/micrographs.py).
_LARGEST_TRACED_TURN = math.radians(15)
# A curve counts as a feature of this share of its radius, which needs the fewest unknowns for a given error
# (benchmarks/convergence.py).
_CURVATURE_SHARE = 0.65
# How often one piece may be split for the sake of angles: enough for a circle 1e-6 from a line.
_SPLIT_BUDGET = 5000
# Counts of segments are rounded up from this far above a whole number, which round lengths and sizes do not hit.
_COUNT_SLACK = 0.123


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
    reach = _feature_reach(drawing, junctions)
    chains = _cut_pieces(drawing, size, reach, max_triangles, cause)
    # The drawing's vertices that are in use, and the web's number for each.
    ends = sorted({vertex for piece in arrangement.pieces for vertex in (piece.start, piece.end)})
    number = {vertex: BOX + k for k, vertex in enumerate(ends)}
    at_ends = slice(BOX, BOX + len(ends))
    pieces, ovals = _piece_table(arrangement, number)
    segments = _segment_table(pieces, chains, at_ends.stop)

    box, grid = _box_and_grid(drawing.frame)
    vertices = _vertex_table([*box, *(arrangement.vertices[vertex] for vertex in ends)], chains, grid)
    _pair_opposite_edges(vertices, segments, np.array([piece.curve for piece in arrangement.pieces]))
    vertices["master"][at_ends] = [number[arrangement.master[vertex]] for vertex in ends]
    vertices["sharpness"][at_ends] = junctions.sharpness[ends]
    _set_features(vertices, segments, junctions.singularity[ends], size, reach)

    state = _first_state(vertices=len(vertices), segments=len(segments), grid=grid, size=size, reach=reach)
    return Web(vertices, np.zeros(0, EDGE), np.zeros(0, TRIANGLE), segments, pieces, ovals, state)


def _feature_reach(drawing: Drawing, junctions: Junctions) -> float:
    """Features are graded out to about the distance between them, so a repeated cell is meshed as densely as one."""
    from_corners = float(junctions.singularity.sum()) / 6
    return 0.5 / math.sqrt(max(1, drawing.feature_count, from_corners))


def _cut_pieces(drawing: Drawing, size: float, reach: float, max_triangles: int, cause: str) -> list[_Chain]:
    arrangement = drawing.arrangement
    chains = []
    segment_count = 0
    for piece in arrangement.pieces:
        start = arrangement.vertices[piece.start]
        end = arrangement.vertices[piece.end]
        check_triangle_count(segment_count + abs(end - start) / size, 4 * max_triangles, cause)
        curve = arrangement.curves[piece.curve]
        if isinstance(curve, Line):
            chain = _cut_line(curve, piece, start, end, size)
        elif drawing.traced:
            chain = _cut_traced_arc(curve, piece, size)
        else:
            chain = _cut_oval(curve, piece, size, reach)
        chains.append(chain)
        segment_count += len(chain.radii)
    return chains


def _box_and_grid(frame: Frame) -> tuple[Array, float]:
    """The corners of a box far around the cell, and the finest binary grid on which differences in it are exact."""
    extent = max(abs(frame.a + frame.b), abs(frame.a - frame.b))
    center = (frame.a + frame.b) / 2
    box = center + 2 * extent * np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
    return box, 2.0 ** (math.ceil(math.log2(4 * extent)) - 53)


def _vertex_table(on_no_piece: list[complex], chains: list[_Chain], grid: float) -> Array:
    """The records of these vertices and then of the chains' inner ones, each its own master."""
    z = np.concatenate([on_no_piece, *(chain.inner for chain in chains)])
    vertices = np.zeros(len(z), VERTEX)
    vertices["z"] = np.round(z / grid) * grid
    vertices["focus"] = vertices["z"]
    vertices["master"] = np.arange(len(z))
    inner_counts = [len(chain.inner) for chain in chains]
    vertices["piece"][: len(on_no_piece)] = NONE
    vertices["piece"][len(on_no_piece) :] = np.repeat(np.arange(len(chains)), inner_counts)
    return vertices


def _first_state(**fields: float) -> Array:
    state = np.zeros(1, STATE)
    for name, value in fields.items():
        state[name] = value
    return state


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


def _cut_line(line: Line, piece: Piece, start: complex, end: complex, size: float) -> _Chain:
    # From the parameters, which opposite cell edges share to the last bit.
    length = (piece.t1 - piece.t0) * abs(line.end - line.start)
    count = max(1, math.ceil(length / (FILL * size) - _COUNT_SLACK))
    inner = start + (end - start) * (np.arange(1, count) / count)
    return _Chain(inner, np.full(count, np.inf))


def _cut_traced_arc(circle: Oval, piece: Piece, size: float) -> _Chain:
    """Its radius is no feature, as it comes from a few pixels."""
    turn = piece.t1 - piece.t0
    count = max(2, math.ceil(turn * max(1 / _LARGEST_TRACED_TURN, circle.a / (FILL * size)) - _COUNT_SLACK))
    inner = [circle.at(piece.t0 + turn * k / count) for k in range(1, count)]
    return _Chain(np.array(inner), np.full(count, np.inf))


def _cut_oval(oval: Oval, piece: Piece, size: float, reach: float) -> _Chain:
    """Each segment gets an equal share of the integral of the density that spacing and curvature ask for."""
    t = _sample_parameters(oval, piece)
    speed = np.hypot(oval.a * np.sin(t), oval.b * np.cos(t))
    radius = speed**3 / (oval.a * oval.b)
    # Segments per unit of the parameter.
    for_spacing = speed / _spacing(size, _CURVATURE_SHARE * radius, reach)
    for_turning = np.maximum(1, speed / radius) / _LARGEST_TURN
    density = np.maximum(for_spacing, for_turning)
    integral = np.concatenate([[0], np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(t))])
    count = max(2, math.ceil(integral[-1] - _COUNT_SLACK))
    # The parameters of the segments' ends and middles, in turn.
    stops = np.interp(np.linspace(0, integral[-1], 2 * count + 1), integral, t)
    inner = stops[2:-1:2]
    points = oval.center + oval.axis * (oval.a * np.cos(inner) + 1j * oval.b * np.sin(inner))
    return _Chain(points, _CURVATURE_SHARE * np.interp(stops[1::2], t, radius))


def _sample_parameters(oval: Oval, piece: Piece) -> Array:
    if oval.a == oval.b:
        return np.linspace(piece.t0, piece.t1, 2)
    # Equal steps of the tangent's angle resolve the tips of a slender ellipse.
    angles = np.arange(512) * (math.tau / 512)
    at_angles = np.arctan2(oval.b * np.sin(angles), oval.a * np.cos(angles))
    tips = piece.t0 + (at_angles - piece.t0) % math.tau
    return np.union1d(np.linspace(piece.t0, piece.t1, 257), tips[tips < piece.t1])
