"""Layers of elements that shrink geometrically towards a vertex.

An element is cut from one corner, its apex. Edge a runs from there to corner 1, and edge b to corner 2. With k layers,
each of the two gets 2k + 1 new nodes, which run inwards: middles at the even places, and vertices at the odd ones.
A layer is a quadrilateral in two triangles, an outer and an inner one. A triangle is left at the tip.

    corner 2
    |   .
    |       .                 outer edge, from corner 1 to corner 2
    b .         .
    |    .          .         inner edge, from vertex a to vertex b
    | tip   .           .
    apex ---- a ---------- corner 1
"""

from dataclasses import dataclass

import numpy as np

from meshing.support import Array, runs

from .mesh import Arcs, Mesh
from .ovals import offsets_to_curves
from .quadratic import NODES, as_complex, jacobian_ratios, shape_functions
from .refinement import Refinement, points_within, refined_mesh

# The size of each layer, over that of the one outside it.
LAYER_RATIO = 0.3


@dataclass(frozen=True, eq=False)
class _Cuts:
    """The elements that get layers, and the numbers of the new nodes on their edges a and b.

    Attributes
    ----------
    element : (cuts,) its number in the mesh.
    sides : (cuts, 3) its corners 0, 1 and 2, in their order from the apex.
    nodes : (cuts, 6) its nodes in that order, so that node 3 is the middle of edge a, and node 5 that of edge b.
    depth : (cuts,) its number of layers.
    new_count : (old nodes,) by the middle of an edge: how many new nodes the edge gets.
    first_new : (old nodes,) the number of the outermost of these; the others follow it.
    """

    element: Array
    sides: Array
    nodes: Array
    depth: Array
    new_count: Array
    first_new: Array


@dataclass(frozen=True, eq=False)
class _Layers:
    """One entry for each layer. Those of a cut follow each other inwards.

    Attributes
    ----------
    cut : the cut that it belongs to.
    level : 0 for the outermost.
    middle_a, middle_b : its middle nodes on the edges a and b. Its inner vertices have the next numbers.
    diagonal : the middle node of its diagonal. That of its inner edge has the next number.
    from_a : whether the diagonal leaves the inner vertex on edge a, or that on edge b.
    """

    cut: Array
    level: Array
    middle_a: Array
    middle_b: Array
    diagonal: Array
    from_a: Array


def graded(mesh: Mesh, layers: Array) -> Refinement:
    """Cut `layers[v]` layers into the elements around each master vertex v.

    A vertex that is two corners of one element, as on a very coarse torus, gets none.
    """
    corners = mesh.master[mesh.triangles[:, :3]]
    doubled = corners[corners == corners[:, [1, 2, 0]]]
    # By corner of each element, so that the counts outlast the renumbering of the nodes.
    wanted = np.where(np.isin(corners, doubled), 0, layers[corners])
    refinement = Refinement.none(mesh)
    while wanted.any():
        now = wanted * _one_to_an_element(refinement.mesh, wanted > 0)
        step = _cut_layers(refinement.mesh, now)
        wanted = _inherited(wanted - now, step)
        refinement = refinement.then(step)
    return refinement


def _inherited(by_corner: Array, step: Refinement) -> Array:
    """(elements, 3): the parent's value at the corners that a child shares with it, and zero at the others."""
    at_corner = (step.corners[:, :, None] == NODES[:3]).all(axis=3)
    return (at_corner * by_corner[step.parent, None]).sum(axis=2)


def _one_to_an_element(mesh: Mesh, waiting: Array) -> Array:
    """Of the `waiting` corners, those of vertices that come first in all their elements, in a scrambled order."""
    corners = mesh.master[mesh.triangles[:, :3]]
    rank = np.where(waiting, 1 + corners * 2654435761 % 2**32, 0)
    beaten = np.zeros(len(mesh.points), bool)
    beaten[corners[waiting & (rank < rank.max(axis=1, keepdims=True))]] = True
    return waiting & ~beaten[corners]


