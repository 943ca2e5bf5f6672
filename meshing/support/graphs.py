"""Which things are linked to which."""

import numpy as np

from .checks import Array


def connected_labels(count: int, first: Array, second: Array) -> tuple[int, Array]:
    """The number of pieces, and the piece of each of `count` vertices, where `first[k]` is linked to `second[k]`."""
    # Imported late, as most solves need no graph and start faster without.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)
