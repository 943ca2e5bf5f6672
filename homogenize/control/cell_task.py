"""The cell problems, as a task for the loop."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fem2d.assembly import Surplus
from homogenize.problems import CellProblem, Discretization, Solution, elements_within
from homogenize.tensors import measure
from meshing.mesh import Solid
from meshing.support import Array

from .cell_errors import SOFT, Errors, errors_of_block
from .forecast import Forecast
from .local_errors import LocalErrors
from .singularities import Singularities, contrast_at_vertices, find_singularities
from .tolerance import LEAST_ERROR, Estimate


@dataclass(frozen=True, eq=False)
class CellTask:
    problem: CellProblem
    max_dofs: int

    def guess(self, solid: Solid) -> Forecast:
        return Forecast.guess(solid.mesh, _singularities(self.problem, solid).likely)

    def step(self, solid: Solid, degrees: Array) -> "_CellStep":
        return _CellStep(self.problem, solid, degrees, self.max_dofs)


class _CellStep(Discretization):
    def estimate(self, solution: Solution) -> Estimate:
        """Blocks give different entries of a tensor, so its error is that of the worst."""
        round_off = max(solution.round_off, LEAST_ERROR)
        totals: dict[str, float] = {}
        envelope = np.full(len(self.degrees), 1e-200)
        for elements, errors in self._wanted_errors(solution):
            envelope[elements] = np.max([envelope[elements], *errors.values()], axis=0)
            for name, parts in errors.items():
                totals[name] = max(totals.get(name, 0), float(parts.sum()))
        shares = envelope * (max([1e-200, *totals.values()]) / envelope.sum())
        floors = {"alpha": max(round_off, solution.round_off_of_alpha)}
        by_tensor = {name: max(totals[name], floors.get(name, round_off)) for name in measure.NAMES if name in totals}
        return Estimate(by_tensor, shares, round_off)

    def _wanted_errors(self, solution: Solution) -> Iterator[tuple[Any, Errors]]:
        """By block: its elements in the solid, and the errors of those of its tensors that are wanted."""
        exponents = _singularities(self.problem, self.solid).least.min(axis=1)
        surpluses = {space: Surplus(space) for space in set(self.spaces)}
        for block, space, part in zip(self.problem.blocks, self.spaces, solution.parts):
            elements = elements_within(part.solid, self.solid)
            local = LocalErrors(block, part, surpluses[space], exponents[elements])
            errors = errors_of_block(local, solution, self.problem.least_expansion)
            wanted = [*self.problem.wanted, SOFT] if block.tensor in self.problem.wanted else self.problem.wanted
            yield elements, {name: parts for name, parts in errors.items() if name in wanted}


def _singularities(problem: CellProblem, solid: Solid) -> Singularities:
    return find_singularities(solid, partial(_contrast, problem, solid))


def _contrast(problem: CellProblem, solid: Solid) -> Array:
    """By master node: the largest in any block."""
    ratios = [
        contrast_at_vertices(solid, elements_within(domain, solid), block.law.firmness[domain.mesh.phase])
        for block, domain in zip(problem.blocks, problem.domains(solid))
    ]
    return np.max(ratios, axis=0)
