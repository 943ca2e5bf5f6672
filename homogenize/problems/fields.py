"""The derived fields of the method, at the points of a patch.

Arrays are (fields, rows, points). The fields of φ run over pairs and those of ψ over triples. Strains have engineering
shear, so that A : C : B is the dot product of A with `C @ B`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem2d.elements import VECTOR, Patch
from homogenize.tensors import DYAD, PAIR_OF
from meshing.support import Array

from .law import Law


class _once:
    """A field that is computed once for each patch and law."""

    def __init__(self, function: Callable[[Any], Array]) -> None:
        self.function = function

    def __get__(self, instance: Any, owner: Any = None) -> Array:
        memo = instance.patch.memo
        name = (instance.law, self.function)
        if name not in memo:
            memo[name] = self.function(instance)
        return memo[name]


def traction(stress: Array) -> Array:
    """(S_f)_ic, as fields (f, c) with rows i."""
    return stress.take(PAIR_OF, axis=1).reshape(2 * len(stress), 2, -1)


def dyads(vectors: Array) -> Array:
    """The strains of u_f ⊗ e_c, as fields (f, c)."""
    return (DYAD.reshape(6, 2) @ vectors).reshape(2 * len(vectors), 3, -1)


@dataclass
class Fields:
    """`nodal` holds the correctors that are known so far; a field is computed when it is first used."""

    patch: Patch
    law: Law
    nodal: dict[str, Array]
    center: Array

    @property
    def C(self) -> Any:
        """To be used as `C @ field`."""
        return self.patch.matrix(self.law.moduli)

    kappa = C

    @property
    def beta(self) -> Array:
        assert self.law.beta is not None
        return self.patch.field(self.law.beta[:, None])

    @property
    def units(self) -> Array:
        """The unit strains e_a ⊗ e_b, or the unit gradients e_j."""
        return np.eye(len(self.law.rows))[:, :, None]

    def energies(self, strains: Array) -> Array:
        """(elements, fields): ∫ strain : C : strain over each element."""
        return self.patch.by_element(np.einsum("frp,frp->fp", strains, self.C @ strains)).T

    @_once
    def y(self) -> Array:
        return self.patch.positions - self.center[:, None]

    @_once
    def phi(self) -> Array:
        return self.patch.evaluate(VECTOR, self.nodal["phi"])

    @_once
    def psi(self) -> Array:
        return self.patch.evaluate(VECTOR, self.nodal["psi"])

    @_once
    def P(self) -> Array:
        return self.patch.evaluate(VECTOR, self.nodal["P"])

    @_once
    def L(self) -> Array:
        """L_ab = e_a ⊗ e_b + ∇φ_ab"""
        return self.units + self.patch.evaluate(self.law.operator, self.nodal["phi"])

    @_once
    def S(self) -> Array:
        """S_ab = C : L_ab"""
        return self.C @ self.L

    @_once
    def S_c(self) -> Array:
        """(S_ab)_ic"""
        return traction(self.S)

    @_once
    def grad_P(self) -> Array:
        return self.patch.evaluate(self.law.operator, self.nodal["P"])

    @_once
    def S_T(self) -> Array:
        """S_T = −(C : ∇P + β)"""
        return -(self.C @ self.grad_P + self.beta)

    @_once
    def phi_e(self) -> Array:
        """φ_ab ⊗ e_c"""
        return dyads(self.phi)

    @_once
    def N(self) -> Array:
        """N_abc = φ_ab ⊗ e_c + ∇ψ_abc"""
        return self.phi_e + self.patch.evaluate(self.law.operator, self.nodal["psi"])

    @_once
    def CN(self) -> Array:
        """C : N_abc"""
        return self.C @ self.N

    @_once
    def N_T(self) -> Array:
        """∇Q_c − P ⊗ e_c"""
        return self.patch.evaluate(self.law.operator, self.nodal["Q"]) - dyads(self.P)

    @_once
    def grad_chi(self) -> Array:
        return self.patch.evaluate(self.law.operator, self.nodal["chi"])

    @_once
    def M(self) -> Array:
        """M_abc = y_c L_ab + N_abc"""
        return (self.y[:, None] * self.L[:, None]).reshape(6, 3, -1) + self.N

    @_once
    def H(self) -> Array:
        """H_j = e_j − ∇R_j, the local temperature gradient"""
        return self.units - self.patch.evaluate(self.law.operator, self.nodal["R"])

    @_once
    def q(self) -> Array:
        """κ H_j, the heat flux with its sign reversed"""
        return self.kappa @ self.H
