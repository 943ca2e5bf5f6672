"""Takes a lattice, and the frequencies at any wave vector.
Gives its Brillouin zone, the usual path around that, and the gaps over all of it.
"""

from .gaps import Ranges, search_for_gaps
from .path import labels_of, usual_path
from .zone import Zone, distinct, spread_out

__all__ = ["Ranges", "Zone", "distinct", "labels_of", "search_for_gaps", "spread_out", "usual_path"]
