"""The error of a solution, from its difference from the one before it.

The change of each tensor is the error that was removed. What is left is a geometric series after it, whose rate is
read from the decay of the solution's polynomial spectrum in smooth elements, and bounded by theory at singular corners.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fem2d.assembly import Space
from fem2d.elements import Patch
from homogenize.problems import (
    Block,
    BlockSolution,
    CellProblem,
    Conduction,
    Discretization,
    Fields,
    Solution,
    elements_within,
)
from homogenize.tensors import measure
from meshing.support import Array

from .singularities import Singularities, find_singularities
from .transfer import Earlier

# On the estimate of what is left. Less saves unknowns, and lets more errors pass their estimate
# (benchmarks/robustness.py).
_SAFETY = 2.5
# A rate is the factor on the energy of the error from one degree to the next. No spectrum is trusted below this one.
_BEST_RATE = 0.15
# A smooth element that seems slower than this has a spectrum of noise, or of a mesh that is still too coarse.
_WORST_SMOOTH_RATE = 0.6
# At a singular corner. Nearer to 1, the series that is left would grow without bound.
_WORST_RATE = 0.97
# The errors of C and kappa are energies. Those of other tensors have either sign, and can cancel in one step by chance,
# so their change counts as no less than this share of the energy.
_ENERGY_SHARE = 0.12
# The invariant forms of the paper's tensors.
_TWINS = {"G": ("G_invariant",), "D": ("D_invariant", "D_positive"), "gamma": ("gamma_invariant",)}
# What a tensor changes by beyond this many times its twins' change comes from the cell's edges.
_TWIN_RATIO = 10
# On that part, in place of `_SAFETY`.
_EDGE_SAFETY = 3.5
# The paper's G and gamma are linear in the correctors' error on the cell's edges, which singular corners pollute.
_CORNER_SAFETY = {"G": 2.0, "gamma": 2.0}
# From one quadratic mesh to the next.
_SPLIT_RATE = 0.08
# No estimate is smaller, as double precision could not confirm it.
_LEAST_ERROR = 1e-13


@dataclass(frozen=True, eq=False)
class Estimate:
    """`errors` is by tensor, and `worst` covers soft directions too. By element: its share of that, and its rate."""

    errors: dict[str, float]
    worst: float
    shares: Array
    rates: Array
    singularities: Singularities


def differences(block: Block, space: Space | None, part: BlockSolution, earlier: Earlier) -> tuple[Array, Array]:
    """(groups, elements): the energy of the change in each of the gauge's groups; and the `Patch.spectrum`."""
    gauge = block.gauge(part)
    center = part.solid.mesh.center
    m = len(part.layout.degrees)
    energies = np.zeros((3, m))
    spectra = np.zeros((2, m))

    def compare(patch: Patch) -> None:
        before = earlier.layout.patch(patch.elements, patch.degree)
        root = block.law.roots[patch.phase]
        now = gauge(Fields(patch, block.law, part.correctors, center))
        then = gauge(Fields(before, block.law, earlier.correctors, center))
        for group, (new, old) in enumerate(zip(now, then)):
            change = root @ (new - old)
            energies[group, patch.elements] = patch.by_element(np.einsum("frp,frp->p", change, change))
        spectra[:, patch.elements] = patch.spectrum(root @ np.concatenate(now))

    if space is None:
        for batch in part.layout.batches():
            compare(part.layout.patch(batch))
    else:
        space.visit(compare)
    return energies / part.solid.mesh.cell_area, spectra


