"""Delaunay refinement (J. Ruppert, J. Algorithms 18, 1995), with new points placed as an advancing front would."""

import math

from meshing.drawing import MIN_ANGLE, THIN
from meshing.mesh import cross, dot, following, length, preceding
from meshing.support import Array, helper, kernel

from .halfedges import NONE, UNLISTED, Web, corners, enqueue, insert, legalize, walk
from .predicates import in_circle, snap
from .segments import SHORTEST, arc_to_split, new_vertex, split_segment
from .sizing import HAIRLINE, inherit

# An edge may be this many spacings long. Less gives more even meshes, with more triangles for the same error
# (benchmarks/convergence.py).
_SLACK = 1.45
# In a thin wedge or a hairline gap no amount of splitting gives good angles: stop at this fraction of the spacing.
_SLIVER_FLOOR = 1 / 8
_SIN_MIN_ANGLE = math.sin(MIN_ANGLE)
# The height over its base at which an isosceles triangle nearly has the least angle at its tip.
_TALLEST = 0.95 / (2 * math.tan(MIN_ANGLE / 2))


@helper
def _may_split(web: Web, wall: int) -> bool:
    """Whether a wall may be split for the sake of angles."""
    vertices = web.vertices
    edges = web.edges
    segment = web.segments[edges[wall].wall]
    piece = web.pieces[segment.piece]
    a = vertices[segment.start]
    b = vertices[segment.end]
    span = length(b.z - a.z)
    spacing = (a.spacing + b.spacing) / 2
    if span > spacing * _SLIVER_FLOOR:
        return span > SHORTEST
    if span <= SHORTEST or piece.budget <= 0:
        return False
    if max(a.sharpness, b.sharpness) == THIN and span < spacing / 4096:
        return False
    # Below the floor, not if the wall faces the other side of a thin wedge or of a hairline.
    for h in (wall, edges[wall].across):
        apex = vertices[edges[preceding(h)].start]
        if apex.piece == NONE or apex.piece == segment.piece:
            continue
        other = web.pieces[apex.piece]
        for end in (piece.start, piece.end):
            if vertices[end].sharpness == THIN and (end == other.start or end == other.end):
                return False
        if piece.oval == NONE and other.oval == NONE:
            gap = (abs(cross(b.z - a.z, apex.z - a.z)) + abs(cross(b.z - a.z, other.chord))) / span
            if gap < HAIRLINE * min(length(piece.chord), length(other.chord)):
                return False
    return True


@helper
def _segment_to_split(web: Web, t: int) -> int:
    """A segment of triangle t that is too long, encroached by the apex, or too curved for it; or NONE."""
    vertices = web.vertices
    edges = web.edges
    walled = False
    for h in range(3 * t, 3 * t + 3):
        s = edges[h].wall
        if s != NONE and not web.segments[s].marked:
            walled = True
            a, b, c = corners(vertices, edges, h)
            spacing = (vertices[edges[h].start].spacing + vertices[edges[following(h)].start].spacing) / 2
            if length(b - a) > max(SHORTEST, min(web.state[0].size, _SLACK * spacing)):
                return s
            # The apex sees the segment under more than about 100°.
            encroached = dot(a - c, b - c) < -0.2 * length(a - c) * length(b - c)
            if encroached and _may_split(web, h):
                return s
    return arc_to_split(web, t) if walled else NONE


