"""The independent entries of an array, for which alone derivatives are summed."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from meshing.support import Array


@dataclass(frozen=True, eq=False)
class Entries:
    """An array J = H ± Hᵀ, or J = H, whose terms H are given with all their indices. `axes` names these.

    Term H[index] adds `factor[index]` times itself to the entry `place[index]`. J[index] is `sign[index]` times that.
    """

    axes: str
    place: Array
    sign: Array
    factor: Array

    @classmethod
    def plain(cls, axes: str, shape: tuple[int, ...]) -> "Entries":
        return cls(axes, np.arange(math.prod(shape)).reshape(shape), np.ones(shape), np.ones(shape))

    @classmethod
    def mirrored(cls, axes: str, transposed: str, shape: tuple[int, ...], sign: int = 1) -> "Entries":
        """J = H + sign · Hᵀ, where Hᵀ has the axes `transposed`."""
        index = np.arange(math.prod(shape)).reshape(shape)
        partner = np.einsum(f"{axes}->{transposed}", index)
        _, place = np.unique(np.minimum(index, partner), return_inverse=True)
        signs = np.where(index > partner, sign, 1.0)
        return cls(axes, place.reshape(shape), signs, np.where(index == partner, 1.0 + sign, signs))

    @cached_property
    def count(self) -> int:
        return int(self.place.max()) + 1

    def in_order(self, axes: str) -> tuple[Array, Array]:
        """`place` and `factor`, for terms with their indices in this order."""
        return np.einsum(f"{self.axes}->{axes}", self.place), np.einsum(f"{self.axes}->{axes}", self.factor)

    def folded(self, axes: str, terms: Array) -> Array:
        """(entries, points), from all terms at the points."""
        place, factor = self.in_order(axes)
        folding = (np.arange(self.count)[:, None] == place.ravel()) * factor.ravel()
        return folding @ terms.reshape(place.size, -1)

    def unfolded(self, entries: Array) -> Array:
        """J, from the entries along the last axis."""
        return entries[..., self.place] * self.sign
