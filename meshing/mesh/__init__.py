"""Takes nodes and elements, or a grid of phases.
Gives the periodic `Mesh`, its load paths, and refinements of it.
"""

from .corners import Corners, corner_angles
from .cutting import cut_free_edges, refine_around
from .grading import graded
from .grids import GridTriangles, grid_mesh, halved_cells, mesh_on_grid, structured
from .locating import locate
from .mesh import (
    MAX_TRIANGLES,
    Arcs,
    Mesh,
    NoSolidError,
    check_triangle_count,
    compact_mesh,
    has_other_outline,
    moved_mesh,
    no_solid,
    only_elements,
    only_phases,
    rotated_mesh,
    sum_by_phase,
)
from .ovals import arc_over_parabola, edge_ovals, edge_tangents, edge_turns, offsets_to_curves
from .patterns import LAYER_RATIO
from .quadratic import (
    NODES,
    REVERSED,
    as_complex,
    cross,
    dot,
    edge_middles,
    jacobian_ratio,
    jacobian_ratios,
    length,
    point_between,
    shape_functions,
    untangle,
)
from .refinement import Refinement, refine, split
from .topology import (
    NoLoadPathError,
    Solid,
    cut_open,
    following,
    load_paths,
    load_paths_within,
    opposite_half_edges,
    preceding,
)

__all__ = [
    "Arcs",
    "Corners",
    "LAYER_RATIO",
    "MAX_TRIANGLES",
    "Mesh",
    "NODES",
    "NoLoadPathError",
    "NoSolidError",
    "REVERSED",
    "Refinement",
    "Solid",
    "arc_over_parabola",
    "as_complex",
    "check_triangle_count",
    "compact_mesh",
    "corner_angles",
    "cross",
    "cut_free_edges",
    "cut_open",
    "dot",
    "edge_middles",
    "edge_ovals",
    "edge_tangents",
    "edge_turns",
    "following",
    "graded",
    "GridTriangles",
    "grid_mesh",
    "halved_cells",
    "mesh_on_grid",
    "has_other_outline",
    "jacobian_ratio",
    "jacobian_ratios",
    "length",
    "load_paths",
    "load_paths_within",
    "locate",
    "moved_mesh",
    "no_solid",
    "offsets_to_curves",
    "only_elements",
    "only_phases",
    "opposite_half_edges",
    "point_between",
    "preceding",
    "refine",
    "refine_around",
    "rotated_mesh",
    "shape_functions",
    "split",
    "structured",
    "sum_by_phase",
    "untangle",
]
