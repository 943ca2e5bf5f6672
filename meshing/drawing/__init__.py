"""Takes a cell of painted shapes.
Gives a `Drawing`: the interfaces that stay visible on the torus, what meets at their junctions, and their loops.
"""

from .arrangement import OUTSIDE, PORE, UNKNOWN, Arrangement, Piece, arrange
from .frame import BOTTOM, CELL_EDGES, LEFT, RIGHT, TOP, Frame, rounded
from .gaps import doubtful_gaps
from .junctions import BLUNT, MIN_ANGLE, THIN, Junctions, classify
from .loops import Run, loops_around
from .network import Network
from .painting import MERGING_TOLERANCE, Drawing, paint

__all__ = [
    "Arrangement",
    "BLUNT",
    "BOTTOM",
    "CELL_EDGES",
    "Drawing",
    "Frame",
    "Junctions",
    "LEFT",
    "MERGING_TOLERANCE",
    "MIN_ANGLE",
    "Network",
    "OUTSIDE",
    "PORE",
    "Piece",
    "RIGHT",
    "Run",
    "THIN",
    "TOP",
    "UNKNOWN",
    "arrange",
    "classify",
    "doubtful_gaps",
    "loops_around",
    "paint",
    "rounded",
]
