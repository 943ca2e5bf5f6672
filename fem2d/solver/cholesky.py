"""A multifrontal Cholesky factorization, assembled straight from element matrices."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from fem2d.runtime import blas_arguments, map_threads, serial_blas, stop_if_abandoned, thread_count
from meshing.support import Array, InputError

from .dissection import Tree
from .fronts import ElementMatrices, eliminate, substitute

# A subtree whose leaves' updates have so few entries is eliminated level by level, which keeps them in the cache.
_BATCH_ENTRIES = 200_000
# Of the factor, and of one front's panel.
_THREADS_FROM_ENTRIES, _BLAS_THREADS_FROM_ENTRIES = 400_000, 1_000_000
# Subtrees with larger updates take turns, so that only one set of these is in memory.
_MOST_SHARED_ENTRIES = 20_000_000
# Kernels return after a fraction of a second, so that Ctrl-C is felt.
_FLOPS_TO_A_RUN, _LEAST_RUN, _FRONTS_TO_A_RUN = 1.5e10, 128, 8192


class NotPositiveDefiniteError(InputError):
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
    """The factor of a symmetric matrix with `d` unknowns to a node. `source(elements)` gives their matrices."""

    def __init__(self, tree: Tree, d: int, source: MatrixSource) -> None:
        self._tree = tree
        self._d = d
        self._own, self._border = tree.sizes(d)
        # The panel of front f is `_factor[_at[f + 1] : _at[f]]`.
        self._at = np.append(np.cumsum((self._own * (self._own + self._border))[::-1])[::-1], 0)
        self._factor = np.zeros(self._at[0])
        self._threads = thread_count() if tree.leaves > 1 and self._at[0] >= _THREADS_FROM_ENTRIES else 1
        # Each thread takes whole subtrees. The fronts above them are few and large, and are left to BLAS.
        self._shares = min(tree.leaves, 1 << (self._threads - 1).bit_length())
        self._subtree(1, source, np.empty(0), self._shares)

    def _subtree(self, root: int, source: MatrixSource, out: Array, shares: int = 1) -> None:
        """Eliminate a front and all below it, in so many `shares` at once. Its update goes to `out`."""
        leaves = self._tree.leaves
        at = self._tree.element_at
        width = leaves >> (root.bit_length() - 1)
        first = root * width - leaves
        if shares == 1 and (width == 1 or self._update_entries(leaves + first, width) <= _BATCH_ENTRIES):
            elements = self._tree.elements[at[first] : at[first + width]]
            with serial_blas():
                return self._climb(root, width, np.empty(0), source(elements) if len(elements) else _NO_MATRICES, out)
        at_once = shares > 1 and self._update_entries(root * shares, shares) <= _MOST_SHARED_ENTRIES
        count = shares if at_once else 2
        fronts = range((root + 1) * count - 1, root * count - 1, -1)
        ends = np.cumsum(self._border[fronts] ** 2)
        children = np.empty(ends[-1])
        parts = list(zip(fronts, np.split(children, ends[:-1])))
        if at_once:
            with serial_blas():
                map_threads(lambda part: self._subtree(part[0], source, part[1]), parts, self._threads)
        else:
            for front, update in parts:
                self._subtree(front, source, update, min(shares, width // 2))
        large = shares > 1 and self._own[root] * (self._own[root] + self._border[root]) >= _BLAS_THREADS_FROM_ENTRIES
        with nullcontext() if large else serial_blas():
            self._climb(root, count // 2, children, _NO_MATRICES, out)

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
            for columns in self._column_runs(root) if width == 1 else [(0, len(self._factor))]:
                stop_if_abandoned()
                failed = eliminate(
                    tree, d, low, high, columns, matrices, children, updates, self._factor, self._at, rows, arguments
                )
                if failed >= 0:
                    raise NotPositiveDefiniteError(failed)
            children = updates
            width = width // 2

    def _column_runs(self, front: int) -> list[tuple[int, int]]:
        own = int(self._own[front])
        border = int(self._border[front])
        step = max(_LEAST_RUN, int(_FLOPS_TO_A_RUN / (1 + own + border) ** 2))
        return [(start, start + step) for start in range(0, max(1, own), step)]

    def solve(self, loads: Array) -> Array:
        """Solve for all the columns of `loads` (nodes, d, columns) at once. Fixed nodes get zero."""
        columns = loads.shape[2]
        solution = np.zeros((*loads.shape[:2], columns + columns % 2))
        solution[:, :, :columns] = loads
        x = solution.reshape(len(loads), -1)
        tree = self._tree
        shares = self._shares
        # Each thread has a subtree, from its root down; the nodes of the fronts above them are `shared`.
        widths = [1 << k for k in range((tree.leaves // shares).bit_length())]
        subtrees = [np.concatenate([np.arange(r * w, (r + 1) * w) for w in widths]) for r in range(shares, 2 * shares)]
        top = np.arange(1, shares)
        shared = len(x) - tree.own[shares]
        with serial_blas():
            for due in map_threads(lambda fronts: self._substitute(x, fronts, True, shared), subtrees, self._threads):
                x[len(x) - shared :] += due
            if len(top):
                self._substitute(x, top, True)
                self._substitute(x, top, False)
            map_threads(lambda fronts: self._substitute(x, fronts, False), subtrees, self._threads)
        x[tree.own[1] :] = 0
        return solution[:, :, :columns]

    def _substitute(self, x: Array, fronts: Array, forwards: bool, shared: int = 0) -> Array:
        """One half of a solve through `fronts`. Returns what is due to the last `shared` nodes."""
        due = np.zeros((shared, x.shape[1]))
        work = np.empty((self._border.max() // self._d, x.shape[1]))
        fronts = fronts[::-1].copy() if forwards else fronts
        arguments = blas_arguments()
        for start in range(0, len(fronts), _FRONTS_TO_A_RUN):
            stop_if_abandoned()
            run = fronts[start : start + _FRONTS_TO_A_RUN]
            substitute(self._tree, self._d, run, forwards, self._factor, self._at, x, due, work, arguments)
        return due
