"""The unstructured mesher, from a drawing to a `Mesh`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from meshing.drawing import Drawing, classify, paint, rounded
from meshing.geometry import Cell
from meshing.mesh import (
    MAX_TRIANGLES,
    Arcs,
    Mesh,
    as_complex,
    check_triangle_count,
    compact_mesh,
    edge_middles,
    jacobian_ratios,
    untangle,
)
from meshing.support import Array, checks

from .constrained import build, fill_regions
from .halfedges import NONE, Web, with_room
from .ruppert import enqueue_solid, refine_queued
from .seeding import seed
from .segments import divide_marked, mark_arcs
from .sizing import FILL, spread_spacing

# Points closer than the tolerance, in units of the cell's length, are one point. Geometry that lies right at one
# tolerance can be drawn inconsistently, which shows, and is plain at the next.
_TOLERANCES = (1e-9, 1.3e-8, 1.7e-7)
# On coarse meshes, the splits in cusps that face each other can chase each other down to round-off. So after the
# tolerances come finer meshes: each as a share of the size, and the largest size over the cell's length.
_ATTEMPTS = [(tolerance, 1.0, math.inf) for tolerance in _TOLERANCES] + [
    (_TOLERANCES[0], share, largest) for share, largest in ((0.9, 0.1), (0.8, 0.05), (0.7, 0.02))
]
# So many shapes take seconds to draw, and are refused before that if a circle's triangles for each would be too many.
_MANY_SHAPES, _TRIANGLES_PER_SHAPE = 10_000, 29
# The kernel returns after so many new vertices, so that Ctrl-C is felt.
_VERTICES_TO_A_RUN = 100_000
_MOST_REBUILDS = 60
_MOST_REFINEMENTS = 6


def triangulate(cell: Cell, size: float | None = None, *, max_triangles: int = MAX_TRIANGLES) -> Mesh:
    """Mesh the solid of a cell with curved six-node triangles that match across opposite edges.

    Parameters
    ----------
    size : the largest edge length; by default a sixteenth of √(cell area). The mesh is finer at curves, thin
        ligaments and singular corners, in proportion to `size`.
    max_triangles : a job that would pass this is refused.

    >>> from meshing import Circle
    >>> mesh = triangulate(Cell((1, 1), [Circle((0, 0), 0.25, "fibre")]), size=0.05)
    >>> round(mesh.phase_areas()["fibre"], 5)
    0.19635
    """
    if not isinstance(cell, Cell):
        raise ValueError(f"cell must be a Cell, got {type(cell).__name__}")
    limit = checks.whole_number(max_triangles, "max_triangles")
    if len(cell.shapes) > _MANY_SHAPES:
        check_triangle_count(_TRIANGLES_PER_SHAPE * len(cell.shapes), limit, f"a cell of {len(cell.shapes):,} shapes")
    return mesh_drawing(partial(paint, cell), size, limit)


def mesh_drawing(draw: Callable[[float], Drawing], size: float | None, max_triangles: int) -> Mesh:
    """Mesh what `draw` gives for a merging tolerance."""
    size = None if size is None else checks.positive(size, "size")
    for tolerance, share, largest in _ATTEMPTS:
        drawing = draw(tolerance)
        if drawing.solid_area < 1e-12:
            raise ValueError("the cell has no solid: give the background or a shape a phase other than None")
        relative = 1 / 16 if size is None else max(1e-13, rounded(min(size / drawing.frame.length, 1e4)).real)
        cause = f"size={size or relative * drawing.frame.length:g}"
        relative = min(share * relative, largest)
        expected = drawing.solid_area / (math.sqrt(3) / 4 * (FILL * relative) ** 2)
        check_triangle_count(0.95 * expected, max_triangles, cause)
        junctions = classify(drawing.arrangement, drawing.traced)
        web = _fill(seed(drawing, junctions, relative, max_triangles, cause), expected, max_triangles, cause)
        mesh = web and _to_mesh(web, drawing)
        if mesh:
            check_triangle_count(len(mesh.triangles), max_triangles, cause)
            if junctions.cusps:
                _warn_of_cusps(drawing, junctions.cusps)
            return mesh
    raise ValueError(
        "the shapes could not be meshed, as some nearly coincide: make them coincide exactly, or move them apart by "
        "more than 1e-6 of the cell"
    )


def _warn_of_cusps(drawing: Drawing, cusps: list[complex]) -> None:
    places = ", ".join(
        checks.place(point)
        for point in drawing.frame.points_outward(np.array(cusps[:5])).round(
            12 - round(math.log10(drawing.frame.length))
        )
    )
    more = f" and {len(cusps) - 5} more places" if len(cusps) > 5 else ""
    checks.warn(
        f"shapes touch in a cusp at {places}{more}, where the answer is sensitive to the mesh: "
        "give them the gap or the overlap that the real material has"
    )


def _fill(web: Web, expected: float, max_triangles: int, cause: str) -> Web | None:
    """Triangulate and refine. Segments that cannot be split in place are split in the list, for a fresh start."""
    state = web.state[0]
    refinements = 0
    for _ in range(_MOST_REBUILDS):
        check_triangle_count(state["segments"] / 4, max_triangles, cause)
        web = with_room(web, int(3 * state["vertices"] + 0.8 * expected))
        build(web)
        if state["broken"]:
            return None
        if not web.segments["marked"].any():
            mark_arcs(web)
        if not web.segments["marked"].any():
            fill_regions(web)
            given = int(state["vertices"])
            web = _refine(web, max_triangles, cause)
            refinements += 1
            if state["broken"]:
                return None
            if refinements == _MOST_REFINEMENTS or not web.segments["marked"].any():
                return web
            _drop_free_vertices(web, given)
            web = with_room(web, int(state["vertices"] + 2 * state["segments"]))
        divide_marked(web)
    return None


def _refine(web: Web, max_triangles: int, cause: str) -> Web:
    """Mend triangles outwards from the walls, and then those that no front has reached."""
    spread_spacing(web)
    stack = np.empty(256, np.int64)
    for frontal in (True, False):
        enqueue_solid(web)
        while not refine_queued(web, frontal, stack, web.state[0]["vertices"] + _VERTICES_TO_A_RUN):
            if web.state[0]["vertices"] + 2 <= len(web.vertices):
                continue
            check_triangle_count(
                np.count_nonzero(web.triangles["region"][: web.state[0]["triangles"]] >= 0), max_triangles, cause
            )
            web = with_room(web, 3 * len(web.vertices) // 2)
    return web


def _drop_free_vertices(web: Web, given: int) -> None:
    """Keep the first `given` vertices and those on pieces, and number them anew."""
    state = web.state[0]
    kept = web.vertices["piece"][: state["vertices"]] != NONE
    kept[:given] = True
    number = np.cumsum(kept) - 1
    vertices = web.vertices[: state["vertices"]][kept]
    vertices["master"] = number[vertices["master"]]
    web.vertices[: len(vertices)] = vertices
    state["vertices"] = len(vertices)
    for end in ("start", "end"):
        web.segments[end] = number[web.segments[end]]


@dataclass(frozen=True)
class _SolidEdges:
    """The six-node triangles of the solid, and their edges. Edge k has the mid-side node `len(vertices) + k`."""

    triangles: Array
    phase: Array
    # By edge: the positions of its ends, and its segment or NONE.
    starts: Array
    ends: Array
    wall: Array


def _solid_edges(web: Web) -> _SolidEdges:
    state = web.state[0]
    region = web.triangles["region"][: state["triangles"]]
    solid = np.flatnonzero(region >= 0)
    sides = 3 * solid[:, None] + np.arange(3)
    corners = web.edges["start"][sides]
    across = web.edges["across"][sides]
    # Of two half-edges in the solid, the lower one stands for the edge.
    owned = (sides < across) | (region[across // 3] < 0)
    middle = np.empty(3 * len(region), np.int64)
    middle[sides[owned]] = middle[across[owned]] = state["vertices"] + np.arange(np.count_nonzero(owned))
    starts = web.vertices["z"][corners[owned]]
    ends = web.vertices["z"][corners[:, [1, 2, 0]][owned]]
    return _SolidEdges(
        np.hstack([corners, middle[sides]]), region[solid], starts, ends, web.edges["wall"][sides[owned]]
    )


def _to_mesh(web: Web, drawing: Drawing) -> Mesh | None:
    """Add the mid-side nodes, on the true curves, and leave the meshing frame. None if an element is inverted."""
    vertices = web.vertices[: web.state[0]["vertices"]]
    edges = _solid_edges(web)
    frame = drawing.frame
    count = len(vertices) + len(edges.wall)
    walls = edges.wall[edges.wall != NONE]
    on_walls = len(vertices) + np.flatnonzero(edges.wall != NONE)
    # By node: the oval that it lies on, and a number that it shares with its periodic images alone.
    oval = np.full(count, NONE)
    group = np.arange(count)
    oval[on_walls] = web.pieces["oval"][web.segments["piece"][walls]]
    group[: len(vertices)] = vertices["master"]
    group[on_walls] = count + np.maximum(walls, web.segments["twin"][walls])

    z = np.concatenate([vertices["z"], edge_middles(edges.starts, edges.ends, web.ovals, oval[len(vertices) :])])
    on_curves = z.copy()
    on_chords = np.concatenate([vertices["z"], (edges.starts + edges.ends) / 2])
    curved = edges.triangles[(oval[edges.triangles[:, 3:]] != NONE).any(axis=1)]
    untangle(z, curved, on_chords, 1 + np.abs(frame.origin).max() / frame.length)
    oval[z != on_curves] = NONE
    arcs = Arcs(frame.ovals_outward(web.ovals), oval) if len(web.ovals) else None
    points = frame.points_outward(z)
    names = drawing.phase_names
    mesh = compact_mesh(points, edges.triangles, edges.phase, names, frame.lattice, frame.origin, group, arcs)
    return mesh if jacobian_ratios(as_complex(mesh.points), mesh.triangles).min() > 0 else None
