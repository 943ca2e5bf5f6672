"""Making a sample periodic: by mirroring it, or by giving opposite edges the same nodes.

The meshes here have no periodic images yet.
"""

from dataclasses import dataclass, replace

import numpy as np

from meshing.mesh import REVERSED, Mesh, as_complex, compact_mesh, refine, shape_functions
from meshing.support import Array, InputError

from .contacts import Outline
from .elements import Triangles, number_edges, tolerances, with_middles

# A node moves to meet its partner by at most this share of the height of its elements.
_MOST_SHIFT = 0.3
# An edge is cut no nearer to its ends than this share. Less needs less refining, and leaves thinner elements.
_LEAST_SHARE = 0.2
# For this many rounds, an edge that cannot be cut well is refined. Then it is cut all the same, for as many again.
_REFINING_ROUNDS = 50


def _with_nodes(mesh: Mesh, z: Array, pieces: Triangles) -> Mesh:
    edge = number_edges(pieces.corners, len(z), pieces.middle_nodes)
    z, triangles = with_middles(z, pieces.corners, pieces.middles, edge)
    points = z.view(float).reshape(-1, 2)
    no_images = np.arange(len(z))
    return compact_mesh(points, triangles, pieces.phase, mesh.phase_names, mesh.lattice, mesh.origin, no_images)


def _as_pieces(z: Array, triangles: Array, phase: Array) -> Triangles:
    return Triangles(triangles[:, :3], z[triangles[:, 3:]], triangles[:, 3:], phase)


def mirrored(mesh: Mesh) -> Mesh:
    """The mesh and its reflections in the two edges through its origin."""
    a, b = mesh.lattice @ (1, 1j)
    origin = complex(*mesh.origin)
    if abs((a / b).real) > 1e-6 * abs(a / b):
        raise InputError(f'edges="mirror" needs a rectangular sample, but lattice is {mesh.lattice.tolist()}')
    z = as_complex(mesh.points) - origin
    reach = tolerances(z + origin, mesh.triangles)
    u = _share_along(z, a, reach)
    v = _share_along(z, b, reach)
    copies = []
    parts = []
    # Copy k has the signs i and j along a and b, and the node numbers from k · len(z) on.
    for k, (i, j) in enumerate([(1, 1), (-1, 1), (1, -1), (-1, -1)]):
        triangles = mesh.triangles if i == j else mesh.triangles[:, REVERSED]
        copies.append(origin + i * u * a + j * v * b)
        # Nodes on a mirror are their own reflections, and belong to the copy on its other side.
        owner = k - (i < 0) * (u == 0) - 2 * (j < 0) * (v == 0)
        corners = (owner * len(z) + np.arange(len(z)))[triangles[:, :3]]
        parts.append(_as_pieces(copies[-1], triangles, mesh.phase)._replace(corners=corners))
    whole = replace(mesh, lattice=2 * mesh.lattice, origin=mesh.origin - mesh.lattice.sum(axis=0))
    return _with_nodes(whole, np.concatenate(copies), Triangles.joined(parts))


def _share_along(z: Array, side: complex, reach: Array) -> Array:
    """The coordinate along a side of the cell, which is exactly zero within `reach` of the mirror."""
    share = (z / side).real
    return np.where(np.abs(share * side) <= reach, 0, share)


@dataclass(frozen=True)
class _Strays:
    """Corner nodes whose images, at `image`, fall inside an edge of the outline, a `share` of the way along it."""

    node: Array
    image: Array
    edge: Array
    share: Array


def with_matching_edges(mesh: Mesh) -> Mesh:
    """Near partners move together, edges much longer than those opposite are refined, and the rest are cut."""
    mesh = _with_centred_middles(Outline(mesh))
    for attempt in range(2 * _REFINING_ROUNDS):
        outline = Outline(mesh)
        strays = _find_strays(outline)
        if not len(strays.node):
            break
        moved = _moved_together(outline, strays)
        mesh = moved or _divided_at_strays(outline, strays, may_refine=attempt < _REFINING_ROUNDS)
    return mesh


def _divided_at_strays(outline: Outline, strays: _Strays, may_refine: bool) -> Mesh:
    # In each edge, the image nearest to its middle.
    order = np.lexsort((np.abs(strays.share - 0.5), strays.edge))
    edges, first, counts = np.unique(strays.edge[order], return_index=True, return_counts=True)
    shares = strays.share[order[first]]
    coarse = (counts > 2) | (np.abs(shares - 0.5) > 0.5 - _LEAST_SHARE)
    if may_refine and coarse.any():
        elements = np.arange(len(outline.mesh.phase))
        return refine(outline.mesh, np.isin(elements, outline.element[edges[coarse]]))
    return _cut(outline, edges, shares)


def _with_centred_middles(outline: Outline) -> Mesh:
    start, end, middle = outline.z[outline.nodes].T
    bulge = np.abs(((middle - start) / (end - start)).imag * (end - start))
    straight = bulge <= outline.tolerance[outline.nodes[:, 2]] / 10
    points = outline.mesh.points.copy()
    as_complex(points)[outline.nodes[straight, 2]] = ((start + end) / 2)[straight]
    return replace(outline.mesh, points=points)


