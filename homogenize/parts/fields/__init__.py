"""Takes the laws of a part's phases, and the state of each of its cells.
Gives the fields in any cell, and energies, means, peaks and pictures of them all.
"""

from .family import Basis, Family, Nodal, State
from .modes import Modes, compress
from .peaks import Peaks, find_peaks
from .physics import Elastic, Physics, Thermal, shaped
from .pictures import Picture, bare_picture, drawn_cells, picture, walls
from .transfer import SolvedTemperatures

__all__ = [
    "Basis",
    "Elastic",
    "Family",
    "Modes",
    "Nodal",
    "Peaks",
    "Physics",
    "Picture",
    "SolvedTemperatures",
    "State",
    "Thermal",
    "bare_picture",
    "compress",
    "drawn_cells",
    "find_peaks",
    "picture",
    "shaped",
    "walls",
]
