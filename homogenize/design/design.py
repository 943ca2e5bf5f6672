"""The design that users hold."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np

from homogenize.interface import Result, plots
from homogenize.materials import pores_among
from meshing.delaunay import triangulate
from meshing.support import checks, collected_warnings, warn
from meshing.unit_cell import Cell, with_pores

from .goals import Goal, Record, TrialSolver

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A limit holds if it is missed by no more than so many units: one for the search, and one for the result's own error.
_TOLERANCE = 2
# After Ctrl-C, the solve of the design stops at so many unknowns, which take a few seconds.
_DOFS_IN_A_HURRY = 400_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design:
    """A real cell that was found for a goal.

    Attributes
    ----------
    cell, materials : as `solve` takes them.
    result : a plain solve of these, with its `error`.
    parameters : those of the family, by name. A topology has none.
    satisfied : whether `result` keeps all limits, as far as its error can tell.
    history : a dict for each step, with its `"stage"`, its `"parameters"`, the `"objective"`, and as `"limited"` the
        values of the quantities in `subject_to`.
    """

    cell: Cell
    materials: Any
    result: Result
    parameters: dict[str, float]
    satisfied: bool
    history: list[dict[str, Any]]
    # The names of the quantities, with their limits and their values for the result. The objective's are infinite.
    _tracks: list[tuple[str, float, float, float]] = field(default_factory=list)

    def __repr__(self) -> str:
        facts = [f"{name} {value:.6g}" for name, _, _, value in self._tracks]
        facts += [f"{name}={value:.6g}" for name, value in self.parameters.items()]
        return f"Design({'satisfied' if self.satisfied else 'not satisfied'}: {', '.join(facts)})"

    def plot(self, repeat: Any = (3, 3)) -> "Figure":
        """Draw `repeat` = (nx, ny) copies of the cell, and the history of each quantity beside them."""
        counts = checks.repeat_counts(repeat)
        with collected_warnings():  # They were given for the result.
            mesh = triangulate(with_pores(self.cell, pores_among(self.materials)))
        rows = [[step["objective"], *step["limited"]] for step in self.history]
        values = np.array([[value for value in row if value is not None] for row in rows])
        return plots().design_picture(mesh, counts, [step["stage"] for step in self.history], values, self._tracks)


class Search(Protocol):
    """What it finds stands in its `record`. `way_out` is for limits that it cannot keep."""

    record: Record
    solver: TrialSolver
    way_out: ClassVar[str]

    def run(self) -> None: ...

    def settle(self) -> None:
        """After an interruption: make sure of a best candidate, if that is quickly done."""

    def last_rtol(self) -> float:
        """That of the design's own solve."""


def design_by(search: Search) -> Design:
    """Ctrl-C ends the search, and is passed on only if that has found nothing yet."""
    record = search.record

    def result(**options: Any) -> Result:
        assert record.best is not None
        record.progress.update("solving the design")
        return search.solver.plain(record.best.trial, search.last_rtol(), **options)

    try:
        search.run()
        return _design(record, result(), search.way_out)
    except KeyboardInterrupt:
        search.settle()
        if record.best is None:
            raise
    warn(f"interrupted after {len(record.history)} steps: this is the best design so far")
    return _design(record, result(max_dofs=_DOFS_IN_A_HURRY), "let the search run on")


def _design(record: Record, result: Result, way_out: str) -> Design:
    """For the best of the record, whose plain solve is the `result`. It warns of limits that do not hold."""
    assert record.best is not None
    goal = record.goal
    values = goal.values(result)
    is_missed = np.abs(goal.misses(values)) > _TOLERANCE * record.best.assessment.units[1:]
    if is_missed.any():
        missed = zip(goal.limits, values[1:], is_missed)
        named = [f"{limit.quantity.name} is {value:.6g} and should be {limit}" for limit, value, miss in missed if miss]
        warn(f"no design was found that keeps the limits. In the nearest, {', and '.join(named)}: {way_out}")
    return Design(
        cell=record.best.trial.cell,
        materials=record.best.trial.materials,
        result=result,
        parameters=record.best.parameters,
        satisfied=not is_missed.any(),
        history=record.history,
        _tracks=_tracks(goal, values.tolist()),
    )


def _tracks(goal: Goal, values: list[float]) -> list[tuple[str, float, float, float]]:
    tracks = [(limit.quantity.name, limit.low, limit.high, value) for limit, value in zip(goal.limits, values[1:])]
    return [(goal.objective.name, -np.inf, np.inf, values[0]), *tracks] if goal.objective else tracks
