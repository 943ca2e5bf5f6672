"""The cell problems on a grid of densities, and a goal's slopes by those."""

from dataclasses import dataclass, replace

import numpy as np

from homogenize.design.adjoints import Jacobian, law_table
from homogenize.design.goals import Assessment, Goal, assess
from homogenize.design.slopes import Template, independent
from homogenize.interface import problem_of
from homogenize.problems import CellProblem, Discretization, Setup
from meshing.mesh import load_paths
from meshing.support import Array

from .grid import Grid
from .mixtures import mixed, shares

# The step of the differences of the laws by the densities.
_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Sample:
    """What every grey cell's result is like: a `template` from a real cell with all the materials."""

    template: Template
    is_by_mass: bool
    least_expansion: float


class GreyCell:
    def __init__(self, grid: Grid, sample: Sample, goal: Goal) -> None:
        self.grid = grid
        self._sample = sample
        self._goal = goal
        self._solid = load_paths(grid.mesh(sample.template.result.lattice))
        full = np.ones((len(sample.template.phases.names), len(self._solid.path)))
        self._unknowns = Discretization.quadratic(self._problem(full), self._solid)

    def _problem(self, densities: Array) -> CellProblem:
        sample = self._sample
        phases = mixed(sample.template.phases, densities, self._solid.mesh.phase_names, sample.is_by_mass)
        setup = Setup(self._solid, phases, "mass", sample.template.wanted)
        return problem_of(setup, is_estimated=False, keeps_factors=True)[0]

    def assessed(self, densities: Array) -> tuple[Assessment, Array]:
        """For (materials, triangles) densities; and the slopes by them, with the quantities first."""
        problem = self._problem(densities)
        solution = self._unknowns.with_laws_of(problem).solve()
        matrices = independent(solution.matrices, self._sample.template.wanted)
        template = replace(self._sample.template, matrices=matrices | {"fractions": shares(densities).mean(axis=1)})
        assessment = assess(self._goal, template, 0.0, self._sample.least_expansion)
        jacobian = Jacobian(solution, matrices, None, by_laws=True)
        by_laws = [template.chained(slopes, assessment.slopes) for slopes in jacobian.by_laws]
        by_shares = assessment.slopes[:, template.spans["fractions"]] / densities.shape[1]
        return assessment, self._by_densities(densities, problem, by_laws, by_shares)

    def _by_densities(self, densities: Array, problem: CellProblem, by_laws: list[Array], by_shares: Array) -> Array:
        """The laws of a triangle depend on its own densities alone, so one difference serves them all."""
        tables = [law_table(block) for block in problem.blocks]
        slopes = np.zeros((len(by_shares), *densities.shape))
        for kind, unit in enumerate(np.eye(len(densities))):
            moved = densities + _STEP * unit[:, None]
            slopes[:, kind] = by_shares @ (shares(moved) - shares(densities))
            for by_table, block, before in zip(by_laws, self._problem(moved).blocks, tables):
                change = law_table(block) - before
                slopes[:, kind] += np.einsum("tc,tcq->qt", change, by_table.reshape(*change.shape, -1))
        return slopes / _STEP
