"""A multifrontal Cholesky factorization, assembled straight from element matrices."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from meshing._checks import Array

from ._dissection import Tree
from ._fronts import blas_arguments, eliminate, substitute
from ._threads import map_threads, serial_blas, thread_count

# Subtrees of this many leaves are eliminated level by level, which keeps their matrices and updates in the cache.
_BATCH_LEAVES = 128
_THREADS_FROM_LEAVES = 256
_BLAS_THREADS_FROM_LEAVES = 2**13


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
        level = 1 << (self._threads - 1).bit_length()
        self._roots = range(level, 2 * level)
        with serial_blas():
            updates = map_threads(lambda root: self._subtree(root, element_matrices), self._roots, self._threads)
        with nullcontext() if tree.leaves >= _BLAS_THREADS_FROM_LEAVES else serial_blas():
            self._climb(1, level // 2, np.concatenate(updates[::-1]), np.empty((0, 0, 0)))

    def _subtree(self, root: int, element_matrices: Callable[[Array], Array], out: Array | None = None) -> Array:
        """Eliminate a front and all below it. Returns its update."""
        leaves, at = self._tree.leaves, self._tree.element_at
        width = leaves >> (root.bit_length() - 1)
        if width <= _BATCH_LEAVES:
            first = root * width - leaves
            matrices = element_matrices(self._tree.elements[at[first] : at[first + width]])
            return self._climb(root, width, np.empty(0), matrices, out)
        split = self._border[2 * root + 1] ** 2
        children = np.empty(split + self._border[2 * root] ** 2)
        self._subtree(2 * root + 1, element_matrices, children[:split])
        self._subtree(2 * root, element_matrices, children[split:])
        return self._climb(root, 1, children, np.empty((0, 0, 0)), out)

    def _climb(self, root: int, width: int, children: Array, matrices: Array, out: Array | None = None) -> Array:
        """Eliminate the level of `width` fronts under `root`, and the levels above it."""
        arguments = blas_arguments()
        while width:
            low, high = root * width, (root + 1) * width
            border = self._border[low:high]
            updates = out if width == 1 and out is not None else np.empty(border @ border)
            rows = np.empty(self._border[2 * low : 2 * high].max(initial=0), np.int64)
            failed = eliminate(
                self._tree, self._d, low, high, matrices, children, updates, self._factor, self._at, rows, arguments
            )
            if failed >= 0:
                raise NotPositiveDefiniteError(failed)
            children, width = updates, width // 2
        return children

    def solve(self, loads: Array) -> Array:
        """Solve for all the columns of `loads` (nodes, d, columns) at once. Fixed nodes get zero."""
        x = np.array(loads.reshape(len(loads), -1), dtype=float, order="C")
        tree, level = self._tree, self._roots[0]
        top = np.arange(1, level)

        def run(fronts: Array, forwards: bool, shared_nodes: int = 0) -> Array:
            shared, work = np.zeros((shared_nodes, x.shape[1])), np.empty((self._border.max() // self._d, x.shape[1]))
            fronts = fronts[::-1].copy() if forwards else fronts
            substitute(tree, self._d, fronts, forwards, self._factor, self._at, x, shared, work, blas_arguments())
            return shared

        widths = [1 << k for k in range((tree.leaves // level).bit_length())]
        subtrees = [np.concatenate([np.arange(r * w, (r + 1) * w) for w in widths]) for r in self._roots]
        with serial_blas():
            first_shared = tree.own[level]
            for shared in map_threads(lambda fronts: run(fronts, True, len(x) - first_shared), subtrees, self._threads):
                x[first_shared:] += shared
            if len(top):
                run(top, True)
                run(top, False)
            map_threads(lambda fronts: run(fronts, False), subtrees, self._threads)
        x[tree.own[1] :] = 0
        return x.reshape(loads.shape)
