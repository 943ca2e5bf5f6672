"""Periodic 2D geometry, and meshes of it whose opposite edges match."""

from . import cells
from ._cell import Cell
from ._mesh import Mesh
from ._packing import random_circles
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
    "random_circles",
    "refine",
    "structured",
    "triangulate",
]
