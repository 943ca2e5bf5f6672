"""The next mesh and its degrees, from a forecast of each element's error.

Corners get layers, which shrink their error by a known power. Smooth elements get higher degrees, which shrink it at
their own rate, and are split where that would take too many. All aim at one threshold of error for each element.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem2d.elements import function_count
from meshing.mesh import LAYER_RATIO, Mesh, Refinement, as_complex, graded, opposite_half_edges, split
from meshing.support import Array

from .singularities import Singularities

# A layer around a corner has this share of the error of a tip of its size, and this rate.
_LAYER_SHARE, _LAYER_RATE = 0.05, 0.1
_BEST_RATE, _WORST_RATE = 0.03, 0.7
# A forecast is trusted for so many degrees and layers.
_MOST_RAISES, _MOST_LAYERS = 4, 14
# A slight kink shows in the rate from this degree on.
_KINK_DEGREE, _KINK_RATE = 4, 0.25
# Elements stay this much larger than their coordinates, so that round-off cannot distort them.
_LEAST_HEIGHT = 1e-12
# A batch of elements costs as much as this in `_cost`, however few they are.
_BATCH_COST = 1500


@dataclass(frozen=True, eq=False)
class Forecast:
    """By element: its degree, the error of the solution that checks it, and the rate of that with the degree.

    `exponents` is by corner, and infinite where the solution is smooth. A tip is an element with a finite one.
    """

    mesh: Mesh
    degrees: Array
    errors: Array
    rates: Array
    exponents: Array
    # The degree that it may fall to.
    lowest: Array

    @classmethod
    def of(cls, mesh: Mesh, degrees: Array, errors: Array, rates: Array, singularities: Singularities) -> "Forecast":
        vertex = mesh.master[mesh.triangles[:, :3]]
        slow = ((degrees >= _KINK_DEGREE) & (rates > _KINK_RATE))[:, None] & (singularities.likely < 2)
        layered = singularities.sharp | np.isin(vertex, vertex[slow])
        return cls(
            mesh,
            degrees,
            errors,
            np.clip(rates, _BEST_RATE, _WORST_RATE),
            np.where(layered, singularities.likely, np.inf),
            degrees,
        )

    @cached_property
    def tips(self) -> Array:
        return np.isfinite(self.exponents).any(axis=1)

    @cached_property
    def halvings_left(self) -> Array:
        """How often each element can still be halved in double precision."""
        corners = as_complex(self.mesh.points)[self.mesh.triangles[:, :3]]
        heights = self.mesh.element_areas() / np.abs(corners - corners[:, [1, 2, 0]]).max(axis=1)
        return np.log2(heights / (_LEAST_HEIGHT * np.abs(self.mesh.points).max()))

    def after(self, refinement: Refinement) -> "Forecast":
        parent = refinement.parent
        corners = refinement.corners
        area = refinement.areas()
        # [child, its corner, its parent's corner]: the share of the way to the parent's opposite edge.
        distances = np.stack([corners.sum(axis=2), 1 - corners[:, :, 0], 1 - corners[:, :, 1]], axis=2)
        reach = distances.max(axis=1)
        singular = np.isfinite(self.exponents[parent])
        touches = distances == 0
        exponents = np.where(touches, self.exponents[parent, None], np.inf).min(axis=2)
        powers = reach ** (2 * np.where(singular, self.exponents[parent], 1) - 2)
        by_corner = singular * powers * area[:, None] * np.where(touches.any(axis=1), 1, _LAYER_SHARE)
        of_tip = self.tips[parent]
        in_layer = self.tips[parent] & (area < 1)
        shares = np.where(of_tip, by_corner.sum(axis=1) / np.maximum(singular.sum(axis=1), 1), area**3)
        rates = np.where(in_layer, _LAYER_RATE, np.maximum(self.rates[parent] * np.sqrt(area), _BEST_RATE))
        lowest = np.where(in_layer, 2, self.lowest[parent])
        return Forecast(refinement.mesh, self.degrees[parent], self.errors[parent] * shares, rates, exponents, lowest)

    def raises(self, threshold: float) -> Array:
        """By how many degrees each element would reach the threshold."""
        steps = np.ceil(np.log(threshold / (self.errors + 1e-300)) / np.log(self.rates))
        return np.where(self.tips, 0, np.maximum(steps, self.lowest - self.degrees)).astype(np.int64)


def plan(forecast: Forecast, goal: float, highest: int | None) -> tuple[Mesh, Array]:
    """A mesh and its degrees, up to `highest`, whose errors should sum to `goal`. None keeps to quadratic elements."""
    if highest is None:
        for _ in range(_MOST_LAYERS):
            marked = (forecast.errors > _threshold(forecast.errors, goal)) & (forecast.halvings_left > 1)
            if forecast.errors.sum() <= goal or not marked.any():
                break
            forecast = forecast.after(split(forecast.mesh, marked & (forecast.errors >= _bulk(forecast.errors, goal))))
        return forecast.mesh, forecast.degrees
    forecast = _with_layers(forecast, _threshold(forecast.errors, goal))
    for _ in range(2):
        raises = forecast.raises(3 * _threshold(forecast.errors, goal))
        beyond = forecast.degrees + np.minimum(raises, _MOST_RAISES) > highest
        marked = (beyond | ((raises > _MOST_RAISES) & (forecast.rates > 0.35))) & (forecast.halvings_left > 1)
        if not marked.any():
            break
        forecast = forecast.after(split(forecast.mesh, marked))
    return forecast.mesh, _degrees(forecast, goal, highest)


def _threshold(errors: Array, goal: float) -> float:
    """The level at which the errors, cut off there, sum to `goal`."""
    ordered = np.sort(errors)
    levels = (goal - (np.cumsum(ordered) - ordered)) / np.arange(len(ordered), 0, -1)
    return float(max(levels.max(), goal / len(ordered)))


def _bulk(errors: Array, goal: float) -> float:
    """The least error among the largest ones, which hold most of what must go."""
    ordered = np.sort(errors)[::-1]
    totals = np.cumsum(ordered)
    # The slack marks alike the elements that symmetry makes alike.
    return 0.999 * ordered[np.searchsorted(totals, min(0.9 * totals[-1], 1.1 * (totals[-1] - goal)))]


def _with_layers(forecast: Forecast, threshold: float) -> Forecast:
    element, corner = np.nonzero(np.isfinite(forecast.exponents))
    if not len(element):
        return forecast
    mesh = forecast.mesh
    n = len(forecast.mesh.points)
    vertex = mesh.master[mesh.triangles[element, corner]]
    shared = (forecast.errors[element] / np.bincount(element)[element]) / threshold
    excess = (np.bincount(vertex, shared, n) / np.maximum(np.bincount(vertex, minlength=n), 1))[vertex]
    wanted = np.ceil(np.log(np.maximum(excess, 1)) / (-2 * forecast.exponents[element, corner] * math.log(LAYER_RATIO)))
    layers = np.full(n, _MOST_LAYERS)
    np.minimum.at(
        layers, vertex, np.minimum(wanted, forecast.halvings_left[element] / -math.log2(LAYER_RATIO)).astype(int)
    )
    layers = np.where(np.bincount(vertex, minlength=n) > 0, np.maximum(layers, 0), 0)
    forecast = forecast.after(graded(mesh, layers)) if layers.any() else forecast
    # On a very coarse torus, an element with one vertex twice must be split before it can get layers.
    corners = forecast.mesh.master[forecast.mesh.triangles[:, :3]]
    wrapped = (corners == corners[:, [1, 2, 0]]).any(axis=1) & forecast.tips & (forecast.errors > threshold)
    return forecast.after(split(forecast.mesh, wrapped)) if wrapped.any() else forecast


def _degrees(forecast: Forecast, goal: float, highest: int) -> Array:
    most = np.minimum(_MOST_RAISES, highest - forecast.degrees)
    # Whole degrees overshoot, so the threshold can lie higher than if the errors were cut off.
    threshold = _threshold(forecast.errors, goal)
    goal = max(goal, 1.5 * forecast.errors[forecast.tips].sum())
    for slack in (6, 4, 2.5, 1.6, 1):
        raises = np.minimum(forecast.raises(slack * threshold), most)
        if forecast.errors @ forecast.rates**raises <= goal:
            break
    degrees = forecast.degrees + raises
    neighbours = opposite_half_edges(forecast.mesh).reshape(-1, 3) // 3
    # An edge has the lower degree of its two elements, which must not hold the other one back.
    while (lifted := np.append(degrees, 0)[neighbours].max(axis=1) - 1 > degrees).any():
        degrees = degrees + lifted
    return _in_few_batches(degrees)


def _cost(degree: int) -> float:
    return function_count(degree + 1) ** 1.5


def _in_few_batches(degrees: Array) -> Array:
    """Raise the elements of a rare degree to the next one in use, where that is faster than a batch of their own."""
    for degree, above in itertools.pairwise(np.flatnonzero(np.bincount(degrees)).tolist()):
        if np.count_nonzero(degrees == degree) * (_cost(above) - _cost(degree)) < _BATCH_COST:
            degrees = np.where(degrees == degree, above, degrees)
    return degrees
