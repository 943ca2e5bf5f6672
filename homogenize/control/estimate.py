"""The error of a solution, from its difference from the one before it.

The change of each tensor is the error that was removed. What is left is a geometric series after it, whose rate is
read from the decay of the solution's polynomial spectrum in smooth elements, and bounded by theory at singular corners.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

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

_SAFETY = 2.5
# Of the energy of the error, from one degree to the next. Rates are trusted only so far.
_BEST_RATE, _WORST_SMOOTH_RATE, _WORST_RATE = 0.15, 0.6, 0.97
# The errors of C and kappa are energies. Those of other tensors have either sign, and can cancel in one step by chance,
# so their change counts as no less than this share of the energy.
_ENERGY_SHARE = 0.12
_EDGE_SAFETY, _TWIN_RATIO = 3.5, 10
# The paper's G and gamma are linear in the correctors' error on the cell's edges, which singular corners pollute.
_CORNER_SAFETY = {"G": 2.0, "gamma": 2.0}
# From one quadratic mesh to the next.
_SPLIT_RATE = 0.08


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
    solid = fine.solid
    m = len(fine.degrees)
    singularities = find_singularities(solid, partial(_contrast, problem, fine))
    exponents = singularities.least.min(axis=1)
    raised = fine.degrees.min() > 2
    singular_rates = np.minimum(
        (1 - 1 / (fine.degrees + 1)) ** (4 * exponents) if raised else 4.0**-exponents, _WORST_RATE
    )
    changes = measure.errors(coarse.matrices, fine.matrices, solid.mesh.cell_area)
    floor = max(fine.round_off, 1e-13)
    errors = dict[str, float]()
    worst = 0.0
    extra = _CORNER_SAFETY if exponents.min() < 1 else {}
    # No refinement removes round-off.
    noise = fine.round_off_of_alpha
    changes |= {"alpha": max(changes["alpha"] - noise, 0)} if noise else {}
    shares = np.full(m, 1e-300)
    weighted_rates = np.zeros(m)
    for block, space, part, old, before in zip(problem.blocks, step.spaces, fine.parts, coarse.parts, earlier):
        energies, spectra = differences(block, space, part, before)
        here = elements_within(part.solid, solid)
        rates = (
            np.minimum(spectra[0] / np.maximum(spectra[1], 1e-300), 1)
            if raised
            else np.full(len(spectra[0]), _SPLIT_RATE)
        )
        cautious = np.maximum(np.clip(rates, _BEST_RATE * raised, _WORST_SMOOTH_RATE), singular_rates[here])
        left = energies * (cautious / (1 - cautious))
        totals = energies.sum(axis=1)
        factor = _SAFETY * float(np.max(left.sum(axis=1) / np.maximum(totals, 1e-3 * totals.max() + 1e-300)))
        names = [
            name for name in changes if name in problem.wanted and (name == "kappa") == isinstance(block, Conduction)
        ]
        own = {
            name: max(extra.get(name, 1) * _left_of(name, changes, float(totals.sum()), factor), floor)
            for name in names
        }
        error = max(floor, *own.values(), factor * _soft_change(block, problem, part, old))
        errors = errors | {name: max(value, errors.get(name, 0)) for name, value in own.items()}
        worst = max(worst, error)
        share = error * left.sum(axis=0) / (left.sum() + 1e-300)
        shares[here] += share
        weighted_rates[here] += share * rates
    errors |= {"alpha": max(errors["alpha"], noise)} if "alpha" in errors else {}
    return Estimate(
        {name: errors[name] for name in measure.NAMES if name in errors},
        worst,
        shares,
        weighted_rates / shares,
        singularities,
    )


def _left_of(name: str, changes: dict[str, float], energy: float, factor: float) -> float:
    if name in ("C", "kappa"):
        return factor * changes[name]
    left = factor * max(changes[name], _ENERGY_SHARE * energy)
    # The paper's tensors also feel the correctors' error on the cell's edges. That part falls slowly and unevenly, and
    # it rules where they change far more than their invariant twins.
    twins = [change for other, change in changes.items() if other.startswith(f"{name}_")]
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
        fields = block.law.roots[patch.phase] @ np.concatenate(
            gauge(Fields(patch, block.law, part.correctors, mesh.center))
        )
        total += patch.spectrum(fields)[0] @ patch.by_element(np.ones(1)) / mesh.cell_area
    return max(total, 1e-13)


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
