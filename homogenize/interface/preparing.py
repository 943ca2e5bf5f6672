"""From a request to its first mesh, the solid in that, and the laws of its phases."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from homogenize.materials import IN_SPACE, pores_among, stack
from homogenize.problems import LEAST_BYTES_PER_UNKNOWN, Setup
from meshing.delaunay import triangulate
from meshing.geometry import Polygon, thinned
from meshing.mesh import Mesh, load_paths, only_phases
from meshing.support import OutOfMemoryError, TooLargeError, available_memory, listed, warn
from meshing.unit_cell import Cell, with_pores

from .request import Request

# The size of the first mesh, over √(cell area). A coarser one is cheaper, and its estimate guides the next step worse
# (benchmarks/speed.py tolerances).
_FIRST_SIZE = 0.4
# The same for quadratic elements alone, which cannot make up for a coarse mesh with their degree.
_FIRST_QUADRATIC_SIZE = 0.2
# A polygon with fewer points is meshed with them all, as thinning it would save little.
_MANY_POINTS = 5000
# Thinning may move an outline by this share of rtol, times √(cell area). More drops more points, and adds to the error.
_POLYGON_SHARE = 1e-4
# A quadratic triangle brings at least so many elastic unknowns.
_UNKNOWNS_PER_TRIANGLE = 4


def prepare(request: Request) -> Setup:
    """Mesh the geometry, and find what is joined and what it is made of."""
    mesh = first_mesh(request)
    solid = load_paths(mesh)
    if request.state == IN_SPACE and len(solid.source) < len(mesh.phase):
        warn("drawn out along z, the islands that are left out would carry load and heat along z: add their share")
    phases = stack(solid.mesh.phase_names, request.materials, request.state)
    warn_of_unused(request.materials, mesh.phase_names, [request.geometry])
    return Setup(solid, phases, request.weighting, request.only)


def first_mesh(request: Request) -> Mesh:
    """Without the phases that are pores."""
    geometry = request.geometry
    pores = pores_among(request.materials)
    if isinstance(geometry, Cell):
        return _mesh_cell(_thin_polygons(with_pores(geometry, pores), request.rtol), request)
    return only_phases(geometry, set(geometry.phase_names) - pores)


def warn_of_unused(materials: Any, meshed: Collection[str], geometries: Collection[Cell | Mesh]) -> None:
    """`meshed` names the phases that have elements."""
    if not isinstance(materials, Mapping):
        return
    pores = pores_among(materials) & set().union(*map(_named_phases, geometries))
    used = pores.union(meshed)
    unused = [name for name in materials if name not in used]
    if unused:
        warn(
            f"the materials of {listed(unused)} are not used, as the geometry has only the phases {listed(meshed)}. "
            "A shape without phase= is a pore"
        )


def _named_phases(geometry: Cell | Mesh) -> set[str | None]:
    if isinstance(geometry, Cell):
        return {geometry.background, *(shape.phase for shape in geometry.shapes)}
    return set(geometry.phase_names)


def _thin_polygons(cell: Cell, rtol: float | None) -> Cell:
    """Without the points of huge polygons that make no difference at this tolerance."""
    shapes = list(cell.shapes)
    for index, shape in enumerate(shapes):
        if rtol and isinstance(shape, Polygon) and len(shape.points) > _MANY_POINTS and not shape.fillet:
            shapes[index] = _thin_polygon(shape, f"shapes[{index}]", _POLYGON_SHARE * rtol * math.sqrt(cell.area))
    return Cell(cell.lattice, shapes, background=cell.background, origin=cell.origin)


def _thin_polygon(polygon: Polygon, name: str, tolerance: float) -> Polygon:
    fewer = thinned(polygon, tolerance)
    if len(fewer.points) >= len(polygon.points) / 2:
        return polygon
    warn(
        f"{name} is meshed with {len(fewer.points):,} of its {len(polygon.points):,} points, "
        f"which moves its outline by at most {tolerance:.1g}"
    )
    return fewer


def _mesh_cell(cell: Cell, request: Request) -> Mesh:
    """The mesh of `size`; or a coarse one to start refinement from."""
    share = _FIRST_QUADRATIC_SIZE if request.max_degree == 2 else _FIRST_SIZE
    size = request.size or share * math.sqrt(cell.area)
    by_dofs = max(1, request.max_dofs // _UNKNOWNS_PER_TRIANGLE)
    by_memory = _triangles_that_fit(cell, size)
    try:
        return triangulate(cell, size, max_triangles=max(1, int(min(by_dofs, by_memory))))
    except TooLargeError as error:
        raise _too_large(request, out_of_memory=by_memory < by_dofs) from error


def _triangles_that_fit(cell: Cell, size: float) -> float:
    # Asking for the free memory takes as long as meshing a small cell.
    if len(cell.shapes) < 100 and size > math.sqrt(cell.area) / 50:
        return math.inf
    return available_memory() / (_UNKNOWNS_PER_TRIANGLE * LEAST_BYTES_PER_UNKNOWN)


def _too_large(request: Request, out_of_memory: bool) -> TooLargeError:
    """The mesher's refusal, in terms of the arguments that the user gave."""
    mesh = f"size={request.size:g}" if request.size else "even the coarsest mesh"
    way_out = "use a larger size" if request.size else "use fewer shapes"
    if out_of_memory:
        return OutOfMemoryError(f"{mesh} would not fit in the free memory", way_out)
    return TooLargeError(f"{mesh} would pass max_dofs={request.max_dofs:,} unknowns", f"{way_out}, or raise max_dofs")
