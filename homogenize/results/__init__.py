"""Takes what the cell problems found.
Gives it as plain data, and the local fields under a macroscopic state.
"""

from .correctors import Correctors
from .local_fields import FieldValues, localize
from .parameters import NUMBERS, Invariant, Parameters, tensor_fields

__all__ = ["Correctors", "FieldValues", "Invariant", "NUMBERS", "Parameters", "localize", "tensor_fields"]
