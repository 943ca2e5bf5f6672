"""Takes a batch of elements, and coefficients or fields on them.
Gives fields at quadrature points, element matrices, loads and integrals.
"""

from .basis import MAX_DEGREE, function_count
from .layout import Layout, count_rows, degrees_of_edges
from .operators import SCALAR, VECTOR, Operator, operator, values_of
from .patch import Patch
from .quadrature import AT_NODES, area_rule, gauss, point_counts, surplus_functions, surplus_remainders
from .splines import Window, control_values, square_rule

__all__ = [
    "AT_NODES",
    "Layout",
    "MAX_DEGREE",
    "Operator",
    "Patch",
    "SCALAR",
    "VECTOR",
    "Window",
    "area_rule",
    "control_values",
    "count_rows",
    "degrees_of_edges",
    "function_count",
    "gauss",
    "operator",
    "point_counts",
    "square_rule",
    "surplus_functions",
    "surplus_remainders",
    "values_of",
]
