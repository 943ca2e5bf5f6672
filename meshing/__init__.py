"""Periodic 2D geometry, and meshes of it whose opposite edges match."""

from . import cells
from .arrays import from_arrays
from .delaunay import triangulate
from .geometry import Circle, Ellipse, Polygon, Rectangle, Strut
from .images import from_image
from .mesh import Mesh, refine, structured
from .readers import read
from .unit_cell import Cell, random_circles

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
