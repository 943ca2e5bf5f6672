"""Takes what the user wants of a result.
Gives how well a result does, how that changes with its numbers, and a record of the search.
"""

from .assessment import Assessment, assess
from .goal import Goal, Limit
from .quantity import Quantity, QuantityError
from .record import Candidate, Record
from .solver import TrialSolver, typical_expansion

__all__ = [
    "Assessment",
    "Candidate",
    "Goal",
    "Limit",
    "Quantity",
    "QuantityError",
    "Record",
    "TrialSolver",
    "assess",
    "typical_expansion",
]
