"""Takes a family of cells, and one of them that is solved.
Gives the results of its neighbours to first order, and so the derivatives by each parameter.
"""

from .coordinates import Coordinates
from .derivative import Derivative, derivative_along
from .family import FAILURES, Family, Trial, checked_names
from .linear import Linearization
from .rates import NOISE, Neighbourhood, NoDerivativeError, Rate
from .smoothness import checked_rates
from .template import Template, independent

__all__ = [
    "Coordinates",
    "Derivative",
    "FAILURES",
    "Family",
    "Linearization",
    "NOISE",
    "Neighbourhood",
    "NoDerivativeError",
    "Rate",
    "Template",
    "Trial",
    "checked_names",
    "checked_rates",
    "derivative_along",
    "independent",
]
