"""The numbers that a result is made of, as one flat `state`, and results like it from other states."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np

from homogenize.interface import Result, Solved, amounts, fields_from
from homogenize.materials import Phases
from homogenize.tensors import constants, measure, voigt
from meshing.support import Array, InputError, lattice_area


@dataclass(frozen=True, eq=False)
class Template:
    """`result` has the `wanted` tensors and these `phases`. Its `matrices` hold the phases' "fractions" too."""

    result: Result
    wanted: Collection[str]
    phases: Phases
    matrices: Mapping[str, Array]

    @classmethod
    def of(cls, solved: Solved) -> "Template":
        wanted = solved.problem.wanted
        fractions = np.array([solved.result.phase_fractions[name] for name in solved.setup.phases.names])
        matrices = independent(solved.solution.matrices, wanted) | {"fractions": fractions}
        return cls(solved.result, wanted, solved.setup.phases, matrices)

    def reduced(self, wanted: Collection[str]) -> "Template":
        """As if only these tensors had been solved for."""
        return replace(self, wanted=wanted, matrices=independent(self.matrices, wanted))

    @cached_property
    def spans(self) -> dict[str, slice]:
        """By matrix: its place in a state."""
        ends = np.cumsum([matrix.size for matrix in self.matrices.values()]).tolist()
        return {name: slice(end - matrix.size, end) for (name, matrix), end in zip(self.matrices.items(), ends)}

    @cached_property
    def state(self) -> Array:
        return np.concatenate([matrix.ravel() for matrix in self.matrices.values()])

    def states(self, matrices: Mapping[str, Array]) -> Array:
        """One for each place along the first axis of the matrices, with zero for those that are missing."""
        count = max(map(len, matrices.values()), default=0)
        states = np.zeros((count, len(self.state)))
        for name in matrices.keys() & self.spans.keys():
            states[:, self.spans[name]] = matrices[name].reshape(count, math.prod(self.matrices[name].shape))
        return states

    def chained(self, matrices: Mapping[str, Array], slopes: Array) -> Array:
        """`states(matrices) @ slopes.T`, for the `slopes` of some quantities by the state."""
        parts = []
        for name, span in self.spans.items():
            if name in matrices:
                parts.append(matrices[name].reshape(-1, span.stop - span.start) @ slopes[:, span].T)
        return np.sum(parts, axis=0)

    def matrices_in(self, state: Array) -> dict[str, Array]:
        return {name: state[span].reshape(self.matrices[name].shape) for name, span in self.spans.items()}

    def filled(self, state: Array, phases: Phases | None = None, **fields: Any) -> Result:
        """`phases` and `fields` are given where they differ from its own."""
        matrices = self.matrices_in(state)
        if "alpha" in self.wanted and "beta" in matrices and self.result.load_direction is None:
            matrices["alpha"] = constants.expansion(matrices["C"], voigt.to_vector(matrices["beta"]))
        fields |= amounts(phases or self.phases, matrices["fractions"])
        fields["phase_fractions"] = self.result.phase_fractions | fields["phase_fractions"]
        area = lattice_area(fields.get("lattice", self.result.lattice))
        fields |= fields_from(matrices, self.wanted, area, fields["heat_capacity"], self.result.temperature)
        return replace(self.result, **fields, mesh=partial(_no_fields), correctors=partial(_no_fields), _solved=None)


def independent(matrices: Mapping[str, Array], wanted: Collection[str]) -> dict[str, Array]:
    """Of a solution's matrices, those that a result with the `wanted` tensors is made of. alpha follows from them."""
    names = {*wanted, "C", "fractions"} - {"alpha"}
    if any(name in measure.THERMAL for name in wanted):
        names |= {"beta", "beta_grad_P"}
    if "inertia" in wanted:
        names.add("density")
    return {name: matrix for name, matrix in matrices.items() if name in names}


def _no_fields() -> NoReturn:
    raise InputError("meshes, correctors and local fields have no derivatives", "use the tensors and numbers alone")
