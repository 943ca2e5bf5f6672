"""Climbing to a peak by BFGS. Wolfe's weak conditions let it reach the tip of a cone, after Lewis and Overton."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from meshing.support import Array

# Of one climb.
_MOST_STEPS = 40
# Of one line search.
_MOST_TRIALS = 20
# A step must gain this share of what the slope at its start promises.
_LEAST_GAIN = 1e-4
# At its end, no more than this share of that slope may be left.
_STEEPEST_END = 0.7


class Ground(NamedTuple):
    point: Array
    height: float
    slope: Array


def ascent(ground_at: Callable[[Array], Ground], start: Array, reach: float, tolerance: float) -> Iterator[Ground]:
    """The steps, until less than `tolerance` is to be gained. None is begun with a length above `reach`."""
    here = ground_at(start)
    # The inverse of the curvature, as far as it is known.
    inverse = np.eye(len(start)) * reach / 4 / max(float(np.linalg.norm(here.slope)), 1e-100)
    for _ in range(_MOST_STEPS):
        yield here
        direction = inverse @ here.slope
        if direction @ here.slope <= tolerance:
            return
        direction *= min(1, reach / np.linalg.norm(direction))
        there = _line_search(ground_at, here, direction, tolerance)
        step = there.point - here.point
        flattening = here.slope - there.slope
        if step @ flattening <= 0:
            return
        turn = np.eye(len(start)) - np.outer(step, flattening) / (step @ flattening)
        inverse = turn @ inverse @ turn.T + np.outer(step, step) / (step @ flattening)
        here = there


def _line_search(ground_at: Callable[[Array], Ground], here: Ground, direction: Array, tolerance: float) -> Ground:
    rate = direction @ here.slope
    too_short = 0.0
    too_long = np.inf
    length = 1.0
    for _ in range(_MOST_TRIALS):
        there = ground_at(here.point + length * direction)
        if there.height < here.height + _LEAST_GAIN * length * rate:
            too_long = length
        elif direction @ there.slope > _STEEPEST_END * rate:
            too_short = length
        else:
            break
        if (too_long - too_short) * rate < tolerance:
            break
        length = (too_short + too_long) / 2 if too_long < np.inf else 2 * length
    return there
