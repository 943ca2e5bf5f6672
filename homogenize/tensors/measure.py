"""The measure of error that every tolerance and estimate refers to."""

from collections.abc import Mapping

import numpy as np

from meshing.support import Array

Matrices = Mapping[str, Array]

# Every tensor, in the order of display.
NAMES = (
    "C",
    "G",
    "D",
    "beta",
    "gamma",
    "kappa",
    "alpha",
    "G_invariant",
    "D_invariant",
    "gamma_invariant",
    "D_positive",
)
# The first-order parent of a higher-order tensor, and the power of length between them.
_PARENTS = {"G": ("C", 1), "D": ("C", 2), "gamma": ("beta", 1)}


def scale(name: str, matrices: Matrices, area: float) -> float:
    """A tensor's largest entry, with a floor for those that can vanish by symmetry."""
    parent, power = _PARENTS.get(name.partition("_")[0], (name, 0))
    return float(max(np.abs(matrices[name]).max(), np.abs(matrices[parent]).max() * (area**0.5 / 20) ** power))


def errors(matrices: Matrices, reference: Matrices, area: float) -> dict[str, float]:
    """The largest entry error of each tensor over its scale."""
    return {
        name: float(np.abs(matrices[name] - reference[name]).max()) / (scale(name, reference, area) or 1.0)
        for name in NAMES
        if name in matrices and name in reference
    }


def whitening(matrix: Array, strips: bool) -> Array:
    """Rows W with W · matrix · Wᵀ = 1, over the directions that carry load: one for `strips`, otherwise all."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors / np.sqrt(np.maximum(values, 1e-16 * values[-1]))).T[-1 if strips else 0 :]


def directional_error(matrix: Array, reference: Array, strips: bool) -> float:
    """The largest relative error of the energy in any direction that carries load."""
    W = whitening(reference, strips)
    return float(np.abs(np.linalg.eigvalsh(W @ (matrix - reference) @ W.T)).max())
