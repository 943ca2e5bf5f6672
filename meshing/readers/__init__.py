"""Takes users' mesh files.
Gives a `Mesh` with named phases.
"""

from .files import read

__all__ = ["read"]
