"""Periodic 2D geometry, and meshes of it whose opposite edges match."""

from . import cells
from ._arrays import from_arrays
from ._cell import Cell
from ._image import from_image
from ._mesh import Mesh
from ._packing import random_circles
from ._read import read
from ._refinement import refine
from ._shapes import Circle, Ellipse, Polygon, Rectangle, Strut
from ._structured import structured
from ._triangulate import triangulate

__all__ = [
    "Cell",
    "Circle",
    "Ellipse",
    "Mesh",
    "Polygon",
    "Rectangle",
    "Strut",
    "cells",
    "from_arrays",
    "from_image",
    "random_circles",
    "read",
    "refine",
    "structured",
    "triangulate",
]
