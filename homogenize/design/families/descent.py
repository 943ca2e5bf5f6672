"""One descent of the objective, by SciPy's SLSQP.

Each limit has a slack that costs far more than the objective can gain. So every quadratic program has a solution, even
where limits repeat each other or do not depend on the parameters.
"""

import warnings
from contextlib import suppress

import numpy as np

from meshing.support import Array

from .landscape import Landscape, Point

# The first step covers this share of the room.
_FIRST_STEP = 0.25
# The cost of a slack, where the objective and the limits have slopes of about one.
_PENALTY = 100
# What a step too far costs: enough to make the line search back off.
_TOO_FAR = 1e3
_MOST_ITERATIONS = 60
# It ends when so many iterations together have moved no quantity by this share of a unit.
_QUIET_ITERATIONS = 3
_QUIET = 0.2


class _StoppedError(Exception):
    """Ends SciPy's loop."""


def descend(landscape: Landscape, start: Point, room: float) -> Point:
    """The last point that it reached, no further than `room` from the start along any parameter."""
    from scipy.optimize import minimize  # Its import would slow every start-up.

    program = _Program(landscape, start, room)
    limits = [{"type": "ineq", "fun": program.clearances, "jac": program.slopes_of_clearances}]
    with suppress(_StoppedError), warnings.catch_warnings():
        # Some versions step past their bounds by round-off, and say that they went back.
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        minimize(
            program.cost,
            program.first,
            jac=program.slopes_of_cost,
            bounds=program.bounds,
            constraints=limits if landscape.record.goal.limits else (),
            method="SLSQP",
            options={"maxiter": _MOST_ITERATIONS, "ftol": program.least_gain},
        )
    return program.iterates[-1]


class _Program:
    """Its variables are the steps from the start in units of the room, and then the slacks."""

    def __init__(self, landscape: Landscape, start: Point, room: float) -> None:
        self._landscape = landscape
        self._start = start
        self._room = room
        self.iterates = [start]
        assessment = start.assessment
        self._sizes = np.maximum(room * np.linalg.norm(landscape.slopes(start), axis=1), 10 * assessment.units)
        self._sizes[0] /= _FIRST_STEP * assessment.goal.sense
        self.least_gain = 0.01 * float(np.min(assessment.units / np.abs(self._sizes)))
        lows, highs = assessment.aims
        # One row for each closed side: its limit, and 1 for a low end or −1 for a high one.
        side, self._limit = np.nonzero(np.isfinite([lows, highs]))
        self._signs = 1.0 - 2 * side
        slacks = np.abs(assessment.off_aims) / self._sizes[1:]
        self.first = np.append(np.zeros(landscape.dimension), slacks)
        self.bounds = [(max(-1, -at / room), min(1, (1 - at) / room)) for at in start.place]
        self.bounds += [(0, np.inf)] * len(slacks)

    def _point(self, variables: Array) -> Point | None:
        return self._landscape.at(self._start.place + self._room * variables[: self._landscape.dimension])

    def _slacks(self, variables: Array) -> Array:
        return variables[self._landscape.dimension :]

    def _slopes(self, variables: Array) -> Array:
        point = self._point(variables)
        if point is None:
            raise _StoppedError
        if point is not self.iterates[-1]:
            self.iterates.append(point)
            self._stop_if_quiet()
        return self._room * self._landscape.slopes(point) / self._sizes[:, None]

    def _stop_if_quiet(self) -> None:
        latest = [point.assessment.values for point in self.iterates[-_QUIET_ITERATIONS - 1 :]]
        units = self.iterates[-1].assessment.units
        if len(latest) > _QUIET_ITERATIONS and (np.ptp(latest, axis=0) < _QUIET * units).all():
            raise _StoppedError

    def cost(self, variables: Array) -> float:
        point = self._point(variables)
        if point is None:
            return _TOO_FAR + _PENALTY * self._slacks(self.first).sum()
        gain = (point.assessment.values[0] - self._start.assessment.values[0]) / self._sizes[0]
        return gain + _PENALTY * self._slacks(variables).sum()

    def slopes_of_cost(self, variables: Array) -> Array:
        return np.append(self._slopes(variables)[0], np.full(len(self._sizes) - 1, _PENALTY))

    def clearances(self, variables: Array) -> Array:
        assessment = (self._point(variables) or self.iterates[-1]).assessment
        lows, highs = assessment.aims
        ends = np.where(self._signs > 0, lows[self._limit], highs[self._limit])
        within = self._signs * (assessment.values[1:][self._limit] - ends) / self._sizes[1:][self._limit]
        return within + self._slacks(variables)[self._limit]

    def slopes_of_clearances(self, variables: Array) -> Array:
        of_steps = self._signs[:, None] * self._slopes(variables)[1:][self._limit]
        return np.hstack([of_steps, np.eye(len(self._sizes) - 1)[self._limit]])
