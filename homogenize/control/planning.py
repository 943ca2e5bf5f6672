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

# A layer around a corner has this share of the error of a tip of its size.
_LAYER_SHARE = 0.05
# Its error falls by this factor with each degree.
_LAYER_RATE = 0.1
# No element is forecast to gain faster. A forecast that is too bold costs a whole step more.
_BEST_RATE = 0.03
# Nor slower. One that is too timid wastes unknowns (benchmarks/speed.py tolerances).
_WORST_RATE = 0.7
# A forecast is trusted for so many degrees in one step.
_MOST_RAISES = 4
# And for so many layers, or rounds of splitting.
_MOST_LAYERS = 14
# A slight kink shows in the rate from this degree on.
_KINK_DEGREE = 4
# A slower rate than this gets the kink its layers.
_KINK_RATE = 0.25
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
        """The forecast for the children. A smooth one has the cube of its share of the area as its share of error."""
        parent = refinement.parent
        corners = refinement.corners
        area = refinement.areas()
        # [child, its corner, its parent's corner]: the share of the way to the parent's opposite edge.
        distances = np.stack([corners.sum(axis=2), 1 - corners[:, :, 0], 1 - corners[:, :, 1]], axis=2)
        exponents = np.where(distances == 0, self.exponents[parent, None], np.inf).min(axis=2)
        of_tip = self.tips[parent]
        shares = np.where(of_tip, _shares_of_tips(self.exponents[parent], distances, area), area**3)
        in_layer = of_tip & (area < 1)
        rates = np.where(in_layer, _LAYER_RATE, np.maximum(self.rates[parent] * np.sqrt(area), _BEST_RATE))
        lowest = np.where(in_layer, 2, self.lowest[parent])
        return Forecast(refinement.mesh, self.degrees[parent], self.errors[parent] * shares, rates, exponents, lowest)

    def raises(self, threshold: float) -> Array:
        """By how many degrees each element would reach the threshold."""
        steps = np.ceil(np.log(threshold / (self.errors + 1e-300)) / np.log(self.rates))
        return np.where(self.tips, 0, np.maximum(steps, self.lowest - self.degrees)).astype(np.int64)


def _shares_of_tips(exponents: Array, distances: Array, area: Array) -> Array:
    """By child: its share of its parent's error, whose density falls as r^(2λ − 2) from each singular corner."""
    singular = np.isfinite(exponents)
    densities = distances.max(axis=1) ** (2 * np.where(singular, exponents, 1) - 2)
    touches = (distances == 0).any(axis=1)
    by_corner = singular * densities * area[:, None] * np.where(touches, 1, _LAYER_SHARE)
    return by_corner.sum(axis=1) / np.maximum(singular.sum(axis=1), 1)


def plan_quadratic(forecast: Forecast, goal: float) -> tuple[Mesh, Array]:
    """A mesh of quadratic elements whose errors should sum to `goal`, and its degrees."""
    for _ in range(_MOST_LAYERS):
        marked = (forecast.errors > _threshold(forecast.errors, goal)) & (forecast.halvings_left > 1)
        if forecast.errors.sum() <= goal or not marked.any():
            break
        forecast = forecast.after(split(forecast.mesh, marked & (forecast.errors >= _bulk(forecast.errors, goal))))
    return forecast.mesh, forecast.degrees


def plan(forecast: Forecast, goal: float, highest: int) -> tuple[Mesh, Array]:
    """A mesh and its degrees, up to `highest`, whose errors should sum to `goal`."""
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
    if not forecast.tips.any():
        return forecast
    layers = _count_layers(forecast, threshold)
    if layers.any():
        forecast = forecast.after(graded(forecast.mesh, layers))
    # On a very coarse torus, an element with one vertex twice must be split before it can get layers.
    corners = forecast.mesh.master[forecast.mesh.triangles[:, :3]]
    wrapped = (corners == corners[:, [1, 2, 0]]).any(axis=1) & forecast.tips & (forecast.errors > threshold)
    return forecast.after(split(forecast.mesh, wrapped)) if wrapped.any() else forecast


def _count_layers(forecast: Forecast, threshold: float) -> Array:
    """By master vertex. Each layer shrinks the error at a corner with the exponent λ by LAYER_RATIO^(2λ)."""
    mesh = forecast.mesh
    n = len(mesh.points)
    # One entry for each singular corner of each element.
    element, corner = np.nonzero(np.isfinite(forecast.exponents))
    vertex = mesh.master[mesh.triangles[element, corner]]
    tip_counts = np.bincount(vertex, minlength=n)
    own_excess = (forecast.errors[element] / np.bincount(element)[element]) / threshold
    mean_excess = (np.bincount(vertex, own_excess, n) / np.maximum(tip_counts, 1))[vertex]
    gain_per_layer = -2 * forecast.exponents[element, corner] * math.log(LAYER_RATIO)
    wanted = np.ceil(np.log(np.maximum(mean_excess, 1)) / gain_per_layer)
    possible = forecast.halvings_left[element] / -math.log2(LAYER_RATIO)
    layers = np.full(n, _MOST_LAYERS)
    np.minimum.at(layers, vertex, np.minimum(wanted, possible).astype(int))
    return np.where(tip_counts > 0, np.maximum(layers, 0), 0)


def _degrees(forecast: Forecast, goal: float, highest: int) -> Array:
    most = np.minimum(_MOST_RAISES, highest - forecast.degrees)
    # Whole degrees overshoot, so the threshold can lie higher than if the errors were cut off.
    threshold = _threshold(forecast.errors, goal)
    goal = max(goal, 1.5 * forecast.errors[forecast.tips].sum())
    for slack in (6, 4, 2.5, 1.6, 1):
        raises = np.minimum(forecast.raises(slack * threshold), most)
        if forecast.errors @ forecast.rates**raises <= goal:
            break
    return _in_few_batches(_without_jumps(forecast.mesh, forecast.degrees + raises))


def _without_jumps(mesh: Mesh, degrees: Array) -> Array:
    """An edge has the lower degree of its two elements, which must not hold the other one back."""
    neighbours = opposite_half_edges(mesh).reshape(-1, 3) // 3
    while True:
        lagging = np.append(degrees, 0)[neighbours].max(axis=1) - 1 > degrees
        if not lagging.any():
            return degrees
        degrees = degrees + lagging


def _cost(degree: int) -> float:
    return function_count(degree + 1) ** 1.5


def _in_few_batches(degrees: Array) -> Array:
    """Raise the elements of a rare degree to the next one in use, where that is faster than a batch of their own."""
    for degree, above in itertools.pairwise(np.flatnonzero(np.bincount(degrees)).tolist()):
        if np.count_nonzero(degrees == degree) * (_cost(above) - _cost(degree)) < _BATCH_COST:
            degrees = np.where(degrees == degree, above, degrees)
    return degrees
