"""Takes a geometry, or a result.
Gives studies of many solves: convergence with the mesh, and the size effect.
"""

from .long_waves import SizeEffect, size_effect
from .mesh_convergence import Convergence, convergence

__all__ = ["Convergence", "SizeEffect", "convergence", "size_effect"]
