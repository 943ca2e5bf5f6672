"""The smoothest step of an outline that keeps its rules, to first order, and goes towards a goal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from meshing.support import Array, InputError

from .outline import Outline
from .rules import Rules, is_wide_enough, rules_for

# A step is smooth over so many details. More moves long walls faster, and shapes hinges more slowly.
_SMOOTHING = 1.5
# No corner moves further in one step, in details.
_REACH = 0.5
# How far a rule, and a limit of the goal, give way where they cannot all be kept. The rules come first.
_GIVE_OF_RULES = 1e-3
_GIVE_OF_LIMITS = 2e-2
# A limit that a whole step brings closer by less than this share has slopes of mere noise.
_HOPELESS = 1e-3
# Widening gives up after so many steps, and lays out new corners after every so many.
_MOST_WIDENINGS = 60
_WIDENINGS_TO_A_RESAMPLING = 6


@dataclass(frozen=True, eq=False)
class Stepper:
    """Steps are measured by ∫ (step² + ℓ² step′²) along the outline. Whitened, that is a plain sum of squares."""

    outline: Outline

    @property
    def reach(self) -> float:
        return _REACH * self.outline.detail

    @cached_property
    def _root(self) -> Array:
        """R, with step = R @ whitened."""
        outline = self.outline
        lengths = np.abs(outline.sides)
        stiffness = (_SMOOTHING * outline.detail) ** 2 / lengths
        start = outline.orbit
        end = outline.orbit[outline.following]
        metric = np.zeros((outline.variable_count, outline.variable_count))
        for own, other in ((start, end), (end, start)):
            np.add.at(metric, (own, own), lengths / 2 + stiffness)
            np.add.at(metric, (own, other), -stiffness)
        return np.linalg.inv(np.linalg.cholesky(metric)).T

    def downhill(self, gradient: Array) -> Array:
        """The steepest way down, which moves some corner by 1."""
        way = -self._root @ (gradient @ self._root)
        return way / (np.abs(way).max() or 1.0)

    def nearest_to(self, wish: Array, limits: Rules | None = None) -> Array:
        """The step that is closest to the one wished for, and keeps the rules and the limits as far as it can reach."""
        groups = [(rules_for(self.outline, self.reach), _GIVE_OF_RULES)]
        if limits is not None:
            groups.append((limits, _GIVE_OF_LIMITS))
        directions, lacks = map(np.concatenate, zip(*(self._whitened(group, wish) for group, _ in groups)))
        gives = np.concatenate([np.full(len(group.needs), give) for group, give in groups])
        step = wish + self.reach * self._root @ _shortest(directions, lacks / self.reach, gives)
        return step / max(1.0, np.abs(step).max() / self.reach)

    def _whitened(self, rules: Rules, wish: Array) -> Rules:
        """For the whitened way from the wish to the step, with rows of unit length."""
        whitened = rules.rows @ self._root
        norms = np.linalg.norm(whitened, axis=1)
        directions = whitened / np.where(norms > 0, norms, 1)[:, None]
        # One that is far off is approached as fast as a corner may move, and no faster.
        reachable = self.reach * norms / np.maximum(np.abs(directions @ self._root.T).max(axis=1), 1e-300)
        is_hopeless = reachable <= _HOPELESS * np.abs(rules.needs)
        lacks = np.minimum(rules.needs, reachable) - rules.rows @ wish
        return Rules(directions, lacks / np.where(is_hopeless, np.inf, norms))


def _shortest(rows: Array, needs: Array, gives: Array) -> Array:
    """The z with rows @ z + gives · s ≥ needs, for which |z|² + |s|² is least.

    It is rowsᵀ λ, where λ ≥ 0 makes ½ |rowsᵀ λ|² + ½ |gives · λ|² − needs · λ least.
    """
    from scipy.optimize import lsq_linear, nnls  # Their import would slow every start-up.

    if not (needs > 0).any():
        return np.zeros(rows.shape[1])
    matrix = np.vstack([rows.T, np.diag(gives)])
    target = np.append(np.zeros(rows.shape[1]), needs / gives)
    try:
        return nnls(matrix, target, maxiter=30 * len(needs))[0] @ rows
    except RuntimeError:  # It ran in circles. The other method is slower, and always ends.
        return lsq_linear(matrix, target, bounds=(0, np.inf)).x @ rows


def widened(outline: Outline) -> Outline:
    """The nearest outline that has its least width everywhere."""
    for count in range(1, _MOST_WIDENINGS):
        if not outline.loops or is_wide_enough(outline):
            return outline
        outline = outline.moved(Stepper(outline).nearest_to(np.zeros(outline.variable_count)))
        if count % _WIDENINGS_TO_A_RESAMPLING == 0:
            outline = outline.resampled()
    raise InputError("the outline cannot be given the least width")
