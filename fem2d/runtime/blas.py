"""SciPy's BLAS and LAPACK for kernels: every argument is an address, as in Fortran.

The routines are linked by name, so that the kernels that call them can be cached on disk.
"""

from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba import types
from numba.extending import get_cython_function_address

from meshing.support import Array, helper


def _routine(library: str, name: str, arguments: int) -> Any:
    llvmlite.binding.add_symbol(f"gradhom_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(f"gradhom_{name}", types.void(*[types.intp] * arguments))


dpotrf = _routine("lapack", "dpotrf", 5)
dtrsm = _routine("blas", "dtrsm", 11)
dsyrk = _routine("blas", "dsyrk", 10)
_dgemm = _routine("blas", "dgemm", 13)


# Memory for what BLAS takes by address: letters, factors and sizes. Each thread needs its own.
Arguments = tuple[Array, Array, Array]
# A matrix that is stored by columns: its address, and the distance from one column to the next.
Matrix = tuple[int, int]

_LETTERS = np.frombuffer(b"LRNT", np.uint8).copy()
_FACTORS = np.array([1.0, -1.0, 0.0])
# Places in these two. NumPy integers, because numba compiles a function again for each literal that it is called with.
LOWER, RIGHT, PLAIN, TRANSPOSED = np.arange(4)
ONE, MINUS, ZERO = np.arange(3)


def blas_arguments() -> Arguments:
    return _LETTERS, _FACTORS, np.zeros(6, np.int32)


@numba.njit(inline="always")
def address(array: Array, index: Any) -> Any:
    return np.intp(array.ctypes.data) + index * array.itemsize


@helper
def product(
    out: Matrix,
    kept: int,
    sign: int,
    first: Matrix,
    second: Matrix,
    form: int,
    shape: tuple[int, int, int],
    arguments: Arguments,
) -> None:
    """out = kept · out + sign · first · form(second), where `shape` is (rows, columns, inner)."""
    letters, factors, sizes = arguments
    sizes[0], sizes[1], sizes[2] = shape
    sizes[3] = first[1]
    sizes[4] = second[1]
    sizes[5] = out[1]
    _dgemm(
        address(letters, PLAIN), address(letters, form), address(sizes, 0), address(sizes, 1), address(sizes, 2),
        address(factors, sign), first[0], address(sizes, 3), second[0], address(sizes, 4),
        address(factors, kept), out[0], address(sizes, 5),
    )  # fmt: skip
