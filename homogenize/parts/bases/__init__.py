"""Takes the cells of a part, a law, and the nodes that supports need.
Gives the unknowns and their matrix: cells condensed to their rims, or splines with correctors, or ports.
"""

from .condensed import Condenser, Demands
from .correctors import PeriodicCell, UnsuitedError
from .loading import BodyLoads, Loading, Source, ThermalAndGravity
from .numbering import Numbering
from .ports import port_interpolations
from .smooth import SmoothCell, SmoothCells
from .space import CellSpace, mesh_space

__all__ = [
    "BodyLoads",
    "CellSpace",
    "Condenser",
    "Demands",
    "Loading",
    "Numbering",
    "PeriodicCell",
    "SmoothCell",
    "SmoothCells",
    "Source",
    "ThermalAndGravity",
    "UnsuitedError",
    "mesh_space",
    "port_interpolations",
]
