"""The models that keep the cells' meshes, in some cells or in all."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem2d.assembly import DirectSystem, Equilibrium, Restraints
from fem2d.solver import NotPositiveDefiniteError
from homogenize.control import Progress
from homogenize.interface import check_balance
from homogenize.parts.bases import CellSpace, Demands, Numbering, SmoothCell, mesh_space
from homogenize.parts.fields import State
from homogenize.parts.places import Flow
from meshing.support import Array, InputError, check_memory

from .holding import Held, Holding
from .model import Case, Model, Solution

# A resolved cell takes at least so much for each entry of its matrix, when it is factorized.
_BYTES_PER_ENTRY = 5
# A correction below this share of the solution is the last of a direct solve, unless less is asked for.
_SETTLED = 3e-7
# No error is given as less, since no solve sees the round-off in the cells' own matrices.
LEAST_ERROR = 1e-10


@dataclass(eq=False)
class _Setup:
    """What serves the next solve too, as long as it has the same `demands` and restraints."""

    demands: Demands
    space: CellSpace
    numbering: Numbering
    system: Any = None


@dataclass(frozen=True, eq=False)
class Equations:
    """`solved` leads from the unknowns to the solved part."""

    case: Case
    holding: Holding
    loads: Array
    solved: Callable[[Array], State]


class MeshModel(Model):
    """By default all cells are resolved, and solved directly."""

    def _resolved_cells(self, case: Case) -> Array:
        return np.ones(len(case.domain.kind), bool)

    def _smooth_cell(self, case: Case) -> SmoothCell:
        raise AssertionError("all cells are resolved")

    def _check_size(self, demands: Demands, components: int) -> None:
        counts = np.bincount(demands.of_cell[demands.of_cell >= 0])
        sizes = np.array([components * len(demands.rim_of(variant)) for variant in demands.variants], float)
        check_memory(_BYTES_PER_ENTRY * float(counts @ sizes**2), f"resolving {counts.sum():,} cells")

    def _system(self, space: CellSpace, restraints: Restraints) -> Any:
        return DirectSystem(space.matrix, restraints)

    def _balance(self, system: Any, equations: Equations, progress: Progress) -> Equilibrium:
        return solve_directly(system, equations.loads, equations.holding)

    def _error(self, equilibrium: Equilibrium) -> float | None:
        return max(equilibrium.error, LEAST_ERROR)

    def _prepare(self, case: Case, progress: Progress) -> tuple[_Setup, Holding]:
        """All that comes before the loads."""
        workshop = case.workshop
        resolved = self._resolved_cells(case)
        demands = Demands(case.domain, resolved, case.supports, case.loads.convection)
        # What cannot be used again is dropped before the memory for the next is spent.
        setup = workshop.kept.pop(type(self).__name__, None)
        if setup is None or setup.demands != demands:
            del setup
            smooth = None if resolved.all() else self._smooth_cell(case)
            self._check_size(demands, case.physics.components)
            condensed = workshop.condenser.condense(demands, progress)
            progress.update("numbering the unknowns")
            setup = _Setup(demands, *mesh_space(case.physics, demands, condensed, smooth))
        workshop.kept[type(self).__name__] = setup
        holding = _holding(case, setup)
        if setup.system is None or setup.system.restraints != holding.restraints:
            setup.system = None
            setup.system = self._system(setup.space, holding.restraints)
        return setup, holding

    def solve(self, case: Case, progress: Progress) -> Solution:
        try:
            setup, holding = self._prepare(case, progress)
            progress.update("loading the cells", setup.space.matrix.size)
            equations = Equations(case, holding, *setup.space.load(case.loading))
            progress.update("solving")
            equilibrium = self._balance(setup.system, equations, progress)
        except NotPositiveDefiniteError:
            raise too_slender() from None
        reactions = _reactions(case, holding, equilibrium)
        return Solution(equations.solved(equilibrium.x), len(equilibrium.x), self._error(equilibrium), reactions)


class Resolved(MeshModel):
    """The truth on the cells' meshes, but for round-off."""

    name = "resolved"

    def operations(self, case: Case, progress: Progress) -> float:
        """Of its factorization."""
        setup, _ = self._prepare(case, progress)
        return setup.system.operations


def too_slender() -> InputError:
    return InputError("the part is too slender for double precision", "shorten it, or thicken its walls")


def solve_directly(system: DirectSystem, loads: Array, holding: Holding, rtol: float = 1.0) -> Equilibrium:
    equilibrium = system.solve(loads, holding.fixed_values, holding.tie_values, min(_SETTLED, rtol / 10))
    check_balance(equilibrium.error, "the part's equations")
    return equilibrium


def _holding(case: Case, setup: _Setup) -> Holding:
    from scipy.sparse import csr_array

    supports = case.supports
    d = case.physics.components
    held = []
    for hold in supports.holds:
        nodes = setup.numbering.interpolation(hold.carried.cell, hold.node).indices.astype(np.int64)
        held.append(Held(d * nodes + hold.component, hold.values, hold.node == hold.carried.nodes[:, 2]))
    entries = [(np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64))]
    for row, tie in enumerate(supports.ties):
        nodal = setup.numbering.interpolation(tie.weights.cell, tie.weights.node).tocoo()
        unknowns = d * nodal.col.astype(np.int64) + tie.component
        entries.append((nodal.data * tie.weights.values[nodal.row, 0], np.full(nodal.nnz, row), unknowns))
    weights, *places = map(np.concatenate, zip(*entries))
    rows = csr_array((weights, tuple(places)), shape=(len(supports.ties), setup.space.matrix.size))
    return Holding(setup.space, held, supports.ties, rows, _cooled_bodies(case))


def _cooled_bodies(case: Case) -> Array:
    domain = case.domain
    bodies = [np.empty(0, np.int64)]
    for stretches in (convection.stretches for convection in case.loads.convection):
        for unit, rows in domain.by_kind(stretches.cell):
            bodies.append(domain.bodies.of(stretches.cell[rows], unit.piece[stretches.edge[rows] // 3]))
    return np.unique(np.concatenate(bodies))


def _reactions(case: Case, holding: Holding, equilibrium: Equilibrium) -> list[Flow]:
    """The force on a node is spread along the edges that it carries, so that any two places share it fairly."""
    supports = case.supports
    directions = np.eye(case.physics.components)
    flows = [
        Flow.spread_over(tie.selection, force * directions[tie.component])
        for tie, force in zip(supports.ties, holding.tie_forces(equilibrium))
    ]
    lengths = [hold.carried.lengths() for hold in supports.holds]
    for hold, forces in zip(supports.holds, holding.held_forces(equilibrium, lengths)):
        flows.append(Flow.on_stretches(hold.carried, np.outer(forces, directions[hold.component])))
    return flows
