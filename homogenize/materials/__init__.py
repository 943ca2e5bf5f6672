"""Takes users' material constants.
Gives `Material`, and the laws of a mesh's phases as stacked arrays.
"""

from .arguments import check_plane
from .bounds import Bounds, Interval, elementary_bounds, hashin_shtrikman, porosity
from .material import Material
from .phases import Phases, assign, plane_laws, pores_among, stack
from .reduction import IN_SPACE

__all__ = [
    "Bounds",
    "IN_SPACE",
    "Interval",
    "Material",
    "Phases",
    "assign",
    "check_plane",
    "elementary_bounds",
    "hashin_shtrikman",
    "plane_laws",
    "pores_among",
    "porosity",
    "stack",
]
