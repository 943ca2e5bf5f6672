"""Systems of large elements, many of which share one matrix. Unknowns come in pairs, along x and y."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem2d.solver import Cholesky, Connectivity, ElementMatrices, bytes_to_factorize, dissect
from meshing.support import Array, check_memory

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


class GroupSystem:
    """The factorization for one set of `fixed` unknowns. `centers` are complex, and by element, like `neighbours`."""

    def __init__(
        self, groups: list[Group], count: int, fixed: Array, centers: Array, neighbours: Array, lattice: Array
    ) -> None:
        self.groups = groups
        self.count = count
        self.fixed = fixed
        sizes, starts = np.zeros((2, len(centers)), np.int64)
        for group, start in zip(groups, np.cumsum([0, *(group.matrix.size for group in groups)])):
            sizes[group.elements] = len(group.matrix)
            starts[group.elements] = start
        node_at = np.append(0, np.cumsum(sizes))
        nodes = np.empty(node_at[-1], np.int64)
        for group in groups:
            nodes[node_at[group.elements, None] + np.arange(len(group.matrix))] = group.unknowns
        # Each unknown is a node of its own, so that a roller can hold one of a pair.
        self._tree, number = dissect(Connectivity(nodes, node_at, count, centers, neighbours), fixed, lattice, 0.7)
        self._number = number[:-1]
        self._starts = starts
        check_memory(1.15 * bytes_to_factorize(self._tree, 1), f"a part with {count:,} unknowns")

    @property
    def operations(self) -> float:
        own, border = np.array(self._tree.sizes(1), float)
        return float(own @ (own**2 / 3 + own * border + border**2))

    @cached_property
    def _factor(self) -> Cholesky:
        values = np.concatenate(
            [(g.matrix if g.padding is None else g.matrix + g.padding).ravel() for g in self.groups]
        )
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
        first = energy = 0.0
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
