"""The free surfaces and interfaces of a solid, at points along their true curves."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from fem2d.elements import edge_samples
from meshing.mesh import Mesh, Solid, as_complex, edge_nodes, edge_ovals, fractions_of, offsets_to_curves
from meshing.support import Array

# The first and the last sample of a wall lie so far within it, where they belong to its own curve.
_INSET = 1e-6
# The step, along a wall of unit length, of the difference that gives the tangent.
_STEP = 1e-4
# The samples of the ends, and those of the Gauss rule between them.
ENDS = [0, -1]
INNER = slice(1, -1)


@cache
def wall_samples() -> tuple[Array, Array]:
    """Their shares of the way along a wall, and their weights."""
    t, weights = edge_samples()
    return np.concatenate([[_INSET], t, [1 - _INSET]]), np.pad(weights, 1)


@dataclass(frozen=True, eq=False)
class Walls:
    """Half-edges, so that an interface is listed by both its sides. The other arrays are (walls, samples).

    `points` and the outward unit `normals` are complex. `lengths` are the weights of an integral along the walls.
    """

    half_edges: Array
    points: Array
    normals: Array
    lengths: Array

    @classmethod
    def of(cls, solid: Solid) -> "Walls":
        mesh = solid.mesh
        is_wall = (solid.across < 0) | (mesh.phase[solid.across // 3] != np.repeat(mesh.phase, 3))
        half_edges = np.flatnonzero(is_wall)
        t, weights = wall_samples()
        tangents = (_from_start(mesh, half_edges, t + _STEP) - _from_start(mesh, half_edges, t - _STEP)) / (2 * _STEP)
        starts = as_complex(mesh.points)[edge_nodes(mesh, half_edges)[:, :1]]
        speeds = np.abs(tangents)
        return cls(half_edges, starts + _from_start(mesh, half_edges, t), -1j * tangents / speeds, speeds * weights)


def _from_start(mesh: Mesh, half_edges: Array, t: Array) -> Array:
    """(half-edges, t): the way from the start of each to its points."""
    start, end, middle = as_complex(mesh.points)[edge_nodes(mesh, half_edges)].T[:, :, None]
    steps = t * (end - start) + 4 * t * (1 - t) * ((middle - start) - (end - start) / 2)
    is_curved = edge_ovals(mesh).ravel()[half_edges] >= 0
    if is_curved.any():
        element, side = np.divmod(half_edges[is_curved], 3)
        steps[is_curved] += offsets_to_curves(mesh, element, side, t)
    return steps


def steps_across_seam(mesh: Mesh) -> Array:
    """By half-edge: the lattice vector that points out of the cell's edge on which it lies, as complex; or zero."""
    fractions = fractions_of(mesh)
    at_far_edge = np.abs(fractions - 1) < 1e-12
    at_near_edge = np.abs(fractions) < 1e-12
    start, end, middle = (at_far_edge.astype(np.int8) - at_near_edge)[
        edge_nodes(mesh, np.arange(3 * len(mesh.phase))).T
    ]
    return np.where((start == middle) & (end == middle), middle, 0) @ as_complex(mesh.lattice)
