"""The correctors of a cell on one mesh, and the fields that they give under a macroscopic state."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from fem2d.elements import SCALAR, Patch, function_count
from homogenize.problems import PLANE_STRAINS, CellProblem, Discretization, Fields, Law
from homogenize.recovery import Body, LocalSolution, Medium, Region
from homogenize.tensors import spatial, voigt
from meshing.mesh import Solid
from meshing.support import Array, InputError

from .correctors import joined_correctors

# The places, among the strains of an extruded cell, of the rows of a tensor field.
ROWS_IN_SPACE = [0, 1, 5, 2, 3, 4]
# The fields of all unit loads are kept up to so many numbers, which makes each further load a sum.
_MOST_KEPT = 2_000_000


@dataclass(frozen=True, eq=False)
class Load:
    """A macroscopic state, as vectors. A mean `stress` stands in place of the `strain`. `slope` is that of ΔT."""

    strain: Array
    stress: Array | None
    gradient: Array
    delta_T: float
    slope: Array

    def strain_under(self, C: Array, beta: Array, is_regular: bool) -> Array:
        """In a material with these matrices. Strips and sheets have a `C` that is not regular."""
        if self.stress is None:
            return self.strain
        load = self.stress + self.delta_T * beta
        if is_regular:
            return np.linalg.solve(C, load)
        strain = np.linalg.lstsq(C, load, rcond=1e-12)[0]
        if np.abs(C @ strain - load).max() > 1e-8 * np.abs(load).max():
            shape = "sheets" if len(C) == 6 else "strips"
            raise InputError(f"the solid forms separate {shape}, which cannot carry this stress across them")
        return strain

    def displacement(self, y: Array, correctors: dict[str, Array]) -> Array:
        """u^M + φ_ab ε_ab(y) + ψ_abc ε_ab,c − P ΔT, at points `y` (n, 2) where the correctors have these values.

        u^M has no rotation at the centre.
        """
        order = voigt if len(self.strain) == 3 else spatial
        u = y @ (self.strain / order.ENGINEERING)[order.PAIR_OF][:2]
        if "phi" in correctors:
            u += correctors["phi"] @ self.strain
        if "P" in correctors:
            u -= self.delta_T * correctors["P"][:, :, 0]
        if not self.gradient.any():
            return u
        by_pair = self.gradient.reshape(3, 2)
        e = (by_pair / voigt.ENGINEERING[:, None])[voigt.PAIR_OF]
        u += np.einsum("ijk,nj,nk->ni", e - e.transpose(2, 0, 1) / 2, y, y)
        if "psi" in correctors:
            u += np.einsum("nif,nf->ni", correctors["phi"], y @ by_pair.T) + correctors["psi"] @ self.gradient
        return u

    def temperature(self, y: Array, correctors: dict[str, Array]) -> Array:
        """(n, 1), as for `displacement`."""
        return self.delta_T + (y @ self.slope[:2])[:, None] - correctors["R"] @ self.slope


@dataclass(frozen=True, eq=False)
class FluxLaw:
    """By phase, the rows of the stress under unit strains and ΔT; or those of κ ∇T, for which `beta` is None."""

    moduli: Array
    beta: Array | None

    @cached_property
    def medium(self) -> Medium:
        if self.beta is None:
            return Medium.of_conduction(self.moduli)
        in_order = self.moduli if self.moduli.shape[2] == 3 else self.moduli[:, :, ROWS_IN_SPACE]
        return Medium.of_elasticity(in_order, self.beta)

    @cached_property
    def law(self) -> Law:
        """For its operator."""
        count = self.moduli.shape[2]
        if self.beta is None:
            return Law(tuple((j,) for j in range(count)), self.moduli)
        return Law(PLANE_STRAINS if count == 3 else spatial.PAIRS, self.moduli)

    def field(self, name: str, gradients: Array, phase: Array, delta_T: Array | float) -> Array:
        """The "strain", or the flux, from polynomials (rows, …, elements, monomials) in elements of these phases.

        `delta_T` is a number, or quadratics like a row.
        """
        if name == "strain":
            shears = slice(2, 3) if len(gradients) == 3 else slice(3, 6)
            strain = gradients.copy()
            strain[shears] /= 2
            return strain if len(strain) == 3 else strain[ROWS_IN_SPACE]
        flux = np.ascontiguousarray(np.moveaxis(self.moduli[phase] @ np.moveaxis(gradients, 0, -2), -2, 0))
        if self.beta is None:
            return -flux
        heat = np.atleast_1d(delta_T)
        for row, beta in zip(flux, self.beta[phase].T):
            row[..., : heat.shape[-1]] -= beta[:, None] * heat
        return flux


@dataclass(frozen=True, eq=False)
class CellBasis:
    """The `nodal` correctors of elasticity or of conduction, and the homogenized `matrices` that they give.

    `problem` solves them again on a finer mesh.
    """

    body: Body
    law: FluxLaw
    nodal: dict[str, Array]
    matrices: dict[str, Array]
    problem: CellProblem | None = None
    _unit_fields: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def solved(cls, problem: CellProblem, law: FluxLaw, solid: Solid, degrees: Array, max_dofs: int) -> "CellBasis":
        solution = Discretization(problem, solid, degrees, max_dofs).solve()
        found = [part.correctors for part in solution.parts]
        nodal = found[0] if len(found) == 1 else joined_correctors(problem.blocks, found)
        body = Body(Region(solid, solution.parts[0].layout), law.medium)
        return cls(body, law, nodal, solution.matrices, problem)

    def resolved(self, load: Load) -> Load:
        """With the strain that gives its stress on this mesh."""
        if load.stress is None or "C" not in self.matrices:
            return load
        C = self.matrices["C"]
        order = voigt if len(C) == 3 else spatial
        beta = order.to_vector(self.matrices["beta"]) if "beta" in self.matrices else np.zeros(len(C))
        return replace(load, strain=load.strain_under(C, beta, self.body.region.solid.direction is None))

    def amounts(self, load: Load) -> Array:
        """Of each unit load, in the order of `gradients`."""
        if "R" in self.nodal:
            return load.slope
        heat = [load.delta_T] if "P" in self.nodal else []
        return np.concatenate([load.strain, heat, load.gradient if "psi" in self.nodal else []])

    def gradients(self, patch: Patch, shift: complex = 0j) -> Array:
        """(unit loads, rows, points): strains with engineering shear, or temperature gradients."""
        f = Fields(patch, self.law.law, self.nodal, self.body.region.mesh.center - (shift.real, shift.imag))
        if "R" in self.nodal:
            return f.H
        found = [f.L]
        if "P" in self.nodal:
            found.append(-f.grad_P)
        if "psi" in self.nodal:
            found.append(f.M)
        return np.concatenate(found)

    def gradient_field(self, amounts: Array, shift: complex) -> Array:
        """(rows, elements, monomials): the sum of the `gradients`."""
        region = self.body.region
        size = len(amounts) * self.law.moduli.shape[2] * region.count * function_count(region.degree)
        if shift or size > _MOST_KEPT:
            return region.fitted(lambda patch: np.tensordot(amounts, self.gradients(patch, shift), 1))
        if not self._unit_fields:
            self._unit_fields["gradients"] = region.fitted(self.gradients)
        units = self._unit_fields["gradients"]
        return (amounts @ units.reshape(len(amounts), -1)).reshape(units.shape[1:])


class LoadedCell(LocalSolution):
    def __init__(self, basis: CellBasis, load: Load) -> None:
        super().__init__(basis.body)
        self.basis = basis
        self.lattice = self.region.mesh.lattice
        self.load = basis.resolved(load)
        self._amounts = basis.amounts(self.load)
        self.flux = "heat_flux" if basis.law.beta is None else "stress"
        self.strain_scale = self._largest_gradient()

    def _largest_gradient(self) -> float:
        load = self.load
        law = self.basis.law
        if law.beta is None:
            return float(np.abs(load.slope).max())
        expansion = (np.abs(law.beta).max(axis=1) / law.medium.stiffest).max() * abs(load.delta_T)
        return float(np.abs(load.strain).max() + np.abs(load.gradient).max() * self.region.length + expansion)

    def repeats(self, name: str) -> bool:
        return name == "heat_flux" or (name in ("strain", "stress") and not self.load.gradient.any())

    def on(self, solid: Solid, degrees: Array, max_dofs: int) -> "LoadedCell":
        assert self.basis.problem is not None
        return LoadedCell(CellBasis.solved(self.basis.problem, self.basis.law, solid, degrees, max_dofs), self.load)

    def _polynomials(self, name: str, shift: complex) -> Array:
        if name in ("displacement", "temperature"):
            return self.region.fitted(partial(self._unknown_at, name, shift))
        gradients = self.basis.gradient_field(self._amounts, shift)
        return self.basis.law.field(name, gradients, self.region.mesh.phase, self.load.delta_T)

    def _unknown_at(self, name: str, shift: complex, patch: Patch) -> Array:
        """(components, points)"""
        y = patch.positions.T + (shift.real, shift.imag) - self.region.mesh.center
        values = {
            key: patch.evaluate(SCALAR, nodal.reshape(len(nodal), 1, -1))[:, 0].T.reshape(len(y), *nodal.shape[1:])
            for key, nodal in self.basis.nodal.items()
        }
        return (self.load.displacement(y, values) if name == "displacement" else self.load.temperature(y, values)).T

    def energy(self) -> float:
        """⟨½ ε:C:ε − β:ε ΔT⟩"""
        law = self.basis.law
        assert law.beta is not None
        layout = self.region.layout
        places = [0, 1, 2] if law.moduli.shape[2] == 3 else ROWS_IN_SPACE
        terms = []
        for elements in layout.batches(mixing=True):
            patch = layout.patch(elements)
            strain = np.tensordot(self._amounts, self.basis.gradients(patch), 1)
            heating = self.load.delta_T * patch.field(law.beta[:, None])[0]
            stress = (patch.matrix(law.moduli) @ strain) / 2 - heating
            terms.append((strain[places] * stress[: len(places)]).sum(axis=0) @ patch.weights)
        return math.fsum(terms) / self.region.mesh.cell_area

    def principal_loads(self) -> list["LoadedCell"]:
        """Loads that bring out all of its correctors: the eigenstrains of C, free expansion, and unit gradients."""
        basis = self.basis
        none = Load(0 * self.load.strain, None, np.zeros(6), 0.0, 0 * self.load.slope)
        if "R" in basis.nodal:
            loads = [replace(none, slope=slope) for slope in np.linalg.eigh(basis.matrices["kappa"])[1].T]
        else:
            loads = [replace(none, strain=strain) for strain in np.linalg.eigh(basis.matrices["C"])[1].T]
        if "P" in basis.nodal:
            loads.append(replace(none, stress=none.strain, delta_T=1.0))
        if "psi" in basis.nodal:
            loads += [replace(none, gradient=gradient) for gradient in np.eye(6)]
        return [LoadedCell(basis, load) for load in loads]
