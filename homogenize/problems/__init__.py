"""Takes a solid and the laws of its phases.
Gives the correctors and their integrals, on one mesh or to a tolerance.
"""

from .adaptive import solve_to_tolerance
from .bloch import BlochProblem
from .fields import FIELD_LABELS, Fields
from .plane import PRECISION_ADVICE, CellProblems, Solution

__all__ = [
    "BlochProblem",
    "CellProblems",
    "FIELD_LABELS",
    "Fields",
    "PRECISION_ADVICE",
    "Solution",
    "solve_to_tolerance",
]
