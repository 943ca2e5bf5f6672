"""Takes what the cell problems found.
Gives it as plain data, the local fields under a macroscopic state, and the waves of the continuum.
"""

from .continuum import Branches, checked_wave_vectors, gradient_stiffness, wave_form, wave_gradients, wave_strains
from .correctors import PLANE_CORRECTORS, SPATIAL_CORRECTORS, Correctors, field_labels
from .extruded import ExtrudedParameters, spatial_fields
from .homogenized import Homogenized
from .local_fields import (
    BY_ELEMENT,
    CELL_MEANS,
    NODAL,
    FieldValues,
    gather_fields,
    lacks_out_of_plane_stress,
    plane_state,
    von_mises,
)
from .localization import localize, localize_in_space
from .marks import Mark, Overlay, Symbol
from .parameters import Invariant, Parameters, PlaneTensors, named_tensors, tensor_fields

__all__ = [
    "BY_ELEMENT",
    "Branches",
    "CELL_MEANS",
    "Correctors",
    "ExtrudedParameters",
    "FieldValues",
    "Homogenized",
    "Invariant",
    "Mark",
    "NODAL",
    "Overlay",
    "PLANE_CORRECTORS",
    "Parameters",
    "PlaneTensors",
    "SPATIAL_CORRECTORS",
    "Symbol",
    "checked_wave_vectors",
    "field_labels",
    "gather_fields",
    "gradient_stiffness",
    "lacks_out_of_plane_stress",
    "localize",
    "localize_in_space",
    "named_tensors",
    "plane_state",
    "spatial_fields",
    "tensor_fields",
    "von_mises",
    "wave_form",
    "wave_gradients",
    "wave_strains",
]
