"""Users' functions of (x, y). Each means what it gives point by point, and takes arrays where that is the same."""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import partial
from typing import Any

import numpy as np

from homogenize.parts.tiling import Arrangement
from meshing.support import Array, InputError, checks, warn

# From complex positions of any shape to (…, components). NaN stands for a component that the user left free.
FieldFunction = Callable[[Array], Array]

# A call on arrays is compared with so many calls on single points, beside those of its extreme values.
_CHECKED_POINTS = 4
# Smaller batches than this, as in a bisection, trust the checks that went before.
_CHECKED_FROM = 500
# Of the largest: the two may differ by so much, as an interpolator's sums do in another order.
_SAME_VALUE = 1e-6


class _Calls(Enum):
    ON_ARRAYS = auto()
    # For one that takes the largest or the least of its arguments, and means those of the whole part.
    WITH_CORNERS = auto()
    BY_POINT = auto()


class _Unusable:
    """An argument that fails in any use, which shows a function that has none for it."""

    def __bool__(self) -> bool:
        raise TypeError

    def __eq__(self, other: object) -> bool:
        raise TypeError


class Function:
    """A `FieldFunction` with `width` components."""

    def __init__(self, function: Callable[..., Any], name: str, width: int, arrangement: Arrangement) -> None:
        self._function = function
        self._name = name
        self._width = width
        self._arrangement = arrangement
        self._calls = _Calls.ON_ARRAYS
        self._is_checked = False

    def __call__(self, positions: Array) -> Array:
        z = positions.ravel()
        # With two points, (2, 2) values could be read either way round.
        values = self._values(np.resize(z, max(3, len(z))))[: len(z)] if len(z) else z.real
        return values.reshape(*positions.shape, self._width)

    def _values(self, z: Array) -> Array:
        if self._calls is not _Calls.BY_POINT:
            try:
                return self._on_arrays(z)
            except (TypeError, ValueError, IndexError):  # It was written for one point.
                self._calls = _Calls.BY_POINT
        return self._by_point(z)

    def _on_arrays(self, z: Array) -> Array:
        values = self._one_call(z)
        if self._is_checked and len(z) < _CHECKED_FROM:
            return values
        self._is_checked = True
        if self._holds_by_point(z, values):
            return values
        self._calls = _Calls.WITH_CORNERS
        values = self._one_call(z)
        if self._holds_by_point(z, values):
            return values
        warn(f"{self._name} gives other values on arrays than on single points, so it is taken point by point")
        raise ValueError

    def _one_call(self, z: Array) -> Array:
        points = np.append(z, self._arrangement.corners) if self._calls is _Calls.WITH_CORNERS else z
        columns = self._columns(self._function(points.real.copy(), points.imag.copy()), len(points))
        # One value for all points may be a norm or a sum over them.
        if len(z) > 1 and all(np.ndim(column) == 0 for column in columns) and not self._is_constant():
            raise ValueError
        return np.column_stack([np.broadcast_to(self._numbers(column), points.shape) for column in columns])[: len(z)]

    def _is_constant(self) -> bool:
        try:
            self._function(_Unusable(), _Unusable())
        except Exception:
            return False
        return True

    def _holds_by_point(self, z: Array, values: Array) -> bool:
        known = np.nan_to_num(values)
        spread = np.linspace(0, len(z) - 1, _CHECKED_POINTS).astype(int)
        rows = np.unique(np.concatenate([spread, known.argmin(axis=0), known.argmax(axis=0)]))
        try:
            with np.errstate(all="ignore"):
                singles = np.concatenate([self._one_call(z[row : row + 1]) for row in rows])
        except InputError:  # They are not even finite.
            return False
        except (TypeError, ValueError, IndexError):  # It needs several points, so it was written for arrays.
            return True
        return np.allclose(singles, values[rows], rtol=0, atol=_SAME_VALUE * np.abs(known).max(), equal_nan=True)

    def _by_point(self, z: Array) -> Array:
        given = [self._function(x, y) for x, y in zip(z.real, z.imag)]
        if self._width == 1:
            return self._numbers(given).reshape(len(z), 1) if np.size(given[0]) == 1 else self._refuse(given[0])
        rows = [[self._numbers(value).item() for value in self._columns(pair, 1)] for pair in given]
        return np.array(rows)

    def _columns(self, given: Any, count: int) -> Sequence[Any]:
        if self._width == 1:
            return [given]
        if isinstance(given, np.ndarray) and given.shape == (count, self._width):
            return list(given.T)
        if not is_sequence(given) or len(given) != self._width:
            self._refuse(given)
        return given

    def _refuse(self, given: Any) -> Array:
        wanted = "one value" if self._width == 1 else "a pair"
        raise InputError(f"{self._name} must give {wanted} for each point, got {given!r}")

    def _numbers(self, column: Any) -> Array:
        if column is None and self._width > 1:
            return np.array(np.nan)
        values = np.asarray(column)
        if values.dtype.kind in "biuf" and np.isfinite(values).all():
            return values.astype(float, copy=False)
        return checks.finite_array(column, f"the value of {self._name}")


def is_sequence(given: Any) -> bool:
    return isinstance(given, tuple | list) or (isinstance(given, np.ndarray) and given.ndim > 0)


def field_function(given: Any, name: str, width: int, arrangement: Arrangement) -> FieldFunction:
    """From a number, or a pair for a `width` of two; or from a function in place of either. In a pair, None is free."""
    if callable(given):
        return Function(given, name, width, arrangement)
    if width == 1:
        return partial(_uniform, checks.number(given, name))
    free = partial(_uniform, np.nan)
    parts = [free if part is None else field_function(part, name, 1, arrangement) for part in given]
    return lambda positions: np.concatenate([part(positions) for part in parts], axis=-1)


def _uniform(value: float, positions: Array) -> Array:
    return np.full((*positions.shape, 1), value)
