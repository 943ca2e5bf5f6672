"""Bounds on the results that follow from the phases and their fractions alone."""

import math
from typing import NamedTuple

import numpy as np

from homogenize.tensors import spatial
from meshing.support import Array, InputError

from .phases import Phases


class Bounds(NamedTuple):
    """The lower and the upper bound: `voigt − matrix` and `matrix − reuss` are positive semi-definite."""

    reuss: Array
    voigt: Array


class Interval(NamedTuple):
    """A constant of a result, between its bounds."""

    lower: float
    value: float
    upper: float


def porosity(fractions: Array) -> float:
    return float(1 - fractions.sum()) if fractions.sum() < 1 - 1e-10 else 0.0


def elementary_bounds(by_phase: Array, fractions: Array) -> Bounds:
    """For a stiffness or a conductivity. What `fractions` leave of the cell is pores."""
    upper = np.tensordot(fractions, by_phase, 1)
    if porosity(fractions) or not by_phase.any(axis=(1, 2)).all():
        return Bounds(np.zeros_like(upper), upper)
    return Bounds(np.linalg.inv(np.tensordot(fractions, np.linalg.inv(by_phase), 1)), upper)


def hashin_shtrikman(
    phases: Phases, fractions: Array, C: Array | None, kappa: Array | None, tolerance: float
) -> dict[str, Interval]:
    """In Walpole's form, which holds for any number of phases that are isotropic in the plane.

    `tolerance` is how far the results C and kappa may be from having that symmetry.
    """
    found: dict[str, Interval | None] = {}
    in_space = phases.C.shape[1] == 6
    tilted = in_space and spatial.couples_to_z(phases.C)
    if C is not None and not tilted:
        found |= _plane_intervals(C, phases.C, fractions, tolerance)
        if in_space:
            found["axial_shear"] = _scalar_interval(C[3:5, 3:5], phases.C[:, 3:5, 3:5], fractions, tolerance)
    if kappa is not None and phases.kappa is not None and not phases.kappa[:, :2, 2:].any():
        found["conductivity"] = _scalar_interval(kappa[:2, :2], phases.kappa[:, :2, :2], fractions, tolerance)
    if not any(found.values()):
        raise InputError(
            "no bound of Hashin and Shtrikman applies: they need phases that are isotropic in the plane, "
            "and a result with square or hexagonal symmetry"
        )
    return {name: interval for name, interval in found.items() if interval}


def _walpole(moduli: Array, fractions: Array, shift: float) -> float:
    """⟨1 / (m + m*)⟩⁻¹ − m*, where the shift m* comes from the softest or the stiffest phase. Pores have m = 0."""
    if not shift:
        return 0.0
    return float(1 / (fractions @ (1 / (moduli + shift)) + porosity(fractions) / shift) - shift)


def _interval(value: float, moduli: Array, fractions: Array, low_shift: float, high_shift: float) -> Interval:
    return Interval(_walpole(moduli, fractions, low_shift), float(value), _walpole(moduli, fractions, high_shift))


def _extremes(moduli: Array, fractions: Array) -> tuple[float, float]:
    """The least and the greatest modulus, pores included."""
    least = 0.0 if porosity(fractions) else moduli.min()
    return least, moduli.max()


def _scalar_interval(matrix: Array, by_phase: Array, fractions: Array, tolerance: float) -> Interval | None:
    """For conduction, or for shear along z: m* is the extreme modulus itself."""
    if not all(_is_round(part, 1e-9) for part in by_phase) or not _is_round(matrix, tolerance):
        return None
    moduli = by_phase[:, 0, 0]
    return _interval(np.trace(matrix) / 2, moduli, fractions, *_extremes(moduli, fractions))


def _plane_intervals(C: Array, by_phase: Array, fractions: Array, tolerance: float) -> dict[str, Interval]:
    """For the bulk modulus k, m* = μ; and for the shear modulus μ, m* = k μ / (k + 2μ)."""
    rows = spatial.IN_PLANE[:3] if len(C) == 6 else [0, 1, 2]
    plane = np.ix_(rows, rows)
    k, mu = np.array([_moduli(part[plane], 1e-9) for part in by_phase]).T
    if not np.isfinite([k, mu]).all():
        return {}
    bulk, shear = _moduli(C[plane], tolerance)
    least_k, most_k = _extremes(k, fractions)
    least_mu, most_mu = _extremes(mu, fractions)
    found = {}
    if np.isfinite(bulk):
        found["bulk"] = _interval(bulk, k, fractions, least_mu, most_mu)
    if np.isfinite(shear):
        found["shear"] = _interval(shear, mu, fractions, _shear_shift(least_k, least_mu), _shear_shift(most_k, most_mu))
    return found


def _shear_shift(k: float, mu: float) -> float:
    return k * mu / (k + 2 * mu) if mu else 0.0


def _is_round(matrix: Array, tolerance: float) -> bool:
    """Whether a 2 × 2 matrix is a multiple of the identity."""
    deviator = matrix - np.trace(matrix) / 2 * np.eye(2)
    return bool(np.abs(deviator).max() <= tolerance * np.abs(matrix).max())


def _moduli(C: Array, tolerance: float) -> tuple[float, float]:
    """The plane bulk modulus, if swelling meets pressure alone; and the shear modulus, if there is one. Else NaN."""
    modes = np.array([[1, 1, 0], [1, -1, 0], [0, 0, 2]]) / 2
    moduli = modes @ C @ modes.T
    coupling = np.abs(moduli[0, 1:]).max()
    if coupling > tolerance * np.sqrt(moduli[0, 0] * moduli.diagonal()[1:].max()):
        return math.nan, math.nan
    shears = moduli[1:, 1:]
    shear = np.trace(shears) / 2 if _is_round(shears, tolerance) else math.nan
    return moduli[0, 0], shear
