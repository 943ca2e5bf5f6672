"""Takes the nodes and the matrices of elements.
Gives a sparse Cholesky factor, and solutions for many loads at once.
"""

from .cholesky import Cholesky, NotPositiveDefiniteError
from .dissection import dissect

__all__ = ["Cholesky", "NotPositiveDefiniteError", "dissect"]
