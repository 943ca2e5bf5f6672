"""Takes a solid, operators and forms.
Gives its periodic unknowns, assembled loads and integrals, and factorizations.
"""

from .condensation import Condensation
from .groups import Group, GroupSystem
from .space import Space, element_matrices

__all__ = ["Condensation", "Group", "GroupSystem", "Space", "element_matrices"]
