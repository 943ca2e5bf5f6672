"""SciPy's BLAS and LAPACK for kernels: every argument is an address, as in Fortran.

The routines are linked by name, so that the kernels that call them can be cached on disk.
"""

from typing import Any

import llvmlite.binding
from numba import types
from numba.extending import get_cython_function_address


def _routine(library: str, name: str, arguments: int) -> Any:
    llvmlite.binding.add_symbol(f"gradhom_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(f"gradhom_{name}", types.void(*[types.intp] * arguments))


dpotrf = _routine("lapack", "dpotrf", 5)
dtrsm = _routine("blas", "dtrsm", 11)
dsyrk = _routine("blas", "dsyrk", 10)
dgemm = _routine("blas", "dgemm", 13)
