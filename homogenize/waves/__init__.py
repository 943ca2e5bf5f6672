"""Takes a geometry, its materials and wave vectors.
Gives the frequencies of its free waves to a tolerance, their modes, and the gaps between them.
"""

from .solving import bands
from .structure import Bands

__all__ = ["Bands", "bands"]
