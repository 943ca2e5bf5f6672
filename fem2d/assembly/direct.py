"""Solving a matrix of large elements under restraints, with one factorization."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fem2d.solver import Cholesky, Connectivity, ElementMatrices, bytes_to_factorize, dissect
from meshing.support import Array, check_memory

from .groups import GroupMatrix

# Refinement that has not settled by then is held up by round-off.
_MOST_REFINEMENTS = 12
# The flexibility of ties is found for so many entries of loads at a time.
_MOST_LOAD_ENTRIES = 10_000_000


@dataclass(frozen=True, eq=False)
class Restraints:
    """The unknowns `fixed` are given, and so are the products with the independent sparse rows `ties`.

    The fixed unknowns may leave rigid motions, which the ties then stop. Holding the `anchors` would just do so too.
    """

    fixed: Array
    ties: Any
    anchors: Array

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Restraints) or self.ties.shape != other.ties.shape:
            return False
        same_ties = (self.ties != other.ties).nnz == 0
        return same_ties and np.array_equal(self.fixed, other.fixed) and np.array_equal(self.anchors, other.anchors)


class Equilibrium(NamedTuple):
    """K x = loads + `fixed_forces` on the fixed unknowns + tiesᵀ `tie_forces`, to the relative `error`."""

    x: Array
    fixed_forces: Array
    tie_forces: Array
    error: float


def _list_unknowns(matrix: GroupMatrix) -> tuple[Array, Array]:
    """The unknowns of all elements in turn, and where those of each start."""
    sizes = np.zeros(len(matrix.grid.places), np.int64)
    for group in matrix.groups:
        sizes[group.elements] = len(group.matrix)
    unknowns_at = np.append(0, np.cumsum(sizes))
    unknowns = np.empty(unknowns_at[-1], np.int64)
    for group in matrix.groups:
        own = (matrix.d * group.nodes[:, :, None] + np.arange(matrix.d)).reshape(len(group.elements), -1)
        unknowns[unknowns_at[group.elements, None] + np.arange(len(group.matrix))] = own
    return unknowns, unknowns_at


class DirectSystem:
    """The factorization waits for the first solve, so that its cost can be asked first."""

    def __init__(self, matrix: GroupMatrix, restraints: Restraints) -> None:
        self.matrix = matrix
        self.restraints = restraints
        grid = matrix.grid
        # Each unknown is a node of its own, so that a roller can hold one of a pair.
        graph = Connectivity(
            *_list_unknowns(matrix), matrix.size, grid.places @ grid.lattice @ (1, 1j), grid.neighbours
        )
        held = np.concatenate([restraints.fixed, restraints.anchors])
        self._tree, number = dissect(graph, held, grid.lattice, most_leaves=0.7)
        self._number = number[:-1]

    @property
    def operations(self) -> float:
        own, border = np.array(self._tree.sizes(1), float)
        return float(own @ (own**2 / 3 + own * border + border**2))

    @property
    def bytes(self) -> float:
        return 1.15 * bytes_to_factorize(self._tree, 1)

    @cached_property
    def _factor(self) -> Cholesky:
        check_memory(self.bytes, f"a part with {self.matrix.size:,} unknowns")
        return Cholesky(self._tree, 1, self._element_matrices)

    def _element_matrices(self, elements: Array) -> ElementMatrices:
        # An element in no group has no unknowns, so any matrix will do for it.
        used, which = np.unique(self.matrix.group_of[elements], return_inverse=True)
        matrices = [self.matrix.groups[index].padded_matrix.ravel() for index in used]
        starts = np.cumsum([0, *map(len, matrices)])
        return ElementMatrices(np.concatenate(matrices), starts[which])

    def _anchored(self, loads: Array) -> Array:
        """G loads: the response to columns of loads, with the fixed unknowns and the anchors at zero."""
        ordered = np.empty((len(loads), 1, loads.shape[1]))
        ordered[self._number, 0] = loads
        return self._factor.solve(ordered)[self._number, 0]

    @cached_property
    def _motions(self) -> Array:
        """R: as columns, the rigid motion that moves each anchor alone by one."""
        anchors = self.restraints.anchors
        motions = np.zeros((len(anchors), self.matrix.size))
        motions[np.arange(len(anchors)), anchors] = 1
        # The second round takes out the round-off of the first.
        for _ in range(2 if len(anchors) else 0):
            motions -= self._anchored(np.column_stack([self.matrix.forces(motion) for motion in motions])).T
        return motions.T

    @cached_property
    def _tie_equations(self) -> tuple[Array, float]:
        """[[T G Tᵀ / scale, T R], [(T R)ᵀ, 0]] for the ties T, and the scale that makes its blocks alike."""
        ties = self.restraints.ties
        step = max(2, _MOST_LOAD_ENTRIES // self.matrix.size)
        starts = range(0, ties.shape[0], step)
        flexibility = np.hstack([ties @ self._anchored(ties[k : k + step].toarray().T) for k in starts])
        scale = 1 / float(np.mean([group.matrix.diagonal().mean() for group in self.matrix.groups]))
        moved = ties @ self._motions
        return np.block([[flexibility / scale, moved], [moved.T, np.zeros((moved.shape[1],) * 2)]]), scale

    def correction(self, residual: Array, gaps: Array) -> tuple[Array, Array]:
        """A displacement that balances `residual` and closes the `gaps` of the ties, and the ties' forces in it."""
        response = self._anchored(residual[:, None])[:, 0]
        ties = self.restraints.ties
        if not len(gaps):
            return response, gaps
        equations, scale = self._tie_equations
        right = np.concatenate([gaps - ties @ response, -scale * (residual @ self._motions)])
        scaled_forces, amounts = np.split(np.linalg.solve(equations, right), [len(gaps)])
        tie_forces = scaled_forces / scale
        response += self._anchored((ties.T @ tie_forces)[:, None])[:, 0]
        return response + self._motions @ amounts, tie_forces

    def solve(self, loads: Array, fixed_values: Array, tie_values: Array, settled: float) -> Equilibrium:
        """Iterative refinement takes out the padding and round-off, until a correction is below the share `settled`.

        The error is the size of the last one.
        """
        ties = self.restraints.ties
        x = np.zeros(self.matrix.size)
        x[self.restraints.fixed] = fixed_values
        tie_forces = np.zeros(len(tie_values))
        residual = loads - self.matrix.forces(x) if x.any() else loads
        # The energy of the first correction, which is nearly the solution.
        first_energy = 0.0
        error = math.inf
        for step in range(_MOST_REFINEMENTS):
            correction, more_forces = self.correction(residual, tie_values - ties @ x)
            energy = abs(float(correction @ (residual + ties.T @ more_forces)))
            first_energy = first_energy or energy
            before = error
            error = self._relative_size(correction, x + correction, energy / (first_energy or 1))
            if step > 1 and error > 0.7 * before:
                break
            x += correction
            tie_forces += more_forces
            residual = loads + ties.T @ tie_forces - self.matrix.forces(x)
            if error <= settled:
                break
        return Equilibrium(x, -residual[self.restraints.fixed], tie_forces, error)

    def _relative_size(self, correction: Array, x: Array, energy_share: float) -> float:
        """By the largest entry; but by energy where there is padding, as some unknowns then mean almost nothing."""
        if any(group.padding is not None for group in self.matrix.groups):
            return math.sqrt(energy_share)
        return float(np.abs(correction).max() / (np.abs(x).max() or 1))
