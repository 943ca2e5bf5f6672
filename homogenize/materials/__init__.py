"""Takes users' material constants.
Gives `Material`, and the laws of a mesh's phases as stacked arrays.
"""

from .bounds import Bounds, elementary_bounds
from .material import Material, check_plane
from .phases import Phases, stack

__all__ = ["Bounds", "Material", "Phases", "check_plane", "elementary_bounds", "stack"]
