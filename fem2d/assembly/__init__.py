"""Takes a solid, operators and forms.
Gives its periodic unknowns, assembled loads and integrals, and factorizations.
"""

from . import space
from .space import Space

__all__ = ["Space", "space"]
