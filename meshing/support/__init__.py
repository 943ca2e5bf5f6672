"""Takes users' arguments, text files and Python functions.
Gives checked values, decoded text, errors with a way out, warnings at the user's line, and compiled kernels.
"""

from . import checks, jit
from .checks import (
    Array,
    Point,
    collected_warnings,
    finite_array,
    lattice_area,
    lattice_vectors,
    place,
    warn,
)
from .decimals import parse_decimals, parse_fields
from .errors import InputError, MissingExtraError, TooLargeError, as_input_error
from .files import FilePath, atomic_write
from .graphs import connected_labels, cycles, equal_rows, first_equal_rows, runs, sum_by_label
from .jit import helper, kernel, lean_kernel, lean_vector_kernel, vector_helper
from .memory import OutOfMemoryError, available_memory, check_memory
from .system import cpu_quota
from .text import MOST_NAMED, MissingFileError, decode, existing_file, listed, plural

__all__ = [
    "Array",
    "FilePath",
    "InputError",
    "MOST_NAMED",
    "MissingExtraError",
    "MissingFileError",
    "OutOfMemoryError",
    "Point",
    "TooLargeError",
    "as_input_error",
    "atomic_write",
    "available_memory",
    "check_memory",
    "checks",
    "collected_warnings",
    "connected_labels",
    "cpu_quota",
    "cycles",
    "decode",
    "equal_rows",
    "existing_file",
    "finite_array",
    "first_equal_rows",
    "helper",
    "jit",
    "kernel",
    "lattice_area",
    "lattice_vectors",
    "lean_kernel",
    "lean_vector_kernel",
    "listed",
    "parse_decimals",
    "parse_fields",
    "place",
    "plural",
    "runs",
    "sum_by_label",
    "vector_helper",
    "warn",
]
