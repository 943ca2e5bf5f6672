"""Few circular arcs in place of the many links of a traced interface.

Each arc has the ends of the links that it stands for, and encloses the same area. It strays from them by a small share
of the distance to the next interface at most, so no interfaces cross.
"""

from dataclasses import dataclass

import numpy as np

from meshing.drawing import PORE
from meshing.mesh import arc_over_parabola
from meshing.support import Array, runs

from .tracing import Interfaces

# An arc may stray by this share of the clearance. More gives fewer arcs, and changes C (benchmarks/micrographs.py).
_SHARE_OF_CLEARANCE = 0.03
# The same beside a pore or a slender phase, where C is far more sensitive to the outline and the mesh.
_SHARE_AT_PORES = 0.004
# Below this clearance in pixels, the share falls in proportion: thin walls can carry all the load.
_THIN = 10
# A phase is slender if its outlines are so long: their squared length over that of as many circles with its area.
_SLENDER = 3
# The clearance is sought among so many neighbours, which reach about ten pixels along a lone interface.
_NEIGHBOURS = 24
# Nor may it stray by more than this share of the cell's length, since a small picture gains little.
_SHARE_OF_CELL = 4e-4
# The tangent of a quarter of the largest turn of one arc, which is 90°.
_MOST_BULGE = 0.41
# Fewer links stay as they are, as the mesher gives an arc two edges.
_LEAST_LINKS = 3


@dataclass(frozen=True, eq=False)
class Curves:
    """Arcs between complex `ends` (arcs, 2) in pixels, with the labels on their left and right.

    `bulge` is an arc's height over half its chord, positive to the left. It holds for the pixels' true shape.
    """

    ends: Array
    bulge: Array
    left: Array
    right: Array


@dataclass(frozen=True, eq=False)
class _Chains:
    """The vertices of all chains in turn. A closed chain lists its first vertex again at its end.

    Attributes
    ----------
    z : by vertex, its position in pixels.
    first, last : by chain, its vertices at both ends.
    sides : (chains, 2) the labels on the left and on the right.
    """

    z: Array
    first: Array
    last: Array
    sides: Array

    @property
    def of_vertex(self) -> Array:
        return np.repeat(np.arange(len(self.first)), self.last - self.first + 1)


def fit_curves(interfaces: Interfaces, lattice: Array) -> Curves:
    """For all links but those at the cell's edges."""
    chains = _chains(interfaces)
    rows, columns = interfaces.labels.shape
    pixel = np.diag(lattice) / (columns, rows) / np.sqrt(np.diag(lattice).prod())
    # In units of the cell's length, since pixels need not be square.
    z = chains.z.real * pixel[0] + 1j * chains.z.imag * pixel[1]
    slack = np.minimum(_slack(chains, interfaces.labels) * pixel.min(), _SHARE_OF_CELL)
    first, last, bulge = _divide(z, slack, chains.first, chains.last)
    left, right = chains.sides[np.searchsorted(chains.last, last)].T
    return Curves(chains.z[np.column_stack([first, last])], bulge, left, right)


def _chains(interfaces: Interfaces) -> _Chains:
    """They end at junctions, and at the links at the cell's edges."""
    inner = ~interfaces.at_edge
    sides = np.column_stack([interfaces.left, interfaces.right])[inner]
    # With the lower label on the left, the links of a chain all run one way.
    turned = (sides[:, 0] > sides[:, 1])[:, None]
    sides = np.where(turned, sides[:, ::-1], sides)
    ends = np.where(turned, interfaces.ends[inner, ::-1], interfaces.ends[inner])
    vertex = np.where(turned, interfaces.vertex[inner, ::-1], interfaces.vertex[inner])
    leaving = np.full(vertex.max(initial=0) + 1, -1)
    leaving[vertex[:, 0]] = np.arange(len(vertex))
    order, starts = _follow(leaving[vertex[:, 1]])
    z = np.insert(ends[order, 1], starts, ends[order[starts], 0])
    bounds = np.append(starts + np.arange(len(starts)), len(z))
    return _Chains(z, bounds[:-1], bounds[1:] - 1, sides[order[starts]])


def _follow(following: Array) -> tuple[Array, Array]:
    """The links in the order of their chains, open ones first; and where each chain starts in that."""
    heads = np.setdiff1d(np.arange(len(following)), following)
    next_link = following.tolist()
    # The last entry stands for the link after an open end.
    is_taken = [False for _ in next_link] + [True]
    order: list[int] = []
    starts = []
    for link in [*heads.tolist(), *range(len(next_link))]:
        if not is_taken[link]:
            starts.append(len(order))
        while not is_taken[link]:
            is_taken[link] = True
            order.append(link)
            link = next_link[link]
    return np.array(order, np.int64), np.array(starts, np.int64)


