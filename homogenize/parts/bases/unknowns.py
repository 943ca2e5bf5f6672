"""How the values on a cell's rim follow from its unknowns. Arrays have a row for each cell, or for each case."""

import numpy as np

from meshing.support import Array

from .loading import Loading
from .rim import Rim
from .smooth import SmoothCell


class RimUnknowns:
    """Each slot that is `free` has unknowns of its own. The others lie on fragments, and stay at zero."""

    def __init__(self, free: Array, components: int) -> None:
        self.slots = np.flatnonzero(free)
        self._free = np.repeat(free, components)
        self.is_whole = bool(free.all())

    def on_rim(self, unknowns: Array) -> Array:
        if self.is_whole:
            return unknowns
        values = np.zeros((len(unknowns), len(self._free)))
        values[:, self._free] = unknowns
        return values

    def gathered(self, loads: Array) -> Array:
        """From loads on the rim to those on the unknowns: the transpose of `on_rim`."""
        return loads if self.is_whole else loads[:, self._free]

    def offsets(self, cells: Array, loading: Loading) -> Array:
        """What is added to `on_rim`, whatever the unknowns. One row stands for all the cells."""
        return np.zeros((1, len(self._free)))


class TiedUnknowns(RimUnknowns):
    """The `tied` slots follow the splines of smooth neighbours, whose control values come after the free slots.

    `reaching` says by spline whether it moves any. The others stay out, as they may reach no smooth cell.
    """

    def __init__(self, free: Array, tied: Array, rim: Rim, smooth: SmoothCell) -> None:
        super().__init__(free, components=2)
        self._smooth = smooth
        # The mesh of this cell may be finer than that of the correctors, but their seams are the same.
        node = np.zeros(len(rim), np.int64)
        node[rim.seam_slots[rim.seams]] = smooth.periodic.unit.seam_nodes[rim.seams]
        basis = (smooth.basis[node] * tied[:, None, None]).reshape(2 * len(rim), -1)
        moved, self._heated = np.hsplit(basis, [smooth.count])
        self.reaching = np.abs(moved).reshape(len(moved), -1, 2).max(axis=(0, 2)) > 1e-11
        self._moved = moved[:, np.repeat(self.reaching, 2)]

    def on_rim(self, unknowns: Array) -> Array:
        free, controls = np.hsplit(unknowns, [2 * len(self.slots)])
        return super().on_rim(free) + controls @ self._moved.T

    def gathered(self, loads: Array) -> Array:
        return np.hstack([super().gathered(loads), loads @ self._moved])

    def offsets(self, cells: Array, loading: Loading) -> Array:
        """How far P and Q move the tied slots."""
        return self._smooth.temperatures(cells, loading) @ self._heated.T
