"""Takes a solid, operators and forms.
Gives its periodic unknowns, assembled loads and integrals, and factorizations.
"""

from .space import Space, element_matrices

__all__ = ["Space", "element_matrices"]
