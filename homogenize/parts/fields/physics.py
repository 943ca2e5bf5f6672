"""All that sets elasticity and conduction apart in a part: the law, the motions that it does not feel, the fields."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from fem2d.elements import SCALAR, VECTOR, Patch
from homogenize.materials import Material, Phases, plane_laws
from homogenize.parts.tiling import UnitCell
from homogenize.problems import PLANE_STRAINS, Law, symmetric
from homogenize.results import FieldValues, gather_fields, lacks_out_of_plane_stress, plane_state, von_mises
from homogenize.tensors import voigt
from meshing.mesh import Mesh
from meshing.support import Array, InputError


class Nodal(NamedTuple):
    """The unknown field (nodes, components, cases), and the ΔT (nodes, cases) that loads it, which may be zero."""

    values: Array
    temperatures: Array


class Physics(ABC):
    """`fields` names what it gives, the unknown field first. `rows` says where each lies among the `linear` ones."""

    components: int
    fields: tuple[str, ...]
    rows: dict[str, slice]

    def __init__(self, phases: Phases) -> None:
        self.phases = phases
        self._laws: dict[tuple[str, ...], Law] = {}

    def law(self, mesh: Mesh) -> Law:
        if mesh.phase_names not in self._laws:
            self._laws[mesh.phase_names] = self._law_of(self.phases.subset(mesh.phase_names))
        return self._laws[mesh.phase_names]

    @abstractmethod
    def _law_of(self, phases: Phases) -> Law: ...

    @abstractmethod
    def motions(self, z: Array) -> Array:
        """(nodes · components, motions): the fields that store no energy, at complex positions."""

    def orthonormal_motions(self, z: Array) -> Array:
        return np.linalg.qr(self.motions(z - z.mean()))[0]

    @abstractmethod
    def linear(self, mesh: Mesh, patch: Patch, nodal: Nodal) -> Array:
        """(cases, rows, points): the fields that are linear in `nodal`."""

    def field_of(self, name: str, linear: Array) -> Array:
        """(cases, components, points)"""
        return linear[:, self.rows[name]]

    @abstractmethod
    def local_fields(self, mesh: Mesh, nodal: Nodal) -> FieldValues:
        """Of one case."""

    def strain(self, mesh: Mesh, patch: Patch, nodal: Nodal) -> Array:
        """What stores energy: ε − α ΔT, with the apparent α of the plane state; or ∇T."""
        law = self.law(mesh)
        strain = patch.evaluate(law.operator, nodal.values)
        if law.beta is None:
            return strain
        alpha = np.linalg.solve(law.moduli[patch.phase], law.beta[patch.phase])
        return strain - alpha[:, None] * patch.evaluate(SCALAR, nodal.temperatures[:, None])

    def energy_form(self, unit: UnitCell, nodal: Nodal) -> Array:
        """Twice the energy, as a matrix over the cases."""
        form = np.zeros((nodal.values.shape[2],) * 2)
        for patch in unit.patches() if len(form) else []:
            strain = self.strain(unit.mesh, patch, nodal)
            form += patch.integrate(strain, self.law(unit.mesh).moduli[patch.phase] @ strain)
        return symmetric(form)

    def forces(self, unit: UnitCell, nodal: Nodal) -> Array:
        """(nodes, components, cases): ∫ ∇v : C : (ε − α ΔT), which the loads must balance."""
        law = self.law(unit.mesh)
        return unit.nodal_loads(
            lambda patch: (law.operator, law.moduli[patch.phase] @ self.strain(unit.mesh, patch, nodal))
        )


class Elastic(Physics):
    components = 2
    fields = ("displacement", "strain", "stress", "out_of_plane_stress", "von_mises")
    # Strains have engineering shear, and the stresses are 11, 22, 12 and 33.
    rows = {
        "displacement": slice(2),
        "strain": slice(2, 5),
        "stress": slice(5, 8),
        "out_of_plane_stress": slice(8, 9),
        "von_mises": slice(5, 9),
    }

    def __init__(self, phases: Phases, materials: dict[str, Material], plane: str) -> None:
        super().__init__(phases)
        self.materials = {name: materials[name] for name in phases.solids}
        self.plane = plane
        self._plane_laws = dict(zip(self.materials, zip(*plane_laws(list(self.materials.values()), plane))))

    def _law_of(self, phases: Phases) -> Law:
        return Law(PLANE_STRAINS, phases.C, phases.beta)

    def motions(self, z: Array) -> Array:
        """Along x, along y, and turning about zero."""
        moved = np.column_stack([np.ones_like(z), np.full_like(z, 1j), 1j * z])
        return np.stack([moved.real, moved.imag], axis=1).reshape(-1, 3)

    def linear(self, mesh: Mesh, patch: Patch, nodal: Nodal) -> Array:
        strain = patch.evaluate(self.law(mesh).operator, nodal.values)
        stiffness, beta = self._plane_laws[mesh.phase_names[patch.phase]]
        stress = stiffness @ strain
        if nodal.temperatures.any():
            stress -= beta[:, None] * patch.evaluate(SCALAR, nodal.temperatures[:, None])
        return np.concatenate([patch.evaluate(VECTOR, nodal.values), strain, stress], axis=1)

    def field_of(self, name: str, linear: Array) -> Array:
        rows = linear[:, self.rows[name]]
        if name == "von_mises":
            s11, s22, s12, s33 = rows.transpose(1, 0, 2)
            return von_mises([s11, s22, s33], [s12])[:, None]
        if name == "strain":
            return rows / voigt.ENGINEERING[:, None]
        return rows

    def lacks_out_of_plane_stress(self) -> bool:
        """It warns if so."""
        return lacks_out_of_plane_stress(self.materials, self.plane)

    def local_fields(self, mesh: Mesh, nodal: Nodal) -> FieldValues:
        laws = plane_laws([self.materials[name] for name in mesh.phase_names], self.plane)

        def at_points(patch: Patch) -> dict[str, Array]:
            strain = patch.evaluate(self.law(mesh).operator, nodal.values)[0]
            heat = patch.evaluate(SCALAR, nodal.temperatures[:, None])[0, 0]
            return plane_state(laws, patch, strain, heat)

        at_nodes = {"displacement": nodal.values[:, :, 0], "temperature": nodal.temperatures[:, 0]}
        without = ["out_of_plane_stress"] if self.lacks_out_of_plane_stress() else []
        return gather_fields(mesh, at_nodes, at_points, without)

    def nodal_masses(self, unit: UnitCell) -> Array:
        density = self.phases.subset(unit.mesh.phase_names).density
        if density is None:
            return np.zeros(unit.layout.size)
        return unit.nodal_loads(lambda patch: (SCALAR, density[patch.phase].reshape(1, 1, 1)))[:, 0, 0]

    def thermal_loads(self, unit: UnitCell, temperatures: Array) -> Array:
        """From (nodes, cases) to (nodes, 2, cases)."""
        return -self.forces(unit, Nodal(np.zeros((len(temperatures), 2, temperatures.shape[1])), temperatures))


class Thermal(Physics):
    components = 1
    fields = ("temperature", "heat_flux")
    rows = {"temperature": slice(1), "heat_flux": slice(1, 3)}

    def __init__(self, phases: Phases) -> None:
        if phases.kappa is None:
            raise InputError("conduct needs materials with a conductivity")
        lacking = [name for name, kappa in zip(phases.names, phases.kappa) if not kappa.any()]
        if lacking:
            raise InputError(f"the phases {lacking} have no conductivity", "give them one, or make them pores")
        super().__init__(phases)

    def _law_of(self, phases: Phases) -> Law:
        return Law(((0,), (1,)), np.asarray(phases.kappa))

    def motions(self, z: Array) -> Array:
        return np.ones((len(z), 1))

    def linear(self, mesh: Mesh, patch: Patch, nodal: Nodal) -> Array:
        flux = patch.matrix(self.law(mesh).moduli) @ -self.strain(mesh, patch, nodal)
        return np.concatenate([patch.evaluate(SCALAR, nodal.values), flux], axis=1)

    def local_fields(self, mesh: Mesh, nodal: Nodal) -> FieldValues:
        def at_points(patch: Patch) -> dict[str, Array]:
            flux = self.field_of("heat_flux", self.linear(mesh, patch, nodal))[0]
            return {"heat_flux": flux, "energy": np.zeros(flux.shape[1])}

        return gather_fields(mesh, {"temperature": nodal.values[:, 0, 0]}, at_points)


def shaped(name: str, components: Array) -> Array:
    """From components along the last axis to the shape that `LocalFields` gives a field."""
    if name in ("strain", "stress"):
        return components[..., voigt.PAIR_OF]
    if name in ("displacement", "heat_flux"):
        return components
    return components[..., 0]
