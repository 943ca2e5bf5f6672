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
        matrices = self.matrices(coefficients)
        r = self._assembled(residuals, (d, fields), lambda patch, loads: loads)
        products = np.empty((len(self._counts), fields, fields))
        for elements, errors, forces in self._errors(matrices, r):
            products[elements] = errors.transpose(0, 2, 1) @ forces
        return products

    def wave_energies(
        self, matrices: ElementMatrices, residuals: Callable[[Patch], Residuals], shape: tuple[int, int], phases: Array
    ) -> Array:
        """(elements, waves): the energies of the errors of complex fields, whose `shape` is (components, waves).

        `residuals` has their real parts, and then their imaginary parts. On each edge of each element, a field is the
        periodic one times `phases` (elements, 3). So are its errors, whose two parts are solved for as components.
        """
        d, waves = shape

        def closed(patch: Patch, loads: Array) -> Array:
            on_functions = _on_functions(phases[patch.elements], patch.degree, loads.shape[2])
            periodic = (loads[:, :waves] + 1j * loads[:, waves:]) * on_functions.conj().T
            return np.concatenate([periodic.real, periodic.imag])

        r = self._assembled(residuals, (2 * d, waves), closed)
        energies = np.empty((len(self._counts), waves))
        for elements, errors, forces in self._errors(self._with_phases(matrices, d, phases), r):
            energies[elements] = np.einsum("kaw,kaw->kw", errors, forces)
        return energies

    def matrices(self, coefficients: Array) -> ElementMatrices:
        """The elements' parts of S̃."""
        d = coefficients.shape[1]
        matrices = self._room_for_matrices(d)

        def fill(patch: Patch) -> None:
            remainders = patch.with_functions(surplus_remainders(patch.degree), self._rows_of(patch))
            remainders.fill_matrices(coefficients, matrices.values, matrices.starts[patch.elements])

        self.space.visit(fill)
        for _, stored in self._by_batch(matrices, d):
            np.einsum("kiiaa->kia", stored)[...] *= 1 + _SHIFT
        return matrices

    def _with_phases(self, matrices: ElementMatrices, d: int, phases: Array) -> ElementMatrices:
        """The complex matrices A + iB, as the real ones [A, −B; B, A]."""
        doubled = self._room_for_matrices(2 * d)
        for (elements, single), (_, double) in zip(self._by_batch(matrices, d), self._by_batch(doubled, 2 * d)):
            n = single.shape[-1]
            on_functions = _on_functions(phases[elements], n - 2, n)[:, None, None]
            turns = on_functions.conj()[..., :, None] * on_functions[..., None, :]
            double[:, :d, :d] = double[:, d:, d:] = single * turns.real
            double[:, d:, :d] = single * turns.imag
            double[:, :d, d:] = -double[:, d:, :d]
        return doubled

    def _assembled(
        self, residuals: Callable[[Patch], Residuals], shape: tuple[int, int], closed: Callable[[Patch, Array], Array]
    ) -> Array:
        """r, with this `shape` at each node. The elements' loads pass through `closed`."""

        def assemble(patches: Iterator[Patch]) -> Array:
            total = np.zeros((self._size, *shape))
            for patch in patches:
                tested = self._tested(patch)
                loads = np.concatenate([tested.loads(*parts) for parts in residuals(patch)], axis=1)
                tested.add_loads(closed(patch, loads), total)
            return total

        return reduce(np.add, self.space.share_out(assemble))

    def _errors(self, matrices: ElementMatrices, r: Array) -> Iterator[tuple[Array, Array, Array]]:
        """By batch: its elements, their errors z (elements, unknowns, fields), and their parts of S̃ times these."""
        _, d, fields = r.shape
        values, starts = matrices
        z = Cholesky(self._tree, d, lambda elements: ElementMatrices(values, starts[elements])).solve(r)
        # Row −1 is zero, for the functions that an element lacks.
        z = np.concatenate([z, np.zeros((1, d, fields))])
        for elements, stored in self._by_batch(matrices, d):
            n = stored.shape[-1]
            stiffness = stored.transpose(0, 3, 1, 4, 2).reshape(-1, n * d, n * d)
            local = z[self._rows[elements, :n]].reshape(-1, n * d, fields)
            yield elements, local, stiffness @ local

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

    def _rows_of(self, patch: Patch) -> Array:
        return self._rows[patch.elements, : patch.degree + 2]

    def _tested(self, patch: Patch) -> Patch:
        """The patch with the surplus functions in place of its own: the element's, and those of edges that lag."""
        lags = self._lags[patch.elements]
        deepest = int(lags.max())
        lagging = [np.where(lags == lag, self._edge_rows[patch.elements], -1) for lag in range(1, deepest + 1)]
        functions = surplus_functions(patch.degree, patch.degree - deepest)
        return patch.with_functions(functions, np.concatenate([self._rows_of(patch), *lagging], axis=1))


def _on_functions(on_edges: Array, degree: int, count: int) -> Array:
    """(elements, count): the factors of the edges for the surplus functions, and 1 for those inside an element."""
    inside = np.ones((len(on_edges), degree - 1))
    lagging = np.tile(on_edges, (count - degree - 2) // 3)
    return np.hstack([on_edges, inside, lagging])


def _number_surplus(space: Space) -> tuple[Array, int]:
    """The rows of each element's three edge modes and then of its interior ones, padded with -1; and their number."""
    degrees = space.layout.degrees
    # An edge is known by its mid-side node.
    middles = space.mesh.master[space.mesh.triangles[:, 3:]]
    is_middle = np.zeros(len(space.mesh.points), bool)
    is_middle[middles] = True
    edge_number = np.cumsum(is_middle) - 1
    ends = edge_number[-1] + 1 + np.cumsum(degrees - 1)
    steps = np.arange(degrees.max() - 1)
    interior = np.where(steps < degrees[:, None] - 1, ends[:, None] - 1 - steps, -1)
    return np.concatenate([edge_number[middles], interior], axis=1), int(ends[-1])
