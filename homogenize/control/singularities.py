"""Where the solution grows as a power of the distance from a vertex, and how low that power can be."""

import math
from dataclasses import dataclass

import numpy as np

from meshing.mesh import Solid
from meshing.support import Array

# Smaller kinks are round-off.
_LEAST_KINK = 1e-7


@dataclass(frozen=True, eq=False)
class Singularities:
    """By corner of each element: the `likely` exponent and the `least` one; infinite where the solution is smooth."""

    likely: Array
    least: Array


def find_singularities(solid: Solid, contrast: Array | float) -> Singularities:
    """`contrast` is by master node: the largest ratio of the moduli that meet there."""
    corners = solid.corners
    vertex = solid.mesh.master[solid.mesh.triangles[:, :3]]
    excess = corners.angle - math.pi
    # A fit to Williams's exponents of a wedge with free faces. An interface with such a kink is no more singular.
    reentrant = 0.5 + 0.5 * np.abs(1 - excess / math.pi) ** 3.5
    wedge = np.where(excess > 0, reentrant, math.pi / np.maximum(corners.angle, 1))
    likely = np.where((corners.rays == 2) & (np.abs(excess) > _LEAST_KINK) & (wedge < 2), wedge, np.inf)
    least = likely
    if (corners.rays > 2).any():
        # With one stiff sector the exponent is at least ¼. With more, Piccinini and Spagnolo's bound holds.
        bound = 4 / math.pi * np.arctan(contrast**-0.5) / np.where(corners.on_surface, 2, 1)
        lowest = np.where(corners.rays == 3, np.maximum(0.25, bound), np.minimum(bound, 0.5))
        likely = np.where(corners.rays > 2, np.minimum(2 * lowest, 0.7), likely)
        least = np.where(corners.rays > 2, lowest, least)
    return Singularities(likely[vertex], least[vertex])
