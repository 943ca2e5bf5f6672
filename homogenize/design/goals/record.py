"""The history of a search, and its best trial so far."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from homogenize.control import Progress
from homogenize.design.slopes import Trial
from meshing.support import Array

from .assessment import Assessment
from .goal import Goal


@dataclass(frozen=True, eq=False)
class Candidate:
    """A real cell that has been solved. The one with the lowest `rank` is the best."""

    trial: Trial
    parameters: dict[str, float]
    assessment: Assessment
    rank: tuple[float, ...]


@dataclass(eq=False)
class Record:
    """Misses are measured against the `weights` of the first candidate, so that all can be compared."""

    goal: Goal
    progress: Progress
    history: list[dict[str, Any]] = field(default_factory=list)
    best: Candidate | None = None
    weights: Array | None = None

    def note(self, stage: str, values: Array, parameters: Mapping[str, float] | None = None) -> None:
        objective = float(values[0]) if self.goal.objective else None
        step = {"stage": stage, "objective": objective, "limited": values[1:].tolist()}
        self.history.append(step | {"parameters": dict(parameters or {})})
        status = f"designing ({stage}), step {len(self.history)}"
        self.progress.update(status if objective is None else f"{status}, objective {objective:.5g}")

    def offer(
        self,
        trial: Trial,
        assessment: Assessment,
        parameters: Mapping[str, float] | None = None,
        is_rough: bool = False,
    ) -> Candidate:
        """One that `is_rough` was solved less exactly than the design will be, and gives way to any other."""
        if self.weights is None:
            self.weights = assessment.weights
        distance = float(np.linalg.norm(self.goal.misses(assessment.values) / self.weights))
        merit = (assessment.grade, assessment.cost, distance) if assessment.grade < 2 else (2, distance)
        candidate = Candidate(trial, dict(parameters or {}), assessment, (is_rough, *merit))
        if self.best is None or candidate.rank < self.best.rank:
            self.best = candidate
        return candidate
