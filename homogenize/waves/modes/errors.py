"""The errors that the mesh leaves in the frequencies, by element.

An eigenvalue errs by the energy of its mode's error, over that of the mode. The frequency errs by half of that.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from fem2d.assembly import OpenSpace, Residuals, Surplus
from fem2d.elements import Patch
from homogenize.control import (
    Singularities,
    contrast_at_vertices,
    factors_for_all_degrees,
    find_singularities,
    missed_by_parabolas,
    surplus_explained,
)
from meshing.mesh import Solid
from meshing.support import Array

from .medium import Medium


def singularities_of(solid: Solid, medium: Medium) -> Singularities:
    moduli = medium.law.firmness[solid.mesh.phase]
    return find_singularities(solid, partial(contrast_at_vertices, solid, slice(None), moduli))


class Waves(NamedTuple):
    """Modes of the wave vector `k`, whose errors count with these `weights`.

    The complex `fields` have a mean square of 1. They are the responses to the inertia forces of `driving`.
    """

    k: Array
    eigenvalues: Array
    fields: Array
    driving: Array
    weights: Array


class ModeErrors:
    """For the modes of one space, at any wave vector."""

    def __init__(self, space: OpenSpace, medium: Medium) -> None:
        self._space = space
        self._medium = medium
        self._surplus = Surplus(space)
        self._matrices = self._surplus.matrices(medium.stiffness)
        exponents = singularities_of(space.solid, medium).least.min(axis=1)
        self._factors = factors_for_all_degrees(space.layout.degrees, exponents)
        self._missed = missed_by_parabolas(space.layout)

    def estimate(self, waves: Waves) -> tuple[Array, Array]:
        """Each element's part in the relative error of each frequency, (elements, modes); and their round-off."""
        medium = self._medium
        law = medium.law
        eigenvalues = waves.eigenvalues
        displacements = self._in_parts(waves.fields)
        accelerations = self._in_parts(waves.driving * eigenvalues)
        # By element, for the real parts and for the imaginary ones: twice the strain energy, and the kinetic energy.
        energies = np.empty((2, len(self._missed), 2 * len(eigenvalues)))

        def residuals(patch: Patch) -> Residuals:
            strains = patch.evaluate(law.operator, displacements)
            stresses = patch.matrix(law.moduli) @ strains
            motions = patch.evaluate(medium.values, accelerations)
            forces = medium.density_at(patch) * motions
            energies[0, patch.elements] = patch.by_element(np.einsum("frp,frp->fp", strains, stresses)).T
            energies[1, patch.elements] = patch.by_element(np.einsum("frp,frp->fp", motions, forces)).T
            return [[(law.operator, stresses), (medium.values, -forces)]]

        shape = (medium.components, len(eigenvalues))
        phases = np.exp(1j * (self._space.edge_offsets @ waves.k))
        with surplus_explained():
            gains = self._surplus.wave_energies(self._matrices, residuals, shape, phases)
        potential, kinetic = energies.reshape(2, -1, 2, len(eigenvalues)).sum(axis=2) / eigenvalues
        of_geometry = self._missed[:, None] * (potential + kinetic / eigenvalues)
        errors = self._factors[:, None] * np.abs(gains) / eigenvalues + of_geometry
        imbalances = np.abs(potential.sum(axis=0) - 1)
        return waves.weights * errors / 2, waves.weights * imbalances / 2

    def _in_parts(self, fields: Array) -> Array:
        """As a nodal array of the real parts, and then the imaginary ones."""
        return np.hstack([fields.real, fields.imag]).reshape(self._space.size, self._medium.components, -1)
