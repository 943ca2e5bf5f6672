"""Forces or heat that enter a part, and how much of them does so within a place."""

from dataclasses import dataclass

import numpy as np

from homogenize.parts.tiling import Stretches
from meshing.support import Array

from .selection import Selection


@dataclass(frozen=True, eq=False)
class Flow:
    """`along` is (stretches, components), and each row is spread evenly. `at_points` is for the complex `points`."""

    stretches: Stretches
    along: Array
    points: Array
    at_points: Array

    @classmethod
    def on_stretches(cls, stretches: Stretches, amounts: Array) -> "Flow":
        return cls(stretches, amounts, np.empty(0, complex), amounts[:0])

    @classmethod
    def spread_over(cls, selection: Selection, total: Array) -> "Flow":
        amounts = np.outer(selection.samples().averaging().weights.sum(axis=1), total)
        if selection.has_length:
            return cls.on_stretches(selection.stretches, amounts)
        return cls(selection.stretches, amounts[:0], selection.points.position, amounts)

    def within(self, selection: Selection) -> Array:
        """Places that do not overlap share a flow out between them."""
        shared, own = self.stretches.overlaps(selection.stretches)
        shares = (shared.end - shared.start) / (self.stretches.end - self.stretches.start)[own]
        return shares @ self.along[own] + self.at_points[selection.contains(self.points)].sum(axis=0)