def _cut_layers(mesh: Mesh, layer_counts: Array) -> Refinement:
    """`layer_counts` is (elements, 3), by corner. Each element has layers at one corner at most."""
    cuts = _find_cuts(mesh, layer_counts)
    layers = _number_layers(mesh, cuts)
    # The children are all outer triangles, then all inner ones, then all tips.
    children = np.concatenate([_outer_triangles(cuts, layers), _inner_triangles(cuts, layers), _tips(cuts, layers)])
    cut_of_child = np.concatenate([layers.cut, layers.cut, np.arange(len(cuts.element))])
    from_apex = Refinement(mesh, cut_of_child, _reference_corners(cuts, layers))
    z = _place_nodes(cuts, children, from_apex)
    arcs = mesh._arcs and _move_onto_curves(mesh, cuts, z, children)

    uncut = np.flatnonzero(~layer_counts.any(axis=1))
    parent = np.concatenate([uncut, cuts.element[cut_of_child]])
    triangles = np.concatenate([mesh.triangles[uncut], children])
    group = _periodic_groups(mesh, cuts, len(z))
    finer = refined_mesh(mesh, z, triangles, parent, group, arcs)
    whole = np.broadcast_to(NODES[:3], (len(uncut), 3, 2))
    in_parent = points_within(NODES[cuts.sides[cut_of_child]], from_apex.corners)
    return Refinement(finer, parent, np.concatenate([whole, in_parent]))


def _find_cuts(mesh: Mesh, layer_counts: Array) -> _Cuts:
    element, apex = np.nonzero(layer_counts)
    depth = layer_counts[element, apex]
    sides = (apex[:, None] + np.arange(3)) % 3
    nodes = np.take_along_axis(mesh.triangles[element], np.hstack([sides, sides + 3]), axis=1)
    new_count = np.zeros(len(mesh.points), np.int64)
    new_count[nodes[:, [3, 5]]] = 2 * depth[:, None] + 1
    first_new = len(mesh.points) + np.cumsum(new_count) - new_count
    return _Cuts(element, sides, nodes, depth, new_count, first_new)


def _number_layers(mesh: Mesh, cuts: _Cuts) -> _Layers:
    cut, level = runs(cuts.depth)
    middle_a = cuts.first_new[cuts.nodes[cut, 3]] + 2 * level
    middle_b = cuts.first_new[cuts.nodes[cut, 5]] + 2 * level
    first_inside = len(mesh.points) + cuts.new_count.sum()
    diagonal = first_inside + 2 * np.arange(len(cut))
    return _Layers(cut, level, middle_a, middle_b, diagonal, _has_longer_edge_a(mesh, cuts)[cut])


def _has_longer_edge_a(mesh: Mesh, cuts: _Cuts) -> Array:
    """The shorter diagonal leaves the longer edge's inner vertex. Round-off does not choose between equal edges."""
    apex, end_a, end_b = as_complex(mesh.points)[cuts.nodes[:, :3]].T
    return np.abs(end_a - apex) >= (1 - 1e-6) * np.abs(end_b - apex)


def _outer_edges(cuts: _Cuts, layers: _Layers) -> tuple[Array, Array, Array]:
    """The ends on a and on b, and the middle: the element's own far edge, or the inner edge of the layer before."""
    outermost = layers.level == 0
    on_a = np.where(outermost, cuts.nodes[layers.cut, 1], layers.middle_a - 1)
    on_b = np.where(outermost, cuts.nodes[layers.cut, 2], layers.middle_b - 1)
    middle = np.where(outermost, cuts.nodes[layers.cut, 4], layers.diagonal - 1)
    return on_a, on_b, middle


def _outer_triangles(cuts: _Cuts, layers: _Layers) -> Array:
    outer_a, outer_b, outer_edge = _outer_edges(cuts, layers)
    inner_a = layers.middle_a + 1
    inner_b = layers.middle_b + 1
    from_a = np.column_stack([inner_a, outer_a, outer_b, layers.middle_a, outer_edge, layers.diagonal])
    from_b = np.column_stack([inner_b, outer_a, outer_b, layers.diagonal, outer_edge, layers.middle_b])
    return np.where(layers.from_a[:, None], from_a, from_b)


def _inner_triangles(cuts: _Cuts, layers: _Layers) -> Array:
    outer_a, outer_b, _ = _outer_edges(cuts, layers)
    inner_a = layers.middle_a + 1
    inner_b = layers.middle_b + 1
    inner_edge = layers.diagonal + 1
    from_a = np.column_stack([inner_a, outer_b, inner_b, layers.diagonal, layers.middle_b, inner_edge])
    from_b = np.column_stack([inner_a, outer_a, inner_b, layers.middle_a, layers.diagonal, inner_edge])
    return np.where(layers.from_a[:, None], from_a, from_b)


def _tips(cuts: _Cuts, layers: _Layers) -> Array:
    innermost = np.cumsum(cuts.depth) - 1
    inner_a = layers.middle_a[innermost] + 1
    inner_b = layers.middle_b[innermost] + 1
    inner_edge = layers.diagonal[innermost] + 1
    return np.column_stack([cuts.nodes[:, 0], inner_a, inner_b, inner_a + 1, inner_edge, inner_b + 1])


