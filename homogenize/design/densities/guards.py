"""What densities must do beside the user's goal, so that they can be traced."""

from dataclasses import replace
from functools import partial

import numpy as np

from homogenize.design.goals import Goal, Limit, Quantity
from homogenize.interface import Result
from homogenize.materials import Phases

# Densities keep this share of the stiffness of one bar in every direction. More would cost light cells their lightness.
_SHARE_OF_BAR = 0.5


def guarded(goal: Goal, materials: Phases, bar_width: float) -> Goal:
    """With a last limit, which keeps a load path in every direction; and without an objective, as stiff as can be."""
    softest = float(materials.C[:, [0, 1], [0, 1]].min())
    path = Quantity(partial(_log_of_path_stiffness, _SHARE_OF_BAR * bar_width * softest), "the load path")
    goal = replace(goal, limits=[*goal.limits, Limit(path, 0, np.inf)])
    if goal.objective:
        return goal
    return replace(goal, objective=Quantity(_log_of_stiffness, "the stiffness"), sense=-1)


def _log_of_path_stiffness(least: float, result: Result) -> float:
    """C_ikjk is singular exactly if no solid runs through in some direction."""
    assert result.C is not None
    compliance = np.trace(np.linalg.inv(np.einsum("ikjk->ij", result.C)))
    return -float(np.log(least * compliance))


def _log_of_stiffness(result: Result) -> float:
    return float(np.linalg.slogdet(result._needed("C"))[1])
