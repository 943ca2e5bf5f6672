"""The entry point for the derivatives of a result by the parameters of its cell and materials."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from homogenize.control import Progress
from homogenize.interface import ROOM_TEMPERATURE, Request, Result, checked_rtol, memory_errors_explained, solve_request
from homogenize.materials import check_plane
from homogenize.tensors import measure
from meshing.support import checks, listed, warn

from .goals import Quantity, QuantityError
from .slopes import (
    NOISE,
    Coordinates,
    Derivative,
    Family,
    Linearization,
    Neighbourhood,
    Rate,
    checked_names,
    checked_rates,
    derivative_along,
)

# A wall that moves by less than this share of the fastest handle stands still, but for the round-off of the rates.
_STILL = 1e-4


class Derivatives(Mapping[str, Derivative]):
    """A `Derivative` for each of the `parameters`, at which the cell has the `result`."""

    result: Result
    parameters: dict[str, float]

    def __init__(self, around: Neighbourhood, rates: dict[str, Rate], linearization: Linearization) -> None:
        self.result = linearization.template.result
        self.parameters = dict(around.parameters)
        self._rates = rates
        self._linearization = linearization
        self._lacking = _tensors_without_derivative(around, rates, linearization)

    def __getitem__(self, name: str) -> Derivative:
        if name not in self._rates:
            raise KeyError(f"{name!r} is none of the parameters {listed(self.parameters)}")
        return derivative_along(self._linearization, self._rates[name], self._lacking[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self.parameters)

    def __len__(self) -> int:
        return len(self.parameters)

    def __repr__(self) -> str:
        return f"Derivatives(by {listed(self.parameters)})"

    def of(self, quantity: Callable[[Result], float]) -> dict[str, float]:
        """The derivatives of any smooth function from a `Result` to a number, by parameter."""
        checked = Quantity(quantity, "the quantity")
        checked(self.result)
        return {name: self._slope(checked, name) for name in self.parameters}

    def _slope(self, quantity: Quantity, name: str) -> float:
        lacking = self._lacking[name]
        try:
            return self._linearization.slopes(self._rates[name], [quantity], lacking).item()
        except QuantityError as error:
            remark = f", by which {listed(lacking)} have none" if lacking else ""
            raise error.within(f"for the derivative by {name!r}{remark}") from error.__cause__


def derivatives(
    family: Callable[..., Any],
    parameters: Mapping[str, float],
    materials: Any = None,
    *,
    plane: str,
    rtol: float = 1e-4,
    weighting: str = "mass",
    temperature: float = ROOM_TEMPERATURE,
    progress: bool | None = None,
) -> Derivatives:
    """Homogenize one cell of a family, and differentiate every tensor by every parameter.

    Parameters
    ----------
    family : a function of named numbers that gives a `Cell`, or `(cell, materials)`. The shapes, the lattice, the
        origin and the materials may all depend on them.
    parameters : the numbers, by name.
    materials : as for `solve`, unless the family gives them. The other arguments are as for `solve` too.

    The derivatives are those of the one mesh that was solved, with its nodes following the outlines. A parameter that
    changes the topology has none, and raises `ValueError`.

    >>> from homogenize import Cell, Circle, Material
    >>> def perforated(radius):
    ...     return Cell((1, 1), [Circle((0.5, 0.5), radius)])
    >>> d = derivatives(perforated, {"radius": 0.25}, Material.isotropic(E=1.0, nu=0.3), plane="stress")
    >>> round(d["radius"].solid_fraction, 5), round(d.of(lambda r: r.youngs_modulus())["radius"], 2)
    (-1.5708, -2.11)
    """
    names = checked_names(parameters, "parameters", "numbers")
    values = {name: checks.number(parameters[name], f"parameters[{name!r}]") for name in names}
    temperature = checks.positive(temperature, "temperature (absolute)")
    cells = Family(family, materials, names)
    base = cells(values)
    request = Request(
        geometry=base.cell,
        materials=base.materials,
        state=check_plane(plane),
        rtol=checked_rtol(rtol),
        weighting=weighting,
    )
    with Progress(progress) as shown, memory_errors_explained():
        solved = solve_request(request, temperature, shown, keeps_factors=True)
        shown.update("differentiating")
        coordinates = Coordinates(base, solved)
        around = Neighbourhood(cells, values, coordinates)
        rates = checked_rates(around, {name: around.rate(name) for name in names})
        linearization = Linearization(solved, coordinates, rates.values())
    idle = [name for name, rate in rates.items() if _changes_nothing(rate, coordinates)]
    if idle:
        warn(f"the parameters {listed(idle)} change neither the cell nor its materials, so their derivatives are zero")
    return Derivatives(around, rates, linearization)


def _changes_nothing(rate: Rate, coordinates: Coordinates) -> bool:
    """A rate is zero also where the family is only level, or changes what no tensor feels."""
    return rate.is_idle and rate.trial.cell == coordinates.base.cell and not coordinates.of(rate.trial).any()


def _tensors_without_derivative(
    around: Neighbourhood, rates: dict[str, Rate], linearization: Linearization
) -> dict[str, tuple[str, ...]]:
    """By parameter. It refuses one by which no tensor has a derivative."""
    lacking: dict[str, tuple[str, ...]] = dict.fromkeys(rates, ())
    walls = linearization.walls
    if walls is None:
        return lacking
    for name, rate in rates.items():
        motion = around.coordinates.parts(rate.vector).handles
        least = max(_STILL * np.abs(motion).max(initial=0), NOISE / abs(rate.offset))
        if walls.parting_speed(motion) > least:
            raise around.no_derivative(name, "it changes the topology: outlines that lie on each other come apart")
        if "G" in linearization.template.matrices and walls.speed_off_seam(motion) > least:
            lacking[name] = measure.CUT_DEPENDENT
    kinked = [name for name in rates if lacking[name]]
    if kinked:
        warn(
            f"the paper's G, D and gamma have no derivative by {listed(kinked)}, and these are None: a side or a "
            "corner leaves the cell's edge. The invariant ones hold; or cut the cell elsewhere, with shifted"
        )
    return lacking
