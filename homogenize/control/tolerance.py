"""The loop of a solve to a tolerance: solve, estimate, refine, and again. It knows nothing of what is solved."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from homogenize.problems import PRECISION_ADVICE, PrecisionError
from meshing.mesh import Solid
from meshing.support import Array, OutOfMemoryError, TooLargeError, warn

from .forecast import Forecast
from .planning import Plan, Target, refine
from .progress import Progress

S = TypeVar("S")

# No estimate is smaller, as double precision could not confirm it.
LEAST_ERROR = 1e-13
# The next step aims this far below the tolerance, since a miss costs a whole step more.
_AIM = 0.45
# Where the step to the tolerance is too large, these shares of it, in decades, are tried.
_AMBITIONS = (1, 0.7, 0.45, 0.25, 0.12, 0.05)
# A solve that has not arrived by then is held back by a singular point.
_MOST_STEPS = 40
# Up to so many elements, a solve that only finds the way costs more than a wrong guess (benchmarks/speed.py).
_GUESSED_ELEMENTS = 250
_EXHAUSTED = f"double precision is exhausted; {PRECISION_ADVICE}"
_TOO_SINGULAR = "the solution is too singular at a point to resolve in double precision; round or open the contact"


@dataclass(frozen=True, eq=False)
class Estimate:
    """The `errors` of the results by name; each element's share of the worst, which may be none of them; and how far
    round-off reaches.
    """

    errors: dict[str, float]
    shares: Array
    round_off: float

    @property
    def worst(self) -> float:
        return max(float(self.shares.sum()), self.round_off)


class Step(Protocol[S]):
    """A problem on one mesh, with its degrees."""

    dofs: int

    def solve(self) -> S: ...

    def estimate(self, solution: S) -> Estimate: ...


class Task(Protocol[S]):
    """A problem that can be solved to a tolerance."""

    def guess(self, solid: Solid) -> Forecast:
        """The errors that a first mesh is likely to have."""

    def step(self, solid: Solid, degrees: Array) -> Step[S]:
        """Raises TooLargeError if it does not fit."""


@dataclass(frozen=True, eq=False)
class _Outcome(Generic[S]):
    plan: Plan
    dofs: int
    solution: S
    estimate: Estimate


class _StopError(Exception):
    """Refinement ends short of the tolerance."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


def solve_to_tolerance(task: Task[S], solid: Solid, target: Target, progress: Progress) -> tuple[S, dict[str, float]]:
    """The best solution, and its errors. It is refused only if even quadratic elements on `solid` do not fit."""
    loop = _Loop(task, target, progress)
    best, reason = loop.run(loop.start(solid), _MOST_STEPS)
    if best.estimate.worst > target.rtol:
        reached = f"an estimated error of {best.estimate.worst:.2g}, short of rtol={target.rtol:g}"
        warn(f"stopped at {reached}, with {best.dofs:,} unknowns: {reason}")
    return best.solution, best.estimate.errors


def refine_to_tolerance(task: Task[S], solid: Solid, degrees: Array, step: Step[S], target: Target, most: int) -> S:
    """The best solution within `most` steps after one on `solid` with these `degrees`. It can fall short."""
    solution = step.solve()
    estimate = step.estimate(solution)
    if estimate.worst <= target.rtol:
        return solution
    first = _Outcome(Plan(solid, degrees, task.guess(solid)), step.dofs, solution, estimate)
    best, _ = _Loop(task, target, Progress(False)).run(first, most)
    return best.solution


@dataclass(frozen=True)
class _Loop(Generic[S]):
    task: Task[S]
    target: Target
    progress: Progress

    def run(self, latest: _Outcome[S], most_steps: int) -> tuple[_Outcome[S], str]:
        """The best outcome, and what has stopped the loop if that is short of the tolerance."""
        best = latest
        try:
            for _ in range(most_steps):
                if best.estimate.worst <= self.target.rtol:
                    break
                before = latest.estimate
                latest = self.improve(latest)
                best = min(best, latest, key=lambda outcome: outcome.estimate.worst)
                _stop_in_round_off(before, latest.estimate, self.target.rtol)
        except _StopError as stop:
            return best, stop.reason
        return best, _TOO_SINGULAR

    def carry_out(self, plan: Plan) -> _Outcome[S]:
        step = self.task.step(plan.solid, plan.degrees)
        self.progress.update("solving", step.dofs)
        solution = step.solve()
        estimate = step.estimate(solution)
        self.progress.update("refining", error=estimate.worst)
        return _Outcome(plan, step.dofs, solution, estimate)

    def start(self, solid: Solid) -> _Outcome[S]:
        """A small mesh is refined by a guess at once. A large one is solved as it is, to see what it needs."""
        guess = self.task.guess(solid)
        if len(solid.path) <= _GUESSED_ELEMENTS and self.target.max_degree > 3:
            with suppress(TooLargeError, MemoryError, PrecisionError):
                return self.carry_out(refine(solid, guess, _AIM * self.target.rtol, self.target))
        return self.carry_out(Plan(solid, np.full(len(solid.path), 2), guess))

    def improve(self, last: _Outcome[S]) -> _Outcome[S]:
        """The largest step towards the tolerance that fits."""
        # An estimate past 1 only says where to refine, and not how far.
        shares = last.estimate.shares / max(1, last.estimate.shares.sum())
        error = shares.sum()
        forecast = last.plan.forecast.corrected(last.plan.degrees, shares)
        if shares[forecast.halvings_left < 2].sum() > max(self.target.rtol, error / 2):
            raise _StopError(_TOO_SINGULAR)
        reason = _TOO_SINGULAR if error > self.target.rtol else _EXHAUSTED
        for ambition in _AMBITIONS:
            goal = error * (_AIM * self.target.rtol / error) ** ambition
            if ambition < 1 and goal > 0.8 * error:
                break
            try:
                plan = refine(last.plan.solid, forecast, goal, self.target)
                if plan.solid is last.plan.solid and (plan.degrees <= last.plan.degrees).all():
                    break
                return self.carry_out(plan)
            except (TooLargeError, MemoryError) as refusal:
                reason = _way_out(refusal, self.target)
            except PrecisionError:
                raise _StopError(_EXHAUSTED) from None
        raise _StopError(reason)


def _stop_in_round_off(before: Estimate, latest: Estimate, rtol: float) -> None:
    """Round-off grows with refinement: once it is felt and the error stops falling, more only does harm."""
    stalled = latest.worst > max(before.worst / 2, 2 * rtol)
    bearable = latest.worst / 100 if stalled else max(rtol, latest.worst / 2)
    if latest.round_off > bearable:
        raise _StopError(_EXHAUSTED)


def _way_out(refusal: Exception, target: Target) -> str:
    if isinstance(refusal, OutOfMemoryError):
        return f"the next step does not fit in memory ({refusal.cause})"
    if isinstance(refusal, MemoryError):
        return "the next step does not fit in memory"
    return f"there is no room to refine; raise max_dofs={target.max_dofs:,} to go further"
