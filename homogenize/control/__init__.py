"""Takes a cell problem, a first mesh and a tolerance.
Gives a solution with its estimated error, and its correctors on six-node triangles.
"""

from .cell_task import CellTask
from .planning import Target
from .progress import Progress, no_progress
from .sampling import Sampler
from .tolerance import Estimate, solve_to_tolerance

__all__ = ["CellTask", "Estimate", "Progress", "Sampler", "Target", "no_progress", "solve_to_tolerance"]
