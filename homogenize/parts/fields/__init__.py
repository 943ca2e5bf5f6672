"""Takes the laws of a part's phases, and the state of each of its cells.
Gives the fields in any cell, and energies, means and pictures of them all, and the cells that may hold a peak.
"""

from .family import Basis, Family, Nodal, State
from .modes import Modes, compress
from .peaks import Contender, Screening
from .physics import Elastic, Physics, Thermal
from .pictures import Picture, Walls, bare_picture, drawn_cells, picture
from .transfer import SolvedTemperatures

__all__ = [
    "Basis",
    "Contender",
    "Elastic",
    "Family",
    "Modes",
    "Nodal",
    "Physics",
    "Picture",
    "Screening",
    "SolvedTemperatures",
    "State",
    "Thermal",
    "Walls",
    "bare_picture",
    "compress",
    "drawn_cells",
    "picture",
]
