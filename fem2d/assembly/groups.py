"""Systems of large elements, many of which share one matrix. Unknowns come in pairs, along x and y."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem2d.solver import Cholesky, Connectivity, ElementMatrices, bytes_to_factorize, dissect
from meshing.support import Array, check_memory

# Refinement that has not settled by then is held up by round-off.
_MOST_REFINEMENTS = 12
# Of the energy: a correction below this is the last.
_SETTLED = 1e-13


@dataclass(frozen=True, eq=False)
class Group:
    """`unknowns` is (elements, size of the matrix), with -1 for a pair that an element lacks.

    The matrix resists no translation. Where it may be singular otherwise, the factorization adds the slight `padding`.
    """

    elements: Array
    unknowns: Array
    matrix: Array
    padding: Array | None = None

    @property
    def padded_matrix(self) -> Array:
        return self.matrix if self.padding is None else self.matrix + self.padding

    def gather(self, x: Array) -> Array:
        return np.append(x, 0)[self.unknowns]

    def scatter(self, local: Array, count: int) -> Array:
        return np.bincount(self.unknowns.ravel() + 1, local.ravel(), count + 1)[1:]

    def _without_translation(self, local: Array) -> Array:
        pairs = local.reshape(len(local), -1, 2)
        present = self.unknowns[:, ::2, None] >= 0
        means = (pairs * present).sum(axis=1, keepdims=True) / np.maximum(present.sum(axis=1, keepdims=True), 1)
        return ((pairs - means) * present).reshape(local.shape)

    def forces(self, x: Array) -> Array:
        # A slender body moves far more than it strains, and its translation would drown the forces in round-off.
        local = self._without_translation(self._without_translation(self.gather(x)) @ self.matrix)
        return self.scatter(local, len(x))


def _list_unknowns(groups: list[Group], element_count: int) -> tuple[Array, Array]:
    """The unknowns of all elements in turn, and where those of each start."""
    sizes = np.zeros(element_count, np.int64)
    for group in groups:
        sizes[group.elements] = len(group.matrix)
    unknowns_at = np.append(0, np.cumsum(sizes))
    unknowns = np.empty(unknowns_at[-1], np.int64)
    for group in groups:
        unknowns[unknowns_at[group.elements, None] + np.arange(len(group.matrix))] = group.unknowns
    return unknowns, unknowns_at


def _matrix_starts(groups: list[Group], element_count: int) -> Array:
    """By element: where its matrix starts, if those of the groups lie end to end."""
    starts = np.zeros(element_count, np.int64)
    start = 0
    for group in groups:
        starts[group.elements] = start
        start += group.matrix.size
    return starts


class GroupSystem:
    """The factorization for one set of `fixed` unknowns. `centers` are complex, and by element, like `neighbours`."""

    def __init__(
        self, groups: list[Group], count: int, fixed: Array, centers: Array, neighbours: Array, lattice: Array
    ) -> None:
        self.groups = groups
        self.count = count
        self.fixed = fixed
        nodes, node_at = _list_unknowns(groups, len(centers))
        # Each unknown is a node of its own, so that a roller can hold one of a pair.
        graph = Connectivity(nodes, node_at, count, centers, neighbours)
        self._tree, number = dissect(graph, fixed, lattice, most_leaves=0.7)
        self._number = number[:-1]
        self._starts = _matrix_starts(groups, len(centers))
        check_memory(1.15 * bytes_to_factorize(self._tree, 1), f"a part with {count:,} unknowns")

    @property
    def operations(self) -> float:
        own, border = np.array(self._tree.sizes(1), float)
        return float(own @ (own**2 / 3 + own * border + border**2))

    @cached_property
    def _factor(self) -> Cholesky:
        values = np.concatenate([group.padded_matrix.ravel() for group in self.groups])
        return Cholesky(self._tree, 1, lambda elements: ElementMatrices(values, self._starts[elements]))

    def forces(self, x: Array) -> Array:
        return np.sum([group.forces(x) for group in self.groups], axis=0)

    def solve(self, loads: Array, values: Array) -> tuple[Array, float]:
        """With the fixed unknowns at `values`. Returns the solution, and its relative uncertainty through round-off.

        Iterative refinement takes out the padding again.
        """
        x = np.zeros(self.count)
        ordered = np.empty((self.count, 1, 1))
        x[self.fixed] = values
        # The energies of the first correction, which is nearly the solution, and of the latest.
        first = 0.0
        energy = 0.0
        for step in range(_MOST_REFINEMENTS):
            residual = loads - self.forces(x) if x.any() else loads
            ordered[self._number, 0, 0] = residual
            correction = self._factor.solve(ordered)[self._number, 0, 0]
            before = energy
            energy = abs(float(correction @ residual))
            if step > 1 and energy > before / 2:
                break
            x = x + correction
            first = first or energy
            if energy <= _SETTLED * first:
                break
        return x, math.sqrt(energy / first) if first else 0.0
