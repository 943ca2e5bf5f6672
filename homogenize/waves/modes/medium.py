"""What waves run in: the solid of a cell, with the stiffness and the density of each phase."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fem2d.elements import Operator, Patch, values_of
from homogenize.interface import Request, first_mesh, warn_of_unused
from homogenize.materials import IN_SPACE, Material, assign, stack
from homogenize.problems import PLANE_STRAINS, Law
from homogenize.tensors import spatial
from meshing.mesh import NoLoadPathError, NoSolidError, Solid, load_paths
from meshing.support import Array, InputError, listed, warn

ANTIPLANE = "antiplane"
PLANES = ("stress", "strain", ANTIPLANE)


@dataclass(frozen=True, eq=False)
class Medium:
    """`density` is by phase, like the law."""

    law: Law
    density: Array

    @property
    def components(self) -> int:
        return self.law.operator.components

    @property
    def values(self) -> Operator:
        return values_of(self.components)

    @cached_property
    def stiffness(self) -> Array:
        """The coefficients of K."""
        return self.law.operator.coefficients(self.law.moduli)

    def dynamic_stiffness(self, eigenvalue: float) -> Array:
        """The coefficients of K − ω² M."""
        mass = self.values.coefficients(self.density[:, None, None] * np.eye(self.components))
        coefficients = -eigenvalue * mass
        coefficients[:, :, :2, :, :2] += self.stiffness
        return coefficients

    def squared_slownesses(self) -> Array:
        """(phases, polarizations): 1 / c² of plane waves along x and y on average, the slowest first."""
        acoustic = np.einsum("pikjk->kpij", self.stiffness)
        return self.density[:, None] / np.linalg.eigvalsh(acoustic).mean(axis=0)

    def density_at(self, patch: Patch) -> Array:
        return patch.field(self.density[:, None, None])


def prepare_medium(request: Request) -> tuple[Solid, Medium]:
    """Mesh the geometry, without its fluids and islands."""
    fluids = _fluids_among(request.materials)
    given = request.materials
    materials = {**given, **dict.fromkeys(fluids)} if fluids else given
    try:
        mesh = first_mesh(replace(request, materials=materials))
        solid = load_paths(mesh)
    except (NoLoadPathError, NoSolidError) as error:
        raise error.within(f"the fluids {listed(fluids)} carry no elastic waves") if fluids else error from None
    medium = _medium_of(assign(solid.mesh.phase_names, materials), request.state)
    warn_of_unused(materials, mesh.phase_names, [request.geometry])
    if fluids:
        warn(f"left out the fluids {listed(fluids)}: they are taken as pores, without their mass and their sound")
    return solid, medium


def _fluids_among(materials: Any) -> list[str]:
    if isinstance(materials, Material) and materials._is_fluid:
        raise InputError("a fluid carries no elastic waves", "give a solid material")
    if not isinstance(materials, Mapping):
        return []
    return [name for name, material in materials.items() if isinstance(material, Material) and material._is_fluid]


def _medium_of(materials: dict[str, Material], plane: str) -> Medium:
    lacking = [name for name, material in materials.items() if material.density is None]
    if lacking:
        raise InputError(f"waves need a density, and the phases {listed(lacking)} have none", "give them density=")
    # What else the materials know or lack has no bearing on waves.
    elastic = {name: _without_heat(material) for name, material in materials.items()}
    phases = stack(list(elastic), elastic, IN_SPACE if plane == ANTIPLANE else plane)
    assert phases.density is not None
    law = _antiplane_law(phases.names, phases.C) if plane == ANTIPLANE else Law(PLANE_STRAINS, phases.C)
    return Medium(law, phases.density)


def _without_heat(material: Material) -> Material:
    if material.expansion is None and material.conductivity is None and material.specific_heat is None:
        return material
    return replace(material, expansion=None, conductivity=None, specific_heat=None)


def _antiplane_law(names: tuple[str, ...], C: Array) -> Law:
    if spatial.couples_to_z(C):
        coupled = [name for name, stiffness in zip(names, C) if spatial.couples_to_z(stiffness)]
        raise InputError(f"the stiffness of {listed(coupled)} couples the plane to z, so no wave moves along z alone")
    rows = tuple(spatial.PAIRS[place] for place in spatial.ANTIPLANE)
    return Law(rows, np.ascontiguousarray(C[:, spatial.ANTIPLANE][:, :, spatial.ANTIPLANE]))
