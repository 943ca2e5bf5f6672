"""Solving to a tolerance: solve, check with one degree more, plan the next mesh and its degrees, and again."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fem2d.elements import count_rows
from fem2d.runtime import map_threads, single_threaded, thread_count
from homogenize.problems import PRECISION_ADVICE, CellProblem, Discretization, PrecisionError, Solution
from meshing.mesh import Mesh, Refinement, Solid, load_paths, split
from meshing.support import Array, OutOfMemoryError, TooLargeError, warn

from .estimate import Estimate, estimate, probe, rough_error
from .planning import Forecast, plan, plan_quadratic
from .progress import Progress
from .singularities import find_singularities, has_sharp_corners
from .transfer import Earlier, on_finer_mesh

# The next step aims this far below the tolerance, since a miss costs a whole step more.
_AIM = 0.5
# Where the step to the tolerance is too large, these shares of it, in decades, are tried.
_AMBITIONS = (1, 0.7, 0.45, 0.25, 0.12, 0.05)
# A solve that has not arrived by then is held back by a singular point.
_MOST_STEPS = 40
# With so many unknowns, two solves are faster on one thread each than in turn on two (benchmarks/speed.py tolerances).
_SIDE_BY_SIDE = range(2000, 20_000)
# Up to so many elements, a solve costs about the same at any degree, so the first one aims at the tolerance.
_SMALL_MESH = 120
# The estimate for a quadratic solution on the first mesh around a circle.
_FIRST_ERROR = 0.005
# Its fall with each degree there.
_USUAL_RATE = 0.105
_EXHAUSTED = f"double precision is exhausted; {PRECISION_ADVICE}"
_TOO_SINGULAR = "the solution is too singular at a point to resolve in double precision; round or open the contact"


@dataclass(frozen=True)
class Target:
    rtol: float
    max_dofs: int
    max_degree: int


@dataclass(frozen=True, eq=False)
class _Checked:
    """A `fine` solution, with its error estimated from the coarse one of these `degrees` on this `solid`.

    With quadratic elements alone the fine mesh is split, and `parent` leads back from its elements.
    """

    solid: Solid
    degrees: Array
    fine: Solution
    estimate: Estimate
    parent: Array | None = None


class _StopError(Exception):
    """Refinement ends short of the tolerance."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


def solve_to_tolerance(first: Discretization, target: Target, progress: Progress) -> tuple[Solution, dict[str, float]]:
    """From quadratic elements on the first mesh. Returns the best solution, and the errors of its tensors."""
    steps = _Steps(first.problem, target, progress)
    try:
        latest = steps.check(steps.opening(first))
    except (TooLargeError, MemoryError) as refusal:
        solution = first.solve()
        return solution, _unchecked(first.problem, solution, target, refusal)
    best = latest
    try:
        for _ in range(_MOST_STEPS):
            if best.estimate.worst <= target.rtol:
                return best.fine, best.estimate.errors
            before = latest
            latest = steps.improve(latest)
            best = min(best, latest, key=lambda checked: checked.estimate.worst)
            _stop_in_round_off(before, latest, target.rtol)
        reason = _TOO_SINGULAR
    except _StopError as stop:
        reason = stop.reason
    if best.estimate.worst > target.rtol:
        reached = f"an estimated error of {best.estimate.worst:.2g}, short of rtol={target.rtol:g}"
        warn(f"stopped at {reached}, with {best.fine.dofs:,} unknowns: {reason}")
    return best.fine, best.estimate.errors


