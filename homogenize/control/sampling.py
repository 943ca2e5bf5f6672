"""Correctors of any degree, on a mesh of six-node triangles that is fine enough to stand for them."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from fem2d.elements import Layout
from homogenize.problems import (
    Block,
    BlockSolution,
    CellProblem,
    Discretization,
    Fields,
    PrecisionError,
    Solution,
    elements_within,
)
from homogenize.tensors import measure
from meshing.mesh import (
    NODES,
    Arcs,
    Lineage,
    Mesh,
    Refinement,
    as_complex,
    edge_chords,
    edge_turns,
    jacobian_ratios,
    load_paths_within,
    remeshed,
    split,
)
from meshing.support import Array, TooLargeError, available_memory, collected_warnings

from .planning import Target

# The energy of the error of sampling, over the tolerance.
_SHARE_OF_RTOL = 0.08
# Edges are no longer than this share of √(cell area), so that plots look smooth.
_LONGEST_EDGE = 0.12
# An edge turns by no more radians than this, times the fourth root of the tolerance.
_TURN = 0.35
# Bounds the time and memory of sampling, at the price of coarser fields in very large cells.
_MOST_ELEMENTS = 500_000
# With its correctors, and the work of splitting it.
_BYTES_PER_ELEMENT = 2500


@dataclass(eq=False)
class Sampler:
    """It does its work when it is first asked, as most solves are made for their tensors alone."""

    problem: CellProblem
    solution: Solution
    target: Target | None

    def mesh(self) -> Mesh:
        return self._sampled[0]

    def correctors(self) -> list[dict[str, Array]]:
        """Those of each block. They are zero where it has no elements."""
        return self._sampled[1]

    def lineage(self) -> Lineage:
        """Where the elements of `mesh` lie in those that were solved."""
        return self._sampled[2]

    @cached_property
    def _sampled(self) -> tuple[Mesh, list[dict[str, Array]], Lineage]:
        if self.solution.degrees.max() == 2:
            mesh = self._parted(self.solution.solid.mesh)
            correctors = [_at_own_nodes(mesh, self.solution, part) for part in self.solution.parts]
            return mesh, correctors, Lineage.unchanged(len(mesh.phase))
        solution = self._sharpened()
        refinement = self._fine_enough(solution)
        mesh = self._parted(refinement.mesh)
        points = mesh.points.copy()
        correctors = [_sample_block(mesh, refinement, solution, part, points) for part in solution.parts]
        # Periodic images were sampled apart, and must agree to the last bit.
        steps = np.rint((points - points[mesh.master]) @ np.linalg.inv(mesh.lattice))
        points = points[mesh.master] + steps @ mesh.lattice
        if self.problem.bearing is None:
            source = np.where(steps.any(axis=1), mesh.master, np.arange(len(points)))
            correctors = [{name: values[source] for name, values in own.items()} for own in correctors]
        return _moved_to(mesh, points), correctors, Lineage(refinement.parent, refinement.corners)

    def _parted(self, mesh: Mesh) -> Mesh:
        return mesh if self.problem.bearing is None else _parted_at_contacts(mesh, self.problem.bearing)

    def _sharpened(self) -> Solution:
        """Values at points converge only as the root of the tensors' error, so they get one degree more if it fits."""
        assert self.target is not None
        degrees = np.minimum(self.solution.degrees + 1, self.target.max_degree)
        if (degrees > self.solution.degrees).any():
            with suppress(TooLargeError, MemoryError, PrecisionError):
                return Discretization(self.problem, self.solution.solid, degrees, self.target.max_dofs).solve()
        return self.solution

    def _fine_enough(self, solution: Solution) -> Refinement:
        assert self.target is not None
        mesh = solution.solid.mesh
        rtol = self.target.rtol
        errors = self._errors_of_quadratics(solution)
        # Quadratics follow ψ badly in a very stiff phase, where no mesh would do.
        most = min(len(errors) * max(32, 4 * rtol**-0.5), _MOST_ELEMENTS, available_memory() / _BYTES_PER_ELEMENT)
        parts = _parts_wanted(mesh, errors, rtol, most)
        refinement = Refinement.none(mesh)
        while True:
            marked = refinement.areas() * parts[refinement.parent] > 1.6
            if len(marked) < most:
                marked |= _turn_too_much(refinement.mesh, rtol)
            if not marked.any():
                return refinement
            refinement = refinement.then(split(refinement.mesh, marked))

    def _errors_of_quadratics(self, solution: Solution) -> Array:
        """By element: the energy that is lost if the solution is known at its six nodes alone."""
        errors = np.zeros(len(solution.degrees))
        for block, part in zip(self.problem.blocks, solution.parts):
            errors[elements_within(part.solid, solution.solid)] += _lost_to_quadratics(block, part)
        return errors


def _lost_to_quadratics(block: Block, part: BlockSolution) -> Array:
    """By element: the energy of the change in the fields, as a share of the tensors."""
    mesh = part.solid.mesh
    element, node = np.divmod(_first_places(mesh.triangles, len(mesh.points)), 6)
    points, values = part.layout.sample(element, NODES[node], list(part.correctors.values()))
    quadratic = Layout.nodal(replace(mesh, points=points))
    at_nodes = dict(zip(part.correctors, values))
    gauge = _gauge(block, part)
    lost = np.empty(len(mesh.phase))
    for elements in part.layout.batches(mixing=True):
        patch = part.layout.patch(elements)
        exact = Fields(patch, block.law, part.correctors, mesh.center)
        sampled = Fields(quadratic.patch(elements, patch.degree), block.law, at_nodes, mesh.center)
        change = np.tensordot(gauge, block.strains(exact) - block.strains(sampled), 1)
        lost[elements] = exact.energies(change).sum(axis=1)
    return lost / mesh.cell_area


