"""The cell problems and their integrals on one mesh: the equations of docs/method.md."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fem2d.assembly import Space
from fem2d.elements import GRADIENT, SCALAR, STRAIN, VECTOR
from fem2d.solver import Cholesky, NotPositiveDefiniteError
from homogenize.materials import Phases
from homogenize.tensors import ENGINEERING, to_tensor, to_vector
from meshing.mesh import Solid
from meshing.support import Array, place

from .fields import FIELD_LABELS, UNIT_GRADIENTS, UNIT_STRAINS, Fields, traction

PRECISION_ADVICE = (
    "reduce the contrast between the phases (make a very soft phase a pore), or thicken the thinnest part"
)


@dataclass(frozen=True, eq=False)
class Solution:
    """The correctors at the mesh's nodes, as (nodes, components, fields), and the tensors as matrices.

    `round_off` is the relative imbalance of the cell problems, which vanishes in exact arithmetic.
    """

    solid: Solid
    phases: Phases
    correctors: dict[str, Array]
    matrices: dict[str, Array]
    fractions: Array
    beta_grad_P: float | None
    dofs: int
    round_off: float


class CellProblems:
    def __init__(self, solid: Solid, phases: Phases, weighting: str) -> None:
        self.solid, self.phases = solid, phases
        self.space = Space(solid, phases.firmness)
        self.nodal: dict[str, Array] = {}
        self._center, self._area = solid.mesh.center, solid.mesh.cell_area
        self.fractions = np.array(list(solid.mesh.phase_areas().values())) / self._area
        mass = phases.density if weighting == "mass" and phases.density is not None else np.ones(len(phases.C))
        self._w = (mass / (mass @ self.fractions)).reshape(-1, 1, 1, 1)

    def weights(self, f: Fields) -> Array:
        """The load ⟨w v⟩."""
        return f.patch.loads((SCALAR, self._w[f.patch.phase]))

    def mean(self, form: Callable[[Fields], dict[str, Array]]) -> dict[str, Array]:
        """⟨·⟩ of the integrals and loads that `form` gives."""
        totals = self.space.assemble(lambda patch: form(Fields(patch, self.phases, self.nodal, self._center)))
        for total in totals.values():
            total /= self._area
        return totals

    def factorize(self, coefficients: Array) -> Cholesky:
        try:
            return self.space.factorize(coefficients / self._area)
        except NotPositiveDefiniteError as error:
            where = place(self.solid.mesh.points[np.argmax(self.space.numbering == error.node)])
            raise ValueError(
                f"the cell problem is not positive definite in double precision near {where}: {PRECISION_ADVICE}"
            ) from None

    def solve(self) -> Solution:
        loads = self.mean(self._first_loads)
        w, kappa = loads.pop("w"), self.phases.kappa
        if kappa is not None:
            self.nodal["R"] = self._centred(self.factorize(kappa[:, None, :, None, :]).solve(loads.pop("R")), w)
        stiffness = self.factorize(np.array([to_tensor(C) for C in self.phases.C]))
        first = self._centred(stiffness.solve(loads.pop("phi, P")), w)
        self.nodal["phi"] = first[:, :, :3].copy()
        if self.phases.beta is not None:
            self.nodal["P"] = first[:, :, 3:].copy()
        del first

        means = self.mean(self._first_order)
        matrices: dict[str, Array] = {name: _symmetric(means[name]) for name in ("C", "beta", "kappa") if name in means}
        beta_grad_P = means["beta_grad_P"].item() if "P" in self.nodal else None
        round_off = float(np.abs(means["S"] - means["C"]).max() / means["C"].max())
        if "psi" in means:
            # ⟨S⟩ is C^M, and balances the load to the last digit.
            means["psi"] -= w * traction(means["S"][:, :, None]).T
            psi = stiffness.solve(means.pop("psi"))
            del stiffness
            self.nodal["psi"] = self._centred(psi, w)
            higher, imbalance = self._higher_order(matrices["C"])
            matrices, round_off = matrices | higher, max(imbalance, round_off)
        if self.solid.direction is not None:
            _keep_only_direction(matrices, self.solid.direction)
        elif "beta" in matrices:
            matrices["alpha"] = to_tensor(np.linalg.solve(matrices["C"], to_vector(matrices["beta"])) / ENGINEERING)
        if not all(np.isfinite(matrix).all() for matrix in matrices.values()):
            raise ValueError("the results overflow: choose units in which the materials' numbers are closer to 1")
        correctors = {
            name: self.nodal.pop(name).take(self.space.numbering, axis=0) for name in FIELD_LABELS if name in self.nodal
        }
        dofs = 2 * self.space.size
        return Solution(self.solid, self.phases, correctors, matrices, self.fractions, beta_grad_P, dofs, round_off)

    def _centred(self, corrector: Array, w: Array) -> Array:
        """Makes ⟨w · corrector⟩ = 0 on each load path."""
        paths, flat = self.solid.path_count, corrector.reshape(len(corrector), -1)
        for path in range(paths):
            rows = slice(None) if paths == 1 else self.space.path == path
            flat[rows] -= np.einsum("n,nf->f", w[rows, 0, 0], flat[rows]) / w[rows].sum()
        return flat.reshape(corrector.shape)

    def _first_loads(self, f: Fields) -> dict[str, Array]:
        # ⟨∇v : C : L_ab⟩ = 0 and ⟨∇v : (C : ∇P + β)⟩ = 0
        stresses = np.concatenate([f.C @ UNIT_STRAINS, *([] if self.phases.beta is None else [f.beta])])
        loads = {"w": self.weights(f), "phi, P": f.patch.loads((STRAIN, -stresses))}
        if self.phases.kappa is not None:
            # ⟨∇t · κ (e_j − ∇R_j)⟩ = 0
            loads["R"] = f.patch.loads((GRADIENT, f.kappa @ UNIT_GRADIENTS))
        return loads

    def _first_order(self, f: Fields) -> dict[str, Array]:
        integrate = f.patch.integrate
        terms = {"C": integrate(f.L, f.S), "S": integrate(f.S)}
        if "P" in self.nodal:
            terms |= {"beta": -to_tensor(integrate(f.S_T)[0]), "beta_grad_P": integrate(f.beta, f.grad_P)}
        if "R" in self.nodal:
            # The energy equals the mean flux ⟨κ H_j⟩, and is less sensitive to round-off.
            terms["kappa"] = integrate(f.H, f.kappa @ f.H)
        if self.solid.path_count == 1:
            # ⟨∇v : C : N_abc⟩ = ⟨v_i ((S_ab)_ic − w C^M_icab)⟩; the last term follows once C^M is known.
            terms["psi"] = f.patch.loads((VECTOR, f.S_c), (STRAIN, -f.C @ f.phi_e))
        return terms

    def _higher_order(self, C: Array) -> tuple[dict[str, Array], float]:
        def integrals(f: Fields) -> dict[str, Array]:
            integrate, CN = f.patch.integrate, f.C @ f.N
            terms = {
                "G": integrate(f.S, f.M),
                "MCM": integrate(f.M, f.C @ f.M),
                "D_positive": integrate(f.N, CN),
                "X": integrate(f.S_c, f.phi),
                "Y": integrate(f.S_c, f.psi),
                "phi_work": integrate(f.phi_e.reshape(1, 18, -1), CN.reshape(1, 18, -1)),
            }
            if "P" in self.nodal:
                terms["gamma"] = integrate(f.M, f.S_T).reshape(3, 2)
                terms["gamma_invariant"] = (integrate(f.N, f.S_T) + integrate(f.S_c, f.P)).reshape(3, 2)
            return terms

        means = self.mean(integrals)
        lattice = self.solid.mesh.lattice
        I = lattice.T @ lattice / 12
        X, Y = means.pop("X").reshape(3, 2, 3), means.pop("Y")
        means["D"] = _symmetric(means.pop("MCM") - np.kron(C, I))
        means["D_positive"] = _symmetric(means["D_positive"])
        means["G_invariant"] = (X.transpose(0, 2, 1) - X.transpose(2, 0, 1)).reshape(3, 6) / 2
        means["D_invariant"] = means["D_positive"] - (Y + Y.T)
        # The ψ problem with v = ψ: round-off breaks this balance where the solid is very slender.
        energy = np.trace(means["D_positive"])
        imbalance = abs(energy - np.trace(Y) - means.pop("phi_work").item()) / max(energy, C.max() * self._area / 400)
        return means, float(imbalance)


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2


def _keep_only_direction(matrices: dict[str, Array], direction: Array) -> None:
    """Strips carry stress and heat along themselves only: clear the round-off from what is exactly singular."""
    along = np.outer(direction, direction)
    for name in {"beta", "kappa"} & matrices.keys():
        matrices[name] = along @ matrices[name] @ along
    projection = np.outer(to_vector(along), ENGINEERING * to_vector(along))
    matrices["C"] = projection @ matrices["C"] @ projection.T