class _Steps:
    def __init__(self, problem: CellProblem, target: Target, progress: Progress) -> None:
        self.problem = problem
        self.target = target
        self.progress = progress

    def _prepare(self, solid: Solid, degrees: Array) -> Discretization:
        return Discretization(self.problem, solid, degrees, self.target.max_dofs)

    def _enriched(self, solid: Solid, degrees: Array) -> tuple[Discretization, Refinement | None]:
        if self.target.max_degree > 2:
            return self._prepare(solid, degrees + 1), None
        if 3 * self.problem.count_unknowns(solid, degrees) > self.target.max_dofs:
            raise TooLargeError(f"splitting this mesh would pass max_dofs={self.target.max_dofs:,}")
        refinement = split(solid.mesh, np.ones(len(degrees), bool))
        return self._prepare(load_paths(refinement.mesh), degrees[refinement.parent]), refinement

    def opening(self, first: Discretization) -> Discretization:
        """The first step to check. On a small mesh without corners, one quadratic solve tells its degree."""
        solid = first.solid
        highest = self.target.max_degree - 1
        if highest > 2 and len(first.degrees) <= _SMALL_MESH and not has_sharp_corners(solid):
            steps = math.log(self.target.rtol / min(_FIRST_ERROR, probe(first))) / math.log(_USUAL_RATE)
            degrees = np.full_like(first.degrees, min(2 + math.ceil(steps), highest))
            if steps > 0 and self.problem.count_unknowns(solid, degrees + 1) <= self.target.max_dofs:
                return self._prepare(solid, degrees)
        return first

    def check(
        self, given: Discretization | Solution, enriched: tuple[Discretization, Refinement | None] | None = None
    ) -> _Checked:
        step, refinement = enriched or self._enriched(given.solid, given.degrees)
        self.progress.update("solving", step.dofs)
        if isinstance(given, Solution):
            coarse = given
            fine = step.solve()
        else:
            coarse, fine = _solve_both(given, step)
        if refinement is None:
            earlier = [Earlier(part.layout, part.correctors) for part in coarse.parts]
        else:
            earlier = [
                on_finer_mesh(coarse, old, refinement, fine.solid, new.solid)
                for old, new in zip(coarse.parts, fine.parts)
            ]
        found = estimate(step, fine, coarse, earlier)
        self.progress.update("refining", error=found.worst)
        return _Checked(coarse.solid, coarse.degrees, fine, found, None if refinement is None else refinement.parent)

    def improve(self, checked: _Checked) -> _Checked:
        """The largest step towards the tolerance that fits."""
        forecast = _forecast(checked)
        reason = _TOO_SINGULAR
        error = forecast.errors.sum()
        if forecast.errors[forecast.halvings_left < 2].sum() > max(self.target.rtol, error / 2):
            raise _StopError(_TOO_SINGULAR)
        for ambition in _AMBITIONS:
            goal = error * (_AIM * self.target.rtol / error) ** ambition
            if ambition < 1 and goal > 0.8 * error:
                break
            try:
                mesh, degrees = self._plan(forecast, goal)
                if mesh is forecast.mesh and (degrees <= checked.degrees).all():
                    break
                return self._take(checked, mesh, degrees)
            except (TooLargeError, MemoryError) as refusal:
                reason = _way_out(refusal, self.target)
            except PrecisionError:
                raise _StopError(_EXHAUSTED) from None
        raise _StopError(reason)

    def _plan(self, forecast: Forecast, goal: float) -> tuple[Mesh, Array]:
        if self.target.max_degree == 2:
            return plan_quadratic(forecast, goal)
        # The last degree is kept for the check.
        return plan(forecast, goal, self.target.max_degree - 1)

    def _take(self, checked: _Checked, mesh: Mesh, degrees: Array) -> _Checked:
        same_mesh = mesh is checked.solid.mesh
        last = checked.fine
        solid = checked.solid if same_mesh else load_paths(mesh)
        # The last solution can serve as the next coarse one, if that saves more than it wastes.
        if same_mesh and (degrees <= last.degrees).all() and last.degrees.max() < self.target.max_degree:
            if count_rows(solid, last.degrees + 1) < 1.5 * count_rows(solid, degrees + 1):
                with suppress(TooLargeError):
                    return self.check(last)
        enriched = self._enriched(solid, degrees)
        return self.check(self._prepare(solid, degrees), enriched)


def _solve_both(coarse: Discretization, fine: Discretization) -> tuple[Solution, Solution]:
    """Solves of middling size share out badly between threads, so each gets one of its own."""
    if thread_count() == 1 or fine.dofs not in _SIDE_BY_SIDE:
        return coarse.solve(), fine.solve()

    def alone(step: Discretization) -> Solution:
        with single_threaded():
            return step.solve()

    solved = map_threads(alone, [fine, coarse], 2)
    return solved[1], solved[0]


def _forecast(checked: _Checked) -> Forecast:
    found = checked.estimate
    mesh = checked.solid.mesh
    if checked.parent is None:
        return Forecast.of(mesh, checked.degrees, found.shares, found.rates, found.singularities)
    shares = np.bincount(checked.parent, found.shares)
    singularities = find_singularities(checked.solid, lambda vertex: np.ones(len(mesh.points)))
    return Forecast.of(mesh, checked.degrees, shares, np.zeros(len(shares)), singularities)


def _stop_in_round_off(before: _Checked, latest: _Checked, rtol: float) -> None:
    """Round-off grows with refinement: once it is felt and the error stops falling, more only does harm."""
    stalled = latest.estimate.worst > max(before.estimate.worst / 2, 2 * rtol)
    bearable = latest.estimate.worst / 100 if stalled else max(rtol, latest.estimate.worst / 2)
    if latest.fine.round_off > bearable:
        raise _StopError(_EXHAUSTED)


def _way_out(refusal: Exception, target: Target) -> str:
    if isinstance(refusal, OutOfMemoryError):
        return f"the next step does not fit in memory ({refusal.cause})"
    if isinstance(refusal, MemoryError):
        return "the next step does not fit in memory"
    return f"raise max_dofs={target.max_dofs:,} to go further"


def _unchecked(problem: CellProblem, solution: Solution, target: Target, refusal: Exception) -> dict[str, float]:
    error = rough_error(problem, solution)
    warn(
        f"there is no room to refine this mesh and confirm rtol={target.rtol:g}, and the error may be {error:.2g}: "
        f"{_way_out(refusal, target)}"
    )
    return {name: error for name in problem.wanted if name in solution.matrices}
