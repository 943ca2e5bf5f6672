"""Takes users' material constants.
Gives `Material`, and the laws of a mesh's phases as stacked arrays.
"""

from .arguments import check_plane
from .bounds import Bounds, elementary_bounds
from .material import Material
from .phases import Phases, assign, pores_among, stack

__all__ = ["Bounds", "Material", "Phases", "assign", "check_plane", "elementary_bounds", "pores_among", "stack"]
