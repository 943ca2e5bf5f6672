"""Cells whose state is the control values of splines: of the displacement, and then of the temperature."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem2d.assembly import Group, gather
from homogenize.parts.fields import Family, Nodal
from meshing.support import Array

from .cells import Loaded
from .correctors import PeriodicCell
from .loading import Loading, ThermalAndGravity


@dataclass(frozen=True, eq=False)
class SmoothCell:
    """By state: `equations` is the matrix of the model, `form` twice its elastic energy, and `basis` moves the nodes.

    `weight` is the load of gravity. The factorization adds `padding` to the stiffness.
    """

    periodic: PeriodicCell
    equations: Array
    form: Array
    weight: Array
    basis: Array
    padding: Array | None = None

    @property
    def count(self) -> int:
        """That of the control values of the displacement."""
        return len(self.weight)

    @property
    def stiffness(self) -> Array:
        return self.equations[: self.count, : self.count]

    @cached_property
    def motions(self) -> Array:
        controls = self.periodic.window.offsets @ self.periodic.unit.mesh.lattice @ (1, 1j)
        return np.pad(self.periodic.physics.orthonormal_motions(controls), ((0, len(controls)), (0, 0)))

    def nodal(self, states: Array) -> Nodal:
        return Nodal(np.tensordot(self.basis, states.T, 1), self.periodic.window.values @ states[:, self.count :].T)

    def temperatures(self, cells: Array, loading: Loading) -> Array:
        """(cells, splines): their control values."""
        assert isinstance(loading.body, ThermalAndGravity)
        return loading.body.controls(cells, self.periodic.window.offsets)


class SmoothCells:
    """`expand` takes a cell's unknowns to its control values. `kept` is by piece."""

    def __init__(self, smooth: SmoothCell, cells: Array, nodes: Array, kept: Array, expand: Array) -> None:
        self.smooth = smooth
        self._kept = kept
        self._expand = expand
        motions = np.linalg.qr(np.linalg.solve(expand, smooth.motions[: smooth.count]))[0]
        self.group = Group(cells, nodes, expand.T @ smooth.stiffness @ expand, motions, smooth.padding)

    def loaded(self, loading: Loading) -> Loaded:
        assert isinstance(loading.body, ThermalAndGravity)
        smooth = self.smooth
        temperatures = smooth.temperatures(self.group.elements, loading)
        loads = smooth.weight @ loading.body.gravity - temperatures @ smooth.equations[smooth.count :, : smooth.count]

        def solved(x: Array) -> Family:
            states = np.hstack([gather(x, self.group.nodes, 2) @ self._expand.T, temperatures])
            return Family(smooth.periodic.unit, self.group.elements, self._kept, smooth, states)

        return Loaded(loads @ self._expand, solved)
