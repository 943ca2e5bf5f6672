"""Refinement to a tolerance.

Flux jumps steer the refinement. The error itself is measured by solving again with every element split in four: the
change in each tensor, and the rate at which the jumps fell, give what is left in that finer solution.
"""

import logging
import math
from collections.abc import Callable

import numpy as np

from fem2d.assembly import squared_jumps
from fem2d.elements import Patch
from homogenize.tensors import measure
from meshing.mesh import Solid, as_complex, load_paths, refine
from meshing.support import Array, warn

from .fields import Fields, traction
from .plane import PRECISION_ADVICE, Solution

_log = logging.getLogger("homogenize")

_SAFETY = 3.0
# Halving h leaves a sixteenth of the error where the solution is smooth, and more at a singular point.
_BEST_RATE, _WORST_RATE = 1 / 16, 0.95
_MARKED_SHARE = 0.7
_MOST_STEPS = 150
# Elements stay this much larger than their coordinates, so that round-off cannot distort them.
_LEAST_HEIGHT = 1e-12


def solve_to_tolerance(
    solid: Solid, solve: Callable[[Solid], Solution], rtol: float, max_dofs: int
) -> tuple[Solution, dict[str, float]]:
    coarse = solve(solid)
    if _dofs_when_split(solid) > max_dofs:
        return coarse, _rough_estimate(coarse, rtol, max_dofs)
    goal = worst = math.inf
    drowned = False
    for step in range(_MOST_STEPS + 1):
        jumps = _indicators(coarse, coarse)
        checked = jumps.sum() <= goal
        if checked:
            before = worst
            fine, error, worst = _check(coarse, jumps, solve)
            if worst <= rtol:
                return fine, error
            # Round-off grows with refinement: once it is felt and the error stops falling, more only does harm.
            drowned = fine.round_off > (rtol / 100 if worst > max(before / 2, 2 * rtol) else rtol)
            goal = jumps.sum() * 0.7 * rtol / worst
        if step == _MOST_STEPS or drowned or coarse.round_off > rtol:
            finer: Solid | str = f"double precision is exhausted; {PRECISION_ADVICE}"
        else:
            finer = _refined(coarse.solid, jumps, goal, max_dofs)
        if isinstance(finer, str):
            break
        coarse = solve(finer)
    if not checked:
        fine, error, worst = _check(coarse, jumps, solve)
    if worst > rtol:
        reached = f"an estimated error of {worst:.2g}, short of rtol={rtol:g}, with {fine.dofs:,} unknowns"
        warn(f"stopped at {reached}: {finer}")
    return fine, error


def _dofs_when_split(solid: Solid) -> int:
    master = solid.mesh.master
    nodes = np.count_nonzero(master == np.arange(len(master)))
    return 2 * int(nodes + 2 * len(solid.across) + np.count_nonzero(solid.across < 0))


def _check(
    coarse: Solution, jumps: Array, solve: Callable[[Solid], Solution]
) -> tuple[Solution, dict[str, float], float]:
    """The solution on the split mesh, its error by tensor, and the worst error, soft directions included."""
    mesh = coarse.solid.mesh
    fine = solve(load_paths(refine(mesh)))
    corners = mesh.master[mesh.triangles[:, :3]].ravel()
    fine_jumps = _indicators(fine, coarse).reshape(4, -1).sum(axis=0)
    before, after = (np.bincount(corners, np.repeat(values, 3)) for values in (jumps, fine_jumps))
    # Further halvings would remove a geometric series of error around each vertex.
    rates = np.clip(after / np.maximum(before, 1e-300), _BEST_RATE, _WORST_RATE)
    left = np.sum(before * rates / (1 - rates)) / before.sum() if before.sum() > 1e-16 else 1 / 15
    factor, floor = _SAFETY * float(left), max(fine.round_off, 1e-13)
    changes = measure.errors(coarse.matrices, fine.matrices, mesh.cell_area)
    error = {name: max(factor * change, floor) for name, change in changes.items()}
    strips = coarse.solid.direction is not None
    soft = [
        measure.directional_error(coarse.matrices[n], fine.matrices[n], strips) for n in ("C", "kappa") if n in error
    ]
    worst = max(*error.values(), factor * max(soft))
    _log.info("%d unknowns: estimated error %.2g", fine.dofs, worst)
    return fine, error, worst


