"""The derivatives of all matrices of a solution, by the cell's handles and lattice and by the laws of its blocks."""

from collections.abc import Collection

import numpy as np

from homogenize.problems import BlockSolution, Solution
from meshing.support import Array

from .handles import Handles
from .motion import by_wall_speeds
from .moving import MovingWalls
from .sums import sensitivities

Matrices = dict[str, Array]


class Jacobian:
    """For the matrices in `names`, those of the first order, and the "fractions" of the phases.

    Each is a dict by name, whose arrays have a first axis for what they are the derivatives by:

    Attributes
    ----------
    by_handles : the flattened `Handles.fractions`. It is empty without `handles`, like the next one.
    by_stretch : the flattened gradient of an affine motion of the whole cell.
    by_laws : for each block, its flattened `law_table`. It is empty unless asked for.

    `walls` are those of the whole solid, if there are handles.
    """

    def __init__(self, solution: Solution, names: Collection[str], handles: Handles | None, by_laws: bool) -> None:
        self.by_handles: Matrices = {}
        self.by_stretch: Matrices = {}
        self.by_laws: list[Matrices] = []
        solids = dict.fromkeys([solution.solid, *(part.solid for part in solution.parts)])
        moving = {solid: MovingWalls(solid, handles) for solid in solids} if handles else {}
        self.walls = moving.get(solution.solid)
        for part in solution.parts:
            self._add_block(part, names, moving.get(part.solid), by_laws)
        if self.walls:
            self.by_handles["fractions"] = self.walls.of_fractions()
        self._take_off_C_I(solution)

    def _add_block(
        self, part: BlockSolution, names: Collection[str], moving: MovingWalls | None, by_laws: bool
    ) -> None:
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
