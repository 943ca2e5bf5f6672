"""Takes a geometry and its materials, or a saved file.
Gives the objects that users hold, which print, plot and save themselves.
"""

from .extruded import ExtrudedResult, solve_extruded
from .figures import plots
from .loading import load, load_with_header
from .local import LocalFields
from .preparing import first_mesh, prepare, warn_of_unused
from .request import Request, checked_rtol, checked_weighting
from .result import Result
from .running import check_balance, memory_errors_explained, refusals_explained, run
from .solving import ROOM_TEMPERATURE, Solved, fields_from, problem_of, solve, solve_request, thermal_coefficient
from .summary import amounts

__all__ = [
    "ExtrudedResult",
    "LocalFields",
    "ROOM_TEMPERATURE",
    "Request",
    "Result",
    "Solved",
    "amounts",
    "check_balance",
    "checked_rtol",
    "checked_weighting",
    "fields_from",
    "first_mesh",
    "load",
    "load_with_header",
    "memory_errors_explained",
    "plots",
    "prepare",
    "problem_of",
    "refusals_explained",
    "run",
    "solve",
    "solve_extruded",
    "solve_request",
    "thermal_coefficient",
    "warn_of_unused",
]
