"""Takes the laws of a part's phases, and the state of each of its cells.
Gives the fields in any cell, and energies, means and pictures of them all.
"""

from .family import Basis, Family, Nodal, State
from .modes import Modes, compress
from .physics import Elastic, Physics, Thermal
from .pictures import Picture, Walls, bare_picture, drawn_cells, picture
from .transfer import SolvedTemperatures

__all__ = [
    "Basis",
    "Elastic",
    "Family",
    "Modes",
    "Nodal",
    "Physics",
    "Picture",
    "SolvedTemperatures",
    "State",
    "Thermal",
    "Walls",
    "bare_picture",
    "compress",
    "drawn_cells",
    "picture",
]
