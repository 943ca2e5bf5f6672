"""The derivatives of all matrices of a solution, by the cell's handles and lattice and by the laws of its blocks."""

from collections.abc import Collection
from typing import Any

import numpy as np

from homogenize.problems import BlockSolution, Solution
from meshing.mesh import Solid
from meshing.support import Array

from .handles import Handles
from .motion import by_wall_speeds
from .sums import sensitivities
from .walls import Walls, steps_across_seam

Matrices = dict[str, Array]


class _MovingWalls:
    """The walls of a solid, and the matrices of `Handles.speeds`."""

    def __init__(self, solid: Solid, handles: Handles) -> None:
        self.walls = Walls.of(solid)
        self.speeds, self.parting = handles.speeds(self.walls)
        self.solid = solid

    def by_handles(self, by_speeds: Array) -> Array:
        """From (walls, samples, ·) to (handles' coordinates, ·)."""
        return self.speeds.T @ by_speeds.reshape(self.speeds.shape[0], by_speeds.shape[-1])

    def of_fractions(self) -> Array:
        """(handles' coordinates, phases)"""
        from scipy.sparse import csr_array

        mesh = self.solid.mesh
        lengths = self.walls.lengths
        phase = np.repeat(mesh.phase[self.walls.half_edges // 3], lengths.shape[1])
        shape = (lengths.size, len(mesh.phase_names))
        by_speeds = csr_array((lengths.ravel() / mesh.cell_area, phase, np.arange(lengths.size + 1)), shape=shape)
        return (self.speeds.T @ by_speeds).toarray()


class Jacobian:
    """For the matrices in `names`, those of the first order, and the "fractions" of the phases.

    Each is a dict by name, whose arrays have a first axis for what they are the derivatives by:

    Attributes
    ----------
    by_handles : the flattened `Handles.fractions`. It is empty without `handles`, like the next one.
    by_stretch : the flattened gradient of an affine motion of the whole cell.
    by_laws : for each block, its flattened `law_table`. It is empty unless asked for.
    """

    def __init__(self, solution: Solution, names: Collection[str], handles: Handles | None, by_laws: bool) -> None:
        self.by_handles: Matrices = {}
        self.by_stretch: Matrices = {}
        self.by_laws: list[Matrices] = []
        solids = dict.fromkeys([solution.solid, *(part.solid for part in solution.parts)])
        self._moving = {solid: _MovingWalls(solid, handles) for solid in solids} if handles else {}
        self._whole = self._moving.get(solution.solid)
        for part in solution.parts:
            self._add_block(part, names, by_laws)
        if self._whole:
            self.by_handles["fractions"] = self._whole.of_fractions()
        self._take_off_C_I(solution)

    def _add_block(self, part: BlockSolution, names: Collection[str], by_laws: bool) -> None:
        moving = self._moving.get(part.solid)
        sums = sensitivities(part, names, moving.walls if moving else None, by_laws)
        count = sums.stretch.shape[-1]
        if by_laws:
            self.by_laws.append(sums.matrices(sums.laws.reshape(-1, count)))
        if moving:
            assert part.averages is not None
            self.by_stretch |= sums.matrices(sums.stretch.reshape(4, count))
            by_speeds = by_wall_speeds(part.averages.space, moving.walls, sums)
            self.by_handles |= sums.matrices(moving.by_handles(by_speeds))

    def _take_off_C_I(self, solution: Solution) -> None:
        """D = MCM − C ⊗ I, where a stretch A changes I by A I + I Aᵀ."""
        lattice = solution.solid.mesh.lattice
        I = lattice.T @ lattice / 12
        for slopes in (self.by_handles, self.by_stretch, *self.by_laws):
            if "MCM" in slopes:
                slopes["D"] = slopes.pop("MCM") - np.kron(slopes["C"], I)
        if "D" in self.by_stretch:
            stretched = np.eye(4).reshape(4, 2, 2) @ I
            self.by_stretch["D"] -= np.kron(solution.matrices["C"], stretched + stretched.transpose(0, 2, 1))

    def parting_speed(self, handle_change: Array) -> float:
        """The most at which curves that lie on each other along a wall move apart."""
        return _largest(self._whole.parting @ handle_change) if self._whole else 0.0

    def speed_off_seam(self, handle_change: Array) -> float:
        """The most at which a wall that lies on an edge of the cell leaves it."""
        if not self._whole:
            return 0.0
        walls = self._whole.walls
        is_on_seam = steps_across_seam(self._whole.solid.mesh)[walls.half_edges] != 0
        return _largest((self._whole.speeds @ handle_change).reshape(walls.points.shape)[is_on_seam])


def _largest(values: Any) -> float:
    return float(np.abs(values).max(initial=0))
