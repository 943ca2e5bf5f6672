"""Takes users' nodes, elements and phases as arrays.
Gives a conforming `Mesh` with its periodic pairs.
"""

from .arrays import Sample, build_mesh, check_blocks, check_edges, from_arrays, numbered
from .matching import NotPeriodicError

__all__ = ["NotPeriodicError", "Sample", "build_mesh", "check_blocks", "check_edges", "from_arrays", "numbered"]