def _find_strays(outline: Outline) -> _Strays:
    corners = np.unique(outline.nodes[:, :2])
    steps = outline.steps()[1:]
    nodes = np.tile(corners, len(steps))
    images = (steps[:, None] + outline.z[corners]).ravel()
    edge, spot, share = outline.on_edges(images, outline.tolerance[nodes])
    ends = outline.nodes[edge, :2]
    reach = np.minimum(outline.tolerance[ends], outline.tolerance[nodes[spot], None])
    inside = (np.abs(outline.z[ends] - images[spot, None]) > reach).all(axis=1)
    return _Strays(nodes[spot[inside]], images[spot[inside]], edge[inside], share[inside])


def _freedom(outline: Outline) -> Array:
    """How far each node may slide along the outline: not at all at a corner, or where the phase changes."""
    mesh = outline.mesh
    corners = mesh.triangles[:, :3]
    at = outline.z[corners]
    heights = 2 * mesh.element_areas() / np.abs(at - at[:, [1, 2, 0]]).max(axis=1)
    freedom = np.full(len(outline.z), np.inf)
    np.minimum.at(freedom, corners, _MOST_SHIFT * heights[:, None])
    return np.where(_in_one_phase(mesh) & _on_straight_outline(outline), freedom, 0)


def _in_one_phase(mesh: Mesh) -> Array:
    lowest = np.full(len(mesh.points), len(mesh.phase_names))
    highest = np.full(len(mesh.points), -1)
    np.minimum.at(lowest, mesh.triangles[:, :3], mesh.phase[:, None])
    np.maximum.at(highest, mesh.triangles[:, :3], mesh.phase[:, None])
    return lowest == highest


def _on_straight_outline(outline: Outline) -> Array:
    """By node: whether the directions in which the outline leaves it cancel."""
    start, end, middle = outline.z[outline.nodes].T
    turn = np.zeros(len(outline.z), complex)
    np.add.at(turn, outline.nodes[:, 0], (middle - start) / np.abs(middle - start))
    np.add.at(turn, outline.nodes[:, 1], (middle - end) / np.abs(middle - end))
    return np.abs(turn) < 1e-3


def _moved_together(outline: Outline, strays: _Strays) -> Mesh | None:
    """Pair strays with the nearer end of the edge that they fall on, where both may go that far. None if none may."""
    mesh = outline.mesh
    z = outline.z
    freedom = _freedom(outline)
    partner = outline.nodes[strays.edge, np.rint(strays.share).astype(int)]
    gaps = z[partner] - strays.image
    waiting = set(strays.node.tolist())
    shift = np.zeros(len(z), complex)
    for k in np.argsort(np.abs(gaps)):
        node = strays.node[k]
        other = partner[k]
        room = freedom[node] + freedom[other]
        if abs(gaps[k]) <= room and {node, other} <= waiting:
            shift[node] = gaps[k] * freedom[node] / room
            shift[other] = -gaps[k] * freedom[other] / room
            waiting -= {node, other}
    if not shift.any():
        return None
    corners = mesh.triangles[:, :3]
    shift[mesh.triangles[:, 3:]] = (shift[corners] + shift[corners[:, [1, 2, 0]]]) / 2
    return replace(mesh, points=(z + shift).view(float).reshape(-1, 2))


def _cut(outline: Outline, edges: Array, shares: Array) -> Mesh:
    """Cut elements from a point of an edge to the opposite corner; each element once."""
    mesh = outline.mesh
    z = outline.z
    elements, once = np.unique(outline.element[edges], return_index=True)
    sides = (outline.side[edges[once], None] + np.arange(3)) % 3
    t = shares[once]
    # Turned so that the cut starts on the edge 01, a share t of the way along it.
    nodes = np.take_along_axis(mesh.triangles[elements], np.hstack([sides, sides + 3]), axis=1)

    def at(along: Array, up: float = 0) -> Array:
        reference = np.column_stack([along, np.full(len(along), up)])
        return (shape_functions(reference)[:, 2] * z[nodes]).sum(axis=1)

    new = len(z) + np.arange(len(elements))
    inner = at(t / 2, 0.5)
    none = np.full(len(elements), -1)
    at_corner_0 = Triangles(
        corners=np.column_stack([nodes[:, 0], new, nodes[:, 2]]),
        middles=np.column_stack([at(t / 2), inner, z[nodes[:, 5]]]),
        middle_nodes=np.column_stack([none, none, nodes[:, 5]]),
        phase=mesh.phase[elements],
    )
    at_corner_1 = Triangles(
        corners=np.column_stack([new, nodes[:, 1:3]]),
        middles=np.column_stack([at((1 + t) / 2), z[nodes[:, 4]], inner]),
        middle_nodes=np.column_stack([none, nodes[:, 4], none]),
        phase=mesh.phase[elements],
    )
    uncut = _as_pieces(z, mesh.triangles, mesh.phase).only(~np.isin(np.arange(len(mesh.phase)), elements))
    return _with_nodes(mesh, np.append(z, at(t)), Triangles.joined([uncut, at_corner_0, at_corner_1]))
