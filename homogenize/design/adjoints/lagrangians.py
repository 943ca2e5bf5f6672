"""Each tensor plus the cell problems times their adjoints: a sum that is stationary in all correctors.

So its derivative is that of its terms at fixed nodal coefficients. An adjoint λ for the `Load` (F, f) solves

    E(∇v, F + ∇λ) + ⟨v · (f − w ⟨f⟩)⟩ = 0,    ⟨w λ⟩ = 0

If a tensor has the term E(U_A, F) + ⟨u_A · f⟩, it gains E(U_A, ∇λ) − ⟨f⟩ · ⟨w u_A⟩, for all A from one λ. The last
part keeps u_A centred. Capital indices run over the load cases, and c and d over the directions.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from homogenize.problems import BlockSolution
from homogenize.tensors import PAIR_OF
from meshing.support import Array

from .entries import Entries
from .integrands import MOTION, MOTION_WITH_LEVERS, Integrands
from .strains import Rows, Strains


class Load(NamedTuple):
    """The stress of F, (..., 3, points); and f, (..., 2, points)."""

    stress: Array
    force: Array | None = None


def _tractions(stress: Array) -> Array:
    """σ e_c, with c as a further index."""
    return stress[..., PAIR_OF, :]


@dataclass(eq=False)
class Means:
    """⟨ρ⟩; ⟨S_A⟩ e_c as [A, c, i]; and ⟨f⟩ of each adjoint that has been solved, as (adjoints, 2)."""

    mass: float
    tractions: Array
    forces: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, part: BlockSolution, mass: float) -> "Means":
        stresses = part.matrices.get("C", np.zeros((3, 3)))
        if "beta" in part.matrices:
            stresses = np.vstack([stresses, -part.matrices["beta"]])
        return cls(mass, stresses[:, PAIR_OF])


class Lagrangian(ABC):
    """One array of a block. Its adjoints are solved in two rounds, and stand in `Strains.nodal` under their names."""

    entries: Entries
    # How many adjoints it asks for.
    adjoints = 0
    operator = MOTION

    def __init__(self, rows: Rows, means: Means) -> None:
        self.cases = rows.count
        self.means = means

    def first_loads(self, f: Strains) -> dict[str, Load]:
        return {}

    def second_loads(self, f: Strains) -> dict[str, Load]:
        return {}

    @abstractmethod
    def add_terms(self, f: Strains, terms: Integrands) -> None: ...

    @abstractmethod
    def matrices(self, array: Array) -> dict[str, Array]:
        """Those of a solution that follow from the array. The first axis is any further one."""

    def _add_centring(self, terms: Integrands, axes: str, forces: Array, displacements: Array) -> None:
        """The terms forces · ⟨w displacements⟩. `axes` names the indices of the displacements first."""
        terms.add_mass(
            axes, forces.reshape(-1, 2) / self.means.mass @ displacements.reshape(-1, *displacements.shape[-2:])
        )


class WithLevers(Lagrangian):
    """One that holds the position y."""

    operator = MOTION_WITH_LEVERS

    @abstractmethod
    def add_levers(self, f: Strains, terms: Integrands) -> None:
        """The part of `add_terms` that comes from y."""


class FirstOrder(Lagrangian):
    """E(U_A, U_B), which is stationary as it is: C, −beta and ⟨β : ∇P⟩; or kappa."""

    def __init__(self, rows: Rows, means: Means, name: str) -> None:
        super().__init__(rows, means)
        self.entries = Entries.mirrored("AB", "BA", (self.cases, self.cases))
        self._name = name

    def add_terms(self, f: Strains, terms: Integrands) -> None:
        terms.add_half_square(f.U)

    def matrices(self, array: Array) -> dict[str, Array]:
        if self.cases < 4:
            return {self._name: array}
        return {"C": array[:, :3, :3], "beta": -array[:, 3, PAIR_OF], "beta_grad_P": array[:, 3:, 3:]}


class InvariantCoupling(Lagrangian):
    """E(U_A, u_B ⊗ e_c) − E(U_B, u_A ⊗ e_c): the invariant G and gamma. Its adjoints are ψ and Q."""

    def __init__(self, rows: Rows, means: Means) -> None:
        super().__init__(rows, means)
        self.entries = Entries.mirrored("ABc", "BAc", (self.cases, self.cases, 2), sign=-1)

    def add_terms(self, f: Strains, terms: Integrands) -> None:
        terms.add_energy("ABc", f.U, f.N)
        self._add_centring(terms, "ABc", self.means.tractions, f.u)

    def matrices(self, array: Array) -> dict[str, Array]:
        found = {"G_invariant": array[:, :3, :3].reshape(-1, 3, 6) / 2}
        if self.cases == 4:
            found["gamma_invariant"] = array[:, 3, :3]
        return found


class PaperCoupling(WithLevers):
    """E(U_A, M_Bc): the paper's G and gamma. By the ψ problem, M loads the adjoint of its own U and u too."""

    adjoints = 8

    def __init__(self, rows: Rows, means: Means) -> None:
        super().__init__(rows, means)
        self.entries = Entries.plain("ABc", (self.cases, 3, 2))

    def first_loads(self, f: Strains) -> dict[str, Load]:
        return {"of M": Load(f.stress(f.M))}

    def add_terms(self, f: Strains, terms: Integrands) -> None:
        terms.add_energy("ABc", f.U, f.M[:3] + f.of_M[:3])
        terms.add_energy("BAc", f.U[:3], f.of_M)
        self._add_centring(terms, "BAc", -self.means.tractions, f.u[:3])
        self.add_levers(f, terms)

    def add_levers(self, f: Strains, terms: Integrands) -> None:
        terms.add_lever("cBA", f.U[:3], f.U)

    def matrices(self, array: Array) -> dict[str, Array]:
        found = {"G": array[:, :3].reshape(-1, 3, 6)}
        if self.cases == 4:
            found["gamma"] = array[:, 3]
        return found


