"""Takes nodes and elements, or a grid of phases.
Gives the periodic `Mesh`, its load paths, and refinements of it.
"""

from .grids import grid_mesh, structured
from .mesh import MAX_TRIANGLES, Arcs, Mesh, check_triangle_count, compact_mesh, has_other_outline, rotated_mesh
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
from .refinement import refine
from .topology import Solid, following, load_paths, opposite_half_edges, preceding

__all__ = [
    "Arcs",
    "MAX_TRIANGLES",
    "Mesh",
    "NODES",
    "REVERSED",
    "Solid",
    "as_complex",
    "check_triangle_count",
    "compact_mesh",
    "cross",
    "dot",
    "edge_middles",
    "following",
    "grid_mesh",
    "has_other_outline",
    "jacobian_ratio",
    "jacobian_ratios",
    "length",
    "load_paths",
    "opposite_half_edges",
    "point_between",
    "preceding",
    "refine",
    "rotated_mesh",
    "shape_functions",
    "structured",
    "untangle",
]
