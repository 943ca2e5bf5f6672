"""Takes the solution of a cell or of a part under one load.
Gives its fields, with their peaks and their values at points, to a tolerance or flagged as singular.
"""

from .extremes import Extremes, Question
from .jumps import locking
from .maxima import opposite
from .peaks import find_extremes
from .points import PointValues, find_places, values_at
from .quantities import CONTINUOUS, OF_HEAT, STRESS_MEASURES, Quantities, Quantity
from .refining import DEFAULT_RTOL, refined_for_loads, refined_for_plots
from .region import Region
from .sites import KINDS, NEAREST, Sites
from .solution import Body, LocalSolution, Medium, NodalSolution, phase_means

__all__ = [
    "Body",
    "CONTINUOUS",
    "DEFAULT_RTOL",
    "Extremes",
    "KINDS",
    "LocalSolution",
    "Medium",
    "NEAREST",
    "NodalSolution",
    "OF_HEAT",
    "PointValues",
    "Quantities",
    "Quantity",
    "Question",
    "Region",
    "STRESS_MEASURES",
    "Sites",
    "find_extremes",
    "find_places",
    "locking",
    "opposite",
    "phase_means",
    "refined_for_loads",
    "refined_for_plots",
    "values_at",
]
