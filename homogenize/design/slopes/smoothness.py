"""Whether a parameter has a kink, opens a gap, closes one, or parts a junction. Cells are drawn, but not meshed.

All parameters move at once, to both sides and by unrelated amounts. That shows whatever one of them would, and only
then is it searched for.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from meshing.drawing import Network, paint
from meshing.support import Array

from .coordinates import OtherKindError
from .family import FAILURES, Trial
from .rates import Neighbourhood, Rate

# Each parameter moves the shapes by about this share of the cell, far more than the mesher merges.
_MOTION = 1e-6
# But it changes nothing else by more than this.
_MOST_CHANGE = 1e-5
# The coordinates may miss their straight line by so much: a hundredth of a probe.
_KINK = 1e-8


def checked_rates(around: Neighbourhood, rates: Mapping[str, Rate]) -> dict[str, Rate]:
    """It refuses a parameter without a derivative. One whose rate is lost in its curvature gets a better one."""
    probes = _Probes(around, dict(rates))
    probes.search(list(rates))
    return probes.rates


class _Probes:
    def __init__(self, around: Neighbourhood, rates: dict[str, Rate]) -> None:
        self.around = around
        self.rates = rates
        shares = np.random.default_rng(0).uniform(0.5, 1, len(rates)).tolist()
        self._offsets = {name: share * self._full_offset(rates[name]) for name, share in zip(rates, shares)}

    def _full_offset(self, rate: Rate) -> float:
        if rate.is_idle:
            return abs(rate.offset)
        motion = np.abs(self.around.coordinates.parts(rate.vector).handles).max(initial=0)
        return max(1 / max(float(motion) / _MOTION, rate.size / _MOST_CHANGE), abs(rate.offset))

    @cached_property
    def _network(self) -> Network:
        return _network_of(self.around.coordinates.base)

    def _keeps_topology(self, trial: Trial, change: Array) -> bool:
        moves = self.around.coordinates.parts(change).handles.any()
        return not moves or _network_of(trial).is_like(self._network)

    def search(self, names: list[str]) -> None:
        if len(names) == 1:
            self._examine(names[0])
        elif not (self._is_plain(names, 1) and self._is_plain(names, -1)):
            self.search(names[: len(names) // 2])
            self.search(names[len(names) // 2 :])

    def _is_plain(self, names: list[str], side: int) -> bool:
        offsets = {name: side * self._offsets[name] for name in names}
        try:
            trial = self.around.trial(offsets)
            change = self.around.coordinates.of(trial)
        except FAILURES:
            return False
        straight = sum(offset * self.rates[name].vector for name, offset in offsets.items())
        return np.abs(change - straight).max() <= _KINK and self._keeps_topology(trial, change)

    def _examine(self, name: str) -> None:
        offset = self._offsets[name]
        sides = self._on_both_sides(name, offset)
        bend = _spread([self.rates[name], *sides])
        if bend * offset > _KINK:
            self._take_central_rate(name, offset, bend)
        if not all(self._keeps_topology(rate.trial, rate.vector) for rate in sides):
            raise self.around.no_derivative(name, "it changes the topology: shapes that touch come apart or overlap")

    def _take_central_rate(self, name: str, offset: float, bend: float) -> None:
        """Where the slope is about zero, as that of p² is, it differs on both sides; but less over a shorter step."""
        nearer = self._on_both_sides(name, offset / 4)
        if len(nearer) < 2 or _spread(nearer) > bend / 2:
            raise self.around.no_derivative(name, "the family has a kink or a jump")
        self.rates[name] = self.rates[name]._replace(vector=(nearer[0].vector + nearer[1].vector) / 2)

    def _on_both_sides(self, name: str, offset: float) -> list[Rate]:
        """As far as the family goes."""
        found = []
        for side in (offset, -offset):
            try:
                found.append(self.around.rate_over(name, side))
            except OtherKindError as error:
                raise self.around.no_derivative(name, f"it changes the topology: {error.cause}") from None
            except FAILURES:
                continue
        return found


def _spread(rates: list[Rate]) -> float:
    return float(np.ptp([rate.vector for rate in rates], axis=0).max())


def _network_of(trial: Trial) -> Network:
    return Network.of(paint(trial.handles.cell).arrangement)
