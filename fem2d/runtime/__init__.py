"""Takes work that can be shared out.
Gives threads to run it on, and the BLAS that kernels call.
"""

from .blas import (
    LOWER,
    MINUS,
    ONE,
    PLAIN,
    RIGHT,
    TRANSPOSED,
    ZERO,
    Arguments,
    address,
    blas_arguments,
    dpotrf,
    dsyrk,
    dtrsm,
    product,
)
from .threads import (
    core_count,
    map_threads,
    overlapped,
    serial_blas,
    serial_numpy,
    single_threaded,
    stop_if_abandoned,
    thread_count,
)

__all__ = [
    "Arguments",
    "LOWER",
    "MINUS",
    "ONE",
    "PLAIN",
    "RIGHT",
    "TRANSPOSED",
    "ZERO",
    "address",
    "blas_arguments",
    "core_count",
    "dpotrf",
    "dsyrk",
    "dtrsm",
    "map_threads",
    "overlapped",
    "product",
    "serial_blas",
    "serial_numpy",
    "single_threaded",
    "stop_if_abandoned",
    "thread_count",
]
