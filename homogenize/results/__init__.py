"""Takes what the cell problems found.
Gives it as plain data, the local fields under a macroscopic state, and the waves of the continuum.
"""

from .cell_solution import FluxLaw
from .continuum import Branches, checked_wave_vectors, gradient_stiffness, wave_form, wave_gradients, wave_strains
from .correctors import PLANE_CORRECTORS, SPATIAL_CORRECTORS, Correctors, field_labels, joined_correctors
from .extruded import ExtrudedParameters, spatial_fields
from .homogenized import Homogenized
from .local_fields import CELL_MEANS, ELASTIC_FIELDS, FieldMap, FieldValues, Source, lacks_out_of_plane_stress
from .localization import localize, localize_in_space
from .marks import Mark, Overlay, Symbol
from .parameters import Invariant, Parameters, PlaneTensors, named_tensors, tensor_fields
from .solved_mesh import SolvedMesh

__all__ = [
    "Branches",
    "CELL_MEANS",
    "Correctors",
    "ELASTIC_FIELDS",
    "ExtrudedParameters",
    "FieldMap",
    "FieldValues",
    "FluxLaw",
    "Homogenized",
    "Invariant",
    "Mark",
    "Overlay",
    "PLANE_CORRECTORS",
    "Parameters",
    "PlaneTensors",
    "SPATIAL_CORRECTORS",
    "SolvedMesh",
    "Source",
    "Symbol",
    "checked_wave_vectors",
    "field_labels",
    "gradient_stiffness",
    "joined_correctors",
    "lacks_out_of_plane_stress",
    "localize",
    "localize_in_space",
    "named_tensors",
    "spatial_fields",
    "tensor_fields",
    "wave_form",
    "wave_gradients",
    "wave_strains",
]