def estimate(step: Discretization, fine: Solution, coarse: Solution, earlier: list[Earlier]) -> Estimate:
    """`fine` is the solution of `step`, with one degree more than `coarse`, or with its elements split."""
    problem = step.problem
    singularities = find_singularities(fine.solid, partial(_contrast, problem, fine))
    exponents = singularities.least.min(axis=1)
    changes = _tensor_changes(coarse, fine)
    floor = max(fine.round_off, _LEAST_ERROR)
    blocks = []
    for block, space, part, old, before in zip(problem.blocks, step.spaces, fine.parts, coarse.parts, earlier):
        here = elements_within(part.solid, fine.solid)
        energies, spectra = differences(block, space, part, before)
        tail = _sum_tail(energies, spectra, fine.degrees, exponents, here)
        errors = _errors_of_block(block, problem, changes, tail, has_corners=exponents.min() < 1)
        in_soft_direction = tail.factor * _soft_change(block, problem, part, old)
        blocks.append(_BlockError(errors, max(floor, *errors.values(), in_soft_direction), tail, here))
    shares, rates = _by_element(blocks, len(fine.degrees))
    worst = max(block.worst for block in blocks)
    return Estimate(_by_tensor(blocks, floor, fine.round_off_of_alpha), worst, shares, rates, singularities)


def _tensor_changes(coarse: Solution, fine: Solution) -> dict[str, float]:
    changes = measure.errors(coarse.matrices, fine.matrices, fine.solid.mesh.cell_area)
    # No refinement removes round-off.
    noise = fine.round_off_of_alpha
    if noise:
        changes["alpha"] = max(changes["alpha"] - noise, 0)
    return changes


@dataclass(frozen=True, eq=False)
class _Tail:
    """The rest of the geometric series of one block's error.

    Attributes
    ----------
    left : (groups, elements) the energy that is left.
    rates : by element, the rate that was observed.
    removed : the energy that the last step removed.
    factor : what is left over what was removed, in the worst group, and with a margin.
    """

    left: Array
    rates: Array
    removed: float
    factor: float

    def share_out(self, error: float) -> Array:
        """By element, in proportion to what is left there."""
        return error * self.left.sum(axis=0) / (self.left.sum() + 1e-300)


@dataclass(frozen=True, eq=False)
class _BlockError:
    """The `errors` of one block's tensors, and the `worst` in any direction. `elements` are its own in the solid."""

    errors: dict[str, float]
    worst: float
    tail: _Tail
    elements: Any


def _by_tensor(blocks: list[_BlockError], floor: float, round_off_of_alpha: float) -> dict[str, float]:
    errors = {}
    for name in measure.NAMES:
        found = [block.errors[name] for block in blocks if name in block.errors]
        if found:
            errors[name] = max(*found, floor)
    if "alpha" in errors:
        errors["alpha"] = max(errors["alpha"], round_off_of_alpha)
    return errors


def _by_element(blocks: list[_BlockError], count: int) -> tuple[Array, Array]:
    """Each element's share of the blocks' errors; and its rate, as the mean over the blocks with those weights."""
    shares = np.full(count, 1e-300)
    weighted_rates = np.zeros(count)
    for block in blocks:
        share = block.tail.share_out(block.worst)
        shares[block.elements] += share
        weighted_rates[block.elements] += share * block.tail.rates
    return shares, weighted_rates / shares


def _sum_tail(energies: Array, spectra: Array, degrees: Array, exponents: Array, here: Any) -> _Tail:
    """With a rate r, a step that removed E leaves E r / (1 − r).

    `degrees` and `exponents` are by element of the whole solid, of which the block has those at `here`.
    """
    degrees_were_raised = degrees.min() > 2
    if degrees_were_raised:
        rates = np.minimum(spectra[0] / np.maximum(spectra[1], 1e-300), 1)
        smooth_rates = np.clip(rates, _BEST_RATE, _WORST_SMOOTH_RATE)
        # At a corner with the exponent λ, the energy of the error falls as p^(−4λ),
        singular_rates = (1 - 1 / (degrees + 1)) ** (4 * exponents)
    else:
        rates = np.full(len(spectra[0]), _SPLIT_RATE)
        smooth_rates = rates
        # and as h^(2λ).
        singular_rates = 4.0**-exponents
    cautious = np.maximum(smooth_rates, np.minimum(singular_rates[here], _WORST_RATE))
    left = energies * (cautious / (1 - cautious))
    removed = energies.sum(axis=1)
    # A group that hardly changed must not set the factor.
    ratios = left.sum(axis=1) / np.maximum(removed, 1e-3 * removed.max() + 1e-300)
    return _Tail(left, rates, float(removed.sum()), _SAFETY * float(ratios.max()))


