"""The eigenproblem K(k) u = λ M u for one wave vector, with λ = ω² and the inertia forces taken from a basis V.

With u = λ K⁻¹ M V v and v = Vᵀ M u, it is the small problem

    v = λ (B + W Σ⁻¹ Wᴴ) v

B is the flexibility of the anchored cell, and Σ the stiffness of its uniform motions, which vanishes for long waves.
Each eigenvalue is an upper bound. Its relative error is about the mean square of u − V v.
"""

from dataclasses import dataclass

import numpy as np

from fem2d.assembly import BlochOperator, Closure, real_times
from meshing.support import Array

from .basis import Basis

# An eigenvalue below this share of the shift is found again from its energy, as the shift has cost it digits.
_SMALL = 1e-3
# Below this share, it has none left.
_LOST = 1e-13


@dataclass(frozen=True, eq=False)
class Modes:
    """Each has a column, and a mean square of 1.

    Attributes
    ----------
    eigenvalues : λ, in ascending order.
    mixtures : v.
    amplitudes, deviation : the seam's uniform motions, and its values less those.
    misfits : the estimated mean squares of u − V v.
    """

    eigenvalues: Array
    mixtures: Array
    amplitudes: Array
    deviation: Array
    misfits: Array


class ReducedProblem:
    """It follows the basis as that changes."""

    def __init__(self, operator: BlochOperator, basis: Basis, k: Array) -> None:
        self._operator = operator
        self._basis = basis
        self._closure = Closure(operator, k)

    def lowest(self, count: int) -> Modes:
        """So many, or as many as the basis has."""
        basis = self._basis
        probes = len(basis.probed)
        G, on_uniform = self._closure.split(basis.loads.seam[:, probes:])
        B = basis.flexibility[probes:] + G.conj().T @ G
        eigenvalues, mixtures, amplitudes = _eigenpairs(B, on_uniform.conj().T, self._closure.stiffness, count)
        forces = mixtures * eigenvalues
        deviation = self._closure.deviation(G @ forces, amplitudes)
        seam = self._operator.uniform @ amplitudes + deviation
        work = basis.flexibility[:probes] @ forces + real_times(basis.loads.seam[:, :probes].T, seam)
        misfits = np.mean(np.abs(work - basis.probed @ mixtures) ** 2, axis=0)
        return Modes(eigenvalues, mixtures, amplitudes, deviation, misfits)

    def fields(self, modes: Modes, chosen: Array) -> Array:
        """(unknowns, chosen): the complex displacements u."""
        probes = len(self._basis.probed)
        forces = (modes.mixtures * modes.eigenvalues)[:, chosen]
        interior = real_times(self._basis.loads.interior[:, probes:], forces)
        seam = np.ascontiguousarray((self._operator.uniform @ modes.amplitudes + modes.deviation)[:, chosen])
        return np.ascontiguousarray(self._operator.extend(interior.view(float), seam.view(float))).view(complex)

    def in_basis(self, modes: Modes, chosen: Array) -> Array:
        """(unknowns, chosen): V v."""
        return real_times(self._basis.fields, modes.mixtures[:, chosen])

    def slopes(self, modes: Modes) -> Array:
        """(modes, 2): dλ/dk. Only the phases on the seam depend on k, so it is the work of the reactions there."""
        seam = self._operator.seam
        inertia = real_times(self._basis.loads.seam[:, len(self._basis.probed) :], modes.mixtures * modes.eigenvalues)
        reactions = real_times(seam.matrix, modes.deviation) - inertia
        values = self._operator.uniform @ modes.amplitudes + modes.deviation
        return 2 * (values.conj() * reactions).imag.T @ seam.offsets


def _eigenpairs(B: Array, W: Array, stiffness: Array, count: int) -> tuple[Array, Array, Array]:
    """λ, v and the amplitudes a = λ Σ⁻¹ Wᴴ v. To find all eigenvalues of a small matrix takes no longer than a few."""
    shift = 1 / B.trace().real
    if np.linalg.eigvalsh(stiffness)[0] < _SMALL * shift * np.vdot(W, W).real:
        return _eigenpairs_of_long_waves(B, W, stiffness, shift, count)
    to_amplitudes = np.linalg.solve(stiffness, W.conj().T)
    flexibilities, mixtures = (part[..., : -count - 1 : -1] for part in np.linalg.eigh(B + W @ to_amplitudes))
    eigenvalues = 1 / np.maximum(flexibilities, _LOST / shift)
    return eigenvalues, np.ascontiguousarray(mixtures), to_amplitudes @ mixtures * eigenvalues


def _eigenpairs_of_long_waves(
    B: Array, W: Array, stiffness: Array, shift: float, count: int
) -> tuple[Array, Array, Array]:
    """The matrix (1 + σ B + σ W Σ⁻¹ Wᴴ)⁻¹ has the eigenvalues λ / (λ + σ), for a `shift` σ.

    By Woodbury's identity it needs no inverse of Σ, which would drown the other modes.
    """
    E = np.linalg.inv(np.eye(len(B)) + shift * B)
    EW = E @ W
    to_amplitudes = np.linalg.solve(stiffness + shift * W.conj().T @ EW, EW.conj().T)
    shifted = E - shift * EW @ to_amplitudes
    shares, mixtures = (part[..., :count] for part in np.linalg.eigh(shifted))
    eigenvalues = np.where(shares > _LOST, shift * shares / np.maximum(1 - shares, _LOST), 0)
    amplitudes = to_amplitudes @ mixtures * (eigenvalues + shift)
    small = np.flatnonzero(shares < _SMALL)
    if len(small):
        forces = mixtures[:, small] * eigenvalues[small]
        energies = amplitudes[:, small].conj().T @ stiffness @ amplitudes[:, small] + forces.conj().T @ B @ forces
        eigenvalues[small], turn = np.linalg.eigh(energies)
        mixtures[:, small] = mixtures[:, small] @ turn
        amplitudes[:, small] = amplitudes[:, small] @ turn
    return np.maximum(eigenvalues, 0), mixtures, amplitudes
