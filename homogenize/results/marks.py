"""Supports and loads as plots show them, as plain data. Positions and vectors are complex."""

from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from meshing.support import Array


class Symbol(Enum):
    FIXED = auto()
    ROLLER = auto()
    ARROW = auto()
    PRESSURE = auto()
    # A coloured line, or a dot.
    BAND = auto()
    # An entry of the legend alone.
    NOTE = auto()


def _none() -> Array:
    return np.empty(0, complex)


@dataclass(frozen=True, eq=False)
class Mark:
    """`lines` is (lines, points) along the place. The symbol may stand at any of `positions`, along `vectors`.

    `inwards` are the unit normals into the solid there, or zero at single points. A support that `turns` has a hinge.
    """

    symbol: Symbol
    label: str
    lines: Array = field(default_factory=_none)
    positions: Array = field(default_factory=_none)
    inwards: Array = field(default_factory=_none)
    vectors: Array = field(default_factory=_none)
    turns: bool = False


@dataclass(frozen=True, eq=False)
class Overlay:
    """What the picture of a part has beside its fields. No outline is drawn along the half-edges that are `joined`."""

    marks: list[Mark]
    joined: Array
    cell_length: float
