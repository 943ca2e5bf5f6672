"""Takes a family of cells, the ranges of its parameters, and a goal.
Gives the best of its cells that SciPy's optimizers find.
"""

from .landscape import Landscape
from .search import FamilySearch

__all__ = ["FamilySearch", "Landscape"]
