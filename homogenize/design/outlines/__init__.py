"""Takes smooth fields on a grid, a symmetry, a least width and a goal.
Gives cells of polygons that have this width, moved towards the goal.
"""

from .contours import Contours, grid_triangles
from .outline import Outline
from .shaping import RTOL, Shape, Shaper
from .symmetry import Symmetry

__all__ = ["Contours", "Outline", "RTOL", "Shape", "Shaper", "Symmetry", "grid_triangles"]
