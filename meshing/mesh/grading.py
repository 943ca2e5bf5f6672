"""Layers of elements that shrink geometrically towards a vertex."""

import numpy as np

from meshing.support import Array

from .mesh import Arcs, Mesh, compact_mesh
from .ovals import offsets_to_curves
from .quadratic import NODES, as_complex, jacobian_ratios, shape_functions
from .refinement import Refinement

# The size of each layer, over that of the one outside it.
LAYER_RATIO = 0.3


def graded(mesh: Mesh, layers: Array) -> Refinement:
    """Cut `layers[v]` layers into the elements around each master vertex v.

    A vertex that is two corners of one element, as on a very coarse torus, gets none.
    """
    corners = mesh.master[mesh.triangles[:, :3]]
    # By corner of each element, so that the counts outlast the renumbering of the nodes.
    wanted = np.where(np.isin(corners, corners[corners == corners[:, [1, 2, 0]]]), 0, layers[corners])
    refinement = Refinement.none(mesh)
    while wanted.any():
        now = wanted * _one_to_an_element(refinement.mesh, wanted > 0)
        step = _cut_layers(refinement.mesh, now)
        at_corner = (step.corners[:, :, None] == NODES[:3]).all(axis=3)
        wanted = (at_corner * (wanted - now)[step.parent, None]).sum(axis=2)
        refinement = refinement.then(step)
    return refinement


def _one_to_an_element(mesh: Mesh, waiting: Array) -> Array:
    """Of the `waiting` corners, those of vertices that come first in all their elements, in a scrambled order."""
    corners = mesh.master[mesh.triangles[:, :3]]
    rank = np.where(waiting, 1 + corners * 2654435761 % 2**32, 0)
    beaten = np.zeros(len(mesh.points), bool)
    beaten[corners[waiting & (rank < rank.max(axis=1, keepdims=True))]] = True
    return waiting & ~beaten[corners]


