"""Where the solution grows as a power of the distance from a vertex, and how low that power can be."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshing.mesh import Corners, Solid, edge_ovals
from meshing.support import Array

# Smaller kinks are round-off.
_LEAST_KINK = 1e-7


@dataclass(frozen=True, eq=False)
class Singularities:
    """By corner of each element: the `likely` exponent and the `least` one; infinite where the solution is smooth."""

    likely: Array
    least: Array


def find_singularities(solid: Solid, contrast: Callable[[], Array]) -> Singularities:
    """`contrast` gives that of `contrast_at_vertices`. It is called only if phases meet in junctions."""
    corners = solid.corners
    vertex = solid.mesh.master[solid.mesh.triangles[:, :3]]
    likely = _of_kinks(corners)
    # Where the curvature jumps, as at the end of a fillet, the exponent is 2. That needs no layers.
    least = np.minimum(likely, np.where(_ends_a_curve(solid), 2, np.inf))
    if (corners.rays > 2).any():
        # With one stiff sector the exponent is at least ¼. With more, Piccinini and Spagnolo's bound holds.
        bound = 4 / math.pi * np.arctan(contrast() ** -0.5) / np.where(corners.on_surface, 2, 1)
        lowest = np.where(corners.rays == 3, np.maximum(0.25, bound), np.minimum(bound, 0.5))
        likely = np.where(corners.rays > 2, np.minimum(2 * lowest, 0.7), likely)
        least = np.where(corners.rays > 2, lowest, least)
    return Singularities(likely[vertex], least[vertex])


def contrast_at_vertices(solid: Solid, elements: Any, moduli: Array) -> Array:
    """By master node: the largest ratio of the `moduli` of those of the `elements` that meet there."""
    mesh = solid.mesh
    vertex = mesh.master[mesh.triangles[elements, :3]]
    highest = np.zeros(len(mesh.points))
    lowest = np.full(len(mesh.points), np.inf)
    np.maximum.at(highest, vertex, moduli[:, None])
    np.minimum.at(lowest, vertex, moduli[:, None])
    return np.maximum(1, highest / lowest)


def _of_kinks(corners: Corners) -> Array:
    """By master node: a fit to Williams's exponents of a free wedge. A kinked interface is no more singular."""
    excess = corners.angle - math.pi
    reentrant = 0.5 + 0.5 * np.abs(1 - excess / math.pi) ** 3.5
    wedge = np.where(excess > 0, reentrant, math.pi / np.maximum(corners.angle, 1))
    return np.where((corners.rays == 2) & (np.abs(excess) > _LEAST_KINK) & (wedge < 2), wedge, np.inf)


def _ends_a_curve(solid: Solid) -> Array:
    """By master node: whether a curved half-edge there does not go on along the same oval."""
    mesh = solid.mesh
    ovals = edge_ovals(mesh)
    element, side = np.nonzero(ovals >= 0)
    ends = mesh.master[mesh.triangles[element, [side, (side + 1) % 3]]]
    radii = mesh._arcs.ovals[ovals[element, side], 2] if mesh._arcs else np.empty(0)
    # Along a curve that runs through, each phase beside it has one half-edge that leaves and one that arrives.
    marks = radii * (1 + mesh.phase[element])
    leaving, arriving = (np.bincount(vertex, marks, len(mesh.points)) for vertex in ends)
    return np.abs(leaving - arriving) > 1e-9 * leaving
