"""Cells that keep every node of their mesh. The state is the values on the rim, and then the amounts of load modes."""

from functools import cached_property

import numpy as np

from fem2d.assembly import Group, gather
from homogenize.parts.fields import Family, Nodal, Physics
from homogenize.problems import symmetric
from meshing.support import Array

from .cells import Loaded
from .condensed import CondensedCell
from .loading import Loading, LoadModes
from .numbering import TIED
from .smooth import SmoothCell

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


class Ties:
    """How the `tied` slots of a rim follow the splines of its smooth neighbours.

    Attributes
    ----------
    moved, heated : (unknowns of the rim, control values) of the displacement, and of the temperature.
    reaching : by spline, whether it moves any. The others stay out, as they may reach no smooth cell.
    """

    def __init__(self, smooth: SmoothCell, cell: CondensedCell, tied: Array) -> None:
        rim = cell.rim
        # The mesh of this cell may be finer than that of the correctors, but their seams are the same.
        node = np.zeros(len(rim), np.int64)
        node[rim.seam_slots[rim.seams]] = smooth.periodic.unit.seam_nodes[rim.seams]
        basis = (smooth.basis[node] * tied[:, None, None]).reshape(2 * len(rim), -1)
        moved, self.heated = np.hsplit(basis, [smooth.count])
        self.reaching = np.abs(moved).reshape(len(moved), -1, 2).max(axis=(0, 2)) > 1e-11
        self.moved = moved[:, np.repeat(self.reaching, 2)]
        self.smooth = smooth


class ResolvedCells:
    """`nodes` (cells, slots) are those of the numbering, and `controls` (cells, splines) those of the `smooth` cell.

    All the cells have the same slots absent, and the same tied. `positions` are by node of the part.
    """

    def __init__(
        self,
        physics: Physics,
        cell: CondensedCell,
        cells: Array,
        nodes: Array,
        kept: Array,
        positions: Array,
        splines: tuple[SmoothCell, Array] | None,
    ) -> None:
        self.cell = cell
        self.slots = np.flatnonzero(nodes[0] >= 0)
        self._physics = physics
        self._kept = kept
        self._free = np.repeat(nodes[0] >= 0, physics.components)
        self._ties = None
        matrix = cell.condensation.matrix
        if splines and (nodes[0] == TIED).any():
            self._ties = Ties(splines[0], cell, nodes[0] == TIED)
            nodes = np.hstack([nodes[:, self.slots], splines[1][:, self._ties.reaching]])
        elif not self._free.all():
            nodes = nodes[:, self.slots]
        if not self._free.all():
            matrix = symmetric(self._to_unknowns(self._to_unknowns(matrix).T))
        motions = np.empty((len(matrix), 0))
        if len(matrix) and not cell.has_film:
            motions = physics.orthonormal_motions(positions[nodes[0]])
        self.group = Group(cells, np.ascontiguousarray(nodes), matrix, motions)

    def _to_unknowns(self, on_rim: Array) -> Array:
        """From rows of loads on the rim, to those on the cell's unknowns."""
        free = on_rim if self._free.all() else on_rim[:, self._free]
        return free if self._ties is None else np.hstack([free, on_rim @ self._ties.moved])

    def loaded(self, loading: Loading) -> Loaded:
        cells = self.group.elements
        unit = self.cell.rim.unit
        condensation = self.cell.condensation
        count = len(condensation.matrix)
        modes = loading.modes(unit, cells, self._kept)
        basis = ResolvedBasis(self._physics, self.cell, modes, len(cells) > _MANY_CELLS)
        loads = np.zeros((len(cells), count))
        if modes.amounts.size:
            loads = modes.amounts @ condensation.reduce(modes.loads).T
        # How far P and Q move the tied slots.
        by_heat: Array | float = 0.0
        if self._ties is not None:
            by_heat = self._ties.smooth.temperatures(cells, loading) @ self._ties.heated.T
            loads -= by_heat @ condensation.matrix

        def solved(x: Array) -> Family:
            on_rim = self._on_rim(gather(x, self.group.nodes, self._physics.components)) + by_heat
            return Family(unit, cells, self._kept, basis, np.hstack([on_rim, modes.amounts]))

        return Loaded(self._to_unknowns(loads), solved)

    def _on_rim(self, unknowns: Array) -> Array:
        """Zero on fragments."""
        if self._free.all():
            return unknowns
        free, controls = np.hsplit(unknowns, [np.count_nonzero(self._free)])
        on_rim = np.zeros((len(unknowns), len(self._free)))
        on_rim[:, self._free] = free
        return on_rim if self._ties is None else on_rim + controls @ self._ties.moved.T
