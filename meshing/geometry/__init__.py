"""Takes positions and sizes.
Gives shapes, and the lines and ovals that bound them.
"""

from .boxes import overlapping_pairs, points_in_boxes
from .curves import Arc, Curve, Line, Oval, cross, dot, is_closed, meeting_points
from .fillets import filleted
from .shapes import (
    Circle,
    Ellipse,
    Polygon,
    Rectangle,
    Shape,
    Strut,
    as_pore,
    corners_of,
    curves_of,
    distances_to_chords,
    oval_of,
    sides,
    thinned,
    translated,
    turned,
)

__all__ = [
    "Arc",
    "Circle",
    "Curve",
    "Ellipse",
    "Line",
    "Oval",
    "Polygon",
    "Rectangle",
    "Shape",
    "Strut",
    "as_pore",
    "corners_of",
    "cross",
    "curves_of",
    "distances_to_chords",
    "dot",
    "filleted",
    "is_closed",
    "meeting_points",
    "oval_of",
    "overlapping_pairs",
    "points_in_boxes",
    "sides",
    "thinned",
    "translated",
    "turned",
]
