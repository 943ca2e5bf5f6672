"""Takes a layout, its cells and their materials.
Gives their meshes, fitted to each other, and how these hang together.
"""

from .arrangement import EDGES, Arrangement
from .catalogue import Catalogue
from .domain import Domain
from .stretches import Stretches, edge_shapes
from .tiling import Tiling
from .unit_cell import ON_SIDE, UnitCell

__all__ = [
    "Arrangement",
    "Catalogue",
    "Domain",
    "EDGES",
    "ON_SIDE",
    "Stretches",
    "Tiling",
    "UnitCell",
    "edge_shapes",
]
