"""Takes tensors and their matrices.
Gives the order of components, rotations, the measure of error and engineering constants.
"""

from . import constants, measure, spatial, voigt
from .constants import float_or_array
from .lattices import reduced_basis
from .measure import NAMES
from .voigt import DYAD, PAIR_OF, PAIRS, to_tensor, to_vector

__all__ = [
    "DYAD",
    "NAMES",
    "PAIRS",
    "PAIR_OF",
    "constants",
    "float_or_array",
    "measure",
    "reduced_basis",
    "spatial",
    "to_tensor",
    "to_vector",
    "voigt",
]
