"""Takes a meshed part with its supports and loads.
Gives its solution under one model: to a tolerance, resolved, with a skin, or as a continuum.
"""

from .continuum import Continuum
from .meshed import Resolved
from .model import Case, Model, Solution, Workshop
from .multiscale import Skin
from .tolerance import ToTolerance

__all__ = ["Case", "Continuum", "Model", "Resolved", "Skin", "Solution", "ToTolerance", "Workshop"]
