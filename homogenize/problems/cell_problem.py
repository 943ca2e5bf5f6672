"""All the blocks of one homogenization, and their solution on one mesh."""

import copy
import sys
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem2d.assembly import Space
from fem2d.elements import Layout, count_rows
from fem2d.solver import bytes_to_factorize
from meshing.mesh import Solid, load_paths_within, sum_by_phase
from meshing.support import Array, InputError, TooLargeError, check_memory, collected_warnings

from .block import Block, BlockSolution
from .elasticity import Elasticity

# Beside the factor, a solve holds about so many copies of its loads.
_LOAD_COPIES = 3
# No mesh takes less for an unknown, whatever its separators.
LEAST_BYTES_PER_UNKNOWN = 500


@dataclass(frozen=True, eq=False)
class Solution:
    """`parts` follows the problem's blocks, and `matrices` holds every tensor that they give, wanted or not."""

    solid: Solid
    degrees: Array
    parts: list[BlockSolution]
    matrices: dict[str, Array]
    dofs: int

    @property
    def round_off(self) -> float:
        return max(part.round_off for part in self.parts)

    @property
    def round_off_of_alpha(self) -> float:
        """C⁻¹ : β magnifies the round-off in β by the condition of C."""
        return self.round_off * float(np.linalg.cond(self.matrices["C"])) if "alpha" in self.matrices else 0.0

    def fractions(self) -> Array:
        """Of the cell, by phase, on the geometry that was solved."""
        mesh = self.solid.mesh
        layout = next((part.layout for part in self.parts if part.solid is self.solid), None)
        areas = (layout or Layout.periodic(self.solid, self.degrees)).element_areas()
        return sum_by_phase(mesh, areas) / mesh.cell_area


@dataclass(frozen=True, eq=False)
class CellProblem:
    """Heat flows through the whole mesh. Where it has fluids, the `bearing` phases are those that carry load.

    `combine` makes the tensors from the blocks' matrices, and `wanted` names those that the user gets. The errors of
    the thermal ones are measured against no less than the `least_expansion`.
    """

    blocks: list[Block]
    bearing: tuple[str, ...] | None
    combine: Callable[[list[BlockSolution]], dict[str, Array]]
    wanted: Collection[str]
    least_expansion: float = 0.0

    def domains(self, solid: Solid) -> list[Solid]:
        """The solid of each block."""
        bearing = solid
        if self.bearing is not None:
            with collected_warnings():  # They were given for the first mesh.
                bearing = load_paths_within(solid.mesh, self.bearing)
        return [bearing if isinstance(block, Elasticity) else solid for block in self.blocks]

    def count_unknowns(self, solid: Solid, degrees: Array) -> int:
        """Those of the elastic blocks; or, if there are none, those of conduction."""
        domain = self.domains(solid)[-1]
        elastic = [block for block in self.blocks if isinstance(block, Elasticity)]
        per_row = sum(block.law.operator.components for block in elastic) or 1
        return per_row * count_rows(domain, degrees[elements_within(domain, solid)])


def elements_within(domain: Solid, solid: Solid) -> Any:
    """An index of the elements of `solid` that one of its `domains` has."""
    return slice(None) if domain is solid else domain.source


def check_unknowns(dofs: int, max_dofs: int) -> str:
    """Refuse a solve that is too large before it is numbered. Returns its name for further messages."""
    job = f"a solve with {dofs:,} unknowns"
    if dofs > max_dofs:
        raise TooLargeError(f"{job} is past max_dofs={max_dofs:,}")
    check_memory(LEAST_BYTES_PER_UNKNOWN * dofs, job)
    return job


class Discretization:
    """A problem on one mesh, with a degree for each element. It is refused at once if it is too large."""

    def __init__(self, problem: CellProblem, solid: Solid, degrees: Array, max_dofs: int) -> None:
        self.problem = problem
        self.solid = solid
        self.degrees = degrees
        self.dofs = problem.count_unknowns(solid, degrees)
        job = check_unknowns(self.dofs, max_dofs)
        self.spaces = _spaces_of(problem, solid, degrees)
        check_memory(max(map(_bytes_to_solve, problem.blocks, self.spaces)), job)

    @classmethod
    def quadratic(cls, problem: CellProblem, solid: Solid, max_dofs: int = sys.maxsize) -> "Discretization":
        return cls(problem, solid, np.full(len(solid.mesh.phase), 2), max_dofs)

    def with_laws_of(self, problem: CellProblem) -> "Discretization":
        """The same unknowns for a problem that differs in its materials alone."""
        other = copy.copy(self)
        other.problem = problem
        return other

    def solve(self) -> Solution:
        parts = [block.solve(space) for block, space in zip(self.problem.blocks, self.spaces)]
        matrices = self.problem.combine(parts)
        if not all(np.isfinite(matrix).all() for matrix in matrices.values()):
            raise InputError("the results overflow", "choose units in which the materials' numbers are closer to 1")
        return Solution(self.solid, self.degrees, parts, matrices, self.dofs)


def _spaces_of(problem: CellProblem, solid: Solid, degrees: Array) -> list[Space]:
    """By block. Those on one domain share a space."""
    domains = problem.domains(solid)
    shared: dict[Solid, Space] = {}
    # Elastic blocks come last, and choose the node that is held.
    for block, domain in reversed(list(zip(problem.blocks, domains))):
        if domain not in shared:
            shared[domain] = Space(domain, degrees[elements_within(domain, solid)], block.law.firmness)
    return [shared[domain] for domain in domains]


def _bytes_to_solve(block: Block, space: Space) -> int:
    d = block.law.operator.components
    return bytes_to_factorize(space.tree, d) + 8 * _LOAD_COPIES * space.size * d * block.load_cases
