"""Takes a batch of elements, and coefficients or fields on them.
Gives fields at quadrature points, element matrices, loads and integrals.
"""

from .basis import MAX_DEGREE, function_count
from .bending import edge_projection, edge_samples
from .discs import Facets, disc_integrals
from .kernels import add_products
from .layout import Layout, count_rows, degrees_of_edges
from .operators import SCALAR, VECTOR, Operator, operator, values_of
from .patch import Patch
from .polynomials import (
    fitted_polynomials,
    monomial_slopes,
    monomials,
    nodal_polynomials,
    offset_polynomials,
    projection_to,
    reference_lattice,
)
from .quadrature import (
    AT_NODES,
    ON_SIDES,
    area_rule,
    gauss,
    linear_functions,
    outline_functions,
    point_counts,
    side_rule,
    surplus_functions,
    surplus_remainders,
)
from .splines import Window, control_values, square_rule

__all__ = [
    "AT_NODES",
    "Facets",
    "Layout",
    "MAX_DEGREE",
    "ON_SIDES",
    "Operator",
    "Patch",
    "SCALAR",
    "VECTOR",
    "Window",
    "add_products",
    "area_rule",
    "control_values",
    "count_rows",
    "degrees_of_edges",
    "disc_integrals",
    "edge_projection",
    "edge_samples",
    "fitted_polynomials",
    "function_count",
    "gauss",
    "linear_functions",
    "monomial_slopes",
    "monomials",
    "nodal_polynomials",
    "offset_polynomials",
    "operator",
    "outline_functions",
    "point_counts",
    "projection_to",
    "reference_lattice",
    "side_rule",
    "square_rule",
    "surplus_functions",
    "surplus_remainders",
    "values_of",
]
