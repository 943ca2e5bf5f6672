"""Solving trials for those tensors alone that a goal reads."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from homogenize.control import Progress
from homogenize.design.slopes import Template, Trial
from homogenize.interface import ROOM_TEMPERATURE, Request, Result, Solved, solve, solve_request
from homogenize.materials import Material
from homogenize.tensors import measure
from meshing.support import InputError, collected_warnings

from .assessment import Assessment, assess
from .goal import Goal
from .quantity import QuantityError

# The tolerance of the solve that shows which tensors are read.
_ROUGH = 1e-2


@dataclass(eq=False)
class TrialSolver:
    """`only` names the tensors that the goal reads. It is None until a first solve has shown that."""

    goal: Goal
    plane: str
    weighting: str
    only: tuple[str, ...] | None = None

    def solve(self, trial: Trial, rtol: float) -> tuple[Solved, Assessment]:
        """The solve keeps its factors. Its warnings are dropped, as the design's own solve gives those that matter."""
        if self.only is None:
            self._learn_from(trial)
        solved = self._solved(trial, rtol, self.only)
        try:
            with _failures_explained(solved.result):
                return solved, assess(self.goal, Template.of(solved), rtol, typical_expansion(trial.materials))
        except QuantityError:
            # A quantity with a branch may read further tensors here.
            known = self.only
            self._learn_from(trial)
            if self.only == known:
                raise
        return self.solve(trial, rtol)

    def _learn_from(self, trial: Trial) -> None:
        solved = self._solved(trial, _ROUGH, None)
        with _failures_explained(solved.result):
            read = {*_tensors_read(self.goal, Template.of(solved)), *(self.only or ())}
        self.only = tuple(name for name in measure.NAMES if name in read)

    def _solved(self, trial: Trial, rtol: float, only: tuple[str, ...] | None) -> Solved:
        request = Request(
            geometry=trial.cell,
            materials=trial.materials,
            state=self.plane,
            rtol=rtol,
            only=only,
            weighting=self.weighting,
            least_expansion=typical_expansion(trial.materials),
        )
        with collected_warnings():
            solved = solve_request(request, ROOM_TEMPERATURE, Progress(False), keeps_factors=True)
        _add_absent_phases(solved.result, trial.materials)
        return solved

    def plain(self, trial: Trial, rtol: float, **options: Any) -> Result:
        options |= {"plane": self.plane, "weighting": self.weighting, "progress": False}
        result = solve(trial.cell, trial.materials, rtol=rtol, **options)
        _add_absent_phases(result, trial.materials)
        return result


def _add_absent_phases(result: Result, materials: Any) -> None:
    """A quantity may ask for the fraction of a phase that the search has done away with."""
    for name, material in materials.items() if isinstance(materials, Mapping) else ():
        if isinstance(material, Material) and name not in result.phase_fractions:
            result.phase_fractions[name] = 0.0
            result.materials[name] = material


@contextmanager
def _failures_explained(result: Result) -> Iterator[None]:
    """On strips or separate load paths, it is the trial that is at fault, and not the quantity."""
    try:
        yield
    except QuantityError as error:
        if result.load_direction is None and not result._remark:
            raise
        raise InputError(error.cause, error.way_out) from error.__cause__


def _tensors_read(goal: Goal, template: Template) -> tuple[str, ...]:
    """Those without which a quantity fails or changes; and C, which every design needs."""
    values = goal.values(template.filled(template.state))
    needed = [name for name in template.wanted if template.result.voigt(name) is not None]
    for name in reversed([name for name in needed if name != "C"]):
        fewer = template.reduced([other for other in needed if other != name])
        try:
            if np.array_equal(goal.values(fewer.filled(fewer.state)), values):
                needed.remove(name)
        except QuantityError:
            continue
    return tuple(needed)


def typical_expansion(materials: Any) -> float:
    """The mean over the materials. An expansion that is designed to vanish is measured against that."""
    each = materials.values() if isinstance(materials, Mapping) else [materials]
    known = [one.expansion for one in each if isinstance(one, Material) and one.expansion is not None]
    return float(np.mean([np.abs(expansion).max() for expansion in known])) if known else 0.0
