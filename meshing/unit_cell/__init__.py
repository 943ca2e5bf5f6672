"""Takes a lattice and shapes.
Gives the `Cell` that users hold, random packings, and a cell's outlines as a DXF file.
"""

from .cell import Cell, with_pores
from .packing import random_circles

__all__ = ["Cell", "random_circles", "with_pores"]
