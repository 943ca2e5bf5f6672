"""Takes a cell problem, a first mesh and a tolerance.
Gives a solution with its estimated error, and its correctors on six-node triangles.
"""

from .cell_task import CellTask
from .forecast import Forecast
from .local_errors import factors_for_all_degrees, missed_by_parabolas, surplus_explained
from .planning import Target
from .progress import Progress, no_progress
from .sampling import Sampler
from .singularities import Singularities, contrast_at_vertices, find_singularities
from .tolerance import LEAST_ERROR, Estimate, refine_to_tolerance, solve_to_tolerance

__all__ = [
    "CellTask",
    "Estimate",
    "Forecast",
    "LEAST_ERROR",
    "Progress",
    "Sampler",
    "Singularities",
    "Target",
    "contrast_at_vertices",
    "factors_for_all_degrees",
    "find_singularities",
    "missed_by_parabolas",
    "no_progress",
    "refine_to_tolerance",
    "solve_to_tolerance",
    "surplus_explained",
]
