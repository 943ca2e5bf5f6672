"""Takes a solid, operators and forms; or large elements on a grid.
Gives its periodic unknowns, assembled loads and integrals, factorizations and solutions; and the same for Bloch waves.
"""

from .bloch import BlochCount, BlochOperator, Closure, CondensedLoads, real_times
from .coarse import Interpolation
from .condensation import Additions, Condensation
from .direct import DirectSystem, Equilibrium, Restraints
from .groups import Grid, Group, GroupMatrix, gather, scatter, without
from .iterative import IterativeSystem
from .opening import OpenSpace
from .space import Space, element_matrices
from .springs import FreeSpace
from .surplus import Residuals, Surplus

__all__ = [
    "Additions",
    "BlochCount",
    "BlochOperator",
    "Closure",
    "Condensation",
    "CondensedLoads",
    "DirectSystem",
    "Equilibrium",
    "FreeSpace",
    "Grid",
    "Group",
    "GroupMatrix",
    "Interpolation",
    "IterativeSystem",
    "OpenSpace",
    "Residuals",
    "Restraints",
    "Space",
    "Surplus",
    "element_matrices",
    "gather",
    "real_times",
    "scatter",
    "without",
]
