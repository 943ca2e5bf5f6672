"""How supports and loads are shown in plots."""

import numpy as np

from homogenize.parts.tiling import Stretches
from homogenize.results import Mark, Symbol
from meshing.support import Array

from .functions import FieldFunction
from .selection import Selection

# A place is marked at so many spots, of which the plot keeps those that have room.
_MOST_SPOTS = 2000
# And drawn along so many of its stretches.
_MOST_LINES = 20_000


def _some(stretches: Stretches, most: int) -> Stretches:
    """Scattered, as every n-th would fall in step with the cells."""
    if len(stretches) <= most:
        return stretches
    return stretches[np.random.default_rng(0).choice(len(stretches), most, replace=False)]


def _lines(selection: Selection) -> Array:
    stretches = _some(selection.stretches, _MOST_LINES)
    return stretches.positions(stretches.shares([0, 0.5, 1]))


def _spots(selection: Selection) -> tuple[Array, Array]:
    """Complex positions, and the unit normals into the solid there; zero at single points."""
    if not selection.has_length:
        return selection.points.position, 0 * selection.points.position
    stretches = _some(selection.stretches, _MOST_SPOTS)
    t = stretches.shares([0.5] if len(stretches) > 100 else [0.1, 0.3, 0.5, 0.7, 0.9])
    tangents = stretches.tangents(t).ravel()
    return stretches.positions(t).ravel(), 1j * tangents / np.abs(tangents)


def _range(values: Array) -> str:
    low = f"{values.min():.4g}"
    high = f"{values.max():.4g}"
    return low if low == high else f"{low} to {high}"


def of_support(selection: Selection, values: Array, is_tie: bool) -> list[Mark]:
    """`values` is (points, components), with NaN where it is free."""
    positions, inwards = _spots(selection)
    is_bearing = is_tie and selection.has_length
    if values.shape[1] == 1:
        label = "mean temperature" if is_bearing else "temperature"
        return [Mark(Symbol.BAND, f"{label} {_range(values)}", _lines(selection), positions, inwards)]
    held = ~np.isnan(values).all(axis=0)
    if not held.any():
        return []
    kind = "pin" if is_tie else "held"
    if is_bearing:
        kind = "bearing"
        positions = positions.mean(keepdims=True)
        inwards = inwards.mean(keepdims=True)
    given = [f"u{'xy'[k]} = {_range(values[~np.isnan(values[:, k]), k])}" for k in np.flatnonzero(held)]
    symbol = Symbol.FIXED if held.all() else Symbol.ROLLER
    label = f"{kind}: {', '.join(given)}"
    return [Mark(symbol, label, _lines(selection), positions, inwards, _directions(held, inwards), is_tie)]


def _directions(held: Array, inwards: Array) -> Array:
    """A support points along the one component that it holds, and into the solid if it can."""
    if held.all():
        return np.where(np.abs(inwards) > 0.1, inwards, 1j)
    axis = 1 if held[0] else 1j
    return axis * np.where((inwards / axis).real < -0.1, -1, 1)


def of_total(selection: Selection, total: Array) -> Mark:
    positions, inwards = _spots(selection)
    if len(total) == 1:
        return Mark(Symbol.BAND, f"heat flow {total[0]:.4g}", _lines(selection), positions, inwards)
    label = f"force ({total[0]:.4g}, {total[1]:.4g})"
    return Mark(Symbol.ARROW, label, _lines(selection), positions, inwards, np.full(len(positions), complex(*total)))


def of_traction(selection: Selection, traction: FieldFunction) -> Mark:
    positions, inwards = _spots(selection)
    vectors = np.nan_to_num(traction(positions)) @ (1, 1j)
    return Mark(Symbol.ARROW, "traction", _lines(selection), positions, inwards, vectors)


def of_pressure(selection: Selection, pressure: FieldFunction) -> Mark:
    positions, inwards = _spots(selection)
    values = pressure(positions)[:, 0]
    return Mark(Symbol.PRESSURE, f"pressure {_range(values)}", _lines(selection), positions, inwards, values * inwards)


def of_convection(selection: Selection, ambient: FieldFunction) -> Mark:
    positions, inwards = _spots(selection)
    return Mark(Symbol.BAND, f"convection to {_range(ambient(positions))}", _lines(selection), positions, inwards)
