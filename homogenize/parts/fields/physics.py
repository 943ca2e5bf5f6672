"""All that sets elasticity and conduction apart in a part: the law, the motions that it does not feel, the fields."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from fem2d.elements import SCALAR, VECTOR, Patch, monomials, nodal_polynomials
from homogenize.materials import Material, Phases, plane_laws
from homogenize.parts.tiling import UnitCell
from homogenize.problems import PLANE_STRAINS, Law, symmetric
from homogenize.recovery import OF_HEAT, Body, Quantities, Region
from homogenize.results import ELASTIC_FIELDS, FluxLaw, lacks_out_of_plane_stress
from homogenize.tensors import voigt
from meshing.mesh import NODES, Mesh
from meshing.support import Array, InputError


class Nodal(NamedTuple):
    """The unknown field (nodes, components, cases), and the ΔT (nodes, cases) that loads it, which may be zero."""

    values: Array
    temperatures: Array


class Physics(ABC):
    """`fields` names what it solves for, the unknown field first. `rows` says where each lies among the `linear` ones.

    `flux` is the one that is in balance, and `quantities` are all that users can ask for.
    """

    components: int
    fields: tuple[str, ...]
    rows: dict[str, slice]
    flux: str
    quantities: Quantities

    def __init__(self, phases: Phases) -> None:
        self.phases = phases
        self._laws: dict[tuple[str, ...], Law] = {}
        self._flux_laws: dict[tuple[str, ...], FluxLaw] = {}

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

    def flux_law(self, mesh: Mesh) -> FluxLaw:
        if mesh.phase_names not in self._flux_laws:
            self._flux_laws[mesh.phase_names] = self._flux_law_of(mesh.phase_names)
        return self._flux_laws[mesh.phase_names]

    @abstractmethod
    def _flux_law_of(self, names: tuple[str, ...]) -> FluxLaw: ...

    @property
    def has_incompressible_phase(self) -> bool:
        return self.components == 2 and bool(self._flux_law_of(self.phases.solids).medium.is_incompressible.any())

    def quantities_shown(self) -> Quantities:
        """Those of plots and files. It warns of one that is left out."""
        return self.quantities

    def quantities_in_cell(self) -> Quantities:
        return self.quantities

    def derived(self, name: str, region: Region, values: Array, temperatures: Array) -> Array:
        """The polynomials (rows, cases, elements, monomials) of a field that jumps.

        `values` are those of `Nodal`, and `temperatures` the quadratics (cases, elements, 6) of the ΔT.
        """
        law = self.flux_law(region.mesh)
        gradients = region.fitted(lambda patch: patch.evaluate(law.law.operator, values)).swapaxes(0, 1)
        field = law.field(name, gradients, region.mesh.phase, temperatures)
        return Body(region, law.medium).smoothed(field, is_periodic=False) if name == "stress" else field

    def at_nodes(self, name: str, region: Region, nodal: Nodal) -> Array:
        """(rows, cases, elements, 6): a solved field on quadratic elements."""
        triangles = region.mesh.triangles
        if name == self.fields[0]:
            return nodal.values.transpose(1, 2, 0)[:, :, triangles]
        temperatures = nodal.temperatures.T[:, triangles]
        if name == "temperature":
            return temperatures[None]
        return self.derived(name, region, nodal.values, nodal_polynomials(temperatures)) @ monomials(2, NODES)

    def strain_scale(self, values: Array, temperatures: Array, region: Region) -> float:
        """That of a `LocalSolution` with these nodal values. Their rigid motion leaves round-off too."""
        law = self.flux_law(region.mesh)
        expansion = 0 if law.beta is None else (np.abs(law.beta).max(axis=1) / law.medium.stiffest).max()
        return float(np.abs(values).max() / region.length + expansion * np.abs(temperatures).max())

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
    fields = ("displacement", "strain", "stress")
    rows = {"displacement": slice(2), "strain": slice(2, 5), "stress": slice(5, 9)}
    flux = "stress"
    quantities = Quantities(ELASTIC_FIELDS)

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
        return np.concatenate(
            [patch.evaluate(VECTOR, nodal.values), strain / voigt.ENGINEERING[:, None], stress], axis=1
        )

    def lacks_out_of_plane_stress(self) -> bool:
        """It warns if so."""
        return lacks_out_of_plane_stress(self.materials, self.plane)

    def _flux_law_of(self, names: tuple[str, ...]) -> FluxLaw:
        return FluxLaw(*map(np.array, zip(*(self._plane_laws[name] for name in names))))

    def quantities_shown(self) -> Quantities:
        without = "out_of_plane_stress" if self.lacks_out_of_plane_stress() else None
        return Quantities(tuple(name for name in self.quantities.names if name != without))

    def quantities_in_cell(self) -> Quantities:
        return Quantities((*self.quantities_shown().names, "temperature"))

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
    flux = "heat_flux"
    quantities = Quantities(OF_HEAT)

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

    def _flux_law_of(self, names: tuple[str, ...]) -> FluxLaw:
        return FluxLaw(np.asarray(self.phases.subset(names).kappa), None)
