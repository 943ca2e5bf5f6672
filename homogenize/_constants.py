"""Engineering constants and elementary bounds."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from meshing._checks import Array, finite_array

from ._phases import stack
from ._voigt import ENGINEERING, to_matrix, to_vector

if TYPE_CHECKING:
    from ._result import Result


class Bounds(NamedTuple):
    """The lower and the upper bound: `voigt − matrix` and `matrix − reuss` are positive semi-definite."""

    reuss: Array
    voigt: Array


def _unit_stresses(angle: Any) -> tuple[Array, Array, Array]:
    """Stress along a direction, stress across it, and shear between the two, with the components last."""
    radians = np.radians(finite_array(angle, "angle"))
    c, s = np.cos(radians), np.sin(radians)
    rows = [(c * c, s * s, c * s), (s * s, c * c, -c * s), (-2 * c * s, 2 * c * s, c * c - s * s)]
    along, across, shear = (np.stack(row, axis=-1) for row in rows)
    return along, across, shear


def _compliance(result: "Result", first: Array, second: Array) -> Array:
    return np.einsum("...i,ij,...j->...", first, np.linalg.inv(to_matrix(result.C)), second)


def float_or_array(values: Array) -> Any:
    return values if np.ndim(values) else float(values)


def youngs_modulus(result: "Result", angle: Any) -> Any:
    along = _unit_stresses(angle)[0]
    if result.load_direction is None:
        return float_or_array(1 / _compliance(result, along, along))
    strip = to_vector(np.outer(result.load_direction, result.load_direction))
    modulus = (ENGINEERING * strip) @ to_matrix(result.C) @ (ENGINEERING * strip)
    return float_or_array(np.where(np.abs(along - strip).max(axis=-1) < 1e-9, modulus, 0.0))


def poissons_ratio(result: "Result", angle: Any) -> Any:
    if result.load_direction is not None:
        raise ValueError("Poisson's ratio is not defined: the solid runs through in one direction only")
    along, across, _ = _unit_stresses(angle)
    return float_or_array(-_compliance(result, across, along) / _compliance(result, along, along))


def shear_modulus(result: "Result", angle: Any) -> Any:
    shear = _unit_stresses(angle)[2]
    return float_or_array(
        1 / _compliance(result, shear, shear) if result.load_direction is None else np.zeros(shear.shape[:-1])
    )


def bounds(result: "Result", name: str) -> Bounds:
    if name not in ("C", "kappa"):
        raise ValueError(f'name must be "C" or "kappa", got {name!r}')
    by_phase = getattr(stack(list(result.phase_fractions), result.materials, result.plane), name)
    if by_phase is None:
        raise ValueError("kappa has no bounds: give the materials a conductivity")
    fractions = np.array(list(result.phase_fractions.values()))
    upper = np.tensordot(fractions, by_phase, 1)
    if result.solid_fraction < 1 - 1e-10:
        return Bounds(np.zeros_like(upper), upper)
    return Bounds(np.linalg.inv(np.tensordot(fractions, np.linalg.inv(by_phase), 1)), upper)