def _reference_corners(cuts: _Cuts, layers: _Layers) -> Array:
    """(children, 3, 2): their corners as reference points, with the apex at (0, 0)."""
    outer_a = (1, 0)
    outer_b = (0, 1)
    inner_a = (LAYER_RATIO, 0)
    inner_b = (0, LAYER_RATIO)
    from_a = layers.from_a[:, None, None]
    size = LAYER_RATIO ** layers.level[:, None, None]
    outer = size * np.where(from_a, [inner_a, outer_a, outer_b], [inner_b, outer_a, outer_b])
    inner = size * np.where(from_a, [inner_a, outer_b, inner_b], [inner_a, outer_a, inner_b])
    tips = LAYER_RATIO ** cuts.depth[:, None, None] * NODES[:3]
    return np.concatenate([outer, inner, tips])


def _place_nodes(cuts: _Cuts, children: Array, from_apex: Refinement) -> Array:
    """All nodes as complex numbers, the new ones by the shape functions of the element that they cut."""
    old = as_complex(from_apex.mesh.points)
    cut = from_apex.parent
    weights = shape_functions(from_apex.nodes().reshape(-1, 2))[:, 2].reshape(-1, 6, 6)
    # Measured from the apex, so that the smallest layers keep their digits.
    apex = old[cuts.nodes[:, :1]]
    offsets = (weights * (old[cuts.nodes] - apex)[cut, None]).sum(axis=2)
    z = np.empty(children.max() + 1, complex)
    z[children] = apex[cut] + offsets
    z[: len(old)] = old
    return z


def _periodic_groups(mesh: Mesh, cuts: _Cuts, node_count: int) -> Array:
    """By node: a number that it shares with its periodic images alone."""
    edge, place = runs(cuts.new_count)
    on_edges = node_count + mesh.master[edge] * cuts.new_count.max() + place
    inside = np.arange(len(mesh.points) + len(edge), node_count)
    return np.unique(np.concatenate([mesh.master, on_edges, inside]), return_inverse=True)[1]


def _move_onto_curves(mesh: Mesh, cuts: _Cuts, z: Array, children: Array) -> Arcs:
    """Move the new nodes of edges on ovals from the parabola to the oval, unless that inverts an element."""
    assert mesh._arcs is not None
    # By edge: all edges a, then all edges b.
    element = np.tile(cuts.element, 2)
    side = np.concatenate([cuts.sides[:, 0], cuts.sides[:, 2]])
    middle = mesh.triangles[element, side + 3]
    curved = np.flatnonzero(mesh._arcs.of_node[middle] >= 0)
    # By new node on a curved edge.
    run, place = runs(cuts.new_count[middle[curved]])
    edge = curved[run]
    nodes = cuts.first_new[middle[edge]] + place
    share = _share_from_apex(place, cuts.new_count[middle[edge]])
    # As a side of its element, edge b runs towards the apex.
    t = np.where(edge < len(cuts.element), share, 1 - share)

    on_parabolas = z.copy()
    z[nodes] += offsets_to_curves(mesh, element[edge], side[edge], t[:, None])[:, 0]
    oval = np.append(mesh._arcs.of_node, np.full(len(z) - len(mesh.points), -1))
    oval[nodes] = np.where(place % 2, -1, mesh._arcs.of_node[middle[edge]])
    oval[_undo_inversions(z, on_parabolas, children, nodes, middle[edge])] = -1
    return Arcs(mesh._arcs.ovals, oval)


def _share_from_apex(place: Array, count: Array) -> Array:
    """How far along its edge the new node lies that is at `place` among `count`."""
    outside = LAYER_RATIO ** ((place + 1) // 2)
    inside = np.where(place + 1 == count, 0, LAYER_RATIO ** (place // 2 + 1))
    return (outside + inside) / 2


def _undo_inversions(z: Array, before: Array, children: Array, nodes: Array, edge: Array) -> Array:
    """Put whole edges back until no moved node inverts an element. `edge` is by node of `nodes`; gives those undone."""
    undone = np.zeros(len(nodes), bool)
    while True:
        inverted = children[jacobian_ratios(z, children) <= 1e-6]
        stuck = np.isin(nodes, inverted) & (z != before)[nodes]
        if not stuck.any():
            return nodes[undone]
        undone |= np.isin(edge, edge[stuck])
        z[nodes[undone]] = before[nodes[undone]]
