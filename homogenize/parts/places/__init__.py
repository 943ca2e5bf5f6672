"""Takes users' places, and the supports and loads that they put there.
Gives what these hold and load on the meshes of a part, exactly, wherever the nodes lie.
"""

from .flows import Flow
from .functions import FieldFunction, field_function
from .loads import Convection, EdgeLoad, Loads
from .picking import edges_with_solid, pick
from .places import Bearing, Walls, name_of
from .selection import NodalValues, Points, Samples, Selection, warn_of_weightless_points
from .supports import Hold, Supports, Tie

__all__ = [
    "Bearing",
    "Convection",
    "EdgeLoad",
    "FieldFunction",
    "Flow",
    "Hold",
    "Loads",
    "NodalValues",
    "Points",
    "Samples",
    "Selection",
    "Supports",
    "Tie",
    "Walls",
    "edges_with_solid",
    "field_function",
    "name_of",
    "pick",
    "warn_of_weightless_points",
]
