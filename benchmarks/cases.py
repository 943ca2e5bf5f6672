"""The paper's cells and material, in mm, MPa, K and tonnes, and what the benchmarks share."""

import math
import sys

import numpy as np

import homogenize as hz

ALUMINIUM = {
    "E": 75e3,
    "nu": 0.33,
    "expansion": 2.36e-5,
    "conductivity": 247.0,
    "density": 2.7e-9,
    "specific_heat": 9e8,
}
RADIUS = math.sqrt(0.2 / math.pi)

CELLS = {
    "homogeneous": hz.Cell((1, 1)),
    "single_pore": hz.Cell((1, 1), [hz.Circle((0.5, 0.5), RADIUS)]),
    "four_uniform_pores": hz.Cell((1, 1), [hz.Circle((x, y), RADIUS / 2) for x in (0.25, 0.75) for y in (0.25, 0.75)]),
    # The paper does not give its random centres; these stand in.
    "four_scattered_pores": hz.Cell(
        (1, 1), [hz.Circle(center, RADIUS / 2) for center in [(0.2, 0.27), (0.62, 0.19), (0.41, 0.66), (0.8, 0.77)]]
    ),
}


def relative_error(value, exact):
    return float(np.abs(value - exact).max() / np.abs(exact).max())


def peak_memory():
    """Of this process, in GB."""
    import resource  # Windows lacks it, and paper.py runs there too.

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