def _gauge(block: Block, part: BlockSolution) -> Array:
    """Rows that mix the load cases into fields whose energies are about 1, in soft directions too."""
    matrices = part.matrices
    stiffness = matrices[block.tensor]
    parts = [block.law.whitening(stiffness, part.solid.direction)]
    if "beta" in matrices:
        parts.append(np.array([[2 * math.sqrt(stiffness.max()) / (np.abs(matrices["beta"]).max() or math.inf)]]))
    if "D" in matrices:
        scales = [
            measure.scale(name, matrices, part.solid.mesh.cell_area) for name in ("D", "D_invariant", "D_positive")
        ]
        parts.append(np.eye(6) / math.sqrt(min(scales)))
    return block_diag(*parts)


def _first_places(triangles: Array, count: int) -> Array:
    """For each node, a place in the flattened `triangles`; -1 for a node that they lack."""
    places = np.full(count, -1)
    places[triangles.ravel()] = np.arange(triangles.size)
    return places


def _numbers_within(solution: Solution, part: BlockSolution) -> Array:
    """For each element of the whole solid, its number in the block's, or -1."""
    numbers = np.full(len(solution.degrees), -1)
    numbers[elements_within(part.solid, solution.solid)] = np.arange(len(part.layout.degrees))
    return numbers


def _parts_wanted(mesh: Mesh, errors: Array, rtol: float, most: float) -> Array:
    """Into how many each element should be split, for accuracy and for smooth plots."""
    # With n parts an element has the error e/n², and the sum is least when each part has the same.
    roots = np.cbrt(errors)
    for_error = roots * min(math.sqrt(roots.sum() / (_SHARE_OF_RTOL * rtol)), most / 2 / (roots.sum() + 1e-300))
    longest = np.abs(edge_chords(mesh)).max(axis=1)
    return np.maximum(for_error, longest**2 / (_LONGEST_EDGE**2 * mesh.cell_area))


def _turn_too_much(mesh: Mesh, rtol: float) -> Array:
    """By element. Stress peaks on curves, however little energy there is around a small one."""
    return (edge_turns(mesh) > _TURN * rtol**0.25).any(axis=1)


def _nodes_of_block(mesh: Mesh, parents: Array) -> tuple[Array, Array, Array]:
    """The nodes of the elements with a parent in the block; and for each, one such element and its place in that."""
    inside = np.flatnonzero(parents >= 0)
    places = _first_places(mesh.triangles[inside], len(mesh.points))
    nodes = np.flatnonzero(places >= 0)
    element, place = np.divmod(places[nodes], 6)
    return nodes, inside[element], place


def _at_own_nodes(mesh: Mesh, solution: Solution, part: BlockSolution) -> dict[str, Array]:
    """The correctors of a quadratic solution, whose coefficients are its values."""
    parents = _numbers_within(solution, part)
    nodes, element, place = _nodes_of_block(mesh, parents)
    rows = part.layout.rows[parents[element], place]
    return {name: _zero_elsewhere(mesh, nodes, field[rows]) for name, field in part.correctors.items()}


def _sample_block(
    mesh: Mesh, refinement: Refinement, solution: Solution, part: BlockSolution, points: Array
) -> dict[str, Array]:
    """The correctors at the nodes of the refined `mesh`. Their positions on the solved geometry go to `points`."""
    parents = _numbers_within(solution, part)[refinement.parent]
    nodes, element, place = _nodes_of_block(mesh, parents)
    reference = refinement.nodes()[element, place]
    points[nodes], values = part.layout.sample(parents[element], reference, list(part.correctors.values()))
    return {name: _zero_elsewhere(mesh, nodes, found) for name, found in zip(part.correctors, values)}


def _zero_elsewhere(mesh: Mesh, nodes: Array, values: Array) -> Array:
    everywhere = np.zeros((len(mesh.points), *values.shape[1:]))
    everywhere[nodes] = values
    return everywhere


def _moved_to(mesh: Mesh, points: Array) -> Mesh:
    """The nodes move on to the solved geometry, except where a cusp leaves no room for that."""
    z = as_complex(points)
    while True:
        stuck = mesh.triangles[jacobian_ratios(z, mesh.triangles) <= 0]
        if not len(stuck):
            return replace(mesh, points=points)
        back = np.isin(mesh.master, mesh.master[stuck])
        points[back] = mesh.points[back]


def _parted_at_contacts(mesh: Mesh, bearing: tuple[str, ...]) -> Mesh:
    """Solids that touch at a point in a fluid move apart there, so each needs a node of its own."""
    with collected_warnings():
        solid = load_paths_within(mesh, bearing)
    own = np.zeros(len(mesh.points), np.int64)
    own[mesh.triangles[solid.source]] = solid.mesh.triangles
    keys = own[mesh.triangles]
    keys[solid.source] = solid.mesh.triangles
    pairs, triangles = np.unique(mesh.triangles * (keys.max() + 1) + keys, return_inverse=True)
    old = pairs // (keys.max() + 1)
    arcs = mesh._arcs
    arcs = arcs and Arcs(arcs.ovals, arcs.of_node[old])
    return remeshed(mesh, mesh.points[old], triangles.reshape(-1, 6), mesh.phase, mesh.master[old], arcs)
