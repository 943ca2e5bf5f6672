"""Takes a batch of elements, and coefficients or fields on them.
Gives fields at quadrature points, element matrices, loads and integrals.
"""

from .kernels import scatter
from .patch import GRADIENT, SCALAR, STRAIN, VECTOR, Patch, batches
from .quadrature import AT_NODES, EDGES

__all__ = ["AT_NODES", "EDGES", "GRADIENT", "Patch", "SCALAR", "STRAIN", "VECTOR", "batches", "scatter"]
