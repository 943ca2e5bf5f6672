"""Takes a family of cells, and one of them that is solved.
Gives the results of its neighbours to first order, and so the derivatives by each parameter.
"""

from .differences import Neighbourhood, NoDerivativeError
from .family import FAILURES, Family, Trial, checked_names
from .linear import Linearization, Template, matrices_of
from .neighbours import Neighbours, neighbours_by_parameter
from .topology import check_topology

__all__ = [
    "FAILURES",
    "Family",
    "Linearization",
    "Neighbourhood",
    "Neighbours",
    "NoDerivativeError",
    "Template",
    "Trial",
    "check_topology",
    "checked_names",
    "matrices_of",
    "neighbours_by_parameter",
]
