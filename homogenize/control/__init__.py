"""Takes a cell problem, a first mesh and a tolerance.
Gives a solution with its estimated error, and its correctors on six-node triangles.
"""

from .progress import Progress, no_progress
from .sampling import Sampler
from .tolerance import Target, solve_to_tolerance

__all__ = ["Progress", "Sampler", "Target", "no_progress", "solve_to_tolerance"]
