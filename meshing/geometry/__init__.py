"""Takes lattices, positions and sizes.
Gives shapes, cells and random packings, and the lines and ovals that bound the shapes.
"""

from .boxes import overlapping_pairs, points_in_boxes
from .cell import Cell
from .curves import Curve, Line, Oval, cross, dot, meeting_points
from .packing import random_circles
from .shapes import Circle, Ellipse, Polygon, Rectangle, Shape, Strut, outline, sides

__all__ = [
    "Cell",
    "Circle",
    "Curve",
    "Ellipse",
    "Line",
    "Oval",
    "Polygon",
    "Rectangle",
    "Shape",
    "Strut",
    "cross",
    "dot",
    "meeting_points",
    "outline",
    "overlapping_pairs",
    "points_in_boxes",
    "random_circles",
    "sides",
]
