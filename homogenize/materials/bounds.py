"""Bounds on the results that follow from the phases and their fractions alone."""

import math
from collections.abc import Callable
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


def _porosity(fractions: Array) -> float:
    return float(1 - fractions.sum()) if fractions.sum() < 1 - 1e-10 else 0.0


def elementary_bounds(by_phase: Array, fractions: Array) -> Bounds:
    """For a stiffness or a conductivity. What `fractions` leave of the cell is pores."""
    upper = np.tensordot(fractions, by_phase, 1)
    if _porosity(fractions) or not by_phase.any(axis=(1, 2)).all():
        return Bounds(np.zeros_like(upper), upper)
    return Bounds(np.linalg.inv(np.tensordot(fractions, np.linalg.inv(by_phase), 1)), upper)


def hashin_shtrikman(
    phases: Phases, fractions: Array, C: Array | None, kappa: Array | None, tolerance: float
) -> dict[str, Interval]:
    """In Walpole's form, which holds for any number of phases that are isotropic in the plane."""

    def interval(value: float, moduli: Array, comparison: Callable[[Callable[[Array], float]], float]) -> Interval:
        def bound(extreme: Callable[[Array], float]) -> float:
            shift = comparison(extreme)
            pores = _porosity(fractions)
            if not shift:
                return 0.0
            return float(1 / (fractions @ (1 / (moduli + shift)) + pores / shift) - shift)

        return Interval(
            bound(lambda values: 0.0 if _porosity(fractions) else values.min()), float(value), bound(np.max)
        )

    def scalar(name: str, matrix: Array, by_phase: Array) -> None:
        if all(_is_round(part, 1e-9) for part in by_phase) and _is_round(matrix, tolerance):
            found[name] = interval(np.trace(matrix) / 2, by_phase[:, 0, 0], lambda extreme: extreme(by_phase[:, 0, 0]))

    found: dict[str, Interval] = {}
    if C is not None and not any(len(C) == 6 and spatial.couples_to_z(part) for part in phases.C):
        plane = np.ix_(*[spatial.IN_PLANE[:3] if len(C) == 6 else range(3)] * 2)
        by_phase = np.array([_moduli(part[plane], 1e-9) for part in phases.C])
        own = _moduli(C[plane], tolerance)
        if np.isfinite(by_phase).all():
            k, mu = by_phase.T
            if np.isfinite(own[0]):
                found["bulk"] = interval(own[0], k, lambda extreme: extreme(mu))
            if np.isfinite(own[1]):
                found["shear"] = interval(
                    own[1], mu, lambda extreme: extreme(k) * extreme(mu) / (extreme(k) + 2 * extreme(mu) or 1)
                )
        if len(C) == 6:
            scalar("axial_shear", C[3:5, 3:5], phases.C[:, 3:5, 3:5])
    if kappa is not None and phases.kappa is not None and not phases.kappa[:, :2, 2:].any():
        scalar("conductivity", kappa[:2, :2], phases.kappa[:, :2, :2])
    if not found:
        raise InputError(
            "no bound of Hashin and Shtrikman applies: they need phases that are isotropic in the plane, and a result "
            "with square or hexagonal symmetry"
        )
    return found


def _is_round(matrix: Array, tolerance: float) -> bool:
    """Whether a 2 × 2 matrix is a multiple of the identity."""
    return bool(np.abs(matrix - np.trace(matrix) / 2 * np.eye(2)).max() <= tolerance * np.abs(matrix).max())


def _moduli(C: Array, tolerance: float) -> tuple[float, float]:
    """The plane bulk modulus, if swelling meets pressure alone; and the shear modulus, if there is one. Else NaN."""
    modes = np.array([[1, 1, 0], [1, -1, 0], [0, 0, 2]]) / 2
    moduli = modes @ C @ modes.T
    if np.abs(moduli[0, 1:]).max() > tolerance * np.sqrt(moduli[0, 0] * moduli.diagonal()[1:].max()):
        return math.nan, math.nan
    return moduli[0, 0], np.trace(moduli[1:, 1:]) / 2 if _is_round(moduli[1:, 1:], tolerance) else math.nan