def _errors_of_block(
    block: Block, problem: CellProblem, changes: dict[str, float], tail: _Tail, has_corners: bool
) -> dict[str, float]:
    """Of the wanted tensors that this block gives."""
    conducts = isinstance(block, Conduction)
    names = [name for name in changes if name in problem.wanted and (name == "kappa") == conducts]
    safety = _CORNER_SAFETY if has_corners else {}
    return {name: safety.get(name, 1) * _left_of(name, changes, tail.removed, tail.factor) for name in names}


def _left_of(name: str, changes: dict[str, float], energy: float, factor: float) -> float:
    if name in ("C", "kappa"):
        return factor * changes[name]
    left = factor * max(changes[name], _ENERGY_SHARE * energy)
    # The paper's tensors also feel the correctors' error on the cell's edges. That part falls slowly and unevenly, and
    # it rules where they change far more than their invariant twins.
    twins = [changes[twin] for twin in _TWINS.get(name, ()) if twin in changes]
    return max(left, _EDGE_SAFETY * (changes[name] - _TWIN_RATIO * max(twins))) if twins else left


def _soft_change(block: Block, problem: CellProblem, fine: BlockSolution, coarse: BlockSolution) -> float:
    """The largest relative change of C or kappa in any direction that carries load."""
    name = "kappa" if isinstance(block, Conduction) else "C"
    if name not in problem.wanted:
        return 0.0
    W = block.law.whitening(fine.matrices[name], fine.solid.direction)
    return float(np.abs(np.linalg.eigvalsh(W @ (coarse.matrices[name] - fine.matrices[name]) @ W.T)).max())


def _contrast(problem: CellProblem, solution: Solution, vertex: Array) -> Array:
    ratios = np.ones(len(solution.solid.mesh.points))
    for block, part in zip(problem.blocks, solution.parts):
        highest = np.zeros(len(ratios))
        lowest = np.full(len(ratios), np.inf)
        here = vertex[elements_within(part.solid, solution.solid)]
        moduli = block.law.firmness[part.solid.mesh.phase, None]
        np.maximum.at(highest, here, moduli)
        np.minimum.at(lowest, here, moduli)
        ratios = np.maximum(ratios, highest / lowest)
    return ratios


def _linear_energy(block: Block, part: BlockSolution, patches: Iterable[Patch]) -> float:
    """What linear elements would miss of a quadratic solution."""
    gauge = block.gauge(part)
    mesh = part.solid.mesh
    total = 0.0
    for patch in patches:
        groups = gauge(Fields(patch, block.law, part.correctors, mesh.center))
        fields = block.law.roots[patch.phase] @ np.concatenate(groups)
        total += patch.spectrum(fields)[0] @ patch.by_element(np.ones(1)) / mesh.cell_area
    return max(total, _LEAST_ERROR)


def probe(first: Discretization) -> float:
    """How hard a problem is on quadratic elements, from its last block alone and to first order."""
    block = first.problem.blocks[-1].lightest()
    space = first.spaces[-1]
    return _linear_energy(block, block.solve(space), space.patches())


def rough_error(problem: CellProblem, solution: Solution) -> float:
    """For a quadratic solution with none to compare it with."""
    parts = zip(problem.blocks, solution.parts)
    total = sum(_linear_energy(block, part, map(part.layout.patch, part.layout.batches())) for block, part in parts)
    return max(min(total, 1.0), solution.round_off)
