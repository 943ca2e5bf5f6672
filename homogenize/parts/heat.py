"""The steady temperatures of a part."""

from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from meshing.support import Array, checks

from .fields import SolvedTemperatures
from .models import Case, Solution
from .places import Convection, Samples, Selection, warn_of_weightless_points
from .solved import Solved
from .tiling import Domain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Heat(Solved):
    """What `Part.conduct` gives. Flows are per thickness. It can be given as `delta_T`, also as `heat - 20`.

    Attributes
    ----------
    dofs : the unknowns of the part, without those inside cells.
    error : the estimated error against the resolved part on the same meshes: of any temperature over their range, and
        in the energy norm. It leaves out the error of the meshes.
    """

    # So that a NumPy number leaves the sum to this class.
    __array_ufunc__ = None

    def __init__(self, case: Case, solution: Solution) -> None:
        super().__init__(case, solution)
        self._given_flows = case.loads.flows
        self._convection = case.loads.convection
        # What has been added to the solution's temperatures, to give those of `_state`.
        self._shift = 0.0

    def __repr__(self) -> str:
        return f"Heat({self.dofs:,} unknowns, error {self.error:.1e})"

    def __add__(self, temperature: float) -> "Heat":
        shifted = copy(self)
        shifted._shift += checks.number(temperature, "what is added to temperatures")
        shifted._state = self._solution.state.shifted(shifted._shift)
        convection = [replace(own, ambient=own.ambient + shifted._shift) for own in self._convection]
        shifted._conditions = replace(self._conditions, convection=convection)
        shifted._found = {}
        return shifted

    __radd__ = __add__

    def __sub__(self, temperature: float) -> "Heat":
        return self + -checks.number(temperature, "what is taken from temperatures")

    def mean_temperature(self, place: Any) -> float:
        selection = self._select(place)
        warn_of_weightless_points(selection)
        return float(self._solution.mean(selection)[0]) + self._shift

    def heat_flow(self, place: Any) -> float:
        """Into the part within a place: from fixed temperatures, given flows and convection."""
        selection = self._select(place, walls=self._acts_on_walls)
        given = sum(flow.within(selection)[0] for flow in self._given_flows)
        convected = sum(self._convected(convection, selection) for convection in self._convection)
        return float(self._solution.reaction(selection)[0] + given + convected)

    def _convected(self, convection: Convection, selection: Selection) -> float:
        shared, own = convection.stretches.overlaps(selection.stretches)
        if not len(shared):
            return 0.0
        samples = Samples.along(shared)
        ambient = convection.stretches[own].interpolated(convection.ambient[own], shared.rule()[0])
        differences = ambient - self._solution.state.at(samples)[..., 0]
        return convection.film * float((samples.weights * differences).sum())

    def peak(
        self, name: str = "temperature", component: str | None = None, *, radius: float | None = None
    ) -> dict[str, Any]:
        """Find the peak of the `"temperature"` or the `"heat_flux"`, as `Response.peak` does."""
        return self._peak(name, component, radius)

    def peak_position(
        self, name: str = "temperature", component: str | None = None, *, radius: float | None = None
    ) -> dict[str, Array]:
        """Find where each value of `peak` lies, as `Response.peak_position` does."""
        return self._peak_position(name, component, radius)

    def extremes(
        self, name: str = "temperature", component: str | None = None, *, radius: float | None = None
    ) -> dict[str, tuple[Any, Any]]:
        """Find the least and the greatest value in each phase, as `Response.extremes` does."""
        return self._ends(name, component, radius)

    def plot(self, name: str = "temperature", component: str | None = None, *, walls: Any = None) -> "Figure":
        """Draw the `"temperature"` or the `"heat_flux"`, as `Response.plot` does."""
        return self._plot(name, component, False, walls)

    def _in(self, domain: Domain) -> SolvedTemperatures:
        return SolvedTemperatures(self._state, domain)
