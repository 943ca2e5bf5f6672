"""Layers of elements that shrink geometrically towards vertices."""

from dataclasses import dataclass

import numpy as np

from meshing.support import Array, runs

from .mesh import Arcs, Mesh, edge_chords
from .ovals import offsets_to_curves
from .patterns import INSIDE, Pattern, pattern
from .quadratic import NODES, as_complex, jacobian_ratios
from .refinement import Refinement, refined_mesh, runs_backwards


@dataclass(frozen=True, eq=False)
class _Cuts:
    """The patterns of all the elements that get layers, end to end.

    Attributes
    ----------
    nodes : the patterns' nodes, which its `triangles` are numbered in. One on an edge is listed by both its elements.
    element : by node, the element of the mesh that lists it.
    parent : by triangle, its element.
    """

    nodes: Pattern
    element: Array
    parent: Array


def graded(mesh: Mesh, layers: Array) -> Refinement:
    """Cut `layers[v]` layers into the elements around each master vertex v."""
    depths = layers[mesh.master[mesh.triangles[:, :3]]]
    is_cut = depths.any(axis=1)
    if not is_cut.any():
        return Refinement.none(mesh)
    cuts = _lay_out(mesh, np.flatnonzero(is_cut), depths[is_cut])
    number, group = _number_nodes(mesh, cuts, depths)
    children = number[cuts.nodes.triangles]
    z = np.empty(len(group), complex)
    z[number] = _positions(mesh, cuts)
    z[: len(mesh.points)] = as_complex(mesh.points)
    arcs = mesh._arcs and _move_onto_curves(mesh, cuts, number, z, children)

    uncut = np.flatnonzero(~is_cut)
    parent = np.concatenate([uncut, cuts.parent])
    finer = refined_mesh(mesh, z, np.concatenate([mesh.triangles[uncut], children]), parent, group, arcs)
    whole = np.broadcast_to(NODES[:3], (len(uncut), 3, 2))
    in_parent = cuts.nodes.barycentric[cuts.nodes.triangles[:, :3], 1:]
    return Refinement(parent, np.concatenate([whole, in_parent]), finer)


def _lay_out(mesh: Mesh, elements: Array, depths: Array) -> _Cuts:
    keys = zip(map(tuple, depths.tolist()), map(tuple, _rank_sides(mesh, elements).tolist()))
    patterns = [pattern(*key) for key in keys]
    barycentric, slot, place, triangles = map(np.concatenate, zip(*patterns))
    node_counts = np.array([len(one.slot) for one in patterns])
    child_counts = np.array([len(one.triangles) for one in patterns])
    triangles += np.repeat(np.cumsum(node_counts) - node_counts, child_counts)[:, None]
    nodes = Pattern(barycentric, slot, place, triangles)
    return _Cuts(nodes, np.repeat(elements, node_counts), np.repeat(elements, child_counts))


def _rank_sides(mesh: Mesh, elements: Array) -> Array:
    """(elements, 3): from 0 for the shortest side to 2. Round-off does not choose between equal ones."""
    lengths = np.abs(edge_chords(mesh)[elements]) * (1 + 1e-6, 1, 1 - 1e-6)
    return lengths.argsort(axis=1).argsort(axis=1)


def _number_nodes(mesh: Mesh, cuts: _Cuts, depths: Array) -> tuple[Array, Array]:
    """The number of each of the cuts' nodes; and by number, one that it shares with its periodic images alone.

    The mesh's nodes keep theirs. Then come the new nodes of each edge, and then those inside elements.
    """
    old_count = len(mesh.points)
    # By the middle node of an edge, which stays where no layer ends on the edge.
    last_place = np.zeros(old_count, np.int64)
    last_place[mesh.triangles[:, 3:]] = 2 * (depths + depths[:, [1, 2, 0]])
    new_counts = np.where(last_place > 0, last_place + 1, 0)
    first = np.where(last_place > 0, old_count + np.cumsum(new_counts) - new_counts, np.arange(old_count))

    slot = cuts.nodes.slot
    old = mesh.triangles[cuts.element, slot % INSIDE]
    backwards = runs_backwards(mesh)[cuts.element, slot % 3]
    number = first[old] + np.where(backwards, last_place[old] - cuts.nodes.place, cuts.nodes.place)
    is_inside = slot == INSIDE
    inside = old_count + new_counts.sum() + np.arange(np.count_nonzero(is_inside))
    number[is_inside] = inside
    edge, place = runs(new_counts)
    return number, np.concatenate([mesh.master, first[mesh.master[edge]] + place, inside])


def _positions(mesh: Mesh, cuts: _Cuts) -> Array:
    """Of the cuts' nodes, as complex numbers, by the shape functions of their elements."""
    shares = cuts.nodes.barycentric
    shapes = np.hstack([shares * (2 * shares - 1), 4 * shares * shares[:, [1, 2, 0]]])
    old = as_complex(mesh.points)[mesh.triangles[cuts.element]]
    # Measured from the nearest corner, so that the smallest layers keep their digits.
    nearest = old[np.arange(len(old)), shares.argmax(axis=1)]
    return nearest + (shapes * (old - nearest[:, None])).sum(axis=1)


def _move_onto_curves(mesh: Mesh, cuts: _Cuts, number: Array, z: Array, children: Array) -> Arcs:
    """Move the new nodes of edges on ovals from the parabola to the oval, unless that inverts an element."""
    assert mesh._arcs is not None
    side = cuts.nodes.slot % 3
    middle = mesh.triangles[cuts.element, side + 3]
    is_new_on_edge = (number >= len(mesh.points)) & (cuts.nodes.slot != INSIDE)
    curved = np.flatnonzero(is_new_on_edge & (mesh._arcs.of_node[middle] >= 0))
    nodes = number[curved]
    along = cuts.nodes.barycentric[curved, (side[curved] + 1) % 3]

    on_parabolas = z.copy()
    z[nodes] += offsets_to_curves(mesh, cuts.element[curved], side[curved], along[:, None])[:, 0]
    oval = np.append(mesh._arcs.of_node, np.full(len(z) - len(mesh.points), -1))
    is_vertex = cuts.nodes.place[curved] % 2 == 1
    oval[nodes] = np.where(is_vertex, -1, mesh._arcs.of_node[middle[curved]])
    oval[_undo_inversions(z, on_parabolas, children, nodes, middle[curved])] = -1
    return Arcs(mesh._arcs.ovals, oval)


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
