"""Bounds on the results that follow from the phases and their fractions alone."""

from typing import NamedTuple

import numpy as np

from meshing.support import Array


class Bounds(NamedTuple):
    """The lower and the upper bound: `voigt − matrix` and `matrix − reuss` are positive semi-definite."""

    reuss: Array
    voigt: Array


def elementary_bounds(by_phase: Array, fractions: Array) -> Bounds:
    """For a stiffness or a conductivity. What `fractions` leave of the cell is pores."""
    upper = np.tensordot(fractions, by_phase, 1)
    if fractions.sum() < 1 - 1e-10:
        return Bounds(np.zeros_like(upper), upper)
    return Bounds(np.linalg.inv(np.tensordot(fractions, np.linalg.inv(by_phase), 1)), upper)