def _slack(chains: _Chains, labels: Array) -> Array:
    """By vertex: how many pixels an arc may pass from it."""
    clearances = _clearances(chains, labels.shape)
    shares = np.clip(_SHARE_OF_CLEARANCE * clearances / _THIN, _SHARE_AT_PORES, _SHARE_OF_CLEARANCE)
    is_delicate = (chains.sides == PORE) | _is_slender(chains, labels)
    return np.where(is_delicate.any(axis=1)[chains.of_vertex], _SHARE_AT_PORES, shares) * clearances


def _is_slender(chains: _Chains, labels: Array) -> Array:
    """Like `chains.sides`. The walls of a foam are, whatever fills its cells."""
    side = chains.sides - PORE
    areas = np.bincount(labels.ravel() - PORE)
    counts = np.bincount(side.ravel(), minlength=len(areas))
    along = np.append(0, np.cumsum(np.abs(np.diff(chains.z))))
    lengths = np.bincount(side.ravel(), np.repeat(along[chains.last] - along[chains.first], 2), len(areas))
    return (lengths**2 > _SLENDER * 4 * np.pi * areas * counts)[side]


def _clearances(chains: _Chains, shape: tuple[int, ...]) -> Array:
    """By vertex, in pixels: a distance within which lies no edge of the cell, and no interface that faces it."""
    from scipy.spatial import KDTree  # Its import would slow every start-up.

    z = chains.z
    if not len(z):
        return np.empty(0)
    chain = chains.of_vertex
    heading = np.append(np.diff(z), 0)
    heading[chains.last] = heading[chains.last - 1]
    points = np.column_stack([z.real, z.imag])
    tree = KDTree(points, balanced_tree=False)
    clearances = np.minimum(points, shape[::-1] - points).min(axis=1)
    for some in np.array_split(np.arange(len(z)), len(z) // 50_000 + 1):
        distances, near = tree.query(points[some], min(_NEIGHBOURS, len(z)))
        is_facing = (chain[near] != chain[some, None]) | ((heading[near] * np.conj(heading[some, None])).real < 0)
        is_facing[:, -1] = True
        clearances[some] = np.minimum(clearances[some], distances[np.arange(len(some)), is_facing.argmax(axis=1)])
    return clearances


def _divide(z: Array, slack: Array, first: Array, last: Array) -> tuple[Array, Array, Array]:
    """Cut stretches of vertices in two until an arc fits each. Returns the ends and the bulges of the arcs."""
    found = [(first[:0], last[:0], np.empty(0))]
    while len(first):
        bulge, misfit, worst = _fit(z, slack, first, last)
        links = last - first
        fits = (links == 1) | ((misfit <= 1) & (links >= _LEAST_LINKS))
        found.append((first[fits], last[fits], bulge[fits]))
        margin = np.maximum(1, links // 3)
        cut = np.clip(worst, first + margin, last - margin)[~fits]
        first = np.append(first[~fits], cut)
        last = np.append(cut, last[~fits])
    first, last, bulge = map(np.concatenate, zip(*found))
    return first, last, bulge


def _fit(z: Array, slack: Array, first: Array, last: Array) -> tuple[Array, Array, Array]:
    """By stretch: the bulge of the arc with its area, the largest distance from that over the slack, and its vertex."""
    stretch, step = runs(last - first)
    vertex = first[stretch] + step
    is_closed = z[first] == z[last]
    half_chord = np.where(is_closed, 1, z[last] - z[first]) / 2
    # In the frame where the chord runs from −1 to 1.
    here, ahead = ((z[at] - z[first][stretch]) / half_chord[stretch] - 1 for at in (vertex, vertex + 1))
    area = np.bincount(stretch, (ahead - here).real * (ahead + here).imag / 2)
    bulge = _bulge_with(area)
    distances = _from_arcs(here, bulge[stretch]) * np.abs(half_chord[stretch])
    misfits = np.where(step > 0, distances / np.maximum(slack[vertex], 1e-300), 0)
    misfit = np.maximum.reduceat(misfits, np.flatnonzero(step == 0))
    worst = np.empty(len(first), np.int64)
    is_worst = misfits == misfit[stretch]
    worst[stretch[is_worst]] = vertex[is_worst]
    return bulge, np.where(is_closed | (np.abs(bulge) > _MOST_BULGE), np.inf, misfit), worst


def _from_arcs(z: Array, bulge: Array) -> Array:
    """The distances of points from arcs that run from −1 to 1, as long as they are small."""
    from_circle = np.abs(bulge * (np.abs(z) ** 2 - 1) + (1 - bulge**2) * z.imag) / (1 + bulge**2)
    return np.maximum(from_circle, np.abs(z.real) - 1)


def _bulge_with(area: Array) -> Array:
    """Of the arc over a chord of length 2 that encloses this area, if that is no more than half a circle."""
    of_parabola = np.clip(0.75 * area, -1, 1)
    bulge = of_parabola
    for _ in range(12):
        bulge = of_parabola / arc_over_parabola(bulge)
    return bulge
