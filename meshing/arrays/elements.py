"""Turns users' triangles and quadrilaterals into conforming six-node triangles."""

from collections.abc import Sequence

import numpy as np

from meshing.mesh import REVERSED, jacobian_ratios
from meshing.support import Array, InputError, connected_labels, place, warn

NODE_COUNTS = (3, 6, 4, 8, 9)
# The halves of a quadrilateral along each diagonal; 4 to 7 are the middles of its edges, and 8 is its centre.
_HALVES = np.array([[(0, 1, 2, 4, 5, 8), (0, 2, 3, 8, 6, 7)], [(0, 1, 3, 4, 8, 7), (1, 2, 3, 5, 6, 8)]])


def _twice_area(z: Array) -> Array:
    return (np.conj(z[..., 1] - z[..., 0]) * (z[..., 2] - z[..., 0])).imag


def as_triangles(z: Array, block: Array) -> tuple[Array, Array, Array]:
    """Anticlockwise corner nodes, the positions of the edges' middles (NaN if straight), and the source elements."""
    if block.shape[1] in (3, 6):
        corners = block[:, :3].copy()
        at = _padded(z[block], 6)
        source = np.arange(len(block))
    else:
        corners, at, source = _halve_quadrilaterals(z, block)
    clockwise = _twice_area(at) < 0
    corners[clockwise] = corners[clockwise][:, REVERSED[:3]]
    at[clockwise] = at[clockwise][:, REVERSED]
    return corners, at[:, 3:], source


def _padded(at: Array, node_count: int) -> Array:
    return np.pad(at, ((0, 0), (0, node_count - at.shape[1])), constant_values=np.nan)


def _halve_quadrilaterals(z: Array, block: Array) -> tuple[Array, Array, Array]:
    """By triangle: its corner nodes, the positions of its six nodes, and its row in `block`."""
    at = z[block]
    if block.shape[1] == 8:
        center = at[:, 4:].sum(axis=1) / 2 - at[:, :4].sum(axis=1) / 4
        at = np.column_stack([at, center])
    at = _padded(at, 9)
    halves = _HALVES[_choose_diagonals(at)]
    source = np.arange(len(block))
    at = at[source[:, None, None], halves].reshape(-1, 6)
    corners = block[source[:, None, None], halves[:, :, :3]].reshape(-1, 3)
    # A quadrilateral with a node given twice is a triangle.
    whole = (corners != corners[:, [1, 2, 0]]).all(axis=1)
    return corners[whole], at[whole], np.repeat(source, 2)[whole]


def _choose_diagonals(at: Array) -> Array:
    """The short diagonal with the more even halves, which lies inside a concave quadrilateral too."""
    areas = _twice_area(at[:, _HALVES[:, :, :3]])
    lengths = np.abs(at[:, [2, 3]] - at[:, [0, 1]])
    merit = areas.prod(axis=2) / np.maximum(lengths / lengths.max(), 1e-100)
    return (merit[:, 1] > merit[:, 0] * (1 + 1e-6)).astype(int)


def tolerances(z: Array, triangles: Array) -> Array:
    """How far round-off may have moved each node: six printed digits' worth, but little against its elements."""
    at = z[triangles[:, :3]]
    extent = max(np.ptp(at.real), np.ptp(at.imag))
    longest_sides = np.abs(at - at[:, [1, 2, 0]]).max(axis=1)
    heights = np.abs(_twice_area(at)) / np.maximum(longest_sides, 1e-300)
    # Digits are lost far from (0, 0), but a mesh very far out was not printed with so few.
    magnitude = max(extent, min(np.abs(at).max() / 2, 20 * extent))
    result = np.full(len(z), 2e-5 * magnitude)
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
    keys = np.minimum(corners, ends) * count + np.maximum(corners, ends)
    _, edge, uses = np.unique(keys, return_inverse=True, return_counts=True)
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
    own = np.repeat(np.arange(len(loose)), [len(found) for found in near])
    pairs = np.column_stack([own, np.concatenate(near)])
    distances = np.abs(np.diff(z[loose[pairs]]))[:, 0]
    mutual = distances <= reach[pairs].min(axis=1)
    return joined(len(z), loose[pairs[mutual]])[corners]


def without_repeats(z: Array, corners: Array, phase: Array, names: Sequence[str]) -> Array:
    """The elements to keep, where some are listed more than once."""
    _, first, same = np.unique(np.sort(corners, axis=1), axis=0, return_index=True, return_inverse=True)
    original = first[same.ravel()]
    clashes = np.flatnonzero(phase != phase[original])
    if clashes.size:
        element = clashes[0]
        where = place(z[corners[element]].mean())
        both = f"as {names[phase[original[element]]]!r} and as {names[phase[element]]!r}"
        raise InputError(f"the element at {where} is given twice, {both}", "keep one")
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
    apart = np.abs(positions[edge[given]] - middles[given]) > 1e-3 * np.abs(ends - starts)[given]
    if apart.any():
        where = place(middles[given][apart][0])
        raise InputError(f"two elements give different mid-side nodes for the edge at {where}")
    triangles = np.hstack([corners, len(z) + edge])
    z = np.concatenate([z, positions])
    _refuse_degenerate(z, triangles, straight=~given.any(axis=1))
    return z, triangles


def _refuse_degenerate(z: Array, triangles: Array, straight: Array) -> None:
    at = z[triangles[:, :3]]
    longest_sides = np.abs(at[:, [1, 2, 0]] - at).max(axis=1)
    flat = np.abs(_twice_area(at)) <= 1e-14 * longest_sides**2
    inverted = ~(jacobian_ratios(z, triangles) > 0)
    bad = np.flatnonzero((flat & straight) | inverted)
    if bad.size:
        raise InputError(
            f"the element at {place(at[bad[0]].mean())} is degenerate (no area) or inverted",
            "mend the mesh, and check that the corners come first, then the middles of the edges 01, 12 and 20",
        )


def warn_of_closed_cracks(z: Array, corners: Array, merged: Array) -> None:
    """Separate pieces are meant to be joined. Two nodes of one piece in one place may be meant as a crack."""
    moved = corners != merged
    if not moved.any():
        return
    _, piece = connected_labels(len(z), corners.ravel(), corners[:, [1, 2, 0]].ravel())
    closed = np.unique(corners[moved & (piece[corners] == piece[merged])])
    if len(closed):
        warn(
            f"{len(closed)} nodes are merged with others in the same place, the first at {place(z[closed[0]])}: "
            "if they were the faces of a crack, give it a width"
        )
