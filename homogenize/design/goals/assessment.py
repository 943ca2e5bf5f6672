"""The quantities of a goal for one result: their values, their slopes, and how exactly a solve knows them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from homogenize.design.slopes import Template
from homogenize.tensors import constants, measure, voigt
from meshing.support import Array, lattice_area

from .goal import Goal

# The step of the differences, over the scale of an entry of the state.
_STEP = 1e-7
# The least scale of a phase's fraction.
_LEAST_FRACTION = 0.05
# In units: a value that lies further from its aim may cross its limit on another mesh.
_SPARE = 0.6
# Those whose error is controlled in every direction, and not only against their largest entry.
_DEFINITE = ("C", "kappa")


@dataclass(frozen=True, eq=False)
class Assessment:
    """By quantity: `values`; `slopes` by the entries of the state; and `scales`, which are the most that each can move
    when all tensors have the relative error 1. `rtol` times that is a `unit`.
    """

    goal: Goal
    values: Array
    slopes: Array
    scales: Array
    rtol: float

    @property
    def units(self) -> Array:
        return self.rtol * self.scales

    @property
    def cost(self) -> float:
        return float(self.goal.sense * self.values[0])

    @cached_property
    def aims(self) -> tuple[Array, Array]:
        """The lows and highs to aim at. They lie a unit within the limits, so that these hold on another mesh too."""
        return self.goal.within(self.units[1:])

    @property
    def off_aims(self) -> Array:
        return self.values[1:] - np.clip(self.values[1:], *self.aims)

    @cached_property
    def grade(self) -> int:
        """0 if it keeps the limits with room to spare, and meets targets within a unit; 1 if it misses none by more
        than a unit; and else 2.
        """
        units = self.units[1:]
        if (np.abs(self.goal.misses(self.values)) > units).any():
            return 2
        is_target = self.goal.highs - self.goal.lows < 2 * units
        return 0 if (is_target | (np.abs(self.off_aims) < _SPARE * units)).all() else 1

    @property
    def weights(self) -> Array:
        """By limit: a size against which a large miss can be measured."""
        ends = np.abs([self.goal.lows, self.goal.highs]).reshape(2, -1)
        return np.maximum(self.scales[1:], np.where(np.isfinite(ends), ends, 0).max(axis=0))


def assess(goal: Goal, template: Template, rtol: float, least_expansion: float) -> Assessment:
    state = template.state
    values = goal.values(template.filled(state))
    sizes = _sizes(template, least_expansion)
    slopes = np.zeros((len(values), len(state)))
    for name, span in template.spans.items():
        step = _STEP * sizes[name]
        for entry in range(span.start, span.stop if step else 0):
            moved = state.copy()
            moved[entry] += step
            slopes[:, entry] = (goal.values(template.filled(moved)) - values) / step
    scales = _scales(template, sizes, slopes, least_expansion)
    # One that reads no tensor is exact, and is measured against itself.
    scales = np.where(scales > 0, scales, np.where(values != 0, np.abs(values), 1.0))
    return Assessment(goal, values, slopes, scales, rtol)


def _sizes(template: Template, least_expansion: float) -> dict[str, float]:
    """By matrix: what its error is measured against."""
    matrices = measure.with_least_expansion(template.matrices, least_expansion)
    area = lattice_area(template.result.lattice)
    sizes = {name: measure.scale(name, matrices, area) for name in template.matrices}
    if "beta" in sizes:
        sizes["beta_grad_P"] = max(sizes["beta_grad_P"], sizes["beta"] ** 2 / sizes["C"])
    return sizes | {"fractions": max(sizes["fractions"], _LEAST_FRACTION)}


def _scales(template: Template, sizes: dict[str, float], slopes: Array, least_expansion: float) -> Array:
    by_matrix = {name: slopes[:, span] for name, span in template.spans.items()}
    reaches = {name: _reach(name, template.matrices[name], sizes[name], own) for name, own in by_matrix.items()}
    total = np.sum(list(reaches.values()), axis=0)
    if "beta" not in reaches or template.result.load_direction is not None:
        return total
    # alpha is held to the tolerance itself, which is far closer than C⁻¹ : beta would be if C is nearly singular.
    C = template.matrices["C"]
    alpha = constants.expansion(C, voigt.to_vector(template.matrices["beta"]))
    by_beta = by_matrix["beta"] @ np.eye(3)[voigt.PAIR_OF.ravel()]
    by_C = by_matrix["C"] + np.kron(by_beta, voigt.ENGINEERING * voigt.to_vector(alpha))
    of_alpha = max(np.abs(alpha).max(), least_expansion) * np.abs(by_beta @ C * voigt.ENGINEERING).sum(axis=1)
    others = total - reaches["C"] - reaches["beta"]
    return np.minimum(total, others + _reach("C", C, sizes["C"], by_C) + of_alpha)


def _reach(name: str, matrix: Array, size: float, slopes: Array) -> Array:
    """By quantity: its largest change for a relative error of 1 in this matrix."""
    if name not in _DEFINITE:
        return size * np.abs(slopes).sum(axis=1)
    values, vectors = np.linalg.eigh(matrix)
    root = vectors * np.sqrt(np.abs(values))
    whitened = root.T @ slopes.reshape(-1, *matrix.shape) @ root
    return np.abs(np.linalg.eigvalsh(whitened + whitened.transpose(0, 2, 1))).sum(axis=1) / 2