def _runs(counts: Array) -> tuple[Array, Array]:
    """For runs of these lengths laid end to end: the run of each place, and its number in the run."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]


def _cut_layers(mesh: Mesh, layers: Array) -> Refinement:
    """`layers` is by corner, and each element has them at one corner at most: its apex.

    An edge from an apex with k layers gets 2k + 1 new nodes, which run inwards: middles at the even places, and
    vertices at the odd ones. Each layer is two triangles, with new middles on its diagonal and on its inner edge.
    """
    cut, apex = np.nonzero(layers)
    depth = layers[cut, apex]
    sides = (apex[:, None] + np.arange(3)) % 3
    turned = np.hstack([sides, sides + 3])
    nodes = np.take_along_axis(mesh.triangles[cut], turned, axis=1)
    n = len(mesh.points)
    z = as_complex(mesh.points)
    # By the mid-side node of an edge: its first new node.
    counts = np.zeros(n, np.int64)
    counts[nodes[:, [3, 5]]] = 2 * depth[:, None] + 1
    first = n + np.cumsum(counts) - counts

    owner, level = _runs(depth)
    on_a = first[nodes[owner, 3]] + 2 * level
    on_b = first[nodes[owner, 5]] + 2 * level
    diagonal = n + counts.sum() + 2 * np.arange(len(owner))
    inner_edge = diagonal + 1
    outermost = level == 0
    outer_a, outer_b, outer_edge = (
        np.where(outermost, nodes[owner, k], new) for k, new in ((1, on_a - 1), (2, on_b - 1), (4, diagonal - 1))
    )
    # The diagonal leaves the longer edge's inner vertex, which makes it the shorter one.
    from_a = (np.abs(z[nodes[:, 1]] - z[nodes[:, 0]]) >= (1 - 1e-6) * np.abs(z[nodes[:, 2]] - z[nodes[:, 0]]))[
        owner, None
    ]
    outer = np.where(
        from_a,
        np.column_stack([on_a + 1, outer_a, outer_b, on_a, outer_edge, diagonal]),
        np.column_stack([on_b + 1, outer_a, outer_b, diagonal, outer_edge, on_b]),
    )
    inner = np.where(
        from_a,
        np.column_stack([on_a + 1, outer_b, on_b + 1, diagonal, on_b, inner_edge]),
        np.column_stack([on_a + 1, outer_a, on_b + 1, on_a, diagonal, inner_edge]),
    )
    last = np.cumsum(depth) - 1
    tips = np.column_stack(
        [nodes[:, 0], on_a[last] + 1, on_b[last] + 1, on_a[last] + 2, inner_edge[last], on_b[last] + 2]
    )
    # The corners of these, as reference points with the apex at (0, 0).
    ratio = LAYER_RATIO
    size = LAYER_RATIO ** level[:, None, None]
    places = np.concatenate([
        size * np.where(from_a[:, None], [(ratio, 0), (1, 0), (0, 1)], [(0, ratio), (1, 0), (0, 1)]),
        size * np.where(from_a[:, None], [(ratio, 0), (0, 1), (0, ratio)], [(ratio, 0), (1, 0), (0, ratio)]),
        ratio ** depth[:, None, None] * NODES[:3],
    ])  # fmt: skip
    owner = np.concatenate([owner, owner, np.arange(len(cut))])
    children = np.concatenate([outer, inner, tips])
    reference = Refinement(mesh, owner, places).nodes().reshape(-1, 2)
    offsets = (shape_functions(reference)[:, 2].reshape(-1, 6, 6) * (z[nodes] - z[nodes[:, :1]])[owner, None]).sum(
        axis=2
    )
    positions = np.empty(children.max() + 1, complex)
    positions[children] = z[nodes[owner, :1]] + offsets
    positions[:n] = z

    edge, place = _runs(counts)
    group = np.concatenate(
        [mesh.master, len(positions) + mesh.master[edge] * counts.max() + place, np.arange(diagonal[0], len(positions))]
    )
    arcs = mesh._arcs and _on_to_curves(mesh, cut, apex, first, counts, positions, children)
    kept = np.flatnonzero(~layers.any(axis=1))
    parent = np.concatenate([kept, cut[owner]])
    frames = NODES[sides[owner]]
    triangles = np.concatenate([mesh.triangles[kept], children])
    points = positions.view(float).reshape(-1, 2)
    group = np.unique(group, return_inverse=True)[1]
    finer = compact_mesh(
        points, triangles, mesh.phase[parent], mesh.phase_names, mesh.lattice, mesh.origin, group, arcs
    )
    places = frames[:, :1] + places @ (frames[:, 1:] - frames[:, :1])
    return Refinement(finer, parent, np.concatenate([np.broadcast_to(NODES[:3], (len(kept), 3, 2)), places]))


def _on_to_curves(mesh: Mesh, cut: Array, apex: Array, first: Array, counts: Array, z: Array, children: Array) -> Arcs:
    """Move the new nodes of edges on ovals from the parabola to the oval, unless that inverts an element."""
    assert mesh._arcs is not None
    element = np.tile(cut, 2)
    side = np.concatenate([apex, (apex + 2) % 3])
    middle = mesh.triangles[element, side + 3]
    curved = np.flatnonzero(mesh._arcs.of_node[middle] >= 0)
    run, place = _runs(counts[middle[curved]])
    run = curved[run]
    outside = LAYER_RATIO ** ((place + 1) // 2)
    inside = np.where(place + 1 == counts[middle[run]], 0, LAYER_RATIO ** (place // 2 + 1))
    # The second edge of each element runs towards the apex.
    t = np.where(run < len(cut), (outside + inside) / 2, 1 - (outside + inside) / 2)
    nodes = first[middle[run]] + place
    on_parabolas = z.copy()
    z[nodes] += offsets_to_curves(mesh, element[run], side[run], t[:, None])[:, 0]
    oval = np.append(mesh._arcs.of_node, np.full(len(z) - len(mesh.points), -1))
    oval[nodes] = np.where(place % 2, -1, mesh._arcs.of_node[middle[run]])
    while (stuck := np.isin(nodes, children[jacobian_ratios(z, children) <= 1e-6]) & (z != on_parabolas)[nodes]).any():
        back = nodes[np.isin(middle[run], middle[run[stuck]])]
        z[back] = on_parabolas[back]
        oval[back] = -1
    return Arcs(mesh._arcs.ovals, oval)
