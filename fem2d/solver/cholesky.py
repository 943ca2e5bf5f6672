"""A multifrontal Cholesky factorization, assembled straight from element matrices."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property

import numpy as np

from fem2d.runtime import blas_arguments, map_threads, serial_blas, stop_if_abandoned, thread_count
from meshing.support import Array

from .dissection import Tree
from .fronts import ElementMatrices, eliminate, substitute

# A subtree whose leaves' updates have so few entries is eliminated level by level, which keeps them in the cache.
_BATCH_ENTRIES = 200_000
# A smaller factor is done before a second thread has woken (benchmarks/speed.py sizes).
_THREADS_FROM_ENTRIES = 400_000
# Of one front's panel. On a smaller one, the threads of BLAS cost more than they save (benchmarks/speed.py million).
_BLAS_THREADS_FROM_ENTRIES = 1_000_000
# Subtrees with larger updates take turns, so that only one set of these is in memory.
_MOST_SHARED_ENTRIES = 20_000_000
# A factorization returns to Python after so much work, a fraction of a second, so that Ctrl-C is felt.
_FLOPS_TO_A_RUN = 1.5e10
# But it takes so many columns at least, as BLAS is slow on narrow panels.
_LEAST_RUN = 128
# A substitution returns after so many fronts.
_FRONTS_TO_A_RUN = 8192


class NotPositiveDefiniteError(ValueError):
    """`node` is where that showed."""

    def __init__(self, node: int) -> None:
        super().__init__(f"the matrix is not positive definite at node {node}")
        self.node = node


MatrixSource = Callable[[Array], ElementMatrices]
_NO_MATRICES = ElementMatrices(np.empty(0), np.empty(0, np.int64))


def bytes_to_factorize(tree: Tree, d: int) -> int:
    """The factor, and the updates that wait beside it when it is nearly full."""
    own, border = tree.sizes(d)
    updates = border**2
    families = updates[1 : tree.leaves] + updates[2::2] + updates[3::2]
    return 8 * int(own @ (own + border) + 2 * families.max(initial=0))


class Cholesky:
    """The factor of a symmetric matrix with `d` unknowns to a node. `source(elements)` gives their matrices.

    Front f has `_own[f]` unknowns of its own and `_border[f]` on its border. Its panel, the columns of the factor that
    belong to it, is `_factor[_at[f + 1] : _at[f]]`: the panels lie in the order of elimination.

    If the tree condenses, the upper triangle of `remainder` is the matrix that is left for the fixed nodes.
    """

    _INDEFINITE = False

    def __init__(self, tree: Tree, d: int, source: MatrixSource) -> None:
        self._tree = tree
        self._d = d
        self._own, self._border = tree.sizes(d)
        panel_sizes = self._own * (self._own + self._border)
        self._at = np.append(np.cumsum(panel_sizes[::-1])[::-1], 0)
        self._factor = np.zeros(self._at[0])
        self._threads = thread_count() if tree.leaves > 1 and self._at[0] >= _THREADS_FROM_ENTRIES else 1
        # Each thread takes whole subtrees. The fronts above them are few and large, and are left to BLAS.
        self._shares = min(tree.leaves, 1 << (self._threads - 1).bit_length())
        self.remainder = np.empty((self._border[1], self._border[1]))
        self._subtree(1, source, self.remainder.reshape(-1), self._shares)

    def _subtree(self, root: int, source: MatrixSource, out: Array, shares: int = 1) -> None:
        """Eliminate a front and all below it, in so many `shares` at once. Its update goes to `out`."""
        # Under the root lie `width` leaves, from the front `root * width` on.
        width = self._tree.leaves >> (root.bit_length() - 1)
        if shares == 1 and (width == 1 or self._update_entries(root * width, width) <= _BATCH_ENTRIES):
            self._from_elements(root, width, source, out)
            return
        at_once = shares > 1 and self._update_entries(root * shares, shares) <= _MOST_SHARED_ENTRIES
        count = shares if at_once else 2
        children, parts = self._room_for_updates(root * count, count)
        if at_once:
            with serial_blas():
                map_threads(lambda part: self._subtree(part[0], source, part[1]), parts, self._threads)
        else:
            for front, update in parts:
                self._subtree(front, source, update, min(shares, width // 2))
        panel_size = self._at[root] - self._at[root + 1]
        use_blas_threads = shares > 1 and panel_size >= _BLAS_THREADS_FROM_ENTRIES
        with nullcontext() if use_blas_threads else serial_blas():
            self._climb(root, count // 2, children, _NO_MATRICES, out)

    def _from_elements(self, root: int, width: int, source: MatrixSource, out: Array) -> None:
        """Eliminate a small subtree level by level, from the matrices of all the elements in its `width` leaves."""
        tree = self._tree
        first_leaf = root * width - tree.leaves
        elements = tree.elements[tree.element_at[first_leaf] : tree.element_at[first_leaf + width]]
        with serial_blas():
            matrices = source(elements) if len(elements) else _NO_MATRICES
            self._climb(root, width, np.empty(0), matrices, out)

    def _room_for_updates(self, first: int, count: int) -> tuple[Array, list[tuple[int, Array]]]:
        """One array for the updates of a run of fronts, highest first; and each front with its part of that."""
        fronts = range(first + count - 1, first - 1, -1)
        ends = np.cumsum(self._border[fronts] ** 2)
        updates = np.empty(ends[-1])
        return updates, list(zip(fronts, np.split(updates, ends[:-1])))

    def _update_entries(self, first: int, count: int) -> int:
        border = self._border[first : first + count]
        return int(border @ border)

    def _climb(self, root: int, width: int, children: Array, matrices: ElementMatrices, out: Array) -> None:
        """Eliminate the level of `width` fronts under `root`, and the levels above it."""
        tree = self._tree
        d = self._d
        arguments = blas_arguments()
        while width:
            low = root * width
            high = (root + 1) * width
            updates = out if width == 1 else np.empty(self._update_entries(low, width))
            rows = np.empty(self._border[2 * low : 2 * high].max(initial=0), np.int64)
            all_columns = (0, len(self._factor))
            runs = self._column_runs(root) if width == 1 else [all_columns]
            for columns in runs:
                stop_if_abandoned()
                failed = eliminate(
                    tree, d, low, high, columns, self._INDEFINITE, matrices, children, updates,
                    self._factor, self._at, rows, arguments,
                )  # fmt: skip
                if failed >= 0:
                    raise NotPositiveDefiniteError(failed)
            children = updates
            width = width // 2

    def _column_runs(self, front: int) -> list[tuple[int, int]]:
        own = int(self._own[front])
        border = int(self._border[front])
        step = max(_LEAST_RUN, int(_FLOPS_TO_A_RUN / (1 + own + border) ** 2))
        return [(start, start + step) for start in range(0, max(1, own), step)]

    def solve(self, loads: Array, held: Array | float = 0.0) -> Array:
        """Solve for all the columns of `loads` (nodes, d, columns) at once.

        Fixed nodes get zero; or, if the tree condenses, the values `held`.
        """
        solution = _in_pairs(loads)
        self._forwards(solution)
        solution[self._tree.own[1] :, :, : loads.shape[2]] = held
        self._backwards(solution)
        return solution[:, :, : loads.shape[2]]

    def condensed(self, loads: Array) -> Array:
        """What the fixed nodes of a tree that condenses feel of `loads`."""
        return self.first_half(loads)[self._tree.own[1] :]

    def first_half(self, loads: Array) -> Array:
        """L⁻¹ loads; and at the fixed nodes of a tree that condenses, what they feel."""
        half = _in_pairs(loads)
        self._forwards(half)
        return half[:, :, : loads.shape[2]]

    def second_half(self, half: Array) -> Array:
        """The solution from a `first_half` whose fixed nodes have been given their values."""
        solution = _in_pairs(half)
        self._backwards(solution)
        return solution[:, :, : half.shape[2]]

    def _forwards(self, x: Array) -> None:
        with serial_blas():
            self._solve_forwards(x.reshape(len(x), -1), *self._shared_out)

    def _backwards(self, x: Array) -> None:
        with serial_blas():
            self._solve_backwards(x.reshape(len(x), -1), *self._shared_out)

    @cached_property
    def _shared_out(self) -> tuple[list[Array], Array]:
        """The fronts of each thread's subtree, and those of the top above them."""
        subtrees = [self._fronts_under(root) for root in range(self._shares, 2 * self._shares)]
        return subtrees, np.arange(1, self._shares)

    def _fronts_under(self, root: int) -> Array:
        """The root and all below it, level by level."""
        if root == 1:
            return np.arange(1, 2 * self._tree.leaves)
        levels = self._tree.leaves.bit_length() - root.bit_length() + 1
        return np.concatenate([np.arange(root << level, (root + 1) << level) for level in range(levels)])

    def _solve_forwards(self, x: Array, subtrees: list[Array], top: Array) -> None:
        """x ← L⁻¹ x. All subtrees update the nodes of the top, so each thread adds up its own part first."""
        first_shared = self._tree.own[self._shares]
        shared = len(x) - first_shared
        for due in map_threads(lambda fronts: self._substitute(x, fronts, True, shared), subtrees, self._threads):
            x[first_shared:] += due
        if len(top):
            self._substitute(x, top, True)

    def _solve_backwards(self, x: Array, subtrees: list[Array], top: Array) -> None:
        """x ← L⁻ᵀ x."""
        if len(top):
            self._substitute(x, top, False)
        map_threads(lambda fronts: self._substitute(x, fronts, False), subtrees, self._threads)

    def _substitute(self, x: Array, fronts: Array, forwards: bool, shared: int = 0) -> Array:
        """One half of a solve through `fronts`. Returns what is due to the last `shared` nodes."""
        due = np.zeros((shared, x.shape[1]))
        work = np.empty((self._border.max() // self._d + 1, x.shape[1]))
        if forwards:
            fronts = fronts[::-1].copy()
        arguments = blas_arguments()
        for start in range(0, len(fronts), _FRONTS_TO_A_RUN):
            stop_if_abandoned()
            run = fronts[start : start + _FRONTS_TO_A_RUN]
            substitute(self._tree, self._d, run, forwards, self._factor, self._at, x, due, work, arguments)
        return due


def _in_pairs(values: Array) -> Array:
    """A copy with an even number of columns, as the kernels take them in pairs."""
    columns = values.shape[2]
    copy = np.zeros((*values.shape[:2], columns + columns % 2))
    copy[:, :, :columns] = values
    return copy


class PivotCount(Cholesky):
    """The same elimination for an indefinite matrix. It gives the `remainder`, and solves nothing.

    By Sylvester's law, the eliminated unknowns have as many negative eigenvalues as negative pivots.
    """

    _INDEFINITE = True

    def negative_pivots(self) -> int:
        front = np.repeat(np.arange(len(self._own)), self._own)
        column = np.arange(len(front)) - (np.cumsum(self._own) - self._own)[front]
        diagonal = self._at[front + 1] + column * (self._own + self._border + 1)[front]
        return int(np.count_nonzero(self._factor[diagonal] < 0))