class _SecondOrder(Lagrangian):
    """A form of D, as H + Hᵀ. With μ_Bd the adjoint of the ψ problem, and F_Bd the fields that load u_A:

    H[A, c, B, d] ∋ −E(U_A, μ_Bd ⊗ e_c) + ⟨S_A⟩ e_c · ⟨w μ_Bd⟩ + E(u_A ⊗ e_c, F_Bd)
    """

    name: str

    def __init__(self, rows: Rows, means: Means) -> None:
        super().__init__(rows, means)
        self.entries = Entries.mirrored("AcBd", "BdAc", (3, 2, 3, 2))

    def _load_of_u(self, f: Strains, mu: Array, stress: Array) -> Load:
        """`stress` is that of F."""
        return Load(f.stress_of_dyads(-mu), _tractions(stress))

    def _add_terms_of_u(self, f: Strains, terms: Integrands, mu: Array) -> None:
        terms.add_energy("ABdc", f.U[:3], f.grad(self.name, dyads_of=-mu))
        self._add_centring(terms, "BdAc", self.means.tractions[:3], mu)
        self._add_centring(terms, "ABdc", -self.means.forces[self.name], f.u[:3])

    def matrices(self, array: Array) -> dict[str, Array]:
        return {self.name: array.reshape(-1, 6, 6)}


class InvariantD(_SecondOrder):
    """E(N, N) − Y − Yᵀ. It is stationary in ψ, and its Y has the terms of an adjoint μ = ψ."""

    name = "D_invariant"
    adjoints = 12

    def first_loads(self, f: Strains) -> dict[str, Load]:
        return {self.name: self._load_of_u(f, f.psi, f.stress(f.N[:3]))}

    def add_terms(self, f: Strains, terms: Integrands) -> None:
        terms.add_half_square(f.N[:3])
        self._add_terms_of_u(f, terms, f.psi)


class PositiveD(_SecondOrder):
    """E(N, N)"""

    name = "D_positive"
    adjoints = 18

    def first_loads(self, f: Strains) -> dict[str, Load]:
        return {"of N": Load(f.stress(f.N[:3]))}

    def second_loads(self, f: Strains) -> dict[str, Load]:
        return {self.name: self._load_of_u(f, f.values("of N"), f.stress(f.N[:3]) + f.stress(f.of_N))}

    def add_terms(self, f: Strains, terms: Integrands) -> None:
        terms.add_half_square(f.N[:3])
        terms.add_energy("AcBd", f.N[:3], f.of_N)
        self._add_terms_of_u(f, terms, f.values("of N"))


class PaperD(_SecondOrder, WithLevers):
    """E(M, M), which is the paper's D plus C ⊗ I. It holds y_c U_A beside the terms of E(N, N)."""

    name = "MCM"
    adjoints = 20

    def first_loads(self, f: Strains) -> dict[str, Load]:
        return {"of M": Load(f.stress(f.M))}

    def second_loads(self, f: Strains) -> dict[str, Load]:
        stress = f.stress(f.M[:3])
        of_dyads, force = self._load_of_u(f, f.values("of M")[:6], stress + f.stress(f.of_M[:3]))
        return {self.name: Load(of_dyads + f.times_y(stress).reshape(of_dyads.shape), force)}

    def add_terms(self, f: Strains, terms: Integrands) -> None:
        terms.add_half_square(f.M[:3])
        terms.add_energy("AcBd", f.N[:3], f.of_M[:3])
        self._add_terms_of_u(f, terms, f.values("of M")[:6])
        self.add_levers(f, terms)

    def add_levers(self, f: Strains, terms: Integrands) -> None:
        terms.add_lever("cABd", f.U[:3], f.M[:3])


class Inertia(Lagrangian):
    """⟨ρ u_A · u_B⟩, whose adjoint is −χ."""

    entries = Entries.mirrored("AB", "BA", (3, 3))

    def add_terms(self, f: Strains, terms: Integrands) -> None:
        terms.add_mass("AB", np.einsum("Aip,Bip->ABp", f.u[:3], f.u[:3]) / 2)
        terms.add_energy("AB", f.U[:3], -f.grad("chi"))

    def matrices(self, array: Array) -> dict[str, Array]:
        return {"inertia": array}


class Mass(Lagrangian):
    """⟨ρ⟩ of the solid that carries load."""

    entries = Entries.plain("A", (1,))

    def add_terms(self, f: Strains, terms: Integrands) -> None:
        terms.add_mass("A", np.ones(len(f.patch.weights)))

    def matrices(self, array: Array) -> dict[str, Array]:
        return {"density": array[:, 0]}


# By the name of a matrix beyond the first order: what gives it.
OF_HIGHER_ORDER: dict[str, type[Lagrangian]] = {
    "G": PaperCoupling,
    "gamma": PaperCoupling,
    "G_invariant": InvariantCoupling,
    "gamma_invariant": InvariantCoupling,
    "D": PaperD,
    "D_invariant": InvariantD,
    "D_positive": PositiveD,
    "inertia": Inertia,
    "density": Mass,
}
