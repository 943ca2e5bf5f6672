"""Turns users' triangles and quadrilaterals into conforming six-node triangles."""

from collections.abc import Sequence

import numpy as np

from meshing.mesh import REVERSED, jacobian_ratios
from meshing.support import Array, place, warn

NODE_COUNTS = (3, 6, 4, 8, 9)
# The halves of a quadrilateral along each diagonal; 4 to 7 are the middles of its edges, and 8 is its centre.
_HALVES = np.array([[(0, 1, 2, 4, 5, 8), (0, 2, 3, 8, 6, 7)], [(0, 1, 3, 4, 8, 7), (1, 2, 3, 5, 6, 8)]])


def _twice_area(z: Array) -> Array:
    return (np.conj(z[..., 1] - z[..., 0]) * (z[..., 2] - z[..., 0])).imag


def as_triangles(z: Array, block: Array) -> tuple[Array, Array, Array]:
    """Anticlockwise corner nodes, the positions of the edges' middles (NaN if straight), and the source elements."""
    at = z[block]
    source = np.arange(len(block))
    if block.shape[1] == 8:
        at = np.column_stack([at, at[:, 4:].sum(axis=1) / 2 - at[:, :4].sum(axis=1) / 4])
    quadrilateral = block.shape[1] in (4, 8, 9)
    at = np.pad(at, ((0, 0), (0, (9 if quadrilateral else 6) - at.shape[1])), constant_values=np.nan)
    if quadrilateral:
        # The diagonal with the more even halves lies inside a concave quadrilateral too.
        areas = _twice_area(at[:, _HALVES[:, :, :3]])
        lengths = np.abs(at[:, [2, 3]] - at[:, [0, 1]])
        merit = areas.prod(axis=2) / np.maximum(lengths / lengths.max(), 1e-100)
        halves = _HALVES[(merit[:, 1] > merit[:, 0] * (1 + 1e-6)).astype(int)]
        at = at[source[:, None, None], halves].reshape(-1, 6)
        block = block[source[:, None, None], halves[:, :, :3]].reshape(-1, 3)
        # A quadrilateral with a node given twice is a triangle.
        whole = (block != block[:, [1, 2, 0]]).all(axis=1)
        at = at[whole]
        block = block[whole]
        source = np.repeat(source, 2)[whole]
    corners = block[:, :3].copy()
    clockwise = _twice_area(at) < 0
    corners[clockwise] = corners[clockwise][:, REVERSED[:3]]
    at[clockwise] = at[clockwise][:, REVERSED]
    return corners, at[:, 3:], source


def tolerances(z: Array, triangles: Array) -> Array:
    """How far round-off may have moved each node: six printed digits' worth, but little against its elements."""
    at = z[triangles[:, :3]]
    extent = max(np.ptp(at.real), np.ptp(at.imag))
    heights = np.abs(_twice_area(at)) / np.maximum(np.abs(at - at[:, [1, 2, 0]]).max(axis=1), 1e-300)
    result = np.full(len(z), 2e-5 * max(extent, min(np.abs(at).max() / 2, 20 * extent)))
    np.minimum.at(result, triangles, 0.05 * heights[:, None])
    return result


def joined(count: int, pairs: Array) -> Array:
    """For each of `count` nodes, the lowest node that `pairs` join it to."""
    lowest = np.arange(count)
    while (lowest[pairs[:, 0]] != lowest[pairs[:, 1]]).any():
        np.minimum.at(lowest, pairs, lowest[pairs].min(axis=1, keepdims=True))
    return lowest


def _edges(corners: Array, count: int) -> tuple[Array, Array]:
    """The number of each element's edges, and how many elements each edge has."""
    ends = corners[:, [1, 2, 0]]
    _, edge, uses = np.unique(
        np.minimum(corners, ends) * count + np.maximum(corners, ends), return_inverse=True, return_counts=True
    )
    return edge.reshape(-1, 3), uses


def merge_duplicate_nodes(z: Array, corners: Array) -> Array:
    from scipy.spatial import cKDTree

    edge, uses = _edges(corners, len(z))
    # Only a node on an edge that lacks a neighbour can have a double.
    loose = np.unique(corners[uses[edge] == 1])
    if not len(loose):
        return corners
    reach = tolerances(z, corners)[loose]
    xy = np.column_stack([z[loose].real, z[loose].imag])
    near = cKDTree(xy).query_ball_point(xy, reach)
    pairs = np.column_stack([np.repeat(np.arange(len(loose)), [len(found) for found in near]), np.concatenate(near)])
    pairs = pairs[np.abs(np.diff(z[loose[pairs]]))[:, 0] <= reach[pairs].min(axis=1)]
    return joined(len(z), loose[pairs])[corners]


def without_repeats(z: Array, corners: Array, phase: Array, names: Sequence[str]) -> Array:
    """The elements to keep, where some are listed more than once."""
    _, first, same = np.unique(np.sort(corners, axis=1), axis=0, return_index=True, return_inverse=True)
    original = first[same.ravel()]
    if (clashes := np.flatnonzero(phase != phase[original])).size:
        e = clashes[0]
        raise ValueError(
            f"the element at {place(z[corners[e]].mean())} is given twice, as {names[phase[original[e]]]!r} and as "
            f"{names[phase[e]]!r}: keep one"
        )
    return np.sort(first)


def with_middles(z: Array, corners: Array, middles: Array) -> tuple[Array, Array]:
    """Add one node for each edge. Returns the positions, and the six-node triangles."""
    edge, uses = _edges(corners, len(z))
    given = ~np.isnan(middles)
    starts = z[corners]
    ends = z[corners[:, [1, 2, 0]]]
    positions = np.empty(len(uses), complex)
    positions[edge] = (starts + ends) / 2
    positions[edge[given]] = middles[given]
    if (apart := np.abs(positions[edge[given]] - middles[given]) > 1e-3 * np.abs(ends - starts)[given]).any():
        raise ValueError(
            f"two elements give different mid-side nodes for the edge at {place(middles[given][apart][0])}"
        )
    z, triangles = np.concatenate([z, positions]), np.hstack([corners, len(z) + edge])
    flat = np.abs(_twice_area(starts)) <= 1e-14 * np.abs(ends - starts).max(axis=1) ** 2
    if (bad := np.flatnonzero((flat & ~given.any(axis=1)) | ~(jacobian_ratios(z, triangles) > 0))).size:
        raise ValueError(
            f"the element at {place(starts[bad[0]].mean())} is degenerate (no area) or inverted: mend the mesh, and "
            "check that the corners come first, then the middles of the edges 01, 12 and 20"
        )
    return z, triangles


def warn_of_closed_cracks(z: Array, corners: Array, merged: Array) -> None:
    """Separate pieces are meant to be joined. Two nodes of one piece in one place may be meant as a crack."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    moved = corners != merged
    if not moved.any():
        return
    links = coo_array((np.ones(corners.size), (corners.ravel(), corners[:, [1, 2, 0]].ravel())), shape=(len(z),) * 2)
    piece = connected_components(links, directed=False)[1]
    closed = np.unique(corners[moved & (piece[corners] == piece[merged])])
    if len(closed):
        warn(
            f"{len(closed)} nodes are merged with others in the same place, the first at {place(z[closed[0]])}: "
            "if they were the faces of a crack, give it a width"
        )
