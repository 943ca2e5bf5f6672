"""The classical and the gradient continuum, on a full block of cells."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fem2d.assembly import DirectSystem, Equilibrium
from fem2d.elements import Window, square_rule
from fem2d.solver import NotPositiveDefiniteError
from homogenize.control import Progress
from homogenize.parts.bases import CellSpace, PeriodicCell, SmoothCell, SmoothCells, UnsuitedError
from homogenize.parts.places import Selection
from homogenize.parts.tiling import EDGES, Domain
from homogenize.problems import symmetric
from meshing.support import Array, equal_rows

from .holding import Held, Holding
from .meshed import solve_directly, too_slender
from .model import Case, Model, Solution

# The value of a spline at the start and at the end of a span.
_AT_START = np.array([1, 4, 1, 0]) / 6
_AT_END = np.array([0, 1, 4, 1]) / 6
_SPAN_INTEGRALS = np.array([1, 11, 11, 1]) / 24


class _Edge(NamedTuple):
    """The `nodes` along an edge of the block, and their `weights` in the mean over it."""

    nodes: Array
    weights: Array


@dataclass(eq=False)
class _Block:
    space: CellSpace
    edges: dict[str, _Edge]
    system: DirectSystem | None = None

    def balance(self, loads: Array, holding: Holding) -> Equilibrium:
        if self.system is None or self.system.restraints != holding.restraints:
            self.system = DirectSystem(self.space.matrix, holding.restraints)
        try:
            return solve_directly(self.system, loads, holding)
        except NotPositiveDefiniteError:
            raise too_slender() from None


@dataclass(frozen=True, eq=False)
class _EdgeSolution(Solution):
    """By edge: the mean displacement of the whole edge, and the force of the support on it."""

    means: dict[str, Array]
    forces: dict[str, Array]

    def mean(self, selection: Selection) -> Array:
        return self.means[_edge_of(selection)].copy()

    def reaction(self, selection: Selection) -> Array:
        return self.forces[_edge_of(selection)].copy()


@dataclass(frozen=True)
class Continuum(Model):
    gradients: bool
    resolves_walls = False

    @property
    def name(self) -> str:
        return "gradient" if self.gradients else "classical"

    def solve(self, case: Case, progress: Progress) -> Solution:
        kept = case.workshop.kept
        periodic = case.workshop.periodic
        _check_suited(case, periodic, self.name)
        if self.name not in kept:
            kept[self.name] = _block(case.domain, continuum_cell(periodic, self.gradients))
        block = kept[self.name]
        progress.update("solving", block.space.matrix.size)
        holding = _holding(case, block)
        loads, solved = block.space.load(case.loading)
        for selection, total in case.loads.totals:
            edge = block.edges[selection.edge]
            loads.reshape(-1, 2)[edge.nodes] += np.outer(edge.weights, total)
        equilibrium = block.balance(loads, holding)
        x = equilibrium.x
        means = {name: edge.weights @ x.reshape(-1, 2)[edge.nodes] for name, edge in block.edges.items()}
        return _EdgeSolution(solved(x), len(x), None, [], means, _reactions(case, block, holding, equilibrium))


def _edge_of(selection: Selection) -> str:
    if not selection.edge:
        cause = f"the classical and the gradient model take only the edges {list(EDGES)}"
        raise UnsuitedError(cause, "use the multiscale model")
    return selection.edge


def _check_suited(case: Case, periodic: PeriodicCell, name: str) -> None:
    cells = case.domain.arrangement.cells
    supports = case.supports
    for selection in (*supports.selections, *case.loads.selections):
        _edge_of(selection)
    for suited, need in (
        (len(cells) == (np.ptp(cells, axis=0) + 1).prod(), "a full block of cells"),
        (not periodic.is_strip, "a cell that is stiff in every direction"),
        (not periodic.is_tile, "a cell whose outline is a parallelogram"),
        (not supports.ties, "supports that are no bearings"),
        (not any(np.ptp(hold.values) for hold in supports.holds), "displacements that are the same along an edge"),
        (len(case.loads.totals) == len(case.loads.selections), "forces in place of tractions and pressures"),
    ):
        if not suited:
            raise UnsuitedError(f"the {name} model needs {need}", "use the multiscale model")


def _holding(case: Case, block: _Block) -> Holding:
    from scipy.sparse import csr_array

    held = []
    for hold in case.supports.holds:
        nodes = block.edges[hold.selection.edge].nodes
        held.append(Held(2 * nodes + hold.component, np.full(len(nodes), hold.values[0]), np.zeros(len(nodes), bool)))
    return Holding(block.space, held, [], csr_array((0, block.space.matrix.size)), np.empty(0, np.int64))


def _reactions(case: Case, block: _Block, holding: Holding, equilibrium: Equilibrium) -> dict[str, Array]:
    """By edge. Supports that meet share a node equally."""
    holds = case.supports.holds
    equal_shares = [np.ones(len(block.edges[hold.selection.edge].nodes)) for hold in holds]
    totals = {name: np.zeros(2) for name in EDGES}
    for hold, forces in zip(holds, holding.held_forces(equilibrium, equal_shares)):
        totals[hold.selection.edge][hold.component] += forces.sum()
    return totals


def continuum_cell(periodic: PeriodicCell, gradients: bool) -> SmoothCell:
    """G, D and gamma act on the cell's mean strain and on its best linear slope, so the energy is never negative."""
    points, weights = square_rule()
    lattice = periodic.unit.mesh.lattice
    matrices = periodic.matrices
    window = Window(points, lattice)
    area = periodic.unit.mesh.cell_area
    # By state: 32 displacements, then 16 temperatures.
    strains = np.pad(window.apply(periodic.law.operator), ((0, 0), (0, 0), (0, 16)))
    heat = np.pad(window.values, ((0, 0), (32, 0)))
    form = np.pad(periodic.classical_form(matrices["C"]), (0, 16))
    if "beta" in matrices:
        form += _thermal_form(periodic, weights, strains, heat)
    # (points, 2): from values at the points to the slope of the linear field that fits them best.
    to_slope = weights[:, None] * ((points - 0.5) @ lattice) @ np.linalg.inv(lattice.T @ lattice / 12)

    def with_gradient_of(field: Array) -> Array:
        if not gradients:
            return symmetric(form)
        slope = np.einsum("qc,qra->rca", to_slope, field).reshape(6, -1)
        mixed = np.tensordot(weights, strains, 1).T @ matrices["G"] @ slope
        if "gamma" in matrices:
            mixed += np.outer(weights @ heat, matrices["gamma"].ravel() @ slope)
        return symmetric(form + area * (2 * mixed + slope.T @ matrices["D"] @ slope))

    # The paper's model has no terms in ∇ΔT. The energy needs them to stay positive, and takes those of a free
    # expansion.
    alpha = np.linalg.solve(matrices["C"], matrices.get("beta", np.zeros(3)))
    elastic = strains - alpha[:, None] * heat[:, None]
    weight = periodic.nodal_masses.sum() * np.tensordot(weights, window.displacements, 1).T
    basis = periodic.nodal_basis(gradients)
    return SmoothCell(periodic, with_gradient_of(strains), with_gradient_of(elastic), weight, basis)


