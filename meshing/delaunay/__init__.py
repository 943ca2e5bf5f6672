"""Takes a `Drawing` and a size.
Gives an unstructured `Mesh` whose opposite edges match.
"""

from .mesher import mesh_drawing, triangulate

__all__ = ["mesh_drawing", "triangulate"]
