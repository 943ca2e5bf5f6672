"""The multiscale model with a given skin: correctors as basis functions inside, and resolved cells around them."""

from dataclasses import dataclass

import numpy as np

from fem2d.assembly import DirectSystem, Equilibrium, without
from homogenize.control import Progress
from homogenize.parts.bases import PeriodicCell, SmoothCell, ThermalAndGravity
from homogenize.parts.fields import Family, Nodal
from meshing.support import Array, warn

from .meshed import Equations, MeshModel
from .model import Case

# On thin walls some splines barely move the solid. This share of a continuum's stiffness keeps their pivots positive.
_PADDING = 1e-10
# Below this lower bound, the error of a deflection is under about 5% on lattices and stiff fibres.
_LOCKED = 0.009


@dataclass(frozen=True)
class Skin(MeshModel):
    layers: int
    name = "multiscale"

    def _resolved_cells(self, case: Case) -> Array:
        """The skin; and the cells around any place within, which splines could not hold or load."""
        domain = case.domain
        is_refined = np.array([unit is not case.workshop.periodic.unit for unit in domain.units])
        resolved = domain.arrangement.skin(self.layers, domain.reach) | is_refined[domain.kind]
        for selection in (*case.supports.selections, *case.loads.selections):
            if not selection.on_outline:
                cells = np.union1d(selection.stretches.cell, selection.points.cell)
                around = domain.arrangement.at(domain.reach, cells)
                resolved[around[around >= 0]] = True
        return resolved

    def _smooth_cell(self, case: Case) -> SmoothCell:
        return _galerkin_cell(case.workshop.periodic)

    def _error(self, equilibrium: Equilibrium) -> None:
        return None

    def _balance(self, system: DirectSystem, equations: Equations, progress: Progress) -> Equilibrium:
        equilibrium = super()._balance(system, equations, progress)
        energy = system.matrix.forces_and_energies(equilibrium.x)[1].sum()
        _warn_of_locking(equations.case, equations.solved(equilibrium.x).families[0], float(energy))
        return equilibrium


def _galerkin_cell(periodic: PeriodicCell) -> SmoothCell:
    basis = periodic.nodal_basis(gradients=True)
    splines = periodic.window.values
    count = 2 * splines.shape[1]
    form = periodic.physics.energy_form(periodic.unit, Nodal(basis, np.pad(splines, ((0, 0), (count, 0)))))
    weight = np.tensordot(periodic.nodal_masses, basis[:, :, :count], 1).T
    padding = periodic.classical_form(np.eye(3))
    padding *= _PADDING * np.trace(form[:count, :count]) / np.trace(padding)
    return SmoothCell(periodic, form, form, weight, basis, padding)


def _warn_of_locking(case: Case, inner: Family, energy: float) -> None:
    """The energy that inner cells would shed if their interiors were set free is a lower bound on the error.

    It is large where stiff walls or fibres must move almost rigidly, which the correctors allow only to second order.
    """
    smooth = inner.basis
    if not isinstance(smooth, SmoothCell):
        return
    strained = without(smooth.motions, inner.states)
    amounts = np.column_stack([strained, np.ones(len(strained))])
    residuals = _nodal_residuals(case, smooth)
    condensation = case.workshop.condenser.plain(inner.unit)
    freed = condensation.extend(np.zeros((len(condensation.matrix), amounts.shape[1])), residuals)
    shed = np.vdot(amounts @ np.tensordot(residuals, freed, ((0, 1), (0, 1))), amounts)
    # In a rigid motion, or a held expansion, both energies are round-off.
    scales = smooth.equations.diagonal()
    noise = np.sum((1e-13 * strained**2 + 1e-19 * inner.states**2) @ scales)
    if shed > _LOCKED * energy + noise:
        warn(
            f"the multiscale model is too stiff here by at least {shed / (energy + shed):.1%}, "
            "and may be by ten times that, as when a cell is far softer than its walls or fibres: "
            "raise skin, or leave it out"
        )


def _nodal_residuals(case: Case, smooth: SmoothCell) -> Array:
    """(nodes, 2, cases): under each entry of the state, and under gravity."""
    assert isinstance(case.body, ThermalAndGravity)
    periodic = smooth.periodic
    forces = case.physics.forces(periodic.unit, smooth.nodal(np.eye(len(smooth.form))))
    return np.dstack([forces, -np.outer(periodic.nodal_masses, case.body.gravity)])