def _thermal_form(periodic: PeriodicCell, weights: Array, strains: Array, heat: Array) -> Array:
    """−2 β : ε ΔT, and twice the energy that a cell stores under ΔT when it is held."""
    mesh = periodic.unit.mesh
    beta = np.asarray(periodic.law.beta)
    # By phase, β : C⁻¹ : β is twice the energy of a unit ΔT at no strain.
    at_no_strain = np.einsum("pr,pr->p", beta, np.linalg.solve(periodic.law.moduli, beta[:, :, None])[:, :, 0])
    held = at_no_strain @ list(mesh.phase_areas().values()) + mesh.cell_area * periodic.matrices["beta_grad_P"].item()
    coupling = mesh.cell_area * np.einsum("q,r,qra,qs->as", weights, periodic.matrices["beta"], strains, heat)
    return held * (heat.T * weights) @ heat - coupling - coupling.T


def _from_edge_values(first: bool, last: bool) -> Array:
    """At an edge, the unknown is the value there, in place of the control point outside: so a support can hold it."""
    to_values = np.eye(4)
    if first:
        to_values[0] = _AT_START
    if last:
        to_values[3] = _AT_END
    return np.linalg.inv(to_values)


def _block(domain: Domain, smooth: SmoothCell) -> _Block:
    arrangement = domain.arrangement
    low = arrangement.cells.min(axis=0)
    cells = arrangement.cells - low
    counts = cells.max(axis=0) + 1
    nodes = (cells[:, None] + smooth.periodic.window.offsets + 1) @ (counts[1] + 3, 1)
    # By cell: whether it is the first along i, the first along j, the last along i and the last along j.
    ends = np.column_stack([cells == 0, cells == counts - 1])
    kept = domain.kept(np.arange(len(cells)))
    parts = []
    for members in equal_rows(np.hstack([ends, kept])):
        end = ends[members[0]]
        expand = np.kron(np.kron(_from_edge_values(end[0], end[2]), _from_edge_values(end[1], end[3])), np.eye(2))
        parts.append(SmoothCells(smooth, members, nodes[members], kept[members[0]], expand))
    corners = np.array(list(itertools.product(*(np.arange(-1, count + 2).clip(0, count) for count in counts))))
    positions = (arrangement.origin + (corners + low) @ arrangement.lattice) @ (1, 1j)
    space = CellSpace(domain, smooth.periodic.physics, parts, positions, np.zeros(len(positions), np.int64))
    return _Block(space, _edges(np.arange(len(positions)).reshape(counts + 3)))


def _edges(grid: Array) -> dict[str, _Edge]:
    """From the nodes of all control points."""
    edges = {}
    for name, nodes in zip(EDGES, (grid[0], grid[-1], grid[:, 0], grid[:, -1])):
        spans = len(nodes) - 3
        weights = np.zeros(len(nodes))
        for span in range(spans):
            weights[span : span + 4] += _SPAN_INTEGRALS @ _from_edge_values(span == 0, span == spans - 1) / spans
        edges[name] = _Edge(nodes, weights)
    return edges
