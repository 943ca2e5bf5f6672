"""The gaps between the bands, over the whole zone.

Bands are numbered in the order of their frequencies. So the top of one is smooth unless it touches the next, where there
is no gap; and likewise the bottom of the next. Each is climbed from the best points of a grid.
"""

import itertools
from collections.abc import Callable

import numpy as np

from meshing.support import Array

from .zone import Zone, distinct

# From coordinates to the frequencies there, and their derivatives (bands, coordinates).
Dispersion = Callable[[Array], tuple[Array, Array]]

# The grid has so many points along each period. More find narrower peaks (benchmarks/random_bands.py).
_DIVISIONS = 8
# Higher bands fold more often, so beyond this number the grid gets finer.
_BANDS_OF_GRID = 12
# Of the tolerance: a climb ends when less than this is to be gained.
_CLIMB_SHARE = 0.02
# A climb starts this far from its grid point, in steps of the grid. Points of symmetry are level, even as saddles.
_ASIDE = np.array([0.11, 0.07])
# Of one climb.
_MOST_STEPS = 40
# Of one line search.
_MOST_TRIALS = 20


class Search:
    """`known` holds the frequencies (wave vectors, bands) found so far. Edges closer than `tolerance` may be one."""

    def __init__(self, known: Array, tolerance: float) -> None:
        self._tolerance = tolerance
        self._tops = known.max(axis=0)
        self._bottoms = known.min(axis=0)

    def candidates(self) -> list[int]:
        """The bands that have not been seen to meet the next."""
        return [band for band in range(len(self._tops) - 1) if self._is_open(band)]

    def _is_open(self, band: int) -> bool:
        return self._tops[band] < self._bottoms[band + 1] * (1 - 2 * self._tolerance)

    def gaps(self, dispersion: Dispersion, zone: Zone) -> list[tuple[float, float]]:
        divisions = _DIVISIONS * int(np.ceil(np.sqrt(len(self._tops) / _BANDS_OF_GRID)))
        self._dispersion = dispersion
        grid = zone.grid(divisions)
        frequencies, slopes = self._on_grid(grid)
        for band in self.candidates():
            for edge, sign in ((band, 1), (band + 1, -1)):
                starts = _promising_points(grid, sign * frequencies[..., edge], sign * slopes[..., edge, :])
                for start in starts:
                    self._climb(band, edge, sign, start, 1 / divisions)
        return [(float(self._tops[band]), float(self._bottoms[band + 1])) for band in self.candidates()]

    def _visit(self, points: Array) -> tuple[Array, Array]:
        frequencies, slopes = self._dispersion(points)
        self._tops = np.maximum(self._tops, frequencies.max(axis=0))
        self._bottoms = np.minimum(self._bottoms, frequencies.min(axis=0))
        return frequencies, slopes

    def _on_grid(self, grid: Array) -> tuple[Array, Array]:
        frequencies, slopes = self._visit(grid.reshape(-1, grid.shape[-1]))
        return frequencies.reshape(*grid.shape[:-1], -1), slopes.reshape(*grid.shape[:-1], *slopes.shape[1:])

    def _climb(self, band: int, edge: int, sign: int, start: Array, reach: float) -> None:
        """Up `sign` times the frequency of the band `edge`, while the gap above `band` stays open."""
        scale = self._bottoms[band + 1]

        def height(point: Array) -> tuple[float, Array]:
            (frequencies,), (slopes,) = self._visit(point[None])
            return sign * frequencies[edge] / scale, sign * slopes[edge] / scale

        if self._is_open(band):
            for _ in _ascent(height, start + reach * _ASIDE[: len(start)], reach, _CLIMB_SHARE * self._tolerance):
                if not self._is_open(band):
                    return


def _promising_points(grid: Array, heights: Array, slopes: Array) -> Array:
    """The grid's points from which the highest peak may be near, the highest first."""
    axes = tuple(range(heights.ndim))
    step = 1 / len(grid)
    shifts = [shift for shift in itertools.product((-1, 0, 1), repeat=heights.ndim) if any(shift)]
    is_peak = np.ones(heights.shape, bool)
    rise = np.zeros(heights.shape)
    for shift in shifts:
        neighbours = np.roll(heights, np.negative(shift), axes)
        # A higher neighbour is no way up if the ground falls towards it.
        is_peak &= neighbours <= heights
        rise = np.maximum(rise, np.abs(neighbours - heights))
    by_slope = heights + np.linalg.norm(slopes, axis=-1) * step * 0.75
    chosen = (is_peak & (heights + rise >= heights.max())) | _hides_a_peak(heights, slopes, by_slope)
    points = grid[chosen][np.argsort(-heights[chosen], kind="stable")]
    return distinct(points).coordinates


def _hides_a_peak(heights: Array, slopes: Array, reachable: Array) -> Array:
    """By grid point: whether the ground rises from it towards a neighbour that is lower, and may pass the best."""
    steepest = np.rint(slopes / np.abs(slopes).max(axis=-1, keepdims=True).clip(1e-300)).astype(int)
    places = np.indices(heights.shape) + np.moveaxis(steepest, -1, 0)
    ahead = heights[tuple(places % len(heights))]
    return (ahead < heights) & (reachable > heights.max())


def _ascent(height: Callable[[Array], tuple[float, Array]], point: Array, reach: float, least_gain: float):
    """Yields after each step of BFGS. With Wolfe's weak conditions it reaches the tip of a cone too (Lewis and Overton)."""
    value, slope = height(point)
    inverse = np.eye(len(point)) * reach / 4 / max(np.linalg.norm(slope), 1e-300)
    for _ in range(_MOST_STEPS):
        yield
        direction = inverse @ slope
        if direction @ slope <= least_gain:
            return
        direction *= min(1, reach / np.linalg.norm(direction))
        step, value, new_slope = _line_search(height, point, direction, value, slope, least_gain)
        change = slope - new_slope
        if step @ change <= 0:
            return
        turn = np.eye(len(point)) - np.outer(step, change) / (step @ change)
        inverse = turn @ inverse @ turn.T + np.outer(step, step) / (step @ change)
        point = point + step
        slope = new_slope


def _line_search(height, point, direction, value, slope, least_gain):
    """A step that gains enough, and after which the ground is less steep; with the height and the slope there."""
    rate = direction @ slope
    short, long = 0.0, np.inf
    length = 1.0
    for _ in range(_MOST_TRIALS):
        new_value, new_slope = height(point + length * direction)
        if new_value < value + 1e-4 * length * rate:
            long = length
        elif direction @ new_slope > 0.7 * rate:
            short = length
        else:
            break
        if (long - short) * rate < least_gain:
            break
        length = (short + long) / 2 if long < np.inf else 2 * length
    return length * direction, new_value, new_slope
