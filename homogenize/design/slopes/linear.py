"""Results that were not solved for, but follow to first order from one that was."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from homogenize.interface import Result, Solved, amounts, fields_from, problem_of
from homogenize.materials import Phases, assign
from homogenize.tensors import constants, voigt
from meshing.support import Array, InputError, collected_warnings, lattice_area

from homogenize.design.adjoints import Handles, Jacobian, law_table
from .changes import Change


@dataclass(frozen=True, eq=False)
class Template:
    """Makes results like `result`, which have the `wanted` tensors and these `phases`, from other matrices."""

    result: Result
    wanted: Collection[str]
    phases: Phases

    def filled(self, matrices: Mapping[str, Array], **fields: Any) -> Result:
        """`matrices` holds the "fractions" of the phases too. `fields` are any others that differ."""
        matrices = dict(matrices)
        if self.result.alpha is not None:
            matrices["alpha"] = constants.expansion(matrices["C"], voigt.to_vector(matrices["beta"]))
        fields |= amounts(self.phases, matrices["fractions"])
        area = lattice_area(fields.get("lattice", self.result.lattice))
        fields |= fields_from(matrices, self.wanted, area, fields["heat_capacity"], self.result.temperature)
        return replace(self.result, **fields, mesh=partial(_no_fields), correctors=partial(_no_fields))


def _no_fields() -> NoReturn:
    raise InputError("meshes, correctors and local fields have no derivatives", "use the tensors and numbers alone")


class Linearization:
    """About a solve that kept its factors. Shapes may move if there are `handles`, and materials change `by_laws`.

    `matrices` are those of the solve that have derivatives in `jacobian`.
    """

    def __init__(self, solved: Solved, handles: Handles | None, by_laws: bool) -> None:
        self._solved = solved
        wanted = solved.problem.wanted
        self.template = Template(solved.result, wanted, solved.setup.phases)
        self.matrices = matrices_of(solved)
        self.jacobian = Jacobian(solved.solution, self.matrices, handles, by_laws)

    def result_after(self, change: Change, without: Collection[str] = ()) -> Result:
        """The tensors in `without` are None."""
        jacobian = self.jacobian
        steps = [(jacobian.by_handles, change.handles), (jacobian.by_stretch, change.stretch)]
        if change.constants.any():
            steps += zip(jacobian.by_laws, self._law_changes(change.phases))
        matrices = dict(self.matrices)
        for slopes, step in steps:
            for name in slopes.keys() & matrices.keys():
                matrices[name] = matrices[name] + np.tensordot(step.ravel(), slopes[name], 1)
        result = self._solved.result
        wanted = [name for name in self.template.wanted if name not in without]
        return Template(result, wanted, change.phases).filled(
            matrices,
            cell=change.trial.cell,
            lattice=change.trial.cell.lattice,
            materials=result.materials | assign(change.phases.names, change.trial.materials),
            load_direction=_stretched(result.load_direction, change.stretch),
        )

    def _law_changes(self, phases: Phases) -> list[Array]:
        with collected_warnings():  # They were given for the solve.
            problem, _ = problem_of(replace(self._solved.setup, phases=phases), False, keeps_factors=True)
        return [law_table(new) - law_table(old) for new, old in zip(problem.blocks, self._solved.problem.blocks)]


def matrices_of(solved: Solved) -> dict[str, Array]:
    """Those that its result is made of, with the "fractions" of its phases. alpha follows from the others."""
    names = {*solved.problem.wanted, "C", "beta", "beta_grad_P", "density"} - {"alpha"}
    matrices = {name: matrix for name, matrix in solved.solution.matrices.items() if name in names}
    return matrices | {"fractions": np.array(list(solved.result.phase_fractions.values()))}


def _stretched(direction: Array | None, stretch: Array) -> Array | None:
    if direction is None:
        return None
    moved = direction + stretch @ direction
    return moved / np.linalg.norm(moved)
