"""Takes arrays, picture files and text tables.
Gives their `Pixels`.
"""

from .pictures import Pixels
from .pixels import load_pixels

__all__ = ["Pixels", "load_pixels"]
