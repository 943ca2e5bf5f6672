"""Takes tensors and their matrices.
Gives the order of components, rotations, the measure of error and engineering constants.
"""

from . import constants, measure, voigt
from .constants import float_or_array
from .measure import NAMES
from .voigt import AXES, DYAD, ENGINEERING, PAIR_OF, PAIRS, labels_of, to_tensor, to_vector

__all__ = [
    "AXES",
    "DYAD",
    "ENGINEERING",
    "NAMES",
    "PAIRS",
    "PAIR_OF",
    "constants",
    "float_or_array",
    "labels_of",
    "measure",
    "to_tensor",
    "to_vector",
    "voigt",
]
