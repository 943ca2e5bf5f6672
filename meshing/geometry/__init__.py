"""Takes lattices, positions and sizes.
Gives shapes, cells and random packings, and the lines and ovals that bound the shapes.
"""

from .boxes import overlapping_pairs, points_in_boxes
from .cell import Cell, with_pores
from .curves import Arc, Curve, Line, Oval, cross, dot, is_closed, meeting_points
from .fillets import filleted
from .packing import random_circles
from .shapes import Circle, Ellipse, Polygon, Rectangle, Shape, Strut, corners_of, oval_of, sides, thinned

__all__ = [
    "Arc",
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
    "corners_of",
    "cross",
    "dot",
    "filleted",
    "is_closed",
    "meeting_points",
    "oval_of",
    "overlapping_pairs",
    "points_in_boxes",
    "random_circles",
    "sides",
    "thinned",
    "with_pores",
]
