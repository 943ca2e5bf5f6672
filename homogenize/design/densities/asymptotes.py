"""Steps for many variables between 0 and 1, under few limits.

As in the method of moving asymptotes, each variable has its own room, which grows while it keeps its
direction, and the step comes from a separable convex model. Here the limits stay linear, so that targets can be kept.
"""

from typing import NamedTuple

import numpy as np

from meshing.support import Array

# The room of a variable, and the factors on it. More is faster, and noisier (benchmarks/topology.py).
_FIRST_ROOM = 0.15
_LEAST_ROOM = 0.002
_MOST_ROOM = 0.3
_WIDER = 1.2
_NARROWER = 0.6
# A variable whose slopes are this share of the mean moves at half the speed. Less lets noise move the idle ones.
_IDLE = 0.3
_STOPS = {"ftol": 1e-12, "gtol": 1e-7, "maxfun": 100}


class Asymptotes:
    """It remembers the room and the last step of each variable, and how hard each limit pulled."""

    def __init__(self, count: int, limits: int) -> None:
        self._room = np.full(count, _FIRST_ROOM)
        self._last = np.zeros(count)
        self._pulls = np.zeros(limits)

    def step(self, x: Array, slopes: Array, lows: Array, highs: Array, most_pull: float) -> Array:
        """`slopes` are those of the cost, and then of the limited quantities, whose changes should lie within the ends.

        No limit pulls harder than `most_pull` times the cost, so a far one is approached by sound designs.
        """
        sizes = np.abs(slopes).mean(axis=1)
        sizes = np.where(sizes > 0, sizes, 1.0)
        scaled = slopes / sizes[:, None]
        steepness = np.abs(scaled[0]) + np.abs(self._pulls) @ np.abs(scaled[1:])
        yields = self._room / (steepness + _IDLE * (steepness.mean() or 1.0))
        model = _Model(scaled[0], scaled[1:], yields, np.maximum(-x, -self._room), np.minimum(1 - x, self._room))
        self._pulls = model.pulls(lows / sizes[1:], highs / sizes[1:], self._pulls, most_pull)
        step = model.step_for(self._pulls)
        self._room = np.clip(self._room * np.where(step * self._last < 0, _NARROWER, _WIDER), _LEAST_ROOM, _MOST_ROOM)
        self._last = step
        return step


class _Model(NamedTuple):
    """Σ (cost · step + step² / 2 yields) is to be least, for steps between `least` and `most`."""

    cost: Array
    limits: Array
    yields: Array
    least: Array
    most: Array

    def step_for(self, pulls: Array) -> Array:
        return np.clip(-self.yields * (self.cost + pulls @ self.limits), self.least, self.most)

    def pulls(self, lows: Array, highs: Array, start: Array, most_pull: float) -> Array:
        """The multipliers that keep limits @ step between the ends, from the dual problem."""
        from scipy.optimize import minimize  # Its import would slow every start-up.

        # One multiplier for each closed side, which keeps picks @ limits @ step below its end.
        is_closed = np.isfinite(np.append(highs, lows))
        picks = np.vstack([np.eye(len(lows)), -np.eye(len(lows))])[is_closed]
        ends = np.append(highs, -lows)[is_closed]
        if not len(ends):
            return start

        def minus_dual(sides: Array) -> tuple[float, Array]:
            step = self.step_for(sides @ picks)
            excess = picks @ (self.limits @ step) - ends
            value = step @ (self.cost + step / (2 * self.yields)) + sides @ excess
            return -value / len(step), -excess / len(step)

        first = np.clip(picks @ start, 0, most_pull)
        bounds = [(0, most_pull)] * len(ends)
        return minimize(minus_dual, first, jac=True, bounds=bounds, method="L-BFGS-B", options=_STOPS).x @ picks
