"""The walls of a solid, as they move with the handles of its cell."""

import math
from functools import cached_property

import numpy as np

from meshing.mesh import Solid, as_complex, edge_nodes, fractions_of
from meshing.support import Array

from .handles import Handles
from .walls import ENDS, Walls, steps_across_seam

# A corner of the solid that is wider than this is so singular that the paper's tensors have nearly a kink where it
# crosses the cell's edge: their slope settles as the power 0.7 of the distance, or as a lower one.
_SHARP = math.radians(200)
# Walls that meet at a smaller angle, in radians, run on in one line.
_PARALLEL = 1e-5


class MovingWalls:
    """A `motion` is a change of the flattened `Handles.fractions`."""

    def __init__(self, solid: Solid, handles: Handles) -> None:
        self.walls = Walls.of(solid)
        self._speeds, self._parting = handles.speeds(self.walls)
        self._solid = solid

    def by_handles(self, by_speeds: Array) -> Array:
        """Derivatives (motions, ·), from those by the speeds (walls, samples, ·)."""
        return self._speeds.T @ by_speeds.reshape(self._speeds.shape[0], by_speeds.shape[-1])

    def of_fractions(self) -> Array:
        """(motions, phases): the derivatives of their shares of the cell."""
        from scipy.sparse import csr_array  # Its import would slow every start-up.

        mesh = self._solid.mesh
        lengths = self.walls.lengths
        phase = np.repeat(mesh.phase[self.walls.half_edges // 3], lengths.shape[1])
        shape = (lengths.size, len(mesh.phase_names))
        by_speeds = csr_array((lengths.ravel() / mesh.cell_area, phase, np.arange(lengths.size + 1)), shape=shape)
        return (self._speeds.T @ by_speeds).toarray()

    def parting_speed(self, motion: Array) -> float:
        """The most at which curves that lie on each other along a wall move apart, in units of the cell's length."""
        return self._largest(self._parting @ motion)

    def speed_off_seam(self, motion: Array) -> float:
        """Likewise, the most at which a wall or a sharp corner leaves the cell's edge, or a step opens on it."""
        speeds = (self._speeds @ motion).reshape(self.walls.points.shape)
        unexplained = [speeds[self._is_on_seam].ravel()]
        at_ends = speeds[:, ENDS].ravel()
        unexplained += [remainder @ at_ends[ends] for ends, remainder in self._vertices_on_seam]
        return self._largest(np.concatenate(unexplained))

    def _largest(self, speeds: Array) -> float:
        return float(np.abs(speeds).max(initial=0)) / math.sqrt(self._solid.mesh.cell_area)

    @cached_property
    def _is_on_seam(self) -> Array:
        return steps_across_seam(self._solid.mesh)[self.walls.half_edges] != 0

    @cached_property
    def _vertices_on_seam(self) -> list[tuple[Array, Array]]:
        """For each: the walls' ends that meet in it, and a matrix that takes from their speeds what is harmless.

        That is any motion of the vertex; or for a sharp one, a motion along the cell's edge.
        """
        mesh = self._solid.mesh
        corners = self._solid.corners
        fractions = fractions_of(mesh)
        is_on_edges = np.abs(fractions - np.rint(fractions)) < 1e-12
        is_sharp = (corners.rays > 2) | (corners.angle > _SHARP)
        vertex_of_end = mesh.master[edge_nodes(mesh, self.walls.half_edges)[:, :2]].ravel()
        normals = self.walls.normals[:, ENDS].ravel()
        directions = as_complex(mesh.lattice) / np.linalg.norm(mesh.lattice, axis=1)
        found = []
        for vertex in np.flatnonzero((corners.rays > 0) & is_on_edges.any(axis=1)):
            ends = np.flatnonzero(vertex_of_end == vertex)
            is_harmless = ~(is_sharp[vertex] & is_on_edges[vertex])
            speeds = (np.conj(normals[ends, None]) * directions * is_harmless).real
            found.append((ends, np.eye(len(ends)) - speeds @ np.linalg.pinv(speeds, _PARALLEL)))
        return found
