"""Results that were not solved for, but follow to first order from one that was."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from homogenize.design.adjoints import Jacobian, law_table
from homogenize.interface import Result, Solved, problem_of
from homogenize.materials import Phases, assign
from meshing.support import Array, collected_warnings

from .coordinates import Coordinates
from .rates import Rate
from .template import Template

# What is not linear in the state is differenced over so large a change of the coordinates, to both sides.
_STEP = 1e-6


class Linearization:
    """About a solve that kept its factors, for changes along the `rates`."""

    def __init__(self, solved: Solved, coordinates: Coordinates, rates: Collection[Rate]) -> None:
        # The solve itself is not kept, as its factors are large.
        self._setup = solved.setup
        self._tables = [law_table(block) for block in solved.problem.blocks]
        self.coordinates = coordinates
        self.template = Template.of(solved)
        used = coordinates.parts(np.any([rate.vector for rate in rates], axis=0))
        handles = coordinates.base.handles if used.handles.any() or used.stretch.any() else None
        jacobian = Jacobian(solved.solution, self.template.matrices, handles, bool(used.constants.any()))
        self.walls = jacobian.walls
        self._by_handles = self.template.states(jacobian.by_handles)
        self._by_stretch = self.template.states(jacobian.by_stretch)
        self._by_laws = [self.template.states(slopes) for slopes in jacobian.by_laws]

    def step_along(self, rate: Rate) -> float:
        return _STEP / (rate.size or 1.0)

    def state_rate(self, rate: Rate) -> Array:
        handles, stretch, constants = self.coordinates.parts(rate.vector)
        total = np.zeros(len(self.template.state))
        if handles.any():
            moved = np.flatnonzero(handles)
            total += handles[moved] @ self._by_handles[moved]
        if stretch.any():
            total += stretch.ravel() @ self._by_stretch
        if constants.any():
            step = self.step_along(rate)
            changes = self._law_changes(self.coordinates.phases_after(step * constants))
            total += sum(change.ravel() @ slopes for change, slopes in zip(changes, self._by_laws)) / step
        return total

    def _law_changes(self, phases: Phases) -> list[Array]:
        with collected_warnings():  # They were given for the solve.
            problem, _ = problem_of(replace(self._setup, phases=phases), False, keeps_factors=True)
        return [law_table(block) - before for block, before in zip(problem.blocks, self._tables)]

    def slopes(
        self, rate: Rate, quantities: Sequence[Callable[[Result], float]], without: Collection[str] = ()
    ) -> Array:
        """Of each quantity. The tensors in `without` have none, and are None."""
        template = self.template
        if without:
            template = replace(template, wanted=[name for name in template.wanted if name not in without])
        step = self.step_along(rate)
        change = self.state_rate(rate)

        def values(result: Result) -> Array:
            return np.array([quantity(result) for quantity in quantities])

        low, high = (values(self._result(template, h * rate.vector, h * change)) for h in (-step, step))
        # A quantity may read the inputs too, which only the family can make.
        materials = template.result.materials | assign(template.phases.names, rate.trial.materials)
        own = self._own_result
        other = replace(own, cell=rate.trial.cell, materials=materials, mesh=None, correctors=None, _solved=None)
        return (high - low) / (2 * step) + (values(other) - values(own)) / rate.offset

    @cached_property
    def _own_result(self) -> Result:
        return self.template.filled(self.template.state)

    def _result(self, template: Template, change: Array, state_change: Array) -> Result:
        _, stretch, constants = self.coordinates.parts(change)
        lattice = template.result.lattice
        return template.filled(
            template.state + state_change,
            self.coordinates.phases_after(constants),
            lattice=lattice + lattice @ stretch.T,
            load_direction=_stretched(template.result.load_direction, stretch),
        )


def _stretched(direction: Array | None, stretch: Array) -> Array | None:
    if direction is None:
        return None
    moved = direction + stretch @ direction
    return moved / np.linalg.norm(moved)
