"""The search through a family: to the limits by Gauss and Newton, and along them by sequential quadratic programs."""

from contextlib import suppress
from typing import ClassVar

import numpy as np

from meshing.support import Array, InputError

from .descent import descend
from .landscape import Failure, Landscape, Point

# Beside the middle of the ranges, so many places are tried for a start. More find a better valley more often.
_SCOUTS = 8
# If none of them gives a cell, so many more.
_MORE_SCOUTS = 56
# The limits are out of reach if they are from so many starts.
_APPROACHES = 3
# An approach ends within this share of a unit from its aims; or out of their reach, by these.
_NEAR = 0.2
_STOPS = {"ftol": 1e-6, "xtol": 1e-7, "gtol": 1e-14, "max_nfev": 50}
_MOST_DESCENTS = 10
# After steps too far, the next descent has this share of the room.
_SHRINK = 1 / 8
_LEAST_ROOM = 1e-4
# The last descent starts this share of each range away from the best point.
_NUDGE = 0.05


class _ArrivedError(Exception):
    """Ends one of SciPy's loops."""


class FamilySearch:
    """`start` is a place, or None for the best of several."""

    way_out: ClassVar[str] = "widen the ranges, or relax the limit"

    def __init__(self, landscape: Landscape, start: Array | None) -> None:
        self.record = landscape.record
        self.solver = landscape.solver
        self._landscape = landscape
        self._start = start

    def run(self) -> None:
        landscape = self._landscape
        reached = _first_within_limits(landscape, _starts(landscape, self._start))
        if reached is None and self._start is not None:
            reached = _first_within_limits(landscape, _scouts(landscape, _SCOUTS))
        if reached is not None and self.record.goal.objective:
            _improve(landscape, reached)

    def settle(self) -> None:
        """Every point is a candidate already."""

    def last_rtol(self) -> float:
        return self._landscape.rtol


def _starts(landscape: Landscape, start: Array | None) -> list[Point]:
    """The most promising first."""
    given = landscape.at(np.full(landscape.dimension, 0.5) if start is None else start)
    if start is not None and given is not None:
        return [given]
    if start is not None:
        raise landscape.failures[0].error.within("start gives no cell that can be solved")
    found = [*filter(None, [given]), *_scouts(landscape, _SCOUTS)] or _scouts(landscape, _SCOUTS + _MORE_SCOUTS)
    if not found:
        raise _no_cell(landscape.failures)
    return sorted(found, key=_rank)


def _no_cell(failures: list[Failure]) -> InputError:
    """One cause for all places, as a missing material is, has nothing to do with the ranges."""
    first = failures[0]
    if all(failure.error.cause == first.error.cause for failure in failures):
        return first.error.within("no place in the ranges gives a cell that can be solved")
    return first.error.within(f"none of {len(failures)} places in the ranges gives a cell to solve. At {first.where}")


def _rank(point: Point) -> tuple[float, ...]:
    return point.candidate.rank


def _scouts(landscape: Landscape, count: int) -> list[Point]:
    """Spread evenly, by steps of the square roots of the primes. The most promising come first."""
    steps = np.sqrt(_primes(landscape.dimension))
    points = [landscape.at((0.5 + number * steps) % 1) for number in range(1, count + 1)]
    return sorted(filter(None, points), key=_rank)


def _primes(count: int) -> list[int]:
    primes: list[int] = []
    number = 2
    while len(primes) < count:
        if all(number % prime for prime in primes):
            primes.append(number)
        number += 1
    return primes


def _first_within_limits(landscape: Landscape, starts: list[Point]) -> Point | None:
    for start in starts[:_APPROACHES]:
        point = _approach(landscape, start)
        if point.assessment.grade < 2:
            return point
    return None


def _approach(landscape: Landscape, start: Point) -> Point:
    """The point nearest to the limits that least squares find from the start."""
    from scipy.optimize import least_squares  # Its import would slow every start-up.

    weights = start.assessment.weights
    visited = [start]

    def residuals(place: Array) -> Array:
        point = landscape.at(place)
        if point is None:
            return np.full(len(weights), np.inf)
        visited.append(point)
        if _has_arrived(point):
            raise _ArrivedError
        return point.assessment.off_aims / weights

    def jacobian(place: Array) -> Array:
        point = landscape.at(place)
        assert point is not None
        return landscape.slopes(point)[1:] * ((point.assessment.off_aims != 0) / weights)[:, None]

    if start.assessment.grade == 0 and _has_arrived(start):
        return start
    with suppress(_ArrivedError), np.errstate(all="ignore"):
        # This method may rest on a bound, where the nearest design often lies.
        least_squares(residuals, start.place, jacobian, (0, 1), "dogbox", **_STOPS)
    return visited[-1] if _has_arrived(visited[-1]) else min(visited, key=_rank)


def _has_arrived(point: Point) -> bool:
    return bool((np.abs(point.assessment.off_aims) <= _NEAR * point.assessment.units[1:]).all())


def _improve(landscape: Landscape, point: Point) -> None:
    """Descend again and again, as noise or a step too far can end one descent early."""
    room = 1.0
    start = point
    was_nudged = False
    for _ in range(_MOST_DESCENTS):
        failures = len(landscape.failures)
        reached = _approach(landscape, descend(landscape, start, room))
        was_too_far = len(landscape.failures) > failures or reached.assessment.grade == 2
        has_gained = _is_clearly_better(reached, point)
        point = start = min(point, reached, key=_rank)
        if has_gained:
            continue
        if was_too_far and room > _LEAST_ROOM:
            room *= _SHRINK
        elif was_nudged or was_too_far:
            return
        else:
            start = _nudged(landscape, point)
            was_nudged = True


def _is_clearly_better(point: Point, other: Point) -> bool:
    gain = other.assessment.cost - point.assessment.cost
    return point.assessment.grade < 2 and gain > other.assessment.units[0]


def _nudged(landscape: Landscape, point: Point) -> Point:
    """Symmetry makes the objective level at many a place that is no optimum."""
    sizes = _NUDGE * (1 + np.sqrt(_primes(landscape.dimension)) % 1) / 2
    return landscape.at(point.place + sizes * np.where(point.place < 0.5, 1, -1)) or point
