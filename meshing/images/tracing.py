"""Smooth periodic interfaces through a grid of phase labels.

Each pixel side between unlike pixels carries one vertex, which may slide along the line between the two pixel centres
but not reach them. So no interfaces cross, and every pixel centre keeps its phase. Links join the vertices around each
pixel corner, or join them to the corner where three or more phases meet.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from meshing.drawing import CELL_EDGES, PORE, Drawing, Frame, arrange
from meshing.geometry import Line
from meshing.mesh import check_triangle_count
from meshing.support import Array

_SLIDE = 0.45
_SMOOTHING_STEPS = 60
# From a pixel corner to the middles of its four sides: east, north, west and south.
_SPOKES = np.array([0.5, 0.5j, -0.5, -0.5j])


@dataclass(frozen=True)
class Interfaces:
    """Links as complex `ends` (links, 2) in pixels, with the labels on their left and right."""

    labels: Array
    ends: Array
    left: Array
    right: Array
    chain_count: int


def trace(labels: Array, max_triangles: int) -> Interfaces:
    """`labels[j, i]` is the phase of the pixel whose lower left corner is at (i, j)."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ny, nx = labels.shape
    # The pixels anticlockwise of each spoke.
    quadrants = [np.roll(labels, shift, (0, 1)) for shift in ((0, 0), (0, 1), (1, 1), (1, 0))]
    j, i = np.nonzero((quadrants[0] != quadrants[1]) | (quadrants[1] != quadrants[2]) | (quadrants[2] != quadrants[3]))
    check_triangle_count(4 * len(i), max_triangles, "smoothing this image")
    if not len(i):
        return Interfaces(labels, np.empty((0, 2), complex), i, i, 0)
    around = np.column_stack([quadrant[j, i] for quadrant in quadrants])
    corner, spokes = _links(around)
    sides = np.column_stack(
        [2 * (j * nx + i), 2 * (j * nx + i) + 1, 2 * (j * nx + (i - 1) % nx), 2 * ((j - 1) % ny * nx + i) + 1]
    )
    at_junction = spokes < 0
    side = np.where(at_junction, -1 - np.arange(len(corner))[:, None], sides[corner[:, None], spokes])
    ids, vertex = np.unique(side, return_inverse=True)
    vertex = vertex.reshape(-1, 2)
    offsets = np.where(at_junction, 0, _SPOKES[spokes])
    # Vertices on the cell's edge stay there, or they would leave slivers beside it.
    free = (ids >= 0) & np.where(ids % 2, ids // 2 % nx > 0, ids // 2 >= nx)
    axis = np.where(ids % 2, 1, 1j) * free
    right = around[corner, spokes[:, 0]]
    left = around[corner, spokes[:, 0] - 1]

    slide = _smoothed(vertex, offsets, axis, ids >= 0)
    chains, chain = connected_components(
        coo_array((np.ones(len(vertex)), vertex.T), shape=(len(ids),) * 2), directed=False
    )
    # Each stretch of interface gives back the area that smoothing took; then each pair of phases makes up the rest.
    pair = np.unique(np.minimum(left, right) * (labels.max() + 2) + np.maximum(left, right), return_inverse=True)[1]
    for group in (chain[vertex[:, 0]], pair):
        slide = _keep_areas(slide, vertex, offsets, axis, np.where(left < right, 1, -1), group)
    ends = (i + 1j * j)[corner, None] + offsets + (slide * axis)[vertex]
    return Interfaces(labels, ends, left, right, chains)


def _links(around: Array) -> tuple[Array, Array]:
    """The corner of each link, and its two spokes; -1 stands for the corner itself."""
    unlike = around != np.roll(around, 1, axis=1)
    simple = np.flatnonzero(unlike.sum(axis=1) == 2)
    corners = [simple]
    spokes = [np.nonzero(unlike[simple])[1].reshape(-1, 2)]
    junction = unlike.sum(axis=1) > 2
    for k in (0, 1):
        # Solid pixels that touch only at a corner carry nothing, so the pores join there.
        saddle = junction & (around[:, k] == PORE) & (around[:, k + 2] == PORE)
        junction &= ~saddle
        for solid in (k + 1, (k + 3) % 4):
            corners.append(np.flatnonzero(saddle))
            spokes.append(np.tile([solid, (solid + 1) % 4], (saddle.sum(), 1)))
    corner, spoke = np.nonzero(unlike & junction[:, None])
    return np.concatenate([*corners, corner]), np.concatenate(
        [*spokes, np.column_stack([spoke, np.full(len(spoke), -1)])]
    )


def _smoothed(vertex: Array, offsets: Array, axis: Array, inner: Array) -> Array:
    """How far each vertex slides to the curve that Taubin's low-pass filter (SIGGRAPH 1995) makes of the steps."""
    order = np.argsort(vertex.ravel(), kind="stable")
    first = np.searchsorted(vertex.ravel()[order], np.arange(len(axis)))
    slots = order[np.column_stack([first, first + inner])]
    neighbours = vertex.ravel()[slots ^ 1]
    steps = offsets.ravel()[slots ^ 1] - offsets.ravel()[slots]
    moved = np.zeros(len(axis), complex)
    for factor in (0.6, -0.61) * _SMOOTHING_STEPS:
        moved += factor * inner * ((steps + moved[neighbours]).mean(axis=1) - moved)
    tangent = np.diff(steps + moved[neighbours])[:, 0]
    tangent /= np.maximum(np.abs(tangent), 1e-12)
    across = (axis * np.conj(tangent)).imag
    slide = (moved * np.conj(tangent)).imag * across / np.maximum(across**2, 0.05)
    return np.clip(slide, -0.4, 0.4)


def _keep_areas(slide: Array, vertex: Array, offsets: Array, axis: Array, sign: Array, group: Array) -> Array:
    """Shift each group of links sideways until it encloses what the pixel sides do. `sign` orients the links."""

    def cross(a: Array, b: Array) -> Array:
        return (np.conj(a) * b).imag

    # The sense in which sliding a vertex adds area on the left of its oriented links, and the group that moves it.
    sense = np.zeros(len(slide))
    owner = np.zeros(len(slide), np.int64)
    sense[vertex] = sign[:, None] * np.sign(cross(axis[vertex], offsets * (-1, 1)))
    owner[vertex] = group[:, None]
    low = np.full(group.max() + 1, -1.0)
    high = np.full(group.max() + 1, 1.0)
    for _ in range(45):
        shift = (low + high) / 2
        result = np.clip(slide + sense * shift[owner], -_SLIDE, _SLIDE)
        a, b = (offsets + (result * axis)[vertex]).T
        gained = np.bincount(group, sign * (cross(offsets[:, 0], a) + cross(a, b) + cross(b, offsets[:, 1])))
        # A group that is exact already, or cannot move, stays.
        low = np.where(gained <= 0, shift, low)
        high = np.where(gained >= 0, shift, high)
    return result


def draw_interfaces(interfaces: Interfaces, lattice: Array, names: Sequence[str], tolerance: float) -> Drawing:
    frame = Frame(lattice, np.zeros(2))
    (ny, nx) = interfaces.labels.shape
    lines = []
    sides = []
    for shift in (0, nx, 1j * ny, nx + 1j * ny):
        ends = interfaces.ends + shift
        inside = (ends.real.min(axis=1) <= nx) & (ends.imag.min(axis=1) <= ny)
        lines += [Line(*link) for link in (ends.real / nx * frame.a + ends.imag / ny * frame.b)[inside].tolist()]
        sides += np.column_stack([interfaces.left, interfaces.right])[inside].tolist()
    arrangement = arrange(frame, lines, tolerance)
    for piece in arrangement.pieces:
        for curve, same_way in piece.owners:
            if curve not in CELL_EDGES:
                piece.left, piece.right = sides[curve - 4][:: 1 if same_way else -1]
        if not lines:
            piece.left = piece.right = 0
    solid_area = float(np.mean(interfaces.labels >= 0))
    return Drawing(frame, arrangement, tuple(names), solid_area, interfaces.chain_count, traced=True)
