"""The unstructured mesher, from a drawing to a `Mesh`."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from . import _checks as checks
from ._cell import Cell
from ._delaunay import build, fill_regions
from ._frame import rounded
from ._halfedges import NONE, Web, with_room
from ._junctions import classify
from ._mesh import MAX_TRIANGLES, Arcs, Mesh, check_triangle_count, compact_mesh
from ._painting import Drawing, paint
from ._quadratic import edge_middles, jacobian_ratios, untangle
from ._ruppert import enqueue_solid, refine_queued
from ._seeding import seed
from ._segments import divide_marked, mark_arcs
from ._sizing import FILL, spread_spacing

# Points closer than the tolerance, in units of the cell's length, are one point. Geometry that lies right at one
# tolerance can be drawn inconsistently, which shows, and is plain at the next.
_TOLERANCES = (1e-9, 1.3e-8, 1.7e-7)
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
    return mesh_drawing(partial(paint, cell), size, checks.whole_number(max_triangles, "max_triangles"))


def mesh_drawing(draw: Callable[[float], Drawing], size: float | None, max_triangles: int) -> Mesh:
    """Mesh what `draw` gives for a merging tolerance."""
    size = None if size is None else checks.positive(size, "size")
    for tolerance in _TOLERANCES:
        drawing = draw(tolerance)
        if drawing.solid_area < 1e-12:
            raise ValueError("the cell has no solid: give the background or a shape a phase other than None")
        relative = 1 / 16 if size is None else max(1e-13, rounded(min(size / drawing.frame.length, 1e4)).real)
        cause = f"size={size or relative * drawing.frame.length:g}"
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
    spread_spacing(web)
    stack = np.empty(256, np.int64)
    for frontal in (True, False):
        enqueue_solid(web)
        while not refine_queued(web, frontal, stack):
            check_triangle_count(
                np.count_nonzero(web.triangles["region"][: web.state[0]["triangles"]] >= 0), max_triangles, cause
            )
            web = with_room(web, 3 * len(web.vertices) // 2)
    return web


def _drop_free_vertices(web: Web, given: int) -> None:
    state = web.state[0]
    kept = web.vertices["piece"][: state["vertices"]] != NONE
    kept[:given] = True
    number = np.cumsum(kept) - 1
    vertices = web.vertices[: state["vertices"]][kept]
    vertices["master"] = number[vertices["master"]]
    web.vertices[: len(vertices)], state["vertices"] = vertices, len(vertices)
    for end in ("start", "end"):
        web.segments[end] = number[web.segments[end]]


def _to_mesh(web: Web, drawing: Drawing) -> Mesh | None:
    state = web.state[0]
    vertices, segments = web.vertices[: state["vertices"]], web.segments[: state["segments"]]
    region = web.triangles["region"][: state["triangles"]]
    solid = np.flatnonzero(region >= 0)
    sides = 3 * solid[:, None] + np.arange(3)
    corners, across = web.edges["start"][sides], web.edges["across"][sides]
    owned = (sides < across) | (region[across // 3] < 0)
    owners = sides[owned]
    middle = np.empty(3 * len(region), np.int64)
    middle[owners] = middle[across[owned]] = len(vertices) + np.arange(len(owners))
    triangles = np.hstack([corners, middle[sides]])

    wall = web.edges["wall"][owners]
    walled = np.flatnonzero(wall != NONE)
    wall = wall[walled]
    count = len(vertices) + len(owners)
    oval, group = np.full(count, NONE), np.arange(count)
    oval[len(vertices) + walled] = web.pieces["oval"][segments["piece"][wall]]
    group[: len(vertices)] = vertices["master"]
    group[len(vertices) + walled] = count + np.maximum(wall, segments["twin"][wall])

    starts, ends = vertices["z"][corners[owned]], vertices["z"][corners[:, [1, 2, 0]][owned]]
    z = np.concatenate([vertices["z"], edge_middles(starts, ends, web.ovals, oval[len(vertices) :])])
    curved = triangles[(oval[triangles[:, 3:]] != NONE).any(axis=1)]
    on_curve = z.copy()
    frame = drawing.frame
    magnitude = 1 + np.abs(frame.origin).max() / frame.length
    untangle(z, curved, np.concatenate([vertices["z"], (starts + ends) / 2]), magnitude)
    oval[z != on_curve] = NONE
    arcs = Arcs(frame.ovals_outward(web.ovals), oval) if len(web.ovals) else None
    points = frame.points_outward(z)
    mesh = compact_mesh(points, triangles, region[solid], drawing.phase_names, frame.lattice, frame.origin, group, arcs)
    return mesh if jacobian_ratios(mesh.points.view(complex)[:, 0], mesh.triangles).min() > 0 else None
