"""Takes a geometry and its materials, or a saved file.
Gives the objects that users hold, which print, plot and save themselves.
"""

from . import solving
from .figures import plots
from .local import LocalFields
from .result import Result, load, load_with_header
from .solving import solve

__all__ = ["LocalFields", "Result", "load", "load_with_header", "plots", "solve", "solving"]
