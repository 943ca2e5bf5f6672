"""From a user's macroscopic state to the source of the fields inside the cell."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from homogenize.recovery import OF_HEAT, Quantities
from homogenize.tensors import spatial, voigt
from meshing.support import Array, InputError, checks, warn

from .cell_fields import Bases, CellFields
from .cell_solution import Load
from .extruded import ExtrudedParameters
from .homogenized import Homogenized
from .local_fields import ELASTIC_FIELDS, lacks_out_of_plane_stress
from .parameters import Parameters


def localize(
    result: Parameters, strain: Any, stress: Any, strain_gradient: Any, delta_T: Any, temperature_gradient: Any
) -> CellFields:
    bases = Bases.of(result)
    load = _checked_load(bases, 2, strain, stress, delta_T, temperature_gradient)
    load = replace(load, gradient=_as_vector(strain_gradient, "strain_gradient", (2, 2, 2)))
    if load.strain.any():
        _require(bases, "phi", "strain needs a result with C")
    if load.stress is not None:
        _require(bases, "phi", "stress needs a result with C")
    if load.gradient.any():
        _require(bases, "psi", "strain_gradient needs a result with D, and has no meaning for separate load paths")
    without = "out_of_plane_stress" if lacks_out_of_plane_stress(bases.materials, result.plane) else None
    names = tuple(name for name in _field_names(bases) if name != without)
    return CellFields(result, _with_strain(result, load), Quantities(names))


def localize_in_space(
    result: ExtrudedParameters, strain: Any, stress: Any, delta_T: Any, temperature_gradient: Any, axis: Any
) -> CellFields:
    bases = Bases.of(result)
    turn = spatial.axes_from(axis)
    load = _checked_load(bases, 3, strain, stress, delta_T, temperature_gradient)
    if strain is not None or stress is not None:
        _require(bases, "phi", "strain and stress need a result with C")
    elif load.delta_T and "phi" in bases.correctors:
        warn(
            "neither strain nor stress is given, so the material is taken to be free of load: "
            "to say so, pass a stress of zeros"
        )
        load = replace(load, stress=np.zeros(6))
    quantities = Quantities(_field_names(bases), axes=tuple(turn.argmax(axis=1).tolist()))
    return CellFields(result, _with_strain(result, _in_axes_of_cell(load, turn)), quantities)


def _field_names(bases: Bases) -> tuple[str, ...]:
    return ELASTIC_FIELDS + (OF_HEAT if "R" in bases.correctors else ())


def _require(bases: Bases, corrector: str, cause: str) -> None:
    if corrector not in bases.correctors:
        raise InputError(cause)


def _checked_load(bases: Bases, dimensions: int, strain: Any, stress: Any, delta_T: Any, slope: Any) -> Load:
    delta_T = checks.number(delta_T, "delta_T")
    slope = checks.finite_array(np.zeros(dimensions) if slope is None else slope, "temperature_gradient", (dimensions,))
    if delta_T and "phi" in bases.correctors:
        _require(bases, "P", "delta_T needs materials with an expansion, and a result with beta")
    if slope.any():
        _require(bases, "R", "temperature_gradient needs materials with a conductivity, and a result with kappa")
    if strain is not None and stress is not None:
        raise InputError("give strain or stress, and not both")
    shape = (dimensions, dimensions)
    stress = None if stress is None else _as_vector(stress, "stress", shape, engineering=False)
    return Load(_as_vector(strain, "strain", shape), stress, np.zeros(6), delta_T, slope)


def _as_vector(value: Any, name: str, shape: tuple[int, ...], engineering: bool = True) -> Array:
    """A tensor that is symmetric in its first two indices as a vector; or that vector."""
    order: Any = spatial if shape[0] == 3 else voigt
    length = len(order.ENGINEERING) * math.prod(shape[2:])
    array = np.zeros(length) if value is None else checks.finite_array(value, name, shape, (length,))
    if array.ndim == 1:
        return array
    if np.abs(array - array.swapaxes(0, 1)).max() > 1e-9 * np.abs(array).max():
        raise InputError(f"{name} must be symmetric in its first two indices, got {array.tolist()}")
    factors = order.ENGINEERING if engineering else 1
    return (factors * order.to_vector(array).T).T.ravel()


def _in_axes_of_cell(load: Load, turn: Array) -> Load:
    """`turn` only relabels the axes, so shears keep their factors."""

    def relabelled(vector: Array) -> Array:
        return spatial.to_vector(turn.T @ vector[spatial.PAIR_OF] @ turn)

    stress = None if load.stress is None else relabelled(load.stress)
    return replace(load, strain=relabelled(load.strain), stress=stress, slope=load.slope @ turn)


def _with_strain(result: Homogenized, load: Load) -> Load:
    """With the strain that gives its stress, if it has one, by the result's tensors."""
    if load.stress is None or not (load.stress.any() or load.delta_T):
        return replace(load, stress=None)
    C = result._needed("C")
    order: Any = spatial if len(C) == 6 else voigt
    beta = order.to_vector(result._needed("beta")) if load.delta_T else np.zeros(len(C))
    return replace(load, strain=load.strain_under(C, beta, result.load_direction is None))
