"""Dense work on the fronts of a `Tree`, with d unknowns to a node.

A front's panel holds its columns of the factor, and its update what it passes to its parent. Both are stored by
columns, and only their lower triangles mean anything. The kernels take a run of fronts, highest number first.
"""

import numba
import numpy as np

from meshing._checks import Array
from meshing._jit import helper, kernel

from ._blas import dgemm, dpotrf, dsyrk, dtrsm
from ._dissection import Tree

_LETTERS = np.frombuffer(b"LRNT", np.uint8).copy()
_SIGNS = np.array([1.0, -1.0, 0.0])


def blas_arguments() -> tuple[Array, Array, Array]:
    """Memory for the arguments that BLAS takes by address: letters, factors, and sizes."""
    return _LETTERS, _SIGNS, np.zeros(5, np.int32)


@numba.njit(inline="always")
def _address(array: Array, index: int) -> int:
    return np.intp(array.ctypes.data) + index * array.itemsize


@helper
def _add_update(panel: Array, update: Array, k: int, b: int, child: Array, rows: Array) -> None:
    """Add a child's update, whose rows go to the ascending `rows` of a front with k own and b border unknowns."""
    count = len(rows)
    for j in range(count):
        column = np.intp(rows[j])
        target, offset = (panel, column * (k + b)) if column < k else (update, (column - k) * b - k)
        source = np.uintp(j * count)
        for i in range(j, count):
            target[np.uintp(offset + rows[np.uintp(i)])] += child[source + np.uintp(i)]


@helper
def _add_element(panel: Array, update: Array, k: int, b: int, matrix: Array, slots: Array, d: int) -> None:
    for p in range(6):
        if slots[p] >= 0:
            for j in range(d):
                column = d * slots[p] + j
                target, offset = (panel, column * (k + b)) if column < k else (update, (column - k) * b - k)
                for q in range(6):
                    if slots[q] >= slots[p]:
                        for i in range(d):
                            target[np.uintp(offset + d * slots[q] + i)] += matrix[
                                np.uintp(d * p + j), np.uintp(d * q + i)
                            ]


@kernel
def eliminate(
    tree: Tree,
    d: int,
    low: int,
    high: int,
    matrices: Array,
    children: Array,
    updates: Array,
    factor: Array,
    factor_at: Array,
    rows: Array,
    arguments: tuple[Array, Array, Array],
) -> int:
    """Factorize the fronts `low` to `high` of one level. Returns -1, or a node whose pivot is not positive.

    Leaves take their element `matrices`, and other fronts the updates of their `children`, laid end to end.
    """
    letters, signs, sizes = arguments
    left, right, plain, transposed = (
        _address(letters, 0),
        _address(letters, 1),
        _address(letters, 2),
        _address(letters, 3),
    )
    lower, one, minus = left, _address(signs, 0), _address(signs, 1)
    own, border, height, info = _address(sizes, 0), _address(sizes, 1), _address(sizes, 2), _address(sizes, 3)
    at = tree.border_at
    read = written = 0
    for f in range(high - 1, low - 1, -1):
        k, b = d * (tree.own[f] - tree.own[f + 1]), d * (at[f] - at[f + 1])
        panel, update = factor[factor_at[f + 1] : factor_at[f]], updates[written : written + b * b]
        written += b * b
        for j in range(b):
            for i in range(j * b + j - j % d, j * b + b):
                update[np.uintp(i)] = 0
        if f >= tree.leaves:
            base = tree.element_at[low - tree.leaves]
            for e in range(tree.element_at[f - tree.leaves], tree.element_at[f - tree.leaves + 1]):
                _add_element(panel, update, k, b, matrices[e - base], tree.element_slots[e], d)
        else:
            for child in range(2 * f + 1, 2 * f - 1, -1):
                count = 0
                for slot in tree.slots[at[child + 1] : at[child]]:
                    for i in range(d):
                        rows[count], count = d * slot + i, count + 1
                _add_update(panel, update, k, b, children[read : read + count * count], rows[:count])
                read += count * count
        if k == 0:
            continue
        sizes[0], sizes[1], sizes[2] = k, b, k + b
        diagonal, below = _address(panel, 0), _address(panel, k)
        dpotrf(lower, own, diagonal, height, info)
        if sizes[3] != 0 or not panel[(k - 1) * (k + b + 1)] > 0:
            return tree.own[f + 1] + max(0, sizes[3] - 1) // d
        if b:
            dtrsm(right, lower, transposed, plain, border, own, one, diagonal, height, below, height)
            dsyrk(lower, plain, border, own, minus, below, height, one, _address(update, 0), border)
    return -1


@kernel
def substitute(
    tree: Tree,
    d: int,
    fronts: Array,
    forwards: bool,
    factor: Array,
    factor_at: Array,
    x: Array,
    shared: Array,
    work: Array,
    arguments: tuple[Array, Array, Array],
) -> None:
    """One half of a solve, in place on the rows of x (nodes, d × columns), through `fronts` in the order given.

    Going forwards, what is due to the last `len(shared)` nodes is added to `shared`, so that threads can run at once.
    """
    letters, signs, sizes = arguments
    lower, right, plain, transposed = (
        _address(letters, 0),
        _address(letters, 1),
        _address(letters, 2),
        _address(letters, 3),
    )
    one, minus, zero = _address(signs, 0), _address(signs, 1), _address(signs, 2)
    own, border, height, columns = _address(sizes, 0), _address(sizes, 1), _address(sizes, 2), _address(sizes, 3)
    width, first_shared, gathered = x.shape[1], len(x) - len(shared), _address(work, 0)
    for f in fronts:
        nodes = tree.border[tree.border_at[f + 1] : tree.border_at[f]]
        k, b = d * (tree.own[f] - tree.own[f + 1]), d * len(nodes)
        if k == 0:
            continue
        sizes[0], sizes[1], sizes[2], sizes[3] = k, b, k + b, width // d
        diagonal, below = _address(factor, factor_at[f + 1]), _address(factor, factor_at[f + 1] + k)
        mine = _address(x, tree.own[f + 1] * width)
        if forwards:
            dtrsm(right, lower, transposed, plain, columns, own, one, diagonal, height, mine, columns)
            if b:
                dgemm(
                    plain,
                    transposed,
                    columns,
                    border,
                    own,
                    minus,
                    mine,
                    columns,
                    below,
                    height,
                    zero,
                    gathered,
                    columns,
                )
            for i in range(len(nodes)):
                row = x[nodes[i]] if nodes[i] < first_shared else shared[nodes[i] - first_shared]
                for j in range(width):
                    row[j] += work[i, j]
        else:
            for i in range(len(nodes)):
                for j in range(width):
                    work[i, j] = x[nodes[i], j]
            if b:
                dgemm(plain, plain, columns, own, border, minus, gathered, columns, below, height, one, mine, columns)
            dtrsm(right, lower, plain, plain, columns, own, one, diagonal, height, mine, columns)
