"""The error of a solution, from the shape functions that one degree more would add to its space."""

from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np

from fem2d.elements import Operator, Patch, degrees_of_edges, surplus_functions, surplus_remainders
from fem2d.solver import Cholesky, ElementMatrices
from meshing.support import Array

from .space import Space, room_for_matrices

# For each group of fields, the arguments of `Patch.loads` that give what it leaves unbalanced.
Residuals = list[list[tuple[Operator, Array]]]
_NOTHING_FIXED = np.empty(0, np.int64)
# The diagonal is raised by this share. In a sliver the bound is too loose to use, and singular in double precision.
_SHIFT = 1e-8


class Surplus:
    """One more mode on each edge of a space, and those of the next degree inside each element.

    A solution leaves the residual r on them. A solve with them would gain the energy rᵀ S⁻¹ r, where S is their
    stiffness once all other functions have given way. In an element of degree p, those cannot cancel the part of a
    strain that is orthogonal to all polynomials below degree p. So the stiffness S̃ of that part alone is at most S,
    and rᵀ S̃⁻¹ r bounds the gain, however thin the element and whatever its moduli.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        degrees = space.layout.degrees
        self._counts = degrees + 2
        # By edge of each element: how many degrees it has less than the element.
        self._lags = degrees[:, None] - degrees_of_edges(space.solid.across.reshape(-1, 3), degrees)
        rows, self._size = _number_surplus(space)
        edge_rows = rows[:, :3].copy()
        # An edge that lags gets its stiffness from the other side alone.
        rows[:, :3][self._lags > 0] = -1
        self._tree, number = space.dissected(rows, self._counts, self._size, _NOTHING_FIXED)
        self._rows = number[rows]
        self._edge_rows = number[edge_rows]

    def energies(self, coefficients: Array, residuals: Callable[[Patch], Residuals], fields: int) -> Array:
        """(elements, fields, fields): the products of the errors z = S̃⁻¹ r, in each element's part of S̃."""
        d = coefficients.shape[1]
        values, starts = self._room_for_matrices(d)

        def assemble(patches: Iterator[Patch]) -> Array:
            total = np.zeros((self._size, d, fields))
            for patch in patches:
                rows = self._rows[patch.elements, : patch.degree + 2]
                remainders = patch.with_functions(surplus_remainders(patch.degree), rows)
                remainders.fill_matrices(coefficients, values, starts[patch.elements])
                tested = self._tested(patch, rows)
                tested.add_loads(np.concatenate([tested.loads(*parts) for parts in residuals(patch)], axis=1), total)
            return total

        r = reduce(np.add, self.space.share_out(assemble))
        for _, stored in self._by_batch(ElementMatrices(values, starts), d):
            np.einsum("kiiaa->kia", stored)[...] *= 1 + _SHIFT
        z = Cholesky(self._tree, d, lambda elements: ElementMatrices(values, starts[elements])).solve(r)
        return self._products(z, ElementMatrices(values, starts))

    def _room_for_matrices(self, d: int) -> ElementMatrices:
        """Those of each batch lie together."""
        order = np.concatenate(self.space.batches)
        values, in_order = room_for_matrices(self._counts[order], d)
        starts = np.empty_like(in_order)
        starts[order] = in_order
        return ElementMatrices(values, starts)

    def _by_batch(self, matrices: ElementMatrices, d: int) -> Iterator[tuple[Array, Array]]:
        """The elements of each batch, and a view (elements, d, d, functions, functions) of their matrices."""
        for elements in self.space.batches:
            n = self._counts[elements[0]]
            stored = matrices.values[matrices.starts[elements[0]] :][: len(elements) * (d * n) ** 2]
            yield elements, stored.reshape(-1, d, d, n, n)

    def _tested(self, patch: Patch, rows: Array) -> Patch:
        """The patch with the surplus functions in place of its own: those of `rows`, and those of edges that lag."""
        lags = self._lags[patch.elements]
        deepest = int(lags.max())
        lagging = [np.where(lags == lag, self._edge_rows[patch.elements], -1) for lag in range(1, deepest + 1)]
        functions = surplus_functions(patch.degree, patch.degree - deepest)
        return patch.with_functions(functions, np.concatenate([rows, *lagging], axis=1))

    def _products(self, z: Array, matrices: ElementMatrices) -> Array:
        _, d, fields = z.shape
        # Row −1 is zero, for the functions that an element lacks.
        z = np.concatenate([z, np.zeros((1, d, fields))])
        products = np.empty((len(self._counts), fields, fields))
        for elements, stored in self._by_batch(matrices, d):
            n = stored.shape[-1]
            stiffness = stored.transpose(0, 3, 1, 4, 2).reshape(-1, n * d, n * d)
            local = z[self._rows[elements, :n]].reshape(-1, n * d, fields)
            products[elements] = local.transpose(0, 2, 1) @ (stiffness @ local)
        return products


def _number_surplus(space: Space) -> tuple[Array, int]:
    """The rows of each element's three edge modes and then of its interior ones, padded with -1; and their number."""
    degrees = space.layout.degrees
    # An edge is known by its mid-side node.
    middles = space.layout.rows[:, 3:6]
    is_middle = np.zeros(space.size, bool)
    is_middle[middles] = True
    edge_number = np.cumsum(is_middle) - 1
    ends = edge_number[-1] + 1 + np.cumsum(degrees - 1)
    steps = np.arange(degrees.max() - 1)
    interior = np.where(steps < degrees[:, None] - 1, ends[:, None] - 1 - steps, -1)
    return np.concatenate([edge_number[middles], interior], axis=1), int(ends[-1])
