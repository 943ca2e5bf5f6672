"""Takes work that can be shared out.
Gives threads to run it on, and the BLAS that kernels call.
"""

from .blas import dgemm, dpotrf, dsyrk, dtrsm
from .threads import core_count, map_threads, serial_blas, single_threaded, thread_count

__all__ = [
    "core_count",
    "dgemm",
    "dpotrf",
    "dsyrk",
    "dtrsm",
    "map_threads",
    "serial_blas",
    "single_threaded",
    "thread_count",
]
