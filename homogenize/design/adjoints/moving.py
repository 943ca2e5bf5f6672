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
        """Likewise, the most at which a wall or a sharp corner that lies on an edge of the cell leaves it."""
        speeds = (self._speeds @ motion).reshape(self.walls.points.shape)
        unexplained = [speeds[self._is_on_seam].ravel()]
        for at_corner, sliding in self._corners_on_seam:
            own = speeds[:, ENDS][at_corner]
            unexplained.append(own - sliding * (sliding @ own))
        return self._largest(np.concatenate(unexplained))

    def _largest(self, speeds: Array) -> float:
        return float(np.abs(speeds).max(initial=0)) / math.sqrt(self._solid.mesh.cell_area)

    @cached_property
    def _is_on_seam(self) -> Array:
        return steps_across_seam(self._solid.mesh)[self.walls.half_edges] != 0

    @cached_property
    def _corners_on_seam(self) -> list[tuple[Array, Array]]:
        """For each: which of the walls' ends meet in it; and their speeds, as a unit vector, if it slides on the edge."""
        mesh = self._solid.mesh
        corners = self._solid.corners
        fractions = fractions_of(mesh)
        is_on_edges = np.abs(fractions - np.rint(fractions)) < 1e-12
        is_sharp = (corners.rays > 2) | ((corners.rays == 2) & (corners.angle > _SHARP))
        ends = mesh.master[edge_nodes(mesh, self.walls.half_edges)[:, :2]]
        found = []
        for vertex in np.flatnonzero(is_sharp & is_on_edges.any(axis=1)):
            along = as_complex(mesh.lattice) @ ~is_on_edges[vertex]
            sliding = (np.conj(self.walls.normals[:, ENDS][ends == vertex]) * along).real
            found.append((ends == vertex, sliding / (np.linalg.norm(sliding) or 1.0)))
        return found
