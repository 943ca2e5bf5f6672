"""How far apart the vertices should be.

A feature with a radius ρ (of curvature, a multiple of a ligament's width, or nearly zero at a singular corner) and a
reach R asks, at a distance r, for a spacing proportional to size · ((ρ + r) / R)^¾. That power keeps the h⁴ rate of
quadratic elements at a crack tip, and every spacing falls in step with `size`. Each vertex remembers the feature that
asks the most of it, its focus, and passes it on to its neighbours.
"""

import math

from meshing.mesh import cross, following, length, preceding
from meshing.support import Array, helper, kernel

from .halfedges import BOX, NONE, Web, corners, find_edge, walk
from .predicates import snap

# Edges are aimed at this fraction of `size`, which leaves room to close the fronts without passing it.
FILL = 0.8
# The power above. `adopt` takes it as two square roots.
GRADING = 0.75
# The radius of a singular corner, over the cell's length. Zero would ask for endless grading.
CORNER_RADIUS = 1e-7
# A ligament counts as a feature of this many widths. Less puts more elements across it (benchmarks/hard_cells.py).
_RADIUS_PER_WIDTH = 4.0
# As a share of the reach: thinner ligaments ask for no finer spacing, which bounds their cost.
_LEAST_LIGAMENT_RADIUS = 0.01
# Straight sides closer than this fraction of their length form a hairline, which slivers fill.
HAIRLINE = 2e-4


@helper
def adopt(vertices: Array, size: float, v: int, focus: complex, radius: float, reach: float) -> bool:
    """Make a feature the focus of vertex v, if it asks for a smaller spacing."""
    vertex = vertices[v]
    ratio = (radius + length(vertex.z - focus)) / reach
    if not ratio < 1:
        return False
    spacing = FILL * size * math.sqrt(ratio * math.sqrt(ratio))
    if spacing >= 0.999 * vertex.spacing:
        return False
    vertex.focus = focus
    vertex.radius = radius
    vertex.reach = reach
    vertex.spacing = spacing
    return True


@helper
def inherit(vertices: Array, edges: Array, size: float, v: int) -> bool:
    """Take the most demanding focus among the neighbours of v. Returns whether that changed its spacing."""
    changed = False
    first = vertices[v].leaving
    h = first
    while True:
        other = vertices[edges[following(h)].start]
        changed |= adopt(vertices, size, v, other.focus, other.radius, other.reach)
        h = edges[preceding(h)].across
        if h == first:
            return changed


@helper
def share(vertices: Array, size: float, v: int, w: int) -> bool:
    """Give two periodic images the more demanding of their foci."""
    changed = False
    for own, other in ((v, w), (w, v)):
        source = vertices[other]
        changed |= adopt(vertices, size, own, source.focus + (vertices[own].z - source.z), source.radius, source.reach)
    return changed


@helper
def _width(web: Web, h: int, limit: float) -> float:
    """The distance from wall h to the interface that faces it, across the cell's edges too; `limit` for a hairline."""
    vertices = web.vertices
    edges = web.edges
    a, b, _ = corners(vertices, edges, h)
    normal = 1j * (b - a) / length(b - a)
    origin = (a + b) / 2
    own = web.pieces[web.segments[edges[h].wall].piece]
    # Each round follows the normal to the next wall.
    for _ in range(4):
        grid = web.state[0].grid
        _, h = walk(vertices, edges, h // 3, snap(origin, grid), snap(origin + limit * normal, grid))
        if h == NONE or edges[h].wall == NONE:
            break
        segment = web.segments[edges[h].wall]
        a, b, _ = corners(vertices, edges, h)
        if web.pieces[segment.piece].interface:
            # Only an interface within 30° of parallel makes a ligament.
            facing = cross(normal, b - a)
            if not facing > 0.87 * length(b - a):
                return limit
            width = abs(cross(a - origin, b - a)) / facing
            other = web.pieces[segment.piece]
            straight = own.oval == NONE and other.oval == NONE
            if straight and width < HAIRLINE * min(length(own.chord), length(other.chord)):
                return limit
            return width
        # The wall is an edge of the cell: go on from the opposite one.
        twin = web.segments[segment.twin]
        origin += vertices[twin.start].z - vertices[segment.start].z
        forwards = edges[h].start == segment.start
        h = find_edge(vertices, edges, twin.start, twin.end)
        if forwards:
            h = edges[h].across
    return limit


@kernel
def spread_spacing(web: Web) -> None:
    """Measure the ligaments, and let every feature reach the vertices around it."""
    vertices = web.vertices
    edges = web.edges
    state = web.state[0]
    for h in range(3 * state.triangles):
        if edges[h].wall != NONE and web.triangles[h // 3].region >= 0:
            segment = web.segments[edges[h].wall]
            if web.pieces[segment.piece].interface:
                radius = _RADIUS_PER_WIDTH * _width(web, h, state.reach / _RADIUS_PER_WIDTH)
                segment.radius = min(segment.radius, max(radius, _LEAST_LIGAMENT_RADIUS * state.reach))
                for v in (segment.start, segment.end):
                    adopt(vertices, state.size, v, vertices[v].z, segment.radius, state.reach)
    # Sweeps run down and up in turn, so that a focus travels either way along a chain.
    for sweep in range(12):
        changed = False
        for k in range(BOX, state.vertices):
            v = k if sweep % 2 else state.vertices + BOX - 1 - k
            changed |= inherit(vertices, edges, state.size, v)
            changed |= share(vertices, state.size, v, vertices[v].master)
        if not changed:
            return
