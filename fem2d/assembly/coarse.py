"""The coarse level of the preconditioner: a Galerkin matrix on few unknowns to an element, which is solved directly."""

from dataclasses import dataclass

import numpy as np

from meshing.support import Array

from .direct import DirectSystem, Equilibrium, Restraints
from .groups import Group, GroupMatrix, by_node, chunks, gather, scatter

# A coarse solve is refined until its correction is below this share, which leaves about the square of that.
_SETTLED = 1e-4


@dataclass(frozen=True, eq=False)
class Interpolation:
    """In the `rows` of a group, the nodes take the values `weights` (nodes, coarse nodes) of a few coarse nodes.

    Each coarse node goes by the name of one of the element's nodes, which `labels` lists. Elements must agree on the
    nodes that they share, and a restrained node must be a coarse node itself.
    """

    group: Group
    rows: Array
    labels: Array
    weights: Array


class CoarseLevel:
    def __init__(self, matrix: GroupMatrix, restraints: Restraints, interpolations: list[Interpolation]) -> None:
        self._size = matrix.size
        self._d = matrix.d
        self._interpolations = interpolations
        is_coarse = np.zeros(matrix.node_count, bool)
        labels = [part.group.nodes[np.ix_(part.rows, part.labels)] for part in interpolations]
        for nodes in labels:
            is_coarse[nodes] = True
        number = np.cumsum(is_coarse) - 1
        self._bases = [np.kron(part.weights, np.eye(matrix.d)) for part in interpolations]
        groups = [
            _projected(part, basis, number[nodes]) for part, basis, nodes in zip(interpolations, self._bases, labels)
        ]
        self._matrix = GroupMatrix(groups, int(number[-1]) + 1, matrix.d, matrix.grid)
        unknowns = np.flatnonzero(np.repeat(is_coarse, matrix.d))
        fixed = np.searchsorted(unknowns, restraints.fixed)
        anchors = np.searchsorted(unknowns, restraints.anchors)
        self._system = DirectSystem(self._matrix, Restraints(fixed, restraints.ties[:, unknowns], anchors))
        # By node: the number of elements that have it.
        self._sharing = np.bincount(np.concatenate([group.nodes.ravel() for group in matrix.groups])).astype(np.uint8)

    def _restrict(self, residual: Array) -> Array:
        shared_out = (residual.reshape(-1, self._d) / self._sharing[:, None]).ravel()
        total = np.zeros(self._matrix.size)
        for part, basis, coarse in zip(self._interpolations, self._bases, self._matrix.groups):
            for rows in chunks(len(part.rows), len(basis)):
                local = gather(shared_out, part.group.nodes[part.rows[rows]], self._d)
                scatter(local @ basis, coarse.nodes[rows], self._d, total)
        return total

    def _prolong(self, coarse_x: Array) -> Array:
        x = np.empty(self._size)
        for part, basis, coarse in zip(self._interpolations, self._bases, self._matrix.groups):
            for rows in chunks(len(part.rows), len(basis)):
                local = gather(coarse_x, coarse.nodes[rows], self._d) @ basis.T
                by_node(x, self._d)[part.group.nodes[part.rows[rows]]] = by_node(local, self._d)
        return x

    def correction(self, residual: Array) -> tuple[Array, Array]:
        """One substitution, which leaves the restraints as they are; and the forces of the ties in it."""
        no_gaps = np.zeros(self._system.restraints.ties.shape[0])
        coarse_x, tie_forces = self._system.correction(self._restrict(residual), no_gaps)
        return self._prolong(coarse_x), tie_forces

    def solve(self, loads: Array, fixed_values: Array, tie_values: Array) -> Equilibrium:
        """The forces of the restraints balance the loads exactly, as rigid motions are coarse functions."""
        found = self._system.solve(self._restrict(loads), fixed_values, tie_values, _SETTLED)
        return found._replace(x=self._prolong(found.x))


def _projected(part: Interpolation, basis: Array, nodes: Array) -> Group:
    matrix = basis.T @ (part.group.matrix @ basis)
    motions = np.linalg.solve(basis.T @ basis, basis.T @ part.group.motions)
    return Group(part.group.elements[part.rows], nodes, (matrix + matrix.T) / 2, np.linalg.qr(motions)[0])
