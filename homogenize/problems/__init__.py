"""Takes a solid and the laws of its phases.
Gives the correctors and their integrals, on one mesh or to a tolerance.
"""

from .bloch import BlochProblem
from .block import PRECISION_ADVICE, Block, BlockSolution, PrecisionError
from .cell_problem import LEAST_BYTES_PER_UNKNOWN, CellProblem, Discretization, Solution, elements_within
from .conduction import Conduction
from .fields import FIELD_LABELS, Fields
from .law import PLANE_STRAINS, Law
from .setups import Setup, plane_problem

__all__ = [
    "BlochProblem",
    "Block",
    "BlockSolution",
    "CellProblem",
    "Conduction",
    "Discretization",
    "FIELD_LABELS",
    "Fields",
    "LEAST_BYTES_PER_UNKNOWN",
    "Law",
    "PLANE_STRAINS",
    "PRECISION_ADVICE",
    "PrecisionError",
    "Setup",
    "Solution",
    "elements_within",
    "plane_problem",
]
