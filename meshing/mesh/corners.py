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
    node_count = len(mesh.points)
    is_interface = (across >= 0) & (mesh.phase[across // 3] != mesh.phase[:, None])
    interfaces = np.bincount(vertex[is_interface], minlength=node_count)
    # For each free half-edge that leaves a vertex, another arrives.
    free = np.bincount(vertex[across < 0], minlength=node_count)
    on_surface = free > 0
    # Any one phase will do, as the other has the rest.
    angle = _angle_of_one_phase(mesh, vertex)
    wider = np.where(on_surface, angle, np.maximum(angle, math.tau - angle))
    return Corners(2 * free + interfaces, wider, on_surface)


def corner_angles(mesh: Mesh) -> Array:
    """(elements, 3): between the true curves of the edges."""
    leaving, arriving = edge_tangents(mesh)
    return np.abs(np.angle(-arriving[:, [2, 0, 1]] * np.conj(leaving)))


def _angle_of_one_phase(mesh: Mesh, vertex: Array) -> Array:
    """By master node: the angle that one of the phases around it fills."""
    chosen = np.zeros(len(mesh.points), np.int64)
    chosen[vertex] = mesh.phase[:, None]
    is_chosen = chosen[vertex] == mesh.phase[:, None]
    return np.bincount(vertex.ravel(), (corner_angles(mesh) * is_chosen).ravel(), len(mesh.points))
