"""How fast a family's shapes, lattice and materials change with each parameter. No mesh is made for that."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from meshing.support import Array, InputError, as_input_error, collected_warnings

from .coordinates import Coordinates, OtherKindError
from .family import FAILURES, Family, Trial

# A step aims at so large a change of the coordinates. A larger one feels the family's curvature, and a smaller one
# round-off.
_STEP = 1e-7
# A step stands if its change lies between these.
_LEAST_CHANGE = 1e-9
_MOST_CHANGE = 1e-6
# A step is rescaled so often at most, as none is small enough at a jump.
_MOST_RESCALINGS = 3
# Smaller changes are the round-off of a family that does the same sums another way.
NOISE = 1e-14


class NoDerivativeError(InputError):
    """The family is not smooth at these parameters."""


class Rate(NamedTuple):
    """The derivative of the coordinates by a parameter; and the `trial` for which that has moved by `offset`."""

    vector: Array
    offset: float
    trial: Trial

    @property
    def size(self) -> float:
        return float(np.abs(self.vector).max())

    @property
    def is_idle(self) -> bool:
        return self.size * abs(self.offset) <= NOISE


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """Of the `parameters` that gave the base of the `coordinates`. The family is not called outside of `ranges`."""

    family: Family
    parameters: Mapping[str, float]
    coordinates: Coordinates
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def no_derivative(self, name: str, reason: str) -> NoDerivativeError:
        cause = f"there is no derivative by {name!r} at {self.parameters[name]:.12g}, where {reason}"
        return NoDerivativeError(cause, "move it a little to either side, or leave it out of the parameters")

    def trial(self, offsets: Mapping[str, float]) -> Trial:
        moved = {name: self.parameters[name] + offset for name, offset in offsets.items()}
        for name in moved.keys() & self.ranges.keys():
            if not self.ranges[name][0] <= moved[name] <= self.ranges[name][1]:
                raise InputError(f"{name} leaves its range")
        with collected_warnings():  # They were given for the base.
            return self.family({**self.parameters, **moved})

    def rate_over(self, name: str, offset: float) -> Rate:
        value = self.parameters[name]
        exact = (value + offset) - value
        trial = self.trial({name: exact})
        return Rate(self.coordinates.of(trial) / exact, exact, trial)

    def rate(self, name: str) -> Rate:
        """From one side. A parameter's unit is not known, and its size says little if it is about zero."""
        for step in self._first_steps(name):
            rate = self._on_either_side(name, step)
            if not rate.is_idle:
                break
        for _ in range(_MOST_RESCALINGS):
            if rate.is_idle or _LEAST_CHANGE < rate.size * abs(rate.offset) < _MOST_CHANGE:
                break
            step = min(_STEP / rate.size, 1e3 * abs(rate.offset), self._span(name) / 4)
            rate = self._on_either_side(name, max(step, 1e-12 * abs(self.parameters[name])))
        return rate._replace(vector=0 * rate.vector) if rate.is_idle else rate

    def _on_either_side(self, name: str, step: float) -> Rate:
        for offset in (step, -step):
            try:
                return self.rate_over(name, offset)
            except OtherKindError as error:
                raise self.no_derivative(name, f"it changes the topology: {error.cause}") from None
            except FAILURES as error:
                reason = as_input_error(error).cause
        raise self.no_derivative(name, f"the family fails on both sides: {reason}")

    def _span(self, name: str) -> float:
        low, high = self.ranges.get(name, (-math.inf, math.inf))
        return high - low

    def _first_steps(self, name: str) -> list[float]:
        value = abs(self.parameters[name])
        if name in self.ranges:
            return [max(_STEP * self._span(name), 1e-12 * value)]
        if value > _STEP:
            return [_STEP * value]
        return [step for step in (_STEP * value, _STEP, 1.0) if step > 0]
