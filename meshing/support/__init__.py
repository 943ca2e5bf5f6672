"""Takes users' arguments, text files and Python functions.
Gives checked values, decoded text, warnings at the user's line, and compiled kernels.
"""

from . import checks, jit
from .checks import (
    Array,
    Point,
    TooLargeError,
    collected_warnings,
    finite_array,
    lattice_area,
    lattice_vectors,
    place,
    warn,
)
from .files import FilePath, atomic_write
from .jit import helper, kernel, lean_kernel, lean_vector_kernel, vector_helper
from .memory import OutOfMemoryError, available_memory, check_memory
from .text import MissingFileError, decode, existing_file

__all__ = [
    "Array",
    "FilePath",
    "MissingFileError",
    "OutOfMemoryError",
    "Point",
    "TooLargeError",
    "atomic_write",
    "available_memory",
    "check_memory",
    "checks",
    "collected_warnings",
    "decode",
    "existing_file",
    "finite_array",
    "helper",
    "jit",
    "kernel",
    "lattice_area",
    "lattice_vectors",
    "lean_kernel",
    "lean_vector_kernel",
    "place",
    "vector_helper",
    "warn",
]
