"""How one triangle is cut into layers at its corners.

Each layer is a quadrilateral in two triangles, and a triangle is left at the tip. What the layers leave of the middle
is a convex polygon.

    |   .
    |       .
    | .         .             the middle
    |    .          .
    |  .    .           .     a layer
    | tip .    .            .
    corner -------------------
"""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from meshing.support import Array

# The size of each layer, over that of the one outside it.
LAYER_RATIO = 0.25
# A node's slot is its corner, or 3 plus its side, or this.
INSIDE = 6
# The lengths that stand for the shortest, the middle and the longest side when diagonals are chosen.
_LENGTHS = (0.7, 0.85, 1.0)

# Barycentric coordinates, which keep their digits near every corner.
_Vertex = tuple[float, ...]
# The two vertices that a node lies halfway between. They are one vertex twice, for a node that is a vertex.
_Node = frozenset[_Vertex]
_Triangle = tuple[_Vertex, _Vertex, _Vertex]


class Pattern(NamedTuple):
    """By node: its `barycentric` coordinates, its `slot`, and its `place` along its side or among those inside.

    `triangles` is (children, 6), in these nodes.
    """

    barycentric: Array
    slot: Array
    place: Array
    triangles: Array


@lru_cache(maxsize=4096)
def pattern(depths: tuple[int, ...], ranks: tuple[int, ...]) -> Pattern:
    """With so many layers at each corner. `ranks` orders the sides by their length, from 0 for the shortest."""
    triangles = _triangles(depths, [_LENGTHS[rank] for rank in ranks])
    children = [[frozenset(ends) for ends in ((a,), (b,), (c,), (a, b), (b, c), (c, a))] for a, b, c in triangles]
    places = {frozenset([_on_side(k, k, 0)]): (k, 0) for k in range(3)}
    for side in range(3):
        places |= {node: (3 + side, place) for place, node in enumerate(_nodes_along(side, depths))}
    inside = dict.fromkeys(node for child in children for node in child if node not in places)
    places |= {node: (INSIDE, place) for place, node in enumerate(inside)}
    number = {node: k for k, node in enumerate(places)}
    barycentric = np.array([np.mean(list(node), axis=0) for node in places])
    slot, place = np.array(list(places.values())).T
    return Pattern(barycentric, slot, place, np.array([[number[node] for node in child] for child in children]))


def _on_side(corner: int, towards: int, share: float) -> _Vertex:
    point = [0.0, 0.0, 0.0]
    point[towards % 3] = share
    point[corner % 3] = 1 - share
    return tuple(point)


def _cuts(corner: int, towards: int, depths: tuple[int, ...]) -> list[_Vertex]:
    """The vertices that a corner's layers put on one of its sides, from the outermost to the corner itself."""
    shares = [LAYER_RATIO**level for level in range(1, depths[corner % 3] + 1)]
    return [_on_side(corner, towards, share) for share in [*shares, 0.0]]


def _nodes_along(side: int, depths: tuple[int, ...]) -> list[_Node]:
    """Those between its two corners, in order. Middles have the even places."""
    vertices = _cuts(side, side + 1, depths)[::-1] + _cuts(side + 1, side, depths)
    nodes = []
    for start, end in itertools.pairwise(vertices):
        nodes += [frozenset([start, end]), frozenset([end])]
    return nodes[:-1]


def _triangles(depths: tuple[int, ...], lengths: list[float]) -> list[_Triangle]:
    polygons = []
    middle: list[_Vertex] = []
    for corner in range(3):
        ahead = _cuts(corner, corner + 1, depths)
        behind = _cuts(corner, corner - 1, depths)
        middle += [behind[0], ahead[0]]
        polygons += [[ahead[k + 1], ahead[k], behind[k], behind[k + 1]] for k in range(depths[corner])]
    # A corner is listed twice in its tip, or in the middle if it has no layers.
    without_repeats = [list(dict.fromkeys(polygon)) for polygon in [middle, *polygons]]
    return [triangle for polygon in without_repeats for triangle in _cut_off_ears(polygon, lengths)]


def _cut_off_ears(polygon: list[_Vertex], lengths: list[float]) -> list[_Triangle]:
    """The triangles of a convex polygon, by the shortest diagonal first."""
    triangles = []
    while len(polygon) >= 3:
        ears = list(zip(polygon[-1:] + polygon[:-1], polygon, polygon[1:] + polygon[:1]))
        ear = min(ears, key=lambda ear: _squared_distance(ear[0], ear[2], lengths))
        triangles.append(ear)
        polygon = [vertex for vertex in polygon if vertex != ear[1]]
    return triangles


def _squared_distance(start: _Vertex, end: _Vertex, lengths: list[float]) -> float:
    step = [b - a for a, b in zip(start, end)]
    return -sum(lengths[k] ** 2 * step[k] * step[(k + 1) % 3] for k in range(3))
