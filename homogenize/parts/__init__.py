"""Takes a cell, a layout of its copies, supports and loads.
Gives the response of that finite part, under four models.
"""

from .comparison import Comparison
from .part import Part
from .response import Response

__all__ = ["Comparison", "Part", "Response"]
