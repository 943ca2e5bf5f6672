"""A multifrontal Cholesky factorization, assembled straight from element matrices."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from fem2d.runtime import map_threads, serial_blas, thread_count
from meshing.support import Array

from .dense import blas_arguments
from .dissection import Tree
from .fronts import eliminate, substitute

# Subtrees of this many leaves are eliminated level by level, which keeps their matrices and updates in the cache.
_BATCH_LEAVES = 128
_THREADS_FROM_LEAVES = 256
_BLAS_THREADS_FROM_LEAVES = 2**13
# Larger subtrees take turns, so that only one set of their large updates is in memory.
_MOST_SHARED_LEAVES = 2**15


class NotPositiveDefiniteError(ValueError):
    """`node` is where that showed."""

    def __init__(self, node: int) -> None:
        super().__init__(f"the matrix is not positive definite at node {node}")
        self.node = node


class Cholesky:
    """The factor of a symmetric matrix with `d` unknowns to a node.

    `element_matrices(elements)` gives an array (len(elements), 6d, 6d), ordered by node and then by component.
    """

    def __init__(self, tree: Tree, d: int, element_matrices: Callable[[Array], Array]) -> None:
        self._tree, self._d = tree, d
        own, self._border = -d * np.diff(tree.own), -d * np.diff(tree.border_at)
        own[0] = self._border[0] = 0
        self._at = np.append(np.cumsum((own * (own + self._border))[::-1])[::-1], 0)
        self._factor = np.zeros(self._at[0])
        self._threads = thread_count() if tree.leaves >= _THREADS_FROM_LEAVES else 1
        # Each thread takes whole subtrees. The fronts above them are few and large, and are left to BLAS.
        self._shares = 1 << (self._threads - 1).bit_length()
        self._subtree(1, element_matrices, np.empty(0), self._shares)

    def _subtree(self, root: int, element_matrices: Callable[[Array], Array], out: Array, shares: int = 1) -> None:
        """Eliminate a front and all below it, in so many `shares` at once. Its update goes to `out`."""
        leaves, at = self._tree.leaves, self._tree.element_at
        width = leaves >> (root.bit_length() - 1)
        if width <= _BATCH_LEAVES and shares == 1:
            first = root * width - leaves
            matrices = element_matrices(self._tree.elements[at[first] : at[first + width]])
            with serial_blas():
                return self._climb(root, width, np.empty(0), matrices, out)
        at_once = shares > 1 and width <= _MOST_SHARED_LEAVES
        count = shares if at_once else 2
        fronts = range((root + 1) * count - 1, root * count - 1, -1)
        ends = np.cumsum(self._border[fronts] ** 2)
        children = np.empty(ends[-1])
        parts = list(zip(fronts, np.split(children, ends[:-1])))
        if at_once:
            with serial_blas():
                map_threads(lambda part: self._subtree(part[0], element_matrices, part[1]), parts, self._threads)
        else:
            for front, update in parts:
                self._subtree(front, element_matrices, update, shares)
        with nullcontext() if width >= _BLAS_THREADS_FROM_LEAVES else serial_blas():
            self._climb(root, count // 2, children, np.empty((0, 0, 0)), out)

    def _climb(self, root: int, width: int, children: Array, matrices: Array, out: Array) -> None:
        """Eliminate the level of `width` fronts under `root`, and the levels above it."""
        arguments = blas_arguments()
        while width:
            low, high = root * width, (root + 1) * width
            border = self._border[low:high]
            updates = out if width == 1 else np.empty(border @ border)
            rows = np.empty(self._border[2 * low : 2 * high].max(initial=0), np.int64)
            failed = eliminate(
                self._tree, self._d, low, high, matrices, children, updates, self._factor, self._at, rows, arguments
            )
            if failed >= 0:
                raise NotPositiveDefiniteError(failed)
            children, width = updates, width // 2

    def solve(self, loads: Array) -> Array:
        """Solve for all the columns of `loads` (nodes, d, columns) at once. Fixed nodes get zero."""
        columns = loads.shape[2]
        solution = np.zeros((*loads.shape[:2], columns + columns % 2))
        solution[:, :, :columns] = loads
        x = solution.reshape(len(loads), -1)
        tree, level = self._tree, self._shares
        top = np.arange(1, level)

        def run(fronts: Array, forwards: bool, shared_nodes: int = 0) -> Array:
            shared, work = np.zeros((shared_nodes, x.shape[1])), np.empty((self._border.max() // self._d, x.shape[1]))
            fronts = fronts[::-1].copy() if forwards else fronts
            substitute(tree, self._d, fronts, forwards, self._factor, self._at, x, shared, work, blas_arguments())
            return shared

        widths = [1 << k for k in range((tree.leaves // level).bit_length())]
        subtrees = [np.concatenate([np.arange(r * w, (r + 1) * w) for w in widths]) for r in range(level, 2 * level)]
        with serial_blas():
            first_shared = tree.own[level]
            for shared in map_threads(lambda fronts: run(fronts, True, len(x) - first_shared), subtrees, self._threads):
                x[first_shared:] += shared
            if len(top):
                run(top, True)
                run(top, False)
            map_threads(lambda fronts: run(fronts, False), subtrees, self._threads)
        x[tree.own[1] :] = 0
        return solution[:, :, :columns]
