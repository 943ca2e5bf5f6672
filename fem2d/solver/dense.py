"""Dense algebra on one front, whose panel has k columns of k + b rows. Matrices are stored by columns.

OpenBLAS takes a lock in every routine but its small matrix product, and threads that meet there run slower than one
alone. So narrow panels use that product and plain loops only.
"""

import math
from typing import Any

import numba
import numpy as np

from fem2d.runtime import dgemm, dpotrf, dsyrk, dtrsm
from meshing.support import Array, helper, vector_helper

# Memory for what BLAS takes by address: letters, factors and sizes.
Arguments = tuple[Array, Array, Array]

_LETTERS = np.frombuffer(b"LRNT", np.uint8).copy()
_SIGNS = np.array([1.0, -1.0, 0.0])
_LOWER, _RIGHT, PLAIN, TRANSPOSED = np.arange(4)
ONE, MINUS, ZERO = np.arange(3)
_NARROW = 48
_BLOCK, STRIP = 4, 24


def blas_arguments() -> Arguments:
    return _LETTERS, _SIGNS, np.zeros(6, np.int32)


@numba.njit(inline="always")
def address(array: Array, index: Any) -> Any:
    return np.intp(array.ctypes.data) + index * array.itemsize


@helper
def subtract_product(
    out: tuple[int, int],
    kept: int,
    first: tuple[int, int],
    second: tuple[int, int],
    form: int,
    shape: tuple[int, int, int],
    arguments: Arguments,
) -> None:
    """out = kept · out − first · form(second). Matrices are (address, stride); `shape` is (rows, columns, inner)."""
    letters, signs, sizes = arguments
    sizes[0], sizes[1], sizes[2] = shape
    sizes[3], sizes[4], sizes[5] = first[1], second[1], out[1]
    dgemm(
        address(letters, PLAIN), address(letters, form), address(sizes, 0), address(sizes, 1), address(sizes, 2),
        address(signs, MINUS), first[0], address(sizes, 3), second[0], address(sizes, 4),
        address(signs, kept), out[0], address(sizes, 5),
    )  # fmt: skip


@vector_helper
def factorize_front(panel: Array, update: Array, k: int, b: int, arguments: Arguments) -> int:
    """Turn the panel into columns of the factor, and take their square from the update.

    Returns -1, or the column whose pivot is not positive.
    """
    if k > _NARROW:
        return _factorize_wide(panel, update, k, b, arguments)
    h = k + b
    for start in range(0, k, _BLOCK):
        if start:
            done, block = (address(panel, start), h), (address(panel, start * h + start), h)
            subtract_product(block, ONE, done, done, TRANSPOSED, (h - start, min(_BLOCK, k - start), start), arguments)
        for j in range(start, min(start + _BLOCK, k)):
            column = panel[j * h + j : j * h + h]
            for p in range(start, j):
                earlier = panel[p * h + j : p * h + h]
                factor = earlier[0]
                for i in range(len(column)):
                    column[i] -= factor * earlier[i]
            if not column[0] > 0:
                return j
            scale = 1 / math.sqrt(column[0])
            for i in range(len(column)):
                column[i] *= scale
    for j in range(0, b, STRIP):
        below, strip = (address(panel, k + j), h), (address(update, j * b + j), b)
        subtract_product(strip, ONE, below, below, TRANSPOSED, (b - j, min(STRIP, b - j), k), arguments)
    return -1


@helper
def _factorize_wide(panel: Array, update: Array, k: int, b: int, arguments: Arguments) -> int:
    letters, signs, sizes = arguments
    sizes[0], sizes[1], sizes[2] = k, b, k + b
    own, border, height = address(sizes, 0), address(sizes, 1), address(sizes, 2)
    lower, plain, one = address(letters, _LOWER), address(letters, PLAIN), address(signs, ONE)
    diagonal, below = address(panel, 0), address(panel, k)
    dpotrf(lower, own, diagonal, height, address(sizes, 3))
    if sizes[3] != 0 or not panel[(k - 1) * (k + b + 1)] > 0:
        return max(0, sizes[3] - 1)
    if b:
        right, transposed = address(letters, _RIGHT), address(letters, TRANSPOSED)
        dtrsm(right, lower, transposed, plain, border, own, one, diagonal, height, below, height)
        dsyrk(lower, plain, border, own, address(signs, MINUS), below, height, one, address(update, 0), border)
    return -1


@vector_helper
def divide(panel: Array, k: int, h: int, x: Array, forwards: bool, arguments: Arguments) -> None:
    """Solve with the panel's triangle, or backwards with its transpose, in place on the k rows that lie flat in x.

    Their length must be even.
    """
    columns = len(x) // k
    if k > _NARROW:
        letters, signs, sizes = arguments
        sizes[0], sizes[1], sizes[2] = columns, k, h
        dtrsm(
            address(letters, _RIGHT), address(letters, _LOWER), address(letters, TRANSPOSED if forwards else PLAIN),
            address(letters, PLAIN), address(sizes, 0), address(sizes, 1), address(signs, ONE),
            address(panel, 0), address(sizes, 2), address(x, 0), address(sizes, 0),
        )  # fmt: skip
        return
    for step in range(k):
        j = step if forwards else k - 1 - step
        low, high, at, stride = (j + 1, k, j * h, 1) if forwards else (0, j, j, h)
        scale = 1 / panel[j * h + j]
        for c in range(0, columns, 2):
            first, second = x[j * columns + c] * scale, x[j * columns + c + 1] * scale
            x[j * columns + c], x[j * columns + c + 1] = first, second
            for p in range(low, high):
                entry, i = panel[np.uintp(at + p * stride)], np.uintp(p * columns + c)
                x[i], x[i + np.uintp(1)] = x[i] - entry * first, x[i + np.uintp(1)] - entry * second
