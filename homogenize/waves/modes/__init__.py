"""Takes a solid, its materials and one mesh of it.
Gives the lowest modes of any wave vector, none missed, and the errors that the mesh leaves in them.
"""

from .basis import bytes_of_basis
from .errors import ModeErrors, Waves, singularities_of
from .medium import ANTIPLANE, PLANES, Medium, prepare_medium
from .reduced import Modes, ReducedProblem
from .spectrum import Spectrum

__all__ = [
    "ANTIPLANE",
    "Medium",
    "ModeErrors",
    "Modes",
    "PLANES",
    "ReducedProblem",
    "Spectrum",
    "Waves",
    "bytes_of_basis",
    "prepare_medium",
    "singularities_of",
]
