"""Splitting segments: at a point of the true curve, and together with the periodic twin."""

import math

from meshing.drawing import BLUNT, THIN
from meshing.mesh import cross, following, jacobian_ratio, length, point_between, preceding
from meshing.support import Array, helper, kernel

from .halfedges import NONE, Web, corners, find_edge, flip, legalize, link, split_triangle
from .predicates import orientation, snap
from .sizing import FILL, adopt, inherit, share

# No shorter segment is split: it is as long as the distance at which the drawing merges points.
SHORTEST = 1e-9
# An arc is split until its triangle has this Jacobian ratio. More gives better elements, and more of them in gaps.
_LEAST_JACOBIAN = 0.02
# A segment this many times as long as an arc that is split beside it is split too.
_FAR_LONGER = 16


@helper
def new_vertex(vertices: Array, state: Array, z: complex, piece: int) -> int:
    v = state[0].vertices
    state[0].vertices += 1
    vertex = vertices[v]
    vertex.z = z
    vertex.master = v
    vertex.piece = piece
    vertex.sharpness = BLUNT
    vertex.focus = z
    vertex.radius = math.inf
    vertex.reach = 1.0
    vertex.spacing = FILL * state[0].size
    return v


@helper
def _split_points(web: Web, s: int) -> tuple[complex, complex]:
    """Where to split a segment, and its twin."""
    segment = web.segments[s]
    a = web.vertices[segment.start]
    b = web.vertices[segment.end]
    oval = web.pieces[segment.piece].oval
    point = point_between(a.z, b.z, 0.5, web.ovals, oval)
    if (a.sharpness == BLUNT) != (b.sharpness == BLUNT):
        # Both sides of a sharp wedge are cut at the same powers of two, or they would encroach on each other for ever.
        apex, far = (b.z, a.z) if a.sharpness == BLUNT else (a.z, b.z)
        distance = 2.0 ** math.floor(math.log2(length(far - apex) / 1.5))
        fraction = 0.5
        for _ in range(4):
            fraction *= distance / length(point - apex)
            point = point_between(apex, far, fraction, web.ovals, oval)
    point = snap(point, web.state[0].grid)
    if segment.twin == NONE:
        return point, point
    lattice_step = web.vertices[web.segments[segment.twin].start].z - a.z
    return point, point + lattice_step


@helper
def _divide(web: Web, s: int, point: complex) -> int:
    """Halve a segment in the list only: s keeps the first half. Returns the new vertex."""
    segment = web.segments[s]
    second = web.segments[web.state[0].segments]
    web.state[0].segments += 1
    v = new_vertex(web.vertices, web.state, point, segment.piece)
    second.start = v
    second.end = segment.end
    second.piece = segment.piece
    second.radius = segment.radius
    second.twin = NONE
    second.marked = False
    segment.end = v
    segment.marked = False
    adopt(web.vertices, web.state[0].size, v, point, segment.radius, web.state[0].reach)
    return v


@helper
def _pair_newest(web: Web) -> None:
    """Make twins of the last two segments, and images of the last two vertices."""
    s = web.state[0].segments - 1
    v = web.state[0].vertices - 1
    web.segments[s].twin = s - 1
    web.segments[s - 1].twin = s
    web.vertices[v].master = v - 1
    share(web.vertices, web.state[0].size, v, v - 1)


@helper
def _host(web: Web, s: int, point: complex) -> tuple[int, bool]:
    """The wall of s whose triangle can take `point` (or NONE), and whether that wall can then be flipped away."""
    h = find_edge(web.vertices, web.edges, web.segments[s].start, web.segments[s].end)
    a, b, _ = corners(web.vertices, web.edges, h)
    side = orientation(a, b, point)
    if side < 0:
        h = web.edges[h].across
    a, b, c = corners(web.vertices, web.edges, h)
    _, _, d = corners(web.vertices, web.edges, web.edges[h].across)
    flippable = orientation(a, d, point) > 0 and orientation(d, b, point) > 0
    fits = orientation(b, c, point) > 0 and orientation(c, a, point) > 0 and (flippable or side != 0)
    return h if fits else NONE, flippable


