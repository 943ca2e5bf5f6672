"""Takes a solid, operators and forms; or large elements on a grid.
Gives its periodic unknowns, assembled loads and integrals, factorizations and solutions.
"""

from .coarse import Interpolation
from .condensation import Additions, Condensation
from .direct import DirectSystem, Equilibrium, Restraints
from .groups import Grid, Group, GroupMatrix, gather, scatter, without
from .iterative import IterativeSystem
from .space import Space, element_matrices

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
    "Restraints",
    "Space",
    "element_matrices",
    "gather",
    "scatter",
    "without",
]
