"""The derivatives of a result by one parameter."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from homogenize.interface import amounts, thermal_coefficient
from homogenize.results import Invariant, PlaneTensors, named_tensors
from homogenize.tensors import constants, voigt
from meshing.support import Array

from .linear import Linearization
from .rates import Rate


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Derivative(PlaneTensors):
    """The derivatives of the tensors and numbers of a `Result` by one parameter, under the same names."""

    C: Array | None
    G: Array | None
    D: Array | None
    beta: Array | None
    gamma: Array | None
    kappa: Array | None
    alpha: Array | None
    invariant: Invariant
    a: float | None
    density: float | None
    heat_capacity: float | None
    specific_heat: float | None
    solid_fraction: float
    phase_fractions: dict[str, float]
    lattice: Array

    def __repr__(self) -> str:
        return f"Derivative(of {', '.join(name for name in self._NAMES if self._tensor(name) is not None)})"


def derivative_along(linearization: Linearization, rate: Rate, without: Collection[str]) -> Derivative:
    template = linearization.template
    result = template.result
    matrices = template.matrices_in(linearization.state_rate(rate))
    if result.alpha is not None:
        # δα = C⁻¹ : (δβ − δC : α)
        free_strain = voigt.ENGINEERING * voigt.to_vector(result.alpha)
        unbalanced = voigt.to_vector(matrices["beta"]) - matrices["C"] @ free_strain
        matrices["alpha"] = constants.expansion(template.matrices["C"], unbalanced)
    numbers = _of_amounts(linearization, rate, matrices["fractions"])
    return Derivative(
        **named_tensors({name: matrix for name, matrix in matrices.items() if name not in without}),
        **numbers,
        a=thermal_coefficient(matrices, numbers["heat_capacity"], result.temperature),
        lattice=result.lattice @ linearization.coordinates.parts(rate.vector).stretch.T,
    )


def _of_amounts(linearization: Linearization, rate: Rate, of_fractions: Array) -> dict[str, Any]:
    coordinates = linearization.coordinates
    fractions = linearization.template.matrices["fractions"]
    of_constants = coordinates.parts(rate.vector).constants
    step = linearization.step_along(rate)
    low, high = (
        amounts(coordinates.phases_after(h * of_constants), fractions + h * of_fractions) for h in (-step, step)
    )
    names = low.pop("phase_fractions")
    slopes = {name: None if value is None else (high[name] - value) / (2 * step) for name, value in low.items()}
    return slopes | {"phase_fractions": dict(zip(names, of_fractions.tolist()))}