def _rough_estimate(solution: Solution, rtol: float, max_dofs: int) -> dict[str, float]:
    error = max(float(_indicators(solution, solution).sum()), solution.round_off, 1e-13)
    warn(
        f"max_dofs={max_dofs:,} leaves no room to refine this mesh and confirm rtol={rtol:g}: the error is roughly "
        f"{error:.2g}. Raise max_dofs to {_dofs_when_split(solution.solid):,} or more"
    )
    return {name: error for name in measure.NAMES if name in solution.matrices}


def _refined(solid: Solid, jumps: Array, goal: float, max_dofs: int) -> Solid | str:
    """The next mesh, or why there is none."""
    mesh = solid.mesh
    corners = as_complex(mesh.points)[mesh.triangles[:, :3]]
    height = mesh.element_areas() / np.abs(corners - corners[:, [1, 2, 0]]).max(axis=1)
    movable = height > _LEAST_HEIGHT * np.abs(mesh.points).max()
    total = jumps.sum()
    if jumps[~movable].sum() > max(goal, total / 2):
        return "the solution is too singular at a point to resolve in double precision; round or open the contact"
    jumps = np.where(movable, jumps if total > 0 else 1.0, 0)
    order = np.argsort(-jumps)
    share = min(_MARKED_SHARE, max(0.2, 1.3 * (1 - goal / total))) if total > 0 else 1.0
    count = int(np.searchsorted(np.cumsum(jumps[order]), share * (1 - 1e-9) * jumps.sum())) + 1
    least = min(count, max(1, len(jumps) // 200))
    while count >= least:
        # The slack marks alike the elements that symmetry makes alike.
        finer = load_paths(refine(mesh, jumps >= 0.999 * jumps[order[count - 1]]))
        if _dofs_when_split(finer) <= max_dofs:
            return finer
        count //= 2
    return f"raise max_dofs={max_dofs:,} to go further"


def _indicators(solution: Solution, scales: Solution) -> Array:
    """Each element's share of the relative error, with the fields weighted by the tensors of `scales`."""
    solid, phases, matrices = solution.solid, solution.phases, scales.matrices
    mesh, strips = solid.mesh, solid.direction is not None
    area, modulus = mesh.cell_area, phases.firmness.max()
    W = measure.whitening(matrices["C"], strips)
    if "D" in matrices:
        # An error in φ also enters the paper's D, through y_c L_ab.
        lever = np.sum(mesh.lattice**2) / 24 / measure.scale("D", matrices, area)
        values, vectors = np.linalg.eigh(W.T @ W + lever * np.eye(3))
        W = (vectors * np.sqrt(values)).T
        D_scale = min(measure.scale(name, matrices, area) for name in ("D", "D_invariant", "D_positive"))
    beta_scale = np.abs(matrices["beta"]).max() if "beta" in matrices else 0.0

    def stresses(patch: Patch) -> Array:
        f = Fields(patch, phases, solution.correctors, mesh.center)
        parts = [np.einsum("gf,frp->grp", W, f.S)]
        if "D" in matrices:
            parts.append(f.C @ f.N / np.sqrt(D_scale))
        if beta_scale > 0:
            parts.append(f.S_T * (2 * np.sqrt(matrices["C"].max()) / beta_scale))
        return traction(np.concatenate(parts)) / np.sqrt(modulus)

    jumps = squared_jumps(solid, stresses, phases.firmness / modulus)
    if phases.kappa is not None:
        conductivity = np.trace(phases.kappa, axis1=1, axis2=2) / 2
        V = measure.whitening(matrices["kappa"], strips) / np.sqrt(conductivity.max())

        def heat_fluxes(patch: Patch) -> Array:
            f = Fields(patch, phases, solution.correctors, mesh.center)
            return np.einsum("gf,frp->grp", V, f.kappa @ f.H)

        jumps += squared_jumps(solid, heat_fluxes, conductivity / conductivity.max())
    return jumps / area
