"""The constrained Delaunay triangulation of the segments, and the phase of each of its triangles."""

import numpy as np

from meshing.drawing import UNKNOWN
from meshing.mesh import following, length, preceding
from meshing.support import Array, helper, kernel

from .halfedges import BOX, NONE, UNLISTED, Web, corners, find_edge, flip, insert, legalize, link, walk
from .predicates import orientation

# A piece shorter than this is too close to its neighbours for its labels to outweigh theirs.
_RELIABLE_LENGTH = 1e-6


def build(web: Web) -> None:
    """Triangulate the vertices from scratch, with every segment as an edge. Segments that cross are marked."""
    _start_with_box(web)
    # Every 2ᵏ-th vertex first: insertion in order along a curve would take quadratically many flips.
    vertices: Array = np.arange(BOX, web.state[0]["vertices"])
    lowest_bit = vertices & -vertices
    order = vertices[np.argsort(-lowest_bit, kind="stable")]
    crossing = np.empty((3 * len(vertices), 2), np.int64)
    _build(web, order, crossing)


def _start_with_box(web: Web) -> None:
    """Two triangles, whose half-edges 2 and 5 are the box's diagonal."""
    starts = (0, 1, 2, 2, 3, 0)
    opposites = (NONE, NONE, 5, NONE, NONE, 2)
    web.edges[:6] = [(start, across, NONE, UNLISTED) for start, across in zip(starts, opposites)]
    web.triangles[:2] = (UNKNOWN, UNLISTED)
    state = web.state[0]
    state["triangles"] = 2
    state["pending"] = NONE
    state["head"] = NONE


@kernel
def _build(web: Web, order: Array, crossing: Array) -> None:
    """Insert the vertices in this `order`, and then make each segment a wall. `crossing` is work space."""
    t = np.int64(0)
    for v in order:
        t, blocked = walk(web.vertices, web.edges, t, web.vertices[web.edges[3 * t].start].z, web.vertices[v].z)
        if blocked != NONE or not insert(web, t, v):
            web.state[0].broken = True
            return
        legalize(web)
    for s in range(web.state[0].segments):
        a = web.segments[s].start
        b = web.segments[s].end
        if find_edge(web.vertices, web.edges, a, b) == NONE:
            _clear_the_way(web, s, crossing)
        h = find_edge(web.vertices, web.edges, a, b)
        if h == NONE:
            web.segments[s].marked = True
        else:
            link(web.edges, h, web.edges[h].across, s)
        legalize(web)


@helper
def _clear_the_way(web: Web, s: int, crossing: Array) -> None:
    """Flip away the edges that cross a segment (S. W. Sloan, Comput. Struct. 47, 1993), unless one is a wall.

    `crossing` holds those edges as pairs of vertices, which outlast flips where half-edges do not. It gives up where
    the segment runs through a vertex; the caller then finds no edge, and marks the segment.
    """
    vertices = web.vertices
    edges = web.edges
    start = web.segments[s].start
    end = web.segments[s].end
    a = vertices[start].z
    b = vertices[end].z

    # 1. Turn around a to the triangle through which the segment leaves it.
    h = vertices[start].leaving
    while True:
        _, right, left = corners(vertices, edges, h)
        if orientation(a, right, b) >= 0 and orientation(a, left, b) < 0:
            break
        h = edges[preceding(h)].across
    if orientation(a, right, b) == 0:
        return

    # 2. Walk to b, and list the edges in the way. Each h runs from the right of the segment to its left.
    h = following(h)
    count = 0
    while True:
        if edges[h].wall != NONE:
            web.segments[edges[h].wall].marked = True
            return
        crossing[count, 0] = edges[h].start
        crossing[count, 1] = edges[following(h)].start
        count += 1
        g = edges[h].across
        apex = edges[preceding(g)].start
        if apex == end:
            break
        side = orientation(a, b, vertices[apex].z)
        if side == 0:
            return
        h = following(g) if side > 0 else preceding(g)

    # 3. Treat the list as a ring queue. An edge is flipped if its quadrilateral is convex, and it goes to the back of
    # the queue for as long as it crosses. The rounds are limited, so that no input can hang it.
    head = 0
    tail = count
    for _ in range(4 * count * count + 16):
        if head == tail:
            return
        u = crossing[head % count, 0]
        v = crossing[head % count, 1]
        head += 1
        h = find_edge(vertices, edges, max(u, v), min(u, v))
        p, q, c = corners(vertices, edges, h)
        far = edges[preceding(edges[h].across)].start
        d = vertices[far].z
        is_convex = orientation(p, d, c) > 0 and orientation(d, q, c) > 0
        if is_convex:
            u = edges[preceding(h)].start
            v = far
            flip(web, h)
            if orientation(a, b, c) * orientation(a, b, d) >= 0:
                continue
        crossing[tail % count, 0] = u
        crossing[tail % count, 1] = v
        tail += 1


def fill_regions(web: Web) -> None:
    """Spread the labels of the pieces over the triangles between the walls; a contradiction marks the web broken."""
    _fill_regions(web, np.empty(web.state[0]["triangles"], np.int64))


@kernel
def _fill_regions(web: Web, stack: Array) -> None:
    """Flood from each wall: first from those of reliable pieces, which must agree, and then from any."""
    edges = web.edges
    triangles = web.triangles
    for least_length in (_RELIABLE_LENGTH, 0.0):
        for h in range(3 * web.state[0].triangles):
            if edges[h].wall == NONE:
                continue
            segment = web.segments[edges[h].wall]
            piece = web.pieces[segment.piece]
            label = piece.left if edges[h].start == segment.start else piece.right
            if label == UNKNOWN or (piece.start != piece.end and length(piece.chord) < least_length):
                continue
            if triangles[h // 3].region != UNKNOWN:
                if triangles[h // 3].region != label and least_length > 0:
                    web.state[0].broken = True
                continue
            triangles[h // 3].region = label
            stack[0] = h // 3
            top = 1
            while top:
                top -= 1
                for g in range(3 * stack[top], 3 * stack[top] + 3):
                    across = edges[g].across
                    if edges[g].wall == NONE and across != NONE and triangles[across // 3].region == UNKNOWN:
                        triangles[across // 3].region = label
                        stack[top] = across // 3
                        top += 1
