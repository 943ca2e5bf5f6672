"""The unstructured mesher, from a drawing to a `Mesh`."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from meshing.drawing import MERGING_TOLERANCE, Drawing, classify, doubtful_gaps, paint, rounded
from meshing.mesh import (
    MAX_TRIANGLES,
    Mesh,
    check_triangle_count,
    no_solid,
)
from meshing.support import InputError, checks
from meshing.unit_cell import Cell

from .constrained import build, fill_regions
from .curving import to_mesh
from .halfedges import NONE, Web, with_room
from .ruppert import enqueue_solid, refine_queued
from .seeding import seed
from .segments import divide_marked, mark_arcs
from .sizing import FILL, spread_spacing

# Geometry that lies right at one merging tolerance can be drawn inconsistently, which shows, and is plain at the next;
# benchmarks/robustness.py counts the cells that fail at all.
_TOLERANCES = (MERGING_TOLERANCE, 1.3e-8, 1.7e-7, 7e-11)
# So many shapes take seconds to draw, so their triangles are estimated first.
_MANY_SHAPES = 10_000
# What a circle takes on the coarsest mesh. A larger figure would refuse cells that fit.
_TRIANGLES_PER_SHAPE = 29
# The kernel returns after so many new vertices, so that Ctrl-C is felt.
_VERTICES_TO_A_RUN = 100_000
# Each rebuild halves the segments that failed, so after this many they are lost in round-off.
_MOST_REBUILDS = 60
# After this many, a web that still has marked segments is taken as it is: valid, with some poor angles.
_MOST_REFINEMENTS = 6
_PLACES_NAMED = 5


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
        raise InputError(f"cell must be a Cell, got {type(cell).__name__}")
    limit = checks.whole_number(max_triangles, "max_triangles")
    if len(cell.shapes) > _MANY_SHAPES:
        check_triangle_count(_TRIANGLES_PER_SHAPE * len(cell.shapes), limit, f"a cell of {len(cell.shapes):,} shapes")
    return mesh_drawing(partial(paint, cell), size, limit)


def mesh_drawing(draw: Callable[[float], Drawing], size: float | None, max_triangles: int) -> Mesh:
    """Mesh what `draw` gives for a merging tolerance."""
    if size is not None:
        size = checks.positive(size, "size")
    for tolerance in _TOLERANCES:
        drawing = draw(tolerance)
        mesh = _try_to_mesh(drawing, size, max_triangles)
        if mesh:
            _warn_of_gaps(drawing, doubtful_gaps(drawing, draw, tolerance), tolerance)
            return mesh
    raise InputError(
        "the shapes could not be meshed, as some nearly coincide",
        "make them coincide exactly, or move them apart by more than 1e-6 of the cell",
    )


def _try_to_mesh(drawing: Drawing, size: float | None, max_triangles: int) -> Mesh | None:
    if drawing.solid_area < 1e-12:
        raise no_solid()
    spacing = _size_in_frame(size, drawing)
    cause = f"size={size or spacing * drawing.frame.length:g}"
    equilateral_area = math.sqrt(3) / 4 * (FILL * spacing) ** 2
    expected = drawing.solid_area / equilateral_area
    check_triangle_count(0.95 * expected, max_triangles, cause)
    junctions = classify(drawing.arrangement, drawing.traced)
    web = _fill(seed(drawing, junctions, spacing, max_triangles, cause), expected, max_triangles, cause)
    mesh = web and to_mesh(web, drawing)
    if not mesh:
        return None
    check_triangle_count(len(mesh.triangles), max_triangles, cause)
    if junctions.cusps:
        _warn_of_cusps(drawing, junctions.cusps)
    return mesh


def _size_in_frame(size: float | None, drawing: Drawing) -> float:
    if size is None:
        return 1 / 16
    relative = min(size / drawing.frame.length, 1e4)
    return max(1e-13, rounded(relative).real)


def _warn_of_cusps(drawing: Drawing, cusps: list[complex]) -> None:
    checks.warn(
        f"shapes touch in a cusp at {_places(drawing, cusps)}, where the answer is sensitive to the mesh: "
        "give them the gap or the overlap that the real material has"
    )


def _warn_of_gaps(drawing: Drawing, gaps: list[complex], tolerance: float) -> None:
    if gaps:
        checks.warn(
            f"shapes have a gap or an overlap near {_places(drawing, gaps)} that is about as narrow as the merging "
            f"tolerance of {tolerance * drawing.frame.length:.2g}, so they may be taken as joined or as apart: "
            "make them coincide exactly, or move them by more than 1e-6 of the cell"
        )


def _places(drawing: Drawing, places: list[complex]) -> str:
    points = drawing.frame.points_outward(np.array(places[:_PLACES_NAMED]))
    decimals = 12 - round(math.log10(drawing.frame.length))
    named = ", ".join(checks.place(point) for point in points.round(decimals))
    return f"{named} and {len(places) - len(points)} more places" if len(places) > len(points) else named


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
            regions = web.triangles["region"][: web.state[0]["triangles"]]
            check_triangle_count(np.count_nonzero(regions >= 0), max_triangles, cause)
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
