"""Takes a solid, operators and forms; or large elements on a grid.
Gives its periodic unknowns, assembled loads and integrals, factorizations and solutions.
"""

from .coarse import Interpolation
from .condensation import Additions, Condensation
from .direct import DirectSystem, Equilibrium, Restraints
from .groups import Grid, Group, GroupMatrix, gather, scatter, without
from .iterative import IterativeSystem
from .space import Space, element_matrices
from .surplus import Residuals, Surplus

__all__ = [
    "Additions",
    "Condensation",
    "DirectSystem",
    "Equilibrium",
    "Grid",
    "Group",
    "GroupMatrix",
    "Interpolation",
    "IterativeSystem",
    "Residuals",
    "Restraints",
    "Space",
    "Surplus",
    "element_matrices",
    "gather",
    "scatter",
    "without",
]
