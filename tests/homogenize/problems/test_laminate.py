"""A laminate's cell problems are ordinary differential equations, with piecewise polynomial solutions."""

import numpy as np
import pytest
from numpy.polynomial import legendre

import homogenize as hz
import meshing
from tests.support import ALUMINIUM, STEEL, assert_agree

PLY = hz.Material.orthotropic(
    140e3, 9e3, 0.3, 5e3, expansion=(-1e-6, 3e-5), conductivity=(7, 0.8), density=1.6e-9, specific_heat=1e9
).rotated(25)
LAYERS = {"a": (ALUMINIUM, 0.2), "b": (PLY, 0.5), "c": (STEEL, 0.3)}
MATERIALS = {name: material for name, (material, _) in LAYERS.items()}
WIDTH = 0.7
# B[c] @ u is the strain vector of u ⊗ e_c.
B = np.array([[[1.0, 0], [0, 0], [0, 1]], [[0, 0], [0, 1], [1, 0]]])


def closed_forms(weighting):
    """Fields are held at four Gauss points a layer, where integrals and antiderivatives of cubics are exact."""
    nodes, gauss = legendre.leggauss(4)
    partial = legendre.legval(nodes, legendre.legint(np.linalg.inv(legendre.legvander(nodes, 3)), lbnd=-1)).T
    halves = np.array([thickness / 2 for _, thickness in LAYERS.values()])
    dy = np.kron(halves, gauss)
    antiderivative = np.kron(np.diag(halves), partial) + np.kron(np.tri(3, k=-1), np.ones((4, 4))) * dy
    at = [material for material in MATERIALS.values() for _ in range(4)]
    C = np.array([material.in_plane_stiffness("stress") for material in at])
    beta = C @ np.array([material.expansion[:3] * (1, 1, 2) for material in at])[:, :, None]
    w = np.array([material.density if weighting == "mass" else 1 for material in at])[:, None, None]

    def mean(field):
        return np.tensordot(dy, field, 1)

    def inner(first, second):
        return mean(first.swapaxes(1, 2) @ second)

    def corrector(stress, load):
        """The u, and its strain, with (B₂ᵀ (stress + C B₂ u'))' = −load."""
        softness = np.linalg.inv(B[1].T @ C @ B[1])
        slope = -softness @ (np.tensordot(antiderivative, load, 1) + B[1].T @ stress)
        slope -= softness @ np.linalg.solve(mean(softness), mean(slope))
        u = np.tensordot(antiderivative, slope, 1)
        return u - mean(w * u), B[1] @ slope

    def by_triple(function):
        return np.stack([function(c) for c in (0, 1)], axis=-1).reshape(12, -1, 6)

    w = w / mean(w)
    phi, grad_phi = corrector(C, np.zeros((12, 2, 3)))
    P, grad_P = corrector(beta, np.zeros((12, 2, 1)))
    L = np.eye(3) + grad_phi
    S, S_T = C @ L, -(C @ grad_P + beta)
    T, phi_e = by_triple(lambda c: B[c].T @ S), by_triple(lambda c: B[c] @ phi)
    psi, grad_psi = corrector(C @ phi_e, T - w * mean(T))
    N = phi_e + grad_psi
    y = (antiderivative.sum(axis=1) - 0.5)[:, None, None]
    # What y₁ adds to D cancels against C I₁₁.
    M = N + by_triple(lambda c: c * y * L)
    X, Y = inner(T, phi).reshape(3, 2, 3), inner(T, psi)
    k11, k12, _, k22 = np.array([material.conductivity.ravel() for material in at]).T
    across, skew = 1 / mean(1 / k22), mean(k12 / k22)
    return {
        "C": mean(S),
        "beta": -mean(S_T)[[[0, 2], [2, 1]], 0],
        "G": inner(S, M),
        "D": inner(M, C @ M) - np.kron(mean(S), np.diag([0, 1 / 12])),
        "gamma": inner(M, S_T).reshape(3, 2),
        "kappa": [[mean(k11 - k12**2 / k22) + across * skew**2, across * skew], [across * skew, across]],
        "G_invariant": (np.einsum("afd->adf", X) - np.einsum("dfa->adf", X)).reshape(3, 6) / 2,
        "D_positive": inner(N, C @ N),
        "D_invariant": inner(N, C @ N) - Y - Y.T,
        "gamma_invariant": (inner(N, S_T) + inner(T, P)).reshape(3, 2),
    }


@pytest.mark.parametrize("weighting", ["mass", "volume"])
@pytest.mark.parametrize(
    "mesh",
    [
        lambda: meshing.structured((WIDTH, 1), (1, 10), lambda x, y: "a" if y < 0.2 else "b" if y < 0.7 else "c"),
        lambda: meshing.triangulate(hz.cells.laminate({name: t for name, (_, t) in LAYERS.items()}, WIDTH), 0.3),
    ],
)
def test_every_tensor_meets_its_closed_form(mesh, weighting):
    assert_agree(hz.solve(mesh(), MATERIALS, plane="stress", weighting=weighting), closed_forms(weighting), 1e-10)
