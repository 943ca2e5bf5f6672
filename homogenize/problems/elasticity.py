"""The elastic cell problems and their integrals: the equations of docs/method.md."""

from dataclasses import dataclass

import numpy as np

from fem2d.assembly import Residuals, Space
from fem2d.elements import VECTOR
from fem2d.solver import Cholesky
from meshing.support import Array, lattice_area

from .block import Averages, Block, BlockSolution, symmetric
from .fields import Fields, dyads, traction


@dataclass(frozen=True, eq=False)
class Elasticity(Block):
    """φ, and P if the law has a beta. With `gradients` also ψ; with `heat_gradients` besides, the auxiliary Q.

    With `inertia`, the `mass` is the density, and gives the micro-inertia; `inertia_adjoint` adds the auxiliary χ.
    "beta" is a vector here, like the law's.
    """

    tensor = "C"
    gradients: bool = False
    heat_gradients: bool = False
    inertia: bool = False
    inertia_adjoint: bool = False

    @property
    def solves_Q(self) -> bool:
        return self.gradients and self.heat_gradients and self.law.beta is not None

    @property
    def solves_chi(self) -> bool:
        return self.inertia and self.inertia_adjoint

    @property
    def load_cases(self) -> int:
        """Those of φ, P, Q, χ and ψ, in this order."""
        return self.cases_of_chi.stop + (6 if self.gradients else 0)

    @property
    def cases_of_chi(self) -> slice:
        thermal = 0 if self.law.beta is None else 1
        of_heat_gradients = 2 if self.solves_Q else 0
        start = len(self.law.rows) + thermal + of_heat_gradients
        return slice(start, start + (3 if self.solves_chi else 0))

    def solve(self, space: Space) -> BlockSolution:
        cell = Averages(self, space)
        stiffness = self._solve_first_order(cell)
        means = cell.mean(self._first_order)
        C = symmetric(means["C"])
        carried = self.law.carried(space.solid.direction)
        matrices = {"C": carried @ C @ carried}
        if self.law.beta is not None:
            matrices["beta"] = -carried @ means["S_T"][0]
            matrices["beta_grad_P"] = means["beta_grad_P"]
        if self.inertia:
            matrices["inertia"] = symmetric(means["inertia"])
            matrices["density"] = np.array(cell.mean_mass)
        round_off = float(np.abs(means["S"] - means["C"]).max() / means["C"].max())
        solved = _solve_second_order(cell, stiffness, means)
        # The factor is the largest array of all, so it goes before the next ones are made.
        del stiffness
        for name in solved:
            cell.nodal[name] = cell.centred(cell.nodal[name])
        if self.gradients:
            higher, imbalance = self._higher_order(cell, C)
            matrices |= higher
            round_off = max(round_off, imbalance)
        return cell.solution(matrices, round_off, auxiliary=["Q", "chi"])

    def _solve_first_order(self, cell: Averages) -> Cholesky:
        """Finds φ and P. Returns the factor, which serves the others too."""
        loads = cell.loads_and_weights(self._first_loads)
        stiffness = cell.factorize()
        correctors = cell.centred(stiffness.solve(loads))
        count = len(self.law.rows)
        cell.nodal["phi"] = correctors[:, :, :count].copy()
        if self.law.beta is not None:
            cell.nodal["P"] = correctors[:, :, count:].copy()
        return stiffness

    def _first_loads(self, f: Fields) -> Array:
        # ⟨∇v : C : L_ab⟩ = 0 and ⟨∇v : (C : ∇P + β)⟩ = 0
        stresses = f.C @ f.units
        if self.law.beta is not None:
            stresses = np.concatenate([stresses, f.beta])
        return f.patch.loads((self.law.operator, -stresses))

    def _first_order(self, f: Fields) -> dict[str, Array]:
        integrate = f.patch.integrate
        strain = self.law.operator
        terms = {"C": integrate(f.L, f.S), "S": integrate(f.S)}
        if self.law.beta is not None:
            terms |= {"S_T": integrate(f.S_T), "beta_grad_P": integrate(f.beta, f.grad_P)}
        if self.gradients:
            # ⟨∇v : C : N_abc⟩ = ⟨v_i ((S_ab)_ic − w C^M_icab)⟩; the last term follows once C^M is known.
            terms["psi"] = f.patch.loads((VECTOR, f.S_c), (strain, f.C @ -f.phi_e))
        if self.solves_Q:
            # ⟨∇v : C : (−P ⊗ e_c + ∇Q_c)⟩ = ⟨v_i ((S_T)_ic + w beta_ic)⟩, likewise.
            terms["Q"] = f.patch.loads((VECTOR, traction(f.S_T)), (strain, f.C @ dyads(f.P)))
        if self.inertia:
            terms["inertia"] = integrate(self._momenta(f), f.phi)
        if self.solves_chi:
            # ⟨∇v : C : ∇χ_ab⟩ = ⟨ρ v · φ_ab⟩
            terms["chi"] = f.patch.loads((VECTOR, self._momenta(f)))
        return terms

    def _momenta(self, f: Fields) -> Array:
        """ρ φ_ab"""
        return f.patch.field(self.mass[:, None, None]) * f.phi

    def _second_order(self, f: Fields) -> dict[str, Array]:
        integrate = f.patch.integrate
        terms = {
            "G": integrate(f.S, f.M),
            "MCM": integrate(f.M, f.C @ f.M),
            "D_positive": integrate(f.N, f.CN),
            "X": integrate(f.S_c, f.phi),
            "Y": integrate(f.S_c, f.psi),
            "phi_work": integrate(f.phi_e.reshape(1, 18, -1), f.CN.reshape(1, 18, -1)),
        }
        if self.law.beta is not None:
            terms["gamma"] = integrate(f.M, f.S_T).reshape(3, 2)
            terms["gamma_invariant"] = (integrate(f.N, f.S_T) + integrate(f.S_c, f.P)).reshape(3, 2)
        return terms

    def _higher_order(self, cell: Averages, C: Array) -> tuple[dict[str, Array], float]:
        """G, D and gamma in both forms; and the relative imbalance of the ψ problem."""
        means = cell.mean(self._second_order)
        lattice = cell.space.mesh.lattice
        I = lattice.T @ lattice / 12  # ⟨y ⊗ y⟩
        X = means.pop("X").reshape(3, 2, 3)  # ⟨(S_ab)_ic φ_dei⟩
        Y = means.pop("Y")  # ⟨(S_ab)_ic ψ_defi⟩
        means["D"] = symmetric(means.pop("MCM") - np.kron(C, I))
        means["D_positive"] = symmetric(means["D_positive"])
        means["G_invariant"] = (X.transpose(0, 2, 1) - X.transpose(2, 0, 1)).reshape(3, 6) / 2
        means["D_invariant"] = means["D_positive"] - (Y + Y.T)
        # The ψ problem with v = ψ: round-off breaks this balance where the solid is very slender.
        energy = np.trace(means["D_positive"])
        residual = energy - np.trace(Y) - means.pop("phi_work").item()
        scale = max(energy, C.max() * lattice_area(lattice) / 400)
        return means, float(abs(residual) / scale)

    def residuals(self, solution: BlockSolution, f: Fields) -> Residuals:
        strain = self.law.operator
        found = [[(strain, f.S)]]
        if self.law.beta is not None:
            found.append([(strain, -f.S_T)])
        if self.solves_Q:
            body_force = _weights(solution, f) * traction(-solution.matrices["beta"][None, :, None])
            found.append([(strain, f.C @ f.N_T), (VECTOR, body_force - traction(f.S_T))])
        if self.solves_chi:
            found.append([(strain, f.C @ f.grad_chi), (VECTOR, -self._momenta(f))])
        if self.gradients:
            body_force = _weights(solution, f) * traction(solution.matrices["C"][:, :, None])
            found.append([(strain, f.CN), (VECTOR, body_force - f.S_c)])
        return found

    def energy_densities(self, f: Fields) -> Array:
        return np.einsum("frp,frp->fp", f.L, f.S)

    def strains(self, f: Fields) -> Array:
        found = [f.L]
        if self.law.beta is not None:
            found.append(f.grad_P)
        if self.gradients:
            found.append(f.N)
        return np.concatenate(found)


def _weights(solution: BlockSolution, f: Fields) -> Array:
    """w, at the points."""
    return f.patch.field(solution.w[:, None, None])


def _solve_second_order(cell: Averages, stiffness: Cholesky, means: dict[str, Array]) -> list[str]:
    """Finds ψ, Q and χ, as far as `means` holds their loads, which it gives up. Returns their names."""
    # ⟨S⟩ is C^M and ⟨S_T⟩ is −beta, and they balance the loads to the last digit.
    for name, mean_stress in (("psi", "S"), ("Q", "S_T")):
        if name in means:
            means[name] -= cell.w * traction(means[mean_stress][:, :, None]).T
    solved: list[str] = [name for name in ("psi", "Q", "chi") if name in means]
    for name in solved:
        cell.nodal[name] = stiffness.solve(means.pop(name))
    return solved
