"""The gaps between the bands, over the whole zone.

Bands are numbered in the order of their frequencies. So the top of one is smooth unless it touches the next, where
there is no gap; and likewise the bottom of the next. Each is climbed from the best points of a grid.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from meshing.support import Array

from .ascent import Ground, ascent
from .zone import Zone, distinct

# From coordinates to the frequencies (waves, bands), and their derivatives (waves, bands, coordinates).
Dispersion = Callable[[Array], tuple[Array, Array]]

# The grid has so many points along each period. More find narrower peaks (benchmarks/random_bands.py).
_DIVISIONS = 8
# Higher bands fold more often, so beyond this number the grid gets finer.
_BANDS_OF_GRID = 12
# Of the tolerance: a climb ends when less than this is to be gained.
_CLIMB_SHARE = 0.02
# A climb starts this far from its grid point, in steps of the grid. Points of symmetry are level, even as saddles.
_ASIDE = np.array([0.11, 0.07])


class Ranges:
    """Of the bands, as far as their frequencies are known. Each of those may be off by the share `tolerance`."""

    def __init__(self, frequencies: Array, tolerance: float) -> None:
        self.tolerance = tolerance
        self.tops = frequencies.max(axis=0)
        self.bottoms = frequencies.min(axis=0)

    def include(self, frequencies: Array) -> None:
        self.tops = np.maximum(self.tops, frequencies.max(axis=0))
        self.bottoms = np.minimum(self.bottoms, frequencies.min(axis=0))

    def below_gaps(self) -> list[int]:
        """The bands that have not been seen to meet the next."""
        return np.flatnonzero(self.tops[:-1] < self.bottoms[1:] * (1 - 2 * self.tolerance)).tolist()

    def gaps(self) -> list[tuple[float, float]]:
        return [(float(self.tops[band]), float(self.bottoms[band + 1])) for band in self.below_gaps()]


def search_for_gaps(ranges: Ranges, dispersion: Dispersion, zone: Zone) -> None:
    """Widen the `ranges` to the true ones, on both sides of each gap."""
    divisions = _DIVISIONS * math.ceil(math.sqrt(len(ranges.tops) / _BANDS_OF_GRID))
    grid = zone.grid(divisions)
    points = grid.reshape(-1, grid.shape[-1])
    frequencies, slopes = dispersion(points)
    ranges.include(frequencies)
    for below in ranges.below_gaps():
        for edge in (_Edge(ranges, dispersion, below, below, 1), _Edge(ranges, dispersion, below, below + 1, -1)):
            heights = edge.sign * frequencies[:, edge.band].reshape(grid.shape[:-1])
            rises = edge.sign * slopes[:, edge.band].reshape(grid.shape) / divisions
            for start in distinct(points[_promising_places(heights, rises)]).coordinates:
                edge.climb(start, 1 / divisions)


@dataclass(frozen=True)
class _Edge:
    """Of the gap above the band `below`: where `sign` times the frequency of the `band` is largest."""

    ranges: Ranges
    dispersion: Dispersion
    below: int
    band: int
    sign: int

    def climb(self, start: Array, reach: float) -> None:
        """It ends as soon as the gap has closed."""
        tolerance = _CLIMB_SHARE * self.ranges.tolerance * self.ranges.bottoms[self.below + 1]
        steps = ascent(self._ground_at, start + reach * _ASIDE[: len(start)], reach, tolerance)
        while self.below in self.ranges.below_gaps() and next(steps, None):
            pass

    def _ground_at(self, point: Array) -> Ground:
        frequencies, slopes = self.dispersion(point[None])
        self.ranges.include(frequencies)
        return Ground(point, self.sign * frequencies[0, self.band], self.sign * slopes[0, self.band])


def _promising_places(heights: Array, rises: Array) -> Array:
    """The flat places in a periodic grid near which the highest peak may be, the highest first.

    `rises` are the slopes times the grid's step.
    """
    axes = tuple(range(heights.ndim))
    neighbours = np.array([np.roll(heights, shift, axes) for shift in itertools.product((-1, 0, 1), repeat=len(axes))])
    is_peak = heights >= neighbours.max(axis=0)
    # Between the points, a peak may rise by as much as it falls to its neighbours.
    may_be_highest = 2 * heights - neighbours.min(axis=0) >= heights.max()
    may_rise_highest = heights + np.linalg.norm(rises, axis=-1) > heights.max()
    chosen = np.flatnonzero(is_peak & may_be_highest | _hides_a_peak(heights, rises) & may_rise_highest)
    return chosen[np.argsort(-heights.flat[chosen], kind="stable")]


def _hides_a_peak(heights: Array, rises: Array) -> Array:
    """By grid point: whether the ground rises from it towards a neighbour that is lower."""
    steepest = np.rint(rises / np.abs(rises).max(axis=-1, keepdims=True).clip(1e-300)).astype(int)
    ahead = np.indices(heights.shape) + np.moveaxis(steepest, -1, 0)
    return heights[tuple(ahead % len(heights))] < heights
