"""What a design is to achieve: an objective, and limits."""

import math
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from homogenize.interface import Result
from meshing.support import Array, InputError, checks

from .quantity import Quantity


@dataclass(frozen=True, eq=False)
class Limit:
    """An open side is infinite."""

    quantity: Quantity
    low: float
    high: float

    @classmethod
    def checked(cls, given: Any, argument: str) -> "Limit":
        if not isinstance(given, tuple | list) or len(given) != 3:
            raise InputError(f"{argument} must be (quantity, low, high), got {reprlib.repr(given)}")
        low = _end(given[1], f"the low end of {argument}", -math.inf)
        high = _end(given[2], f"the high end of {argument}", math.inf)
        if low > high:
            raise InputError(f"{argument} has its low end {low:g} above its high end {high:g}")
        if math.isinf(low) and math.isinf(high):
            raise InputError(f"{argument} is open on both sides", "give it a low end or a high end")
        return cls(Quantity(given[0], argument), low, high)

    def __str__(self) -> str:
        if self.low == self.high:
            return f"{self.low:g}"
        if math.isinf(self.low):
            return f"at most {self.high:g}"
        return f"at least {self.low:g}" if math.isinf(self.high) else f"from {self.low:g} to {self.high:g}"


def _end(value: Any, name: str, open_end: float) -> float:
    is_open = value is None or (isinstance(value, float) and value == open_end)
    return open_end if is_open else checks.number(value, name)


@dataclass(frozen=True, eq=False)
class Goal:
    """Arrays by quantity hold the objective first, which is zero if there is none, and then the limits.

    `sense` times the objective is to be least.
    """

    objective: Quantity | None
    sense: int
    limits: list[Limit]

    @classmethod
    def checked(cls, maximize: Any, minimize: Any, subject_to: Any) -> "Goal":
        if maximize is not None and minimize is not None:
            raise InputError("maximize and minimize are both given", "put one of them in subject_to, with a limit")
        if not isinstance(subject_to, Iterable):
            raise InputError(f"subject_to must be a list of (quantity, low, high), got {subject_to!r}")
        limits = [Limit.checked(given, f"subject_to[{index}]") for index, given in enumerate(subject_to)]
        if maximize is not None:
            return cls(Quantity(maximize, "maximize"), -1, limits)
        if minimize is not None:
            return cls(Quantity(minimize, "minimize"), 1, limits)
        if not limits:
            raise InputError("there is nothing to design for", "give maximize, minimize or subject_to")
        return cls(None, 1, limits)

    @cached_property
    def quantities(self) -> list[Any]:
        return [self.objective or _nothing, *(limit.quantity for limit in self.limits)]

    @cached_property
    def lows(self) -> Array:
        return np.array([limit.low for limit in self.limits])

    @cached_property
    def highs(self) -> Array:
        return np.array([limit.high for limit in self.limits])

    def values(self, result: Result) -> Array:
        return np.array([quantity(result) for quantity in self.quantities])

    def misses(self, values: Array) -> Array:
        """By limit: how far its value lies above it, or, if negative, below."""
        return values[1:] - np.clip(values[1:], self.lows, self.highs)

    def within(self, margins: Array) -> tuple[Array, Array]:
        """The lows and the highs, drawn in by `margins` as far as there is room."""
        room = np.minimum(margins, (self.highs - self.lows) / 2)
        return self.lows + room, self.highs - room


def _nothing(result: Result) -> float:
    return 0.0
