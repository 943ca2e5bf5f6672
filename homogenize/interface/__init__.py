"""Takes a geometry and its materials, or a saved file.
Gives the objects that users hold, which print, plot and save themselves.
"""

from .extruded import ExtrudedResult, solve_extruded
from .figures import plots
from .loading import load, load_with_header
from .local import LocalFields
from .request import Request
from .result import Result
from .solving import solve

__all__ = [
    "ExtrudedResult",
    "LocalFields",
    "Request",
    "Result",
    "load",
    "load_with_header",
    "plots",
    "solve",
    "solve_extruded",
]