@helper
def split_segment(web: Web, s: int) -> bool:
    """Split a segment and its twin in the triangulation. If the new point does not fit, mark the segment instead."""
    edges = web.edges
    both = (s, web.segments[s].twin)
    points = _split_points(web, s)
    count = 1 if both[1] == NONE else 2
    # Neither is split unless both can be.
    for k in range(count):
        if _host(web, both[k], points[k])[0] == NONE:
            web.segments[s].marked = True
            return False
    for k in range(count):
        h, flippable = _host(web, both[k], points[k])
        if h == NONE:
            web.state[0].broken = True
            return False
        forwards = edges[h].start == web.segments[both[k]].start
        v = _divide(web, both[k], points[k])
        second = web.state[0].segments - 1
        # The sliver between the old chord and the new point changes sides.
        t = split_triangle(web, h, v)
        web.triangles[t].region = web.triangles[edges[3 * t].across // 3].region
        link(edges, 3 * t, edges[3 * t].across, NONE)
        link(edges, 3 * t + 1, edges[3 * t + 1].across, second if forwards else both[k])
        link(edges, 3 * t + 2, edges[3 * t + 2].across, both[k] if forwards else second)
        if flippable:
            flip(web, 3 * t)
        legalize(web)
        inherit(web.vertices, edges, web.state[0].size, v)
    if count == 2:
        _pair_newest(web)
    web.pieces[web.segments[s].piece].budget -= 1
    return True


@kernel
def divide_marked(web: Web) -> None:
    """Halve the marked segments in the list; the triangulation must then be built again."""
    for s in range(web.state[0].segments):
        if web.segments[s].marked:
            twin = web.segments[s].twin
            points = _split_points(web, s)
            _divide(web, s, points[0])
            if twin != NONE:
                _divide(web, twin, points[1])
                _pair_newest(web)


@helper
def _middle(web: Web, h: int) -> complex:
    a, b, _ = corners(web.vertices, web.edges, h)
    wall = web.edges[h].wall
    return point_between(a, b, 0.5, web.ovals, NONE if wall == NONE else web.pieces[web.segments[wall].piece].oval)


@helper
def arc_to_split(web: Web, t: int) -> int:
    """If an arc bulges into triangle t and nearly inverts it, the longest arc of t; otherwise NONE."""
    edges = web.edges
    longest = SHORTEST
    choice = NONE
    dented = False
    at_tip = False
    for h in range(3 * t, 3 * t + 3):
        wall = edges[h].wall
        if wall != NONE:
            a, b, _ = corners(web.vertices, edges, h)
            at_tip |= edges[preceding(h)].wall != NONE and web.vertices[edges[h].start].sharpness == THIN
            if web.pieces[web.segments[wall].piece].oval != NONE:
                dented |= cross(b - a, _middle(web, h) - a) > 0
                if length(b - a) > longest:
                    longest = length(b - a)
                    choice = wall
    if not dented:
        return NONE
    a, b, c = corners(web.vertices, edges, 3 * t)
    ratio = jacobian_ratio(a, b, c, _middle(web, 3 * t), _middle(web, following(3 * t)), _middle(web, preceding(3 * t)))
    # The Jacobian at the tip of a cusp is nearly zero however small the element.
    return choice if ratio < (-_LEAST_JACOBIAN if at_tip else _LEAST_JACOBIAN) else NONE


@helper
def _span(web: Web, s: int) -> float:
    return length(web.vertices[web.segments[s].end].z - web.vertices[web.segments[s].start].z)


@kernel
def mark_arcs(web: Web) -> None:
    """Mark the arcs whose chords are too poor a stand-in for them to keep the topology of the drawing.

    Where two arcs touch one long segment, the edge that cuts through one arc leads to the other. Splitting them would
    only pass the fault to and fro, so that segment is marked too.
    """
    edges = web.edges
    for t in range(web.state[0].triangles):
        s = arc_to_split(web, t)
        if s == NONE:
            continue
        web.segments[s].marked = True
        for h in range(3 * t, 3 * t + 3):
            if edges[h].wall == NONE:
                for g in (following(edges[h].across), preceding(edges[h].across)):
                    wall = edges[g].wall
                    if wall != NONE and _span(web, wall) > _FAR_LONGER * _span(web, s):
                        web.segments[wall].marked = True
