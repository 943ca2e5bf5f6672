"""The next mesh and its degrees, from a forecast of each element's error.

Singular corners get layers. Elements that no degree will mend are split. Then degrees go where they gain most for
their cost.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from homogenize.problems import LEAST_BYTES_PER_UNKNOWN, PRECISION_ADVICE, PrecisionError
from meshing.mesh import LAYER_RATIO, Solid, edge_chords, graded, split
from meshing.support import Array, InputError, TooLargeError, check_memory

from .forecast import DEGREES, Forecast

# Of the goal, for the tips at singular corners. Less gives more layers, and more gives higher degrees.
_TIP_SHARE = 0.4
# A count of layers is rounded up from this fraction on.
_LAYER_ROUNDING = 0.3
# Splitting ends within this factor of its goal, since a whole round more would overshoot.
_SPLIT_SLACK = 1.15
# One round splits the elements that hold this share of the error at most.
_BULK = 0.9
# A forecast is trusted for so many layers, or rounds of splitting.
_MOST_LAYERS = 14
# An element whose error falls by a larger factor with each degree is better split.
_SLOW_RATE = 0.35
# An element is a sliver if it is this many times as long as it is high.
_SLIVER = 12
# The time that an element takes, by degree, in units of about 3 µs.
_COSTS = DEGREES**2
# A batch of elements takes this much more, however few they are (benchmarks/speed.py tolerances).
_BATCH_COST = 250
# For new elements. Cubics are the first to keep the areas that curves enclose.
_LOWEST_DEGREE = 3
# With the least solve on it.
_BYTES_PER_ELEMENT = 4 * LEAST_BYTES_PER_UNKNOWN


@dataclass(frozen=True)
class Target:
    rtol: float
    max_dofs: int
    max_degree: int


@dataclass(frozen=True, eq=False)
class Plan:
    """What to solve on, and the forecast for that mesh."""

    solid: Solid
    degrees: Array
    forecast: Forecast


def refine(solid: Solid, forecast: Forecast, goal: float, target: Target) -> Plan:
    """A mesh and its degrees, whose errors should sum to `goal`. Raises TooLargeError if that cannot fit."""
    highest = target.max_degree
    forecast = _with_layers(forecast, _TIP_SHARE * goal, target)
    forecast = _with_splits(forecast, (1 - _TIP_SHARE) * goal, target)
    if forecast.mesh is not solid.mesh:
        solid = _refined_like(solid, forecast)
    lowest = np.maximum(forecast.inherited, np.where(forecast.measured > 0, 2, min(_LOWEST_DEGREE, highest)))
    degrees = _cheapest_degrees(forecast, goal, lowest, highest)
    return Plan(solid, _in_few_batches(_without_jumps(solid, degrees)), forecast)


def _check_room(element_count: int | np.integer, target: Target) -> None:
    """Before a mesh is made. Each element brings two unknowns at least."""
    job = f"a mesh of {element_count:,} triangles"
    if 2 * element_count > target.max_dofs:
        raise TooLargeError(f"{job} is past max_dofs={target.max_dofs:,}")
    check_memory(_BYTES_PER_ELEMENT * element_count, job)


def _refined_like(solid: Solid, forecast: Forecast) -> Solid:
    try:
        return solid.refined(forecast.mesh, forecast.steps)
    except InputError as error:  # Only round-off can have inverted an element.
        raise PrecisionError(error.cause, PRECISION_ADVICE) from None


def _threshold(errors: Array, goal: float) -> float:
    """The level at which the errors, cut off there, sum to `goal`."""
    ordered = np.sort(errors)
    levels = (goal - (np.cumsum(ordered) - ordered)) / np.arange(len(ordered), 0, -1)
    return float(max(levels.max(), goal / len(ordered)))


def _with_layers(forecast: Forecast, goal: float, target: Target) -> Forecast:
    """Each layer shrinks the error at a corner with the exponent λ by LAYER_RATIO^(2λ)."""
    if forecast.singular.sum() <= goal:
        return forecast
    mesh = forecast.mesh
    # One entry for each singular corner of each element.
    element, corner = np.nonzero(forecast.singular)
    vertex = mesh.master[mesh.triangles[element, corner]]
    errors = np.bincount(vertex, forecast.singular[element, corner], len(mesh.points))
    excess = errors[vertex] / _threshold(errors[errors > 0], goal)
    gain_per_layer = -2 * forecast.exponents[element, corner] * math.log(LAYER_RATIO)
    wanted = np.log(np.maximum(excess, 1)) / gain_per_layer + (1 - _LAYER_ROUNDING)
    possible = forecast.halvings_left[element] / -math.log2(LAYER_RATIO)
    layers = np.where(errors > 0, _MOST_LAYERS, 0)
    np.minimum.at(layers, vertex, np.clip(np.minimum(wanted, possible), 0, None).astype(int))
    _check_room(len(mesh.phase) + 2 * layers[vertex].sum(), target)
    return forecast.after(graded(mesh, layers)) if layers.any() else forecast


def _with_splits(forecast: Forecast, goal: float, target: Target) -> Forecast:
    """Split until the degrees can do the rest."""
    for _ in range(_MOST_LAYERS):
        errors = _least_errors(forecast, target.max_degree)
        if errors.sum() <= _SPLIT_SLACK * goal:
            break
        errors = errors * (forecast.halvings_left > 1)
        marked = errors > max(_threshold(errors, goal), _bulk(errors, goal))
        if not marked.any():
            break
        _check_room(len(marked) + 3 * np.count_nonzero(marked), target)
        forecast = forecast.after(split(forecast.mesh, marked))
    return forecast


def _least_errors(forecast: Forecast, highest: int) -> Array:
    """The smooth ones, at the highest degree that is worth its cost."""
    is_slow = forecast.smooth[:, -1] > _SLOW_RATE * forecast.smooth[:, -2]
    degrees = np.where(is_slow, np.clip(forecast.measured + 1, 4, None), highest)
    return forecast.smooth[np.arange(len(degrees)), np.minimum(degrees, highest) - 2]


def _bulk(errors: Array, goal: float) -> float:
    """Just below the least error among the largest ones, which hold most of what must go."""
    ordered = np.sort(errors)[::-1]
    totals = np.cumsum(ordered)
    # The slack marks alike the elements that symmetry makes alike.
    return 0.999 * ordered[np.searchsorted(totals, min(_BULK * totals[-1], _SPLIT_SLACK * (totals[-1] - goal)))]


def _cheapest_degrees(forecast: Forecast, goal: float, lowest: Array, highest: int) -> Array:
    """Of all raises by one degree, take those that gain most for their cost, until the goal is met."""
    errors = forecast.errors
    is_open = (DEGREES[:-1] >= lowest[:, None]) & (DEGREES[:-1] < highest)
    gains = (errors[:, :-1] - errors[:, 1:]) * is_open
    worth = gains / np.diff(_COSTS)
    # What no degree removes must not drive all the others to the highest.
    needed = min(forecast.at(lowest).sum() - goal, gains.sum() - (1 - _TIP_SHARE) / 4 * goal)
    needed = min(needed, gains.sum() - forecast.singular.sum() / 2)
    if needed <= 0:
        return lowest
    order = np.argsort(-worth, axis=None)
    last = order[min(np.searchsorted(np.cumsum(gains.ravel()[order]), needed), len(order) - 1)]
    return lowest + np.count_nonzero(worth > 0.999 * worth.flat[last], axis=1)


def _without_jumps(solid: Solid, degrees: Array) -> Array:
    """An edge has the lower degree of its two elements, which must not hold the other one back.

    A stiff phase feels that even where a soft one lags by a single degree, and so does a sliver.
    """
    neighbours = solid.across.reshape(-1, 3) // 3
    mesh = solid.mesh
    is_plump = np.abs(edge_chords(mesh)).max(axis=1) ** 2 < 2 * _SLIVER * mesh.element_areas()
    slack = (mesh.phase[neighbours] == mesh.phase[:, None]) & is_plump[neighbours]
    while True:
        needed = (np.append(degrees, 0)[neighbours] - slack).max(axis=1)
        if (degrees >= needed).all():
            return degrees
        degrees = np.maximum(degrees, needed)


def _in_few_batches(degrees: Array) -> Array:
    """Raise the elements of a rare degree to the next one in use, where that is faster than a batch of their own."""
    for degree, above in itertools.pairwise(np.flatnonzero(np.bincount(degrees)).tolist()):
        if np.count_nonzero(degrees == degree) * (_COSTS[above - 2] - _COSTS[degree - 2]) < _BATCH_COST:
            degrees = np.where(degrees == degree, above, degrees)
    return degrees
