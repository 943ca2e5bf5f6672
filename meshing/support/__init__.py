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
from .jit import helper, kernel, lean_kernel, vector_helper, vector_kernel
from .text import MissingFileError, decode, existing_file

__all__ = [
    "Array",
    "MissingFileError",
    "Point",
    "TooLargeError",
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
    "place",
    "vector_helper",
    "vector_kernel",
    "warn",
]
