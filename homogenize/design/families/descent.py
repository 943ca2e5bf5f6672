"""One descent of the objective within the limits, by SciPy's SLSQP."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from meshing.support import Array

from .landscape import Landscape, Point

# The first step covers this share of the room.
_FIRST_STEP = 0.25
# A limit that the whole ranges move by fewer units does not depend on the parameters, or repeats other targets.
_LEAST_EFFECT = 10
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
    with suppress(_StoppedError), warnings.catch_warnings():
        # Some versions step past their bounds by round-off, and say that they went back.
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        minimize(
            program.cost,
            np.zeros(landscape.dimension),
            jac=program.slopes_of_cost,
            bounds=program.bounds,
            constraints=program.constraints(),
            method="SLSQP",
            options={"maxiter": _MOST_ITERATIONS, "ftol": program.least_gain},
        )
    return program.iterates[-1]


class _Program:
    """Its variables are the steps from the start, in units of the room."""

    def __init__(self, landscape: Landscape, start: Point, room: float) -> None:
        self._landscape = landscape
        self._start = start
        self._room = room
        self.iterates = [start]
        units = start.assessment.units
        # By quantity: what it is divided by, so that all have slopes of about one.
        self._sizes = np.maximum(room * np.linalg.norm(landscape.slopes(start), axis=1), _LEAST_EFFECT * units)
        self._sizes[0] /= _FIRST_STEP * start.assessment.goal.sense
        self.least_gain = 0.01 * float(np.min(units / np.abs(self._sizes)))
        self.bounds = [(max(-1, -at / room), min(1, (1 - at) / room)) for at in start.place]

    def _point(self, variables: Array) -> Point | None:
        return self._landscape.at(self._start.place + self._room * variables)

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
            return _TOO_FAR
        return (point.assessment.values[0] - self._start.assessment.values[0]) / self._sizes[0]

    def slopes_of_cost(self, variables: Array) -> Array:
        return self._slopes(variables)[0]

    def constraints(self) -> list[dict[str, Any]]:
        """Without those that have no effect of their own, on which SLSQP would fail."""
        assessment = self._start.assessment
        effects = self._landscape.slopes(self._start)[1:] / assessment.units[1:, None]
        remainders = effects.copy()
        found = []
        for limit, (low, high) in enumerate(zip(*assessment.aims)):
            is_target = high - low < assessment.units[1 + limit]
            if is_target and np.linalg.norm(remainders[limit]) > _LEAST_EFFECT:
                found.append(self._constraint("eq", limit, side=0))
                direction = remainders[limit] / np.linalg.norm(remainders[limit])
                remainders -= np.outer(remainders @ direction, direction)
            elif not is_target and np.linalg.norm(effects[limit]) > _LEAST_EFFECT:
                found += [self._constraint("ineq", limit, side) for side in (0, 1) if np.isfinite((low, high)[side])]
        return found

    def _constraint(self, kind: str, limit: int, side: int) -> dict[str, Any]:
        """How far the limit's quantity lies within its low aim, for the `side` 0, or within its high one."""
        sign = -1 if side else 1

        def clearance(variables: Array) -> float:
            assessment = (self._point(variables) or self.iterates[-1]).assessment
            return sign * (assessment.values[1 + limit] - assessment.aims[side][limit]) / self._sizes[1 + limit]

        return {"type": kind, "fun": clearance, "jac": lambda variables: sign * self._slopes(variables)[1 + limit]}
