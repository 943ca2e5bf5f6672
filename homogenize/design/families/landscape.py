"""A goal's quantities over the parameters of a family. A place has each range scaled to run from 0 to 1."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from homogenize.design.goals import Assessment, Candidate, QuantityError, Record, TrialSolver
from homogenize.design.slopes import FAILURES, Coordinates, Family, Linearization, Neighbourhood, NoDerivativeError
from homogenize.interface import Solved
from meshing.support import Array, InputError, as_input_error, collected_warnings

# Where the family has a jump, the slopes are taken this far away.
_SIDESTEP = 1e-4
# A place this near to the end of its range is that end, which an optimizer has missed by round-off.
_AT_END = 1e-10


class Failure(NamedTuple):
    where: str
    error: InputError


@dataclass(eq=False)
class Point:
    """A place that gave a cell. `solved` is dropped once the `slopes` (quantities, parameters) are known."""

    place: Array
    candidate: Candidate
    solved: Solved | None
    slopes: Array | None = None

    @property
    def assessment(self) -> Assessment:
        return self.candidate.assessment


class Landscape:
    """`failures` lists the steps that went too far."""

    def __init__(
        self,
        family: Family,
        ranges: Mapping[str, tuple[float, float]],
        solver: TrialSolver,
        rtol: float,
        record: Record,
    ) -> None:
        self.record = record
        self.failures: list[Failure] = []
        self._family = family
        self._ranges = ranges
        self.solver = solver
        self.rtol = rtol
        self._lows, self._highs = np.array(list(ranges.values())).T
        self._seen: dict[bytes, Point | None] = {}
        self._holding_factors: Point | None = None

    @property
    def dimension(self) -> int:
        return len(self._ranges)

    def parameters_at(self, place: Array) -> dict[str, float]:
        values = np.clip(self._lows + place * (self._highs - self._lows), self._lows, self._highs)
        return dict(zip(self._ranges, np.where(place == 1, self._highs, values).tolist()))

    def place_of(self, parameters: Mapping[str, float]) -> Array:
        values = np.array([parameters[name] for name in self._ranges])
        spans = self._highs - self._lows
        return (values - self._lows) / np.where(spans > 0, spans, 1)

    def at(self, place: Array) -> Point | None:
        """None for a step too far: the family refuses it, or its cell cannot be meshed or carries no load."""
        place = np.select([place < _AT_END, place > 1 - _AT_END], [0.0, 1.0], place)
        if place.tobytes() not in self._seen:
            self._seen[place.tobytes()] = self._visit(place)
        return self._seen[place.tobytes()]

    def _visit(self, place: Array) -> Point | None:
        parameters = self.parameters_at(place)
        try:
            with collected_warnings():
                trial = self._family(parameters)
            solved, assessment = self.solver.solve(trial, self.rtol)
        except QuantityError as error:
            raise error.within(f"at {_listing(parameters)}") from error.__cause__
        except FAILURES as error:
            self.failures.append(Failure(_listing(parameters), as_input_error(error)))
            return None
        self.record.note("parameters", assessment.values, parameters)
        point = Point(place, self.record.offer(trial, assessment, parameters), solved)
        # Factors are large, and slopes are nearly always asked for the latest point.
        if self._holding_factors:
            self._holding_factors.solved = None
        self._holding_factors = point
        return point

    def slopes(self, point: Point) -> Array:
        if point.slopes is None:
            try:
                point.slopes = self._slopes(point)
            except NoDerivativeError:
                point.slopes = self._slopes_beside(point)
            point.solved = None
        return point.slopes

    def _slopes_beside(self, point: Point) -> Array:
        beside = self.at(point.place + _SIDESTEP * np.where(point.place < 0.5, 1, -1))
        return np.zeros((len(point.assessment.values), self.dimension)) if beside is None else self._slopes(beside)

    def _slopes(self, point: Point) -> Array:
        trial = point.candidate.trial
        solved = point.solved or self.solver.solve(trial, self.rtol)[0]
        coordinates = Coordinates(trial, solved)
        around = Neighbourhood(self._family, point.candidate.parameters, coordinates, self._ranges)
        free = {name: high - low for name, (low, high) in self._ranges.items() if high > low}
        rates = {name: around.rate(name) for name in free}
        linearization = Linearization(solved, coordinates, rates.values())
        quantities = self.record.goal.quantities
        columns = {name: span * linearization.slopes(rates[name], quantities) for name, span in free.items()}
        return np.column_stack([columns.get(name, np.zeros(len(quantities))) for name in self._ranges])


def _listing(parameters: Mapping[str, float]) -> str:
    return ", ".join(f"{name}={value:.6g}" for name, value in parameters.items())
