"""Cells that keep every node of their mesh. The state is the values on the rim, and then the amounts of load modes."""

from functools import cached_property

import numpy as np

from fem2d.assembly import Group, gather
from homogenize.parts.fields import Family, Nodal, Physics
from meshing.support import Array

from .cells import Loaded
from .condensed import CondensedCell
from .loading import Loading, LoadModes
from .unknowns import RimUnknowns

# For more cells than this, the fields follow from dense matrices, which take as long to make as so many solves.
_MANY_CELLS = 300


class ResolvedBasis:
    """`many` says whether it will serve many cells."""

    def __init__(self, physics: Physics, cell: CondensedCell, modes: LoadModes, many: bool) -> None:
        self._physics = physics
        self._cell = cell
        self._modes = modes
        self._many = many
        self._count = len(cell.condensation.matrix)

    def nodal(self, states: Array) -> Nodal:
        on_rim, amounts = np.vsplit(states.T, [self._count])
        condensation = self._cell.condensation
        if not self._many:
            return Nodal(condensation.extend(on_rim, self._modes.loads @ amounts), self._modes.temperatures @ amounts)
        values = condensation.extend_many(on_rim)
        if len(amounts):
            values += np.tensordot(self._held.values, amounts, 1)
        return Nodal(values, self._modes.temperatures @ amounts)

    @cached_property
    def _held(self) -> Nodal:
        """Under each mode, with the rim held."""
        at_rest = np.zeros((self._count, self._modes.loads.shape[2]))
        return Nodal(self._cell.condensation.extend(at_rest, self._modes.loads), self._modes.temperatures)

    @cached_property
    def form(self) -> Array:
        """What is held at the rim is orthogonal to what follows it, so only the ΔT couples the two."""
        condensation = self._cell.condensation
        unit = self._cell.rim.unit
        temperatures = self._modes.temperatures
        if not temperatures.size:
            return condensation.matrix
        coupling = np.zeros((self._count, temperatures.shape[1]))
        if temperatures.any():
            coupling = condensation.reduce(self._physics.forces(unit, Nodal(0 * self._modes.loads, temperatures)))
        return np.block([[condensation.matrix, coupling], [coupling.T, self._physics.energy_form(unit, self._held)]])

    @cached_property
    def motions(self) -> Array:
        motions = self._physics.orthonormal_motions(self._cell.rim.positions)
        return np.pad(motions, ((0, self._modes.loads.shape[2]), (0, 0)))


class ResolvedCells:
    """Copies of a condensed `cell`, all with the same slots on fragments and the same tied. `kept` is by piece."""

    def __init__(self, physics: Physics, cell: CondensedCell, unknowns: RimUnknowns, group: Group, kept: Array) -> None:
        self.cell = cell
        self.unknowns = unknowns
        self.group = group
        self._physics = physics
        self._kept = kept

    def loaded(self, loading: Loading) -> Loaded:
        cells = self.group.elements
        unit = self.cell.rim.unit
        condensation = self.cell.condensation
        modes = loading.modes(unit, cells, self._kept)
        basis = ResolvedBasis(self._physics, self.cell, modes, len(cells) > _MANY_CELLS)
        offsets = self.unknowns.offsets(cells, loading)
        loads = np.zeros((len(cells), len(condensation.matrix)))
        if modes.amounts.size:
            loads = modes.amounts @ condensation.reduce(modes.loads).T
        loads -= offsets @ condensation.matrix

        def solved(x: Array) -> Family:
            on_rim = self.unknowns.on_rim(gather(x, self.group.nodes, self._physics.components))
            on_rim += offsets
            states = np.hstack([on_rim, modes.amounts]) if modes.amounts.size else on_rim
            return Family(unit, cells, self._kept, basis, states)

        return Loaded(self.unknowns.gathered(loads), solved)
