"""Steps for many variables between 0 and 1, under few limits.

As in Svanberg's method of moving asymptotes (1987), each variable has its own room, which grows while it keeps its
direction, and the step comes from a separable convex model. Here the limits stay linear, so that targets can be kept.
"""

from collections.abc import Callable

import numpy as np

from meshing.support import Array

_FIRST_ROOM = 0.15
_LEAST_ROOM = 0.002
_MOST_ROOM = 0.3
_WIDER = 1.2
_NARROWER = 0.6
# A variable whose slopes are this share of the mean moves at half the speed. Less lets noise move the idle ones.
_IDLE = 0.3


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
        cost, *rows = slopes / sizes[:, None]
        limits = np.reshape(rows, (-1, len(x)))
        steepness = np.abs(cost) + np.abs(self._pulls) @ np.abs(limits)
        yields = self._room / (steepness + _IDLE * (steepness.mean() or 1.0))
        least = np.maximum(-x, -self._room)
        most = np.minimum(1 - x, self._room)

        def step_for(pulls: Array) -> Array:
            return np.clip(-yields * (cost + pulls @ limits), least, most)

        def minus_dual(sides: Array) -> tuple[float, Array]:
            pulls = sides @ picks
            step = step_for(pulls)
            value = np.mean(step * (cost + pulls @ limits) + step**2 / (2 * yields)) - sides @ ends
            return -value, ends - picks @ (limits @ step) / len(x)

        # One multiplier for each closed side, which keeps picks @ limits @ step below `ends`.
        picks = np.vstack([np.eye(len(lows)), -np.eye(len(lows))])
        ends = np.append(highs, -lows) / np.tile(sizes[1:], 2) / len(x)
        picks, ends = picks[np.isfinite(ends)], ends[np.isfinite(ends)]
        if len(ends):
            self._pulls = _least(minus_dual, np.clip(picks @ self._pulls, 0, most_pull), most_pull) @ picks
        step = step_for(self._pulls)
        self._room = np.clip(self._room * np.where(step * self._last < 0, _NARROWER, _WIDER), _LEAST_ROOM, _MOST_ROOM)
        self._last = step
        return step


def _least(function: Callable[[Array], tuple[float, Array]], start: Array, most: float) -> Array:
    from scipy.optimize import minimize  # Its import would slow every start-up.

    options = {"ftol": 1e-12, "gtol": 1e-7, "maxfun": 100}
    return minimize(function, start, jac=True, bounds=[(0, most)] * len(start), method="L-BFGS-B", options=options).x
