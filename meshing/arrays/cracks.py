"""Doubled nodes: the seams that they form are welded, or stay open as cracks."""

from typing import Any

import numpy as np

from meshing.mesh import Mesh
from meshing.support import Array, InputError, connected_labels, place, plural, warn

from .contacts import Outline
from .elements import Triangles, free_half_edges, joined, pairs_in_one_place


def check_cracks(cracks: Any) -> bool | None:
    if cracks is not None and not isinstance(cracks, bool | np.bool_):
        raise InputError(f"cracks must be True, False or None, got {cracks!r}")
    return None if cracks is None else bool(cracks)


def find_seams(edge: Array, merged: Array) -> Array:
    """(seams, 2): the half-edges that have an `edge` each, and one together once their corners are `merged`."""
    free = free_half_edges(edge)
    return free[_with_same_ends(_ends(merged, free))]


def _with_same_ends(ends: Array) -> Array:
    """(pairs, 2): the rows that hold the same two nodes."""
    return _equal_neighbours(ends.min(axis=1) * (ends.max(initial=0) + 1) + ends.max(axis=1))


def _ends(corners: Array, half_edges: Array) -> Array:
    """The nodes where each starts and ends, along a new last axis."""
    element, side = np.divmod(half_edges, 3)
    return np.stack([corners[element, side], corners[element, (side + 1) % 3]], axis=-1)


def _equal_neighbours(keys: Array) -> Array:
    """(pairs, 2): the places of equal keys."""
    order = np.argsort(keys, kind="stable")
    first = np.flatnonzero(np.diff(keys[order]) == 0)
    return np.column_stack([order[first], order[first + 1]])


def _facing_nodes(ends: Array) -> Array:
    """(pairs, 2), from the (pairs, 2, 2) ends of half-edges that face each other, and so run in opposite senses."""
    return np.column_stack([ends[:, 0].ravel(), ends[:, 1, ::-1].ravel()])


def welded_along(triangles: Triangles, seams: Array, node_count: int) -> Triangles:
    corners = joined(node_count, _facing_nodes(_ends(triangles.corners, seams)))[triangles.corners]
    middle_nodes = triangles.middle_nodes.copy()
    middle_nodes.flat[seams.ravel()] = -1
    return triangles._replace(corners=corners, middle_nodes=middle_nodes)


def warn_of_welds(z: Array, corners: Array, seams: Array) -> None:
    if not len(seams):
        return
    facing = _facing_nodes(_ends(corners, seams[:1]))
    doubled = facing[facing[:, 0] != facing[:, 1], 0]
    # Between two shared corners, the middle is what is doubled.
    where = place(z[doubled[0]] if len(doubled) else z[facing].mean())
    count = f"{len(seams):,} element {plural('edge', len(seams))}"
    warn(
        f"doubled nodes are merged along {count}, the first at {where}: pass cracks=True if that seam is a crack or a "
        "debonded interface, or cracks=False to weld it in silence"
    )


def images_along_edges(outline: Outline, group: Array) -> Array:
    """For each node, the lowest of its periodic images, of which `group` has those of the middles right.

    Where a crack crosses the cell's edge, position cannot tell which of two nodes is an image. Their edges can.
    """
    edges = outline.nodes[_equal_neighbours(group[outline.nodes[:, 2]])]
    return joined(len(group), np.concatenate([edges[:, :, 2], _facing_nodes(edges[:, :, :2])]))


def hanging_edges(outline: Outline, touching: Array) -> Array:
    """Those of the `touching` edges that are on no crack. A crack has doubled corners, or two edges with the same ends.

    Its faces need not have all their nodes in common, as they do not after refinement.
    """
    if not len(touching):
        return touching
    ends = outline.nodes[touching, :2]
    masters = outline.mesh.master[ends]
    _, line = connected_labels(len(outline.z), *masters.T)
    doubled = pairs_in_one_place(outline.z, np.unique(ends), outline.tolerance).ravel()
    twins = _with_same_ends(ends)
    on_cracks = np.append(outline.mesh.master[doubled], masters[twins])
    return touching[~np.isin(line[masters[:, 0]], line[on_cracks])]


def crack_faces(mesh: Mesh, joined_otherwise: Array | None = None) -> Array:
    """The free half-edges that lie on others. `joined_otherwise` marks half-edges that are not free after all."""
    outline = Outline(mesh, joined_otherwise)
    if not len(outline.nodes):
        return np.empty(0, np.int64)
    return outline.half_edges[np.unique(outline.touching(0j))]
