"""Takes a solid and the laws of its phases.
Gives the correctors and their integrals, on one mesh or to a tolerance.
"""

from .bloch import BlochProblem
from .block import PRECISION_ADVICE, Block, BlockSolution, PrecisionError, pivots_explained, symmetric
from .cell_problem import (
    LEAST_BYTES_PER_UNKNOWN,
    CellProblem,
    Discretization,
    Solution,
    check_unknowns,
    elements_within,
)
from .conduction import Conduction
from .elasticity import Elasticity
from .fields import Fields, dyads
from .law import PLANE_STRAINS, Law, components_of
from .setups import Setup, extruded_problem, plane_problem

__all__ = [
    "BlochProblem",
    "Block",
    "BlockSolution",
    "CellProblem",
    "Conduction",
    "Discretization",
    "Elasticity",
    "Fields",
    "LEAST_BYTES_PER_UNKNOWN",
    "Law",
    "PLANE_STRAINS",
    "PRECISION_ADVICE",
    "PrecisionError",
    "Setup",
    "Solution",
    "check_unknowns",
    "components_of",
    "dyads",
    "elements_within",
    "extruded_problem",
    "pivots_explained",
    "plane_problem",
    "symmetric",
]
