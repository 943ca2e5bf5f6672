"""Moving the real outline towards a goal. Every outline that is solved has its least width."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from homogenize.design.adjoints import Jacobian
from homogenize.design.goals import Assessment, Candidate, QuantityError, Record, TrialSolver
from homogenize.design.slopes import FAILURES, Template, Trial
from meshing.support import Array, InputError

from .outline import Outline
from .painting import Painted, painted
from .rules import Rules
from .steps import Stepper, widened

# The tolerance of the design, and that of the solves on the way to it.
RTOL = 1e-4
_ROUGH_RTOL = 3e-3
# The outline gets new corners after so many steps.
_STEPS_TO_A_RESAMPLING = 8
# The pace is the longest move that the objective asks for, in units of the reach. It grows while the steps keep their
# direction, and shrinks when they turn back.
_FIRST_PACE = 0.5
_FASTER = 1.3
_SLOWER = 0.5
_LEAST_PACE = 0.01
_MOST_PACE = 30
# The steps end when neither the objective nor a miss changes by this share of its scale in a cycle.
_SETTLED = 1e-3
# A step that fails is halved so often.
_RETRIES = 3
_MOST_CORRECTIONS = 8
# The last corrections end within this share of a unit from their aims, and go no nearer than the second. The closer
# an expansion came to zero, the longer would every solve of the design take.
_NEAR = 0.5
_NEAREST = 0.3


@dataclass(frozen=True, eq=False)
class Shape:
    """A solved outline. `slopes` is (quantities, variables)."""

    outline: Outline
    candidate: Candidate
    slopes: Array
    pace: float = _FIRST_PACE

    @property
    def assessment(self) -> Assessment:
        return self.candidate.assessment

    def limits(self, slack: float = 0.0) -> Rules:
        """Those of the goal, which may be missed by `slack` units."""
        values = self.assessment.values[1:]
        lows, highs = self.assessment.aims
        rows = np.concatenate([self.slopes[1:], -self.slopes[1:]])
        needs = np.concatenate([lows - values, values - highs]) - slack * np.tile(self.assessment.units[1:], 2)
        return Rules(rows[np.isfinite(needs)], needs[np.isfinite(needs)])


@dataclass(frozen=True, eq=False)
class Shaper:
    """`names` are those of the materials' phases."""

    lattice: Array
    names: list[str]
    materials: Any
    solver: TrialSolver
    record: Record

    def solved(self, outline: Outline, rtol: float = _ROUGH_RTOL) -> Shape | None:
        """None if it cannot be widened or solved, or if its loops have crossed."""
        try:
            outline = widened(outline)
            drawn = painted(outline, self.lattice, self.names)
            trial = Trial(drawn.cell, self.materials)
            solved, assessment = self.solver.solve(trial, rtol)
            _check_pores_are_apart(outline, solved.result.solid_fraction)
        except QuantityError:
            raise
        except FAILURES:
            return None
        self.record.note("outline", assessment.values)
        candidate = self.record.offer(trial, replace(assessment, rtol=RTOL), is_rough=rtol > RTOL)
        if not outline.loops:
            return Shape(outline, candidate, np.empty((len(assessment.values), 0)))
        template = Template.of(solved)
        jacobian = Jacobian(solved.solution, template.matrices, trial.handles, by_laws=False)
        by_handles = template.chained(jacobian.by_handles, assessment.slopes)
        return Shape(outline, candidate, _by_variables(outline, drawn, by_handles))

    def traced(self, dense: Outline) -> Shape | None:
        """From contours, whose many points are no corners yet."""
        try:
            outline = dense.resampled(is_dense=True)
        except InputError:
            return None
        return self.solved(outline)

    def improved(self, shape: Shape, steps: int) -> Shape:
        last_step = None
        passed = [shape.assessment]
        for count in range(1, steps + 1):
            if not shape.outline.loops or shape.pace < _LEAST_PACE or _has_settled(passed):
                break
            stepper = Stepper(shape.outline)
            downhill = stepper.downhill(self.record.goal.sense * shape.slopes[0])
            step = stepper.nearest_to(shape.pace * stepper.reach * downhill, shape.limits())
            pace = _next_pace(shape.pace, step, last_step, stepper.reach)
            is_due = count % _STEPS_TO_A_RESAMPLING == 0 and count < steps - 2
            following = self._after(shape, step, _ROUGH_RTOL, resamples=is_due)
            if following is None:
                break
            last_step = step if following.outline.images is shape.outline.images else None
            shape = replace(following, pace=pace)
            passed.append(shape.assessment)
        return shape

    def corrected(self, shape: Shape) -> Shape:
        """Solved as exactly as the design will be, and moved no more than the limits ask."""
        shape = self.solved(shape.outline, RTOL) or shape
        for _ in range(_MOST_CORRECTIONS):
            assessment = shape.assessment
            if not shape.outline.loops or (np.abs(assessment.off_aims) <= _NEAR * assessment.units[1:]).all():
                break
            step = Stepper(shape.outline).nearest_to(np.zeros(shape.outline.variable_count), shape.limits(_NEAREST))
            following = self._after(shape, step, RTOL, resamples=False)
            if following is None:
                break
            shape = following
        return shape

    def _after(self, shape: Shape, step: Array, rtol: float, resamples: bool) -> Shape | None:
        for retry in range(_RETRIES):
            outline = shape.outline.moved(step / 2**retry)
            found = self.solved(_resampled(outline) if resamples and not retry else outline, rtol)
            if found is not None:
                return found
        return None


def _resampled(outline: Outline) -> Outline:
    try:
        return outline.resampled()
    except InputError:
        return outline


def _has_settled(passed: list[Assessment]) -> bool:
    """Steps a whole cycle of resampling apart are compared, as new corners set the outline back a little."""
    if len(passed) <= _STEPS_TO_A_RESAMPLING:
        return False
    before = passed[-1 - _STEPS_TO_A_RESAMPLING]
    latest = passed[-1]
    changes = np.append(latest.cost - before.cost, latest.off_aims - before.off_aims)
    return bool((np.abs(changes) < _SETTLED * latest.scales).all())


def _next_pace(pace: float, step: Array, last_step: Array | None, reach: float) -> float:
    if last_step is not None and step @ last_step < 0:
        return _SLOWER * pace
    is_held_back = np.abs(step).max() > 0.99 * reach
    return pace if is_held_back else min(_FASTER * pace, _MOST_PACE)


def _check_pores_are_apart(outline: Outline, solid_fraction: float) -> None:
    """Pores that overlap, or that cut off an island, leave another area."""
    if abs(1 + sum(loop.area for loop in outline.pores) - solid_fraction) > 1e-7:
        raise InputError("pores of the outline overlap")


def _by_variables(outline: Outline, drawn: Painted, by_handles: Array) -> Array:
    """From (handles' coordinates, quantities) to (quantities, variables)."""
    by_handles = by_handles.reshape(len(drawn.starts), 3, 2, -1)
    normals = outline.symmetry.fractions_of(outline.normals)
    slopes = np.zeros((outline.variable_count, by_handles.shape[-1]))
    for handle, corners in enumerate((drawn.starts, drawn.ends)):
        np.add.at(slopes, outline.orbit[corners], np.einsum("ci,ciq->cq", normals[corners], by_handles[:, handle]))
    return slopes.T