@helper
def _better_point(vertices: Array, edges: Array, size: float, t: int, frontal: bool) -> tuple[bool, complex]:
    """Whether triangle t is too large or too thin, and the point that would mend it."""
    a, b, c = corners(vertices, edges, 3 * t)
    spans = (length(b - a), length(c - b), length(a - c))
    shortest = min(spans)
    longest = max(spans)
    # From here on, h is the shortest edge, from a to b.
    h = 3 * t
    if spans[0] != shortest:
        h += 1 if spans[1] == shortest else 2
    base = (vertices[edges[h].start].spacing + vertices[edges[following(h)].start].spacing) / 2
    spacing = (2 * base + vertices[edges[preceding(h)].start].spacing) / 3
    a, b, c = corners(vertices, edges, h)
    twice_area = cross(b - a, c - a)
    thin = twice_area < _SIN_MIN_ANGLE * length(a - c) * length(b - c)
    # An angle between two walls is the drawing's own.
    forced = edges[following(h)].wall != NONE and edges[preceding(h)].wall != NONE
    large = longest > min(size, _SLACK * spacing)
    bad = large or (thin and not forced)
    if not bad or shortest < SHORTEST / 4 or not twice_area > 0:
        return False, a
    # Heights over the shortest edge: the circumcentre is the highest point that is sure to be clear of other vertices.
    height = shortest * dot(a - c, b - c) / (2 * twice_area)
    if shortest <= min(size, _SLACK * base):
        ideal = math.sqrt(max(base * base - shortest * shortest / 4, 0.3 * shortest * shortest))
        height = min(height, ideal, _TALLEST * shortest)
    elif frontal:
        return False, a
    return True, (a + b) / 2 + 1j * (b - a) * (height / shortest)


@helper
def _encroached_wall(vertices: Array, edges: Array, t: int, point: complex, stack: Array) -> int:
    """A wall that `point`, in triangle t, would come too close to; or NONE.

    It searches the triangles that the point would replace. `stack` holds the half-edges on their rim so far.
    """
    stack[0] = 3 * t
    stack[1] = 3 * t + 1
    stack[2] = 3 * t + 2
    top = 3
    for _ in range(len(stack) - 4):
        if top == 0:
            break
        top -= 1
        h = stack[top]
        a, b, _ = corners(vertices, edges, h)
        if edges[h].wall != NONE:
            if dot(a - point, b - point) < 0:
                return h
        else:
            g = edges[h].across
            if in_circle(b, a, vertices[edges[preceding(g)].start].z, point) > 0:
                stack[top] = following(g)
                stack[top + 1] = preceding(g)
                top += 2
    return NONE


@kernel
def enqueue_solid(web: Web) -> None:
    for t in range(web.state[0].triangles):
        if web.triangles[t].region >= 0:
            enqueue(web.triangles, web.state, t)


@kernel
def refine_queued(web: Web, frontal: bool, stack: Array, most_vertices: int) -> bool:
    """Mend the queued triangles. Returns False at `most_vertices`, or when the web needs more room to go on.

    If `frontal`, triangles that are too large on all sides wait until the finished part of the mesh reaches them.
    """
    vertices = web.vertices
    edges = web.edges
    triangles = web.triangles
    state = web.state[0]
    while state.head != NONE and not state.broken:
        if state.vertices + 2 > min(len(vertices), most_vertices):
            return False
        # 1. Take the next triangle of the solid.
        t = state.head
        state.head = triangles[t].queued
        triangles[t].queued = UNLISTED
        if triangles[t].region < 0:
            continue
        # 2. Its own segments come first. If they are sound, seek a new vertex.
        s = _segment_to_split(web, t)
        if s == NONE:
            bad, point = _better_point(vertices, edges, state.size, t, frontal)
            if not bad:
                continue
            a, b, c = corners(vertices, edges, 3 * t)
            point = snap(point, state.grid)
            host, wall = walk(vertices, edges, t, snap((a + b + c) / 3, state.grid), point)
            if wall == NONE:
                wall = _encroached_wall(vertices, edges, host, point, stack)
            # 3. Insert the vertex, or else choose the wall that hides it or that it would crowd.
            if wall == NONE:
                v = new_vertex(vertices, web.state, point, NONE)
                if insert(web, host, v):
                    legalize(web)
                    inherit(vertices, edges, state.size, v)
                else:
                    state.vertices -= 1
            elif edges[wall].wall != NONE and _may_split(web, wall):
                s = edges[wall].wall
        # 4. Split the chosen segment, and look at the triangle again later.
        if s != NONE and not web.segments[s].marked and split_segment(web, s):
            enqueue(triangles, web.state, t)
    return True
