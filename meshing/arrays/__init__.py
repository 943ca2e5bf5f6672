"""Takes users' nodes, elements and phases as arrays.
Gives a conforming `Mesh` with its periodic pairs.
"""

from .arrays import build_mesh, check_blocks, from_arrays, numbered

__all__ = ["build_mesh", "check_blocks", "from_arrays", "numbered"]
