"""What meets at each vertex of a solid."""

import math
from dataclasses import dataclass

import numpy as np

from meshing.support import Array

from .mesh import Mesh
from .ovals import edge_tangents


@dataclass(frozen=True, eq=False)
class Corners:
    """By master node. `rays` counts the interfaces and free surfaces that leave it.

    Where there are two, `angle` is the wider one that a phase fills between them.
    """

    rays: Array
    angle: Array
    on_surface: Array


def find_corners(mesh: Mesh, across: Array) -> Corners:
    """`across` is (elements, 3): the opposite of each half-edge."""
    vertex = mesh.master[mesh.triangles[:, :3]]
    n = len(mesh.points)
    free = np.bincount(vertex[across < 0], minlength=n)
    interfaces = np.bincount(vertex[(across >= 0) & (mesh.phase[across // 3] != mesh.phase[:, None])], minlength=n)
    leaving, arriving = edge_tangents(mesh)
    angles = np.abs(np.angle(-arriving[:, [2, 0, 1]] * np.conj(leaving)))
    # Any one phase will do, as the other has the rest.
    chosen = np.zeros(n, np.int64)
    chosen[vertex] = mesh.phase[:, None]
    angle = np.bincount(vertex.ravel(), (angles * (chosen[vertex] == mesh.phase[:, None])).ravel(), n)
    return Corners(2 * free + interfaces, np.where(free > 0, angle, np.maximum(angle, math.tau - angle)), free > 0)
