"""The half-edge triangulation inside the unstructured mesher, and its local operations.

Triangle t owns the half-edges 3t, 3t + 1 and 3t + 2, anticlockwise. A segment is a stretch of an interface or of the
cell's edge, and a wall is a half-edge that lies on one. Vertices 0 to 3 form a box far outside the cell.
"""

from typing import Any, NamedTuple

import numpy as np

from meshing.mesh import following, preceding
from meshing.support import Array, helper

from .predicates import in_circle, orientation

# NumPy integers, because numba compiles a function again for each literal that it is called with.
NONE: Any = np.int64(-1)
UNLISTED: Any = np.int64(-2)
BOX = 4


def _record(**fields: str) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


_POINT = "c16"
_REAL = "f8"
_WHOLE = "i8"

VERTEX = _record(
    z=_POINT,  # The position, on the binary grid.
    focus=_POINT,  # The feature that asks for the smallest spacing here: see `sizing`.
    radius=_REAL,  # That feature's size,
    reach=_REAL,  # and how far it is felt.
    spacing=_REAL,  # The edge length wanted here.
    leaving=_WHOLE,  # Any half-edge that starts here.
    master=_WHOLE,  # The periodic image on the bottom or left edge, or the vertex itself.
    piece=_WHOLE,  # The piece that it lies inside of; NONE for the ends of pieces and for free vertices.
    sharpness=_WHOLE,  # BLUNT, SHARP or THIN: its smallest wedge.
)
EDGE = _record(
    start=_WHOLE,  # Its first vertex.
    across=_WHOLE,  # The opposite half-edge; NONE on the box.
    wall=_WHOLE,  # The segment that it lies on, or NONE.
    pending=_WHOLE,  # The next half-edge that awaits a Delaunay test; NONE for the last, UNLISTED if it awaits none.
)
TRIANGLE = _record(
    region=_WHOLE,  # A phase, or PORE, OUTSIDE or UNKNOWN, which are negative.
    queued=_WHOLE,  # The next triangle that awaits a quality test, like `pending`.
)
SEGMENT = _record(
    radius=_REAL,  # Its size as a feature, from its curvature or from the ligament beside it.
    start=_WHOLE,  # Its vertices, in the direction of its piece.
    end=_WHOLE,
    piece=_WHOLE,
    twin=_WHOLE,  # The segment on the cell's opposite edge, or NONE.
    marked=_WHOLE,  # Whether it could not be split in place, and waits for the next triangulation.
)
PIECE = _record(
    chord=_POINT,  # From its start to its end.
    oval=_WHOLE,  # Its row in the oval table; NONE if it is straight.
    left=_WHOLE,  # The regions on either side.
    right=_WHOLE,
    interface=_WHOLE,  # False for a stretch of the cell's edge that the material runs across.
    start=_WHOLE,  # Its vertices.
    end=_WHOLE,
    budget=_WHOLE,  # How often it may still be split for the sake of angles.
)
STATE = _record(
    grid=_REAL,  # The step of the binary grid, on which differences are exact.
    size=_REAL,  # The largest edge length.
    reach=_REAL,  # How far a curve or a ligament is felt.
    vertices=_WHOLE,  # The numbers in use.
    triangles=_WHOLE,
    segments=_WHOLE,
    pending=_WHOLE,  # The top of the stack of `pending` half-edges.
    head=_WHOLE,  # The ends of the list of `queued` triangles.
    tail=_WHOLE,
    broken=_WHOLE,  # Whether the drawing has contradicted itself, so that the web is of no use.
)


class Web(NamedTuple):
    """Record arrays with room to grow; `state[0]` counts what is in use."""

    vertices: Array
    edges: Array
    triangles: Array
    segments: Array
    pieces: Array
    ovals: Array
    state: Array


def with_room(web: Web, vertices: int) -> Web:
    """A copy that can hold so many vertices."""

    def grown(array: Array, length: int) -> Array:
        result = np.zeros(length, array.dtype)
        kept = min(length, len(array))
        result[:kept].view(np.uint8)[:] = array[:kept].view(np.uint8)
        return result

    state = web.state[0]
    return web._replace(
        vertices=grown(web.vertices, vertices),
        edges=grown(web.edges, 6 * vertices),
        triangles=grown(web.triangles, 2 * vertices),
        segments=grown(web.segments, state["segments"] + vertices - state["vertices"]),
    )


@helper
def enqueue(triangles: Array, state: Array, t: int) -> None:
    if triangles[t].queued == UNLISTED:
        triangles[t].queued = NONE
        if state[0].head == NONE:
            state[0].head = t
        else:
            triangles[state[0].tail].queued = t
        state[0].tail = t


@helper
def _set_triangle(web: Web, t: int, a: int, b: int, c: int, region: int) -> None:
    web.edges[3 * t].start = a
    web.edges[3 * t + 1].start = b
    web.edges[3 * t + 2].start = c
    web.vertices[a].leaving = 3 * t
    web.vertices[b].leaving = 3 * t + 1
    web.vertices[c].leaving = 3 * t + 2
    web.triangles[t].region = region
    if region >= 0:
        enqueue(web.triangles, web.state, t)


@helper
def link(edges: Array, h: int, across: int, wall: int) -> None:
    edges[h].across = across
    edges[h].wall = wall
    if across != NONE:
        edges[across].across = h
        edges[across].wall = wall


