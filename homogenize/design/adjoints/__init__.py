"""Takes solved cell problems that kept their factors.
Gives the derivatives of all their matrices: by the curves of the shapes, by the lattice, and by the laws of the phases.
"""

from .handles import Handles
from .jacobian import Jacobian
from .strains import law_table

__all__ = ["Handles", "Jacobian", "law_table"]
