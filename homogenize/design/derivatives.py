"""The entry point for the derivatives of a result by the parameters of its cell and materials."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from homogenize.control import Progress
from homogenize.interface import ROOM_TEMPERATURE, Request, Result, checked_rtol, memory_errors_explained, solve_request
from homogenize.materials import check_plane
from homogenize.results import Invariant, PlaneTensors
from meshing.support import Array, checks, listed, warn

from .goals import Quantity
from .slopes import Family, Neighbourhood, Neighbours, check_topology, checked_names, neighbours_by_parameter

_TENSORS = ("C", "G", "D", "beta", "gamma", "kappa", "alpha")
_NUMBERS = ("a", "density", "heat_capacity", "specific_heat", "solid_fraction", "lattice")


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


class Derivatives(Mapping[str, Derivative]):
    """A `Derivative` for each of the `parameters`, at which the cell has the `result`."""

    result: Result
    parameters: dict[str, float]

    def __init__(self, result: Result, parameters: dict[str, float], neighbours: dict[str, Neighbours]) -> None:
        self.result = result
        self.parameters = parameters
        self._neighbours = neighbours

    def __getitem__(self, name: str) -> Derivative:
        if name not in self._neighbours:
            raise KeyError(f"{name!r} is none of the parameters {listed(self.parameters)}")
        return _derivative(self._neighbours[name])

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
        return {name: neighbours.slope(checked) for name, neighbours in self._neighbours.items()}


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
    family : a function of named numbers that gives a `Cell`, or `(cell, materials)`. The shapes, the lattice, the origin
        and the materials may all depend on them.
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
        around = Neighbourhood(cells, values, base, solved)
        differences = {name: around.difference(name) for name in names}
        check_topology(around, differences)
        neighbours = neighbours_by_parameter(around, differences, is_strict=True)
    idle = [name for name in names if differences[name].is_empty]
    if idle:
        warn(f"the parameters {listed(idle)} change neither the cell nor its materials, so their derivatives are zero")
    return Derivatives(solved.result, values, neighbours)


def _derivative(neighbours: Neighbours) -> Derivative:
    low, high = neighbours.results()

    def slope(before: Any, after: Any) -> Any:
        return None if before is None else (after - before) / neighbours.difference.width

    def slopes(before: Any, after: Any, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: slope(getattr(before, name), getattr(after, name)) for name in names}

    invariant = slopes(low.invariant, high.invariant, Invariant._NAMES)
    return Derivative(
        **slopes(low, high, _TENSORS + _NUMBERS),
        invariant=Invariant(**invariant, D_is_positive_definite=None, D_positive_is_positive_definite=None),
        phase_fractions={name: slope(low.phase_fractions[name], share) for name, share in high.phase_fractions.items()},
    )
