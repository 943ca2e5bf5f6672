"""Closed polygons on the torus, and new corners for them. Points are complex, on the `lattice` of a `Symmetry`."""

from dataclasses import dataclass

import numpy as np

from meshing.support import Array

from .symmetry import Symmetry

# A side lies this share of the detail from the curve that it stands for. Less gives more corners, and slower solves.
_SAGITTA = 0.02
# Sides are between so many details long.
SHORTEST_SIDE = 0.4
_LONGEST_SIDE = 2.5
# A spline through the corners is followed in so many steps to a side.
_STEPS = 4
# A polygon has at least so many corners.
_LEAST_CORNERS = 8


@dataclass(frozen=True, eq=False)
class Loop:
    """Its region lies on its left. After its last point comes the first, moved by the lattice vector `wrap`."""

    points: Array
    wrap: complex = 0j

    @property
    def closed(self) -> Array:
        return np.append(self.points, self.points[0] + self.wrap)

    @property
    def sides(self) -> Array:
        return np.diff(self.closed)

    @property
    def length(self) -> float:
        return float(np.abs(self.sides).sum())

    @property
    def area(self) -> float:
        """Positive if it runs anticlockwise. It must not wrap."""
        return float((np.conj(self.points - self.points[0]) * self.sides).imag.sum() / 2)

    def smoothed(self) -> "Loop":
        """With many more points, on a spline through its own."""
        from scipy.interpolate import CubicSpline  # Its import would slow every start-up.

        arcs = np.append(0, np.cumsum(np.abs(self.sides)))
        drift = self.wrap / arcs[-1]
        periodic = self.points - drift * arcs[:-1]
        spline = CubicSpline(arcs, np.append(periodic, periodic[0]), bc_type="periodic")
        at = (arcs[:-1, None] + np.diff(arcs)[:, None] * np.arange(_STEPS) / _STEPS).ravel()
        return Loop(spline(at) + drift * at, self.wrap)

    def resampled(self, symmetry: Symmetry, detail: float) -> "Loop":
        """With few corners, which lie closer where it bends. Its images get the images of these."""
        counts = np.append(0, np.cumsum(np.abs(self.sides) / self._spacings(detail)))
        counts *= max(1, _LEAST_CORNERS / counts[-1])
        stops = np.interp(self._stops(symmetry), np.arange(len(counts)), counts)
        ends = np.append(stops[1:], stops[0] + counts[-1])
        at = np.concatenate([np.linspace(a, b, max(1, round(b - a)), endpoint=False) for a, b in zip(stops, ends)])
        laps, within = np.divmod(at, counts[-1])
        return Loop(np.interp(within, counts, self.closed) + laps * self.wrap, self.wrap)

    def _spacings(self, detail: float) -> Array:
        """By side: how long the new sides should be there."""
        sides = self.sides
        lengths = np.abs(sides)
        turns = np.angle(sides / np.roll(sides, 1))
        corners = np.cumsum(lengths) - lengths
        apart = np.abs((corners + lengths / 2)[:, None] - corners)
        apart = np.minimum(apart, self.length - apart)
        curvatures = np.abs(np.exp(-((apart / detail) ** 2)) @ turns) / (np.sqrt(np.pi) * detail)
        spacings = np.sqrt(8 * _SAGITTA * detail / np.maximum(curvatures, 1e-9))
        return np.clip(spacings, SHORTEST_SIDE * detail, _LONGEST_SIDE * detail)

    def _stops(self, symmetry: Symmetry) -> Array:
        """The places, counted in points, that must be corners: where it crosses mirrors, or else one of its own."""
        heights = symmetry.fractions_of(self.closed) @ symmetry.mirrors
        # A point on a mirror counts as just above it, whatever its round-off.
        floors = np.floor(heights + 1e-9)
        side, mirror = np.nonzero(np.diff(floors, axis=0))
        if not len(side):
            return np.abs(self.points - self.points.mean()).argmax(keepdims=True)
        before = heights[side, mirror]
        after = heights[side + 1, mirror]
        crossed = np.maximum(floors[side, mirror], floors[side + 1, mirror])
        return np.sort(side + np.clip((crossed - before) / (after - before), 0, 1))
