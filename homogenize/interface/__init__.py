"""Takes a geometry and its materials, or a saved file.
Gives the objects that users hold, which print, plot and save themselves.
"""

from .figures import plots
from .local import LocalFields
from .request import Request
from .result import Result, load, load_with_header
from .solving import solve

__all__ = ["LocalFields", "Request", "Result", "load", "load_with_header", "plots", "solve"]
