"""How fast a family's shapes, lattice and materials change with each parameter. No mesh is made for that."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from homogenize.interface import Solved
from meshing.support import InputError, as_input_error, collected_warnings

from .changes import Change
from .family import FAILURES, Family, Trial

# A step aims at so large a relative change. A larger one feels the family's curvature, and a smaller one round-off.
STEP = 1e-6
# A step stands if its change lies within this factor of the aim.
_LEEWAY = 50
# A step is rescaled so often at most, as no step is small enough at a jump.
_MOST_RESCALINGS = 3
# Smaller changes are the round-off of a family that does the same sums another way.
_NOISE = 1e-14
# Slopes on both sides of a parameter may differ by this share. A smooth family stays far below it.
_KINK = 1e-2


class NoDerivativeError(InputError):
    """The family is not smooth at these parameters."""

    @classmethod
    def by(cls, name: str, value: float, reason: str) -> "NoDerivativeError":
        cause = f"there is no derivative by {name!r} at {value:.12g}, where {reason}"
        return cls(cause, "move it a little to either side, or leave it out of the parameters")


class Sample(NamedTuple):
    """The `change` that comes from adding `offset` to a parameter."""

    offset: float
    change: Change


class Difference(NamedTuple):
    """Samples on both sides of a parameter; or, where the family ends, the parameter itself and one beside it."""

    low: Sample
    high: Sample

    @property
    def width(self) -> float:
        return self.high.offset - self.low.offset

    @property
    def is_empty(self) -> bool:
        return max(self.low.change.size, self.high.change.size) <= _NOISE

    @property
    def motion(self) -> float:
        return max(self.low.change.motion, self.high.change.motion)


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """Of the `parameters` that gave `base`. The family is not called outside of `ranges`."""

    family: Family
    parameters: Mapping[str, float]
    base: Trial
    solved: Solved
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def change(self, offsets: Mapping[str, float]) -> Change:
        moved = {name: self.parameters[name] + offset for name, offset in offsets.items()}
        for name, value in moved.items():
            low, high = self.ranges.get(name, (-math.inf, math.inf))
            if not low <= value <= high:
                raise InputError(f"{name} leaves its range")
        with collected_warnings():  # They were given for the base.
            return Change.between(self.base, self.solved, self.family({**self.parameters, **moved}))

    def difference(self, name: str) -> Difference:
        first = self._well_scaled(name)
        second = self._other_side(name, first)
        if _bend(first, second) > _KINK * _steepness(first, second):
            self._check_is_curvature(name, first, second)
        if first.offset * second.offset > 0:
            second = Sample(0.0, Change.between(self.base, self.solved, self.base))
        return Difference(*sorted((first, second), key=lambda sample: sample.offset))

    def _sample(self, name: str, offsets: tuple[float, float]) -> Sample:
        """At the first of the offsets for which the family gives a cell like the base."""
        value = self.parameters[name]
        for offset in offsets:
            try:
                return Sample((value + offset) - value, self.change({name: offset}))
            except FAILURES as error:
                reason = as_input_error(error).cause
        raise NoDerivativeError.by(name, value, f"the family has no like cell close by: {reason}")

    def _other_side(self, name: str, first: Sample) -> Sample:
        return self._sample(name, (-first.offset, 2 * first.offset))

    def _well_scaled(self, name: str) -> Sample:
        """A parameter's unit is not known, and its size says little if it is about zero."""
        value = abs(self.parameters[name])
        for step in self._first_steps(name):
            sample = self._sample(name, (step, -step))
            if sample.change.size > _NOISE:
                break
        for _ in range(_MOST_RESCALINGS):
            size = sample.change.size
            if size <= _NOISE or STEP / _LEEWAY < size < STEP * _LEEWAY:
                break
            step = max(abs(sample.offset) * min(STEP / size, 1e3), 1e-12 * value)
            step = min(step, self._span(name) / 4)
            sample = self._sample(name, (step, -step))
        return sample

    def _span(self, name: str) -> float:
        low, high = self.ranges.get(name, (-math.inf, math.inf))
        return high - low

    def _first_steps(self, name: str) -> list[float]:
        value = abs(self.parameters[name])
        if name in self.ranges:
            return [STEP * self._span(name)]
        if value > STEP:
            return [STEP * value]
        return [step for step in (STEP * value, STEP, 1.0) if step > 0]

    def _check_is_curvature(self, name: str, first: Sample, second: Sample) -> None:
        """Where the slope is about zero, as that of p² is, it differs on both sides; but less so over less of a step."""
        nearer = [self._sample(name, (sample.offset / 4, sample.offset / 2)) for sample in (first, second)]
        if _bend(*nearer) > _bend(first, second) / 2:
            raise NoDerivativeError.by(name, self.parameters[name], "the family has a kink or a jump")


def _bend(first: Sample, second: Sample) -> float:
    """The largest difference of their slopes, beyond round-off."""
    slopes = [sample.change.vector / sample.offset for sample in (first, second)]
    return max(0.0, float(np.abs(slopes[0] - slopes[1]).max()) - 4 * _NOISE / abs(first.offset))


def _steepness(first: Sample, second: Sample) -> float:
    return max(sample.change.size / abs(sample.offset) for sample in (first, second))