@helper
def _suspect(edges: Array, state: Array, h: int) -> None:
    if edges[h].pending == UNLISTED:
        edges[h].pending = state[0].pending
        state[0].pending = h


@helper
def flip(web: Web, h: int) -> None:
    """Swap the diagonal h of the quadrilateral c, a, d, b around it, from a–b to c–d."""
    edges = web.edges
    g = edges[h].across
    t = h // 3
    u = g // 3
    ring = (preceding(h), following(g), preceding(g), following(h))
    c = edges[ring[0]].start
    a = edges[ring[1]].start
    d = edges[ring[2]].start
    b = edges[ring[3]].start
    across = (edges[ring[0]].across, edges[ring[1]].across, edges[ring[2]].across, edges[ring[3]].across)
    walls = (edges[ring[0]].wall, edges[ring[1]].wall, edges[ring[2]].wall, edges[ring[3]].wall)
    _set_triangle(web, t, c, a, d, web.triangles[u].region)
    _set_triangle(web, u, d, b, c, web.triangles[u].region)
    link(edges, 3 * t + 2, 3 * u + 2, NONE)
    for k in range(4):
        side = 3 * t + k if k < 2 else 3 * u + k - 2
        link(edges, side, across[k], walls[k])
        _suspect(edges, web.state, side)


@helper
def split_triangle(web: Web, h: int, v: int) -> int:
    """Join v to the corners of the triangle of h. Returns the triangle whose first half-edge replaces h."""
    edges = web.edges
    new = web.state[0].triangles
    web.state[0].triangles += 2
    for t in range(new, new + 2):
        web.triangles[t].queued = UNLISTED
        for k in range(3):
            edges[3 * t + k].pending = UNLISTED
    parts = (h // 3, new, new + 1)
    ring = (h, following(h), preceding(h))
    corners = (edges[ring[0]].start, edges[ring[1]].start, edges[ring[2]].start)
    across = (edges[ring[0]].across, edges[ring[1]].across, edges[ring[2]].across)
    walls = (edges[ring[0]].wall, edges[ring[1]].wall, edges[ring[2]].wall)
    for k in range(3):
        _set_triangle(web, parts[k], corners[k], corners[(k + 1) % 3], v, web.triangles[h // 3].region)
        link(edges, 3 * parts[k], across[k], walls[k])
        link(edges, 3 * parts[k] + 1, 3 * parts[(k + 1) % 3] + 2, NONE)
        _suspect(edges, web.state, 3 * parts[k])
    return h // 3


@helper
def corners(vertices: Array, edges: Array, h: int) -> tuple[complex, complex, complex]:
    """The start of h, its end, and the apex of its triangle."""
    return vertices[edges[h].start].z, vertices[edges[following(h)].start].z, vertices[edges[preceding(h)].start].z


@helper
def legalize(web: Web) -> None:
    """Flip until every pending edge is Delaunay or a wall."""
    vertices = web.vertices
    edges = web.edges
    state = web.state[0]
    while state.pending != NONE:
        h = state.pending
        state.pending = edges[h].pending
        edges[h].pending = UNLISTED
        g = edges[h].across
        if g != NONE and edges[h].wall == NONE:
            a, b, c = corners(vertices, edges, h)
            if in_circle(a, b, c, vertices[edges[preceding(g)].start].z) > 0:
                flip(web, h)


@helper
def find_edge(vertices: Array, edges: Array, a: int, b: int) -> int:
    """The half-edge from a to b, or NONE. Vertex a must not belong to the box."""
    first = vertices[a].leaving
    h = first
    while edges[following(h)].start != b:
        h = edges[preceding(h)].across
        if h == first or h == NONE:
            return NONE
    return h


@helper
def walk(vertices: Array, edges: Array, t: int, origin: complex, target: complex) -> tuple[int, int]:
    """Go from `origin` in triangle t to `target`. Returns the last triangle, and the wall in the way or NONE."""
    for _ in range(len(edges)):
        way_out = NONE
        for h in range(3 * t, 3 * t + 3):
            a, b, _ = corners(vertices, edges, h)
            if orientation(a, b, target) < 0:
                if way_out == NONE:
                    way_out = h
                # The target lies beyond two edges: the line decides, by the side on which it passes their corner.
                elif h == way_out + 1:
                    if orientation(origin, target, a) <= 0:
                        way_out = h
                elif orientation(origin, target, b) > 0:
                    way_out = h
        if way_out == NONE or edges[way_out].wall != NONE or edges[way_out].across == NONE:
            return t, way_out
        t = edges[way_out].across // 3
    return t, 3 * t


@helper
def insert(web: Web, t: int, v: int) -> bool:
    """Insert vertex v, which lies in triangle t, unless it falls on a wall or on another vertex."""
    on_edge = NONE
    for h in range(3 * t, 3 * t + 3):
        a, b, _ = corners(web.vertices, web.edges, h)
        if orientation(a, b, web.vertices[v].z) <= 0:
            if on_edge != NONE or web.edges[h].wall != NONE or web.edges[h].across == NONE:
                return False
            on_edge = h
    first = split_triangle(web, 3 * t if on_edge == NONE else on_edge, v)
    if on_edge != NONE:
        flip(web, 3 * first)
    return True
