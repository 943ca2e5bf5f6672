"""Takes the nodes and the matrices of elements.
Gives a sparse Cholesky factor, and solutions for many loads at once.
"""

from .cholesky import Cholesky, NotPositiveDefiniteError, PivotCount, bytes_to_factorize
from .dissection import Connectivity, Tree, dissect
from .fronts import ElementMatrices

__all__ = [
    "Cholesky",
    "Connectivity",
    "ElementMatrices",
    "NotPositiveDefiniteError",
    "PivotCount",
    "Tree",
    "bytes_to_factorize",
    "dissect",
]
