"""Takes users' nodes, elements and phases as arrays.
Gives a conforming `Mesh` with its periodic pairs.
"""

from .arrays import Sample, build_mesh, check_blocks, check_edges, from_arrays, numbered, triangles_in
from .cracks import check_cracks, crack_faces
from .matching import NotPeriodicError

__all__ = [
    "NotPeriodicError",
    "Sample",
    "build_mesh",
    "check_blocks",
    "check_cracks",
    "check_edges",
    "crack_faces",
    "from_arrays",
    "numbered",
    "triangles_in",
]
