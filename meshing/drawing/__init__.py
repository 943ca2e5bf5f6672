"""Takes a cell of painted shapes.
Gives a `Drawing`: the interfaces that stay visible on the torus, and what meets at their junctions.
"""

from .arrangement import OUTSIDE, PORE, UNKNOWN, Arrangement, Piece, arrange
from .frame import BOTTOM, CELL_EDGES, LEFT, RIGHT, TOP, Frame, rounded
from .gaps import doubtful_gaps
from .junctions import BLUNT, MIN_ANGLE, THIN, Junctions, classify
from .painting import Drawing, paint

__all__ = [
    "Arrangement",
    "BLUNT",
    "BOTTOM",
    "CELL_EDGES",
    "Drawing",
    "Frame",
    "Junctions",
    "LEFT",
    "MIN_ANGLE",
    "OUTSIDE",
    "PORE",
    "Piece",
    "RIGHT",
    "THIN",
    "TOP",
    "UNKNOWN",
    "arrange",
    "classify",
    "doubtful_gaps",
    "paint",
    "rounded",
]
