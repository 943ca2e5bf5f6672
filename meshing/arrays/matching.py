"""Finds the cell of a user's mesh, and the periodic pairs on its edges."""

from dataclasses import dataclass

import numpy as np

from meshing.mesh import Mesh, as_complex, compact_mesh, edge_nodes, fractions_of, has_other_outline
from meshing.support import Array, InputError, place, warn

from .contacts import Outline
from .cracks import hanging_edges, images_along_edges
from .elements import joined, tolerances

_WAYS_OUT = (
    'Mesh opposite edges alike, or pass edges="match" to add the missing nodes, or edges="mirror" to reflect the sample'
)


class NotPeriodicError(InputError):
    """The mesh does not meet its periodic images node for node."""


def find_origin(points: Array, lattice: Array) -> Array:
    """Where the mesh spans the cell, its own corner; otherwise (0, 0) if it fits there, or else centred."""
    fractions = (points @ np.linalg.inv(lattice)).T.copy()
    low = fractions.min(axis=1)
    high = fractions.max(axis=1)
    spans = np.abs(high - low - 1) < 1e-4
    fits = (low > -1e-9) & (high < 1 + 1e-9)
    centred = (low + high - 1) / 2
    return np.select([spans, fits], [low, 0], centred) @ lattice


def made_periodic(mesh: Mesh, may_face_pores: bool, may_have_cracks: bool) -> Mesh:
    """Join the nodes of a mesh to their periodic images, and check that it then conforms.

    Solid may face a pore across the cell's edge, but only a given lattice or given pores tell that from a mistake.
    """
    tiled = has_other_outline(mesh)
    group = _images_on_any_outline(Outline(mesh)) if tiled else _images_on_opposite_edges(mesh, may_face_pores)
    if may_have_cracks:
        group = images_along_edges(Outline(mesh), group)
    points = mesh.points.copy()
    mesh = compact_mesh(points, mesh.triangles, mesh.phase, mesh.phase_names, mesh.lattice, mesh.origin, group)
    _check_conforming(mesh, tiled, may_have_cracks)
    _check_directions(mesh, tiled, may_face_pores)
    return mesh


def _check_directions(mesh: Mesh, tiled: bool, may_face_pores: bool) -> None:
    """A mesh that is joined to its images in fewer than two directions may have been given the wrong lattice."""
    middles = mesh.triangles[:, 3:].ravel()
    copies = middles[mesh.master[middles] != middles]
    steps = np.rint((mesh.points[copies] - mesh.points[mesh.master[copies]]) @ np.linalg.inv(mesh.lattice))
    directions = np.linalg.matrix_rank(steps) if len(steps) else 0
    lattice = mesh.lattice.tolist()
    if directions == 0 and tiled:
        raise NotPeriodicError(f"the mesh is not periodic: no edge meets its image under lattice {lattice}")
    if directions == 1 and tiled:
        warn(f"the mesh meets its images in one direction only, as a strip: check every digit of lattice {lattice}")
    if directions == 1 and not may_face_pores:
        warn(
            "the mesh meets its images in one direction only, and is taken for a strip in its bounding box: "
            "if it is a hexagon or another tile, or has pores beside it, pass lattice="
        )


def _images_on_any_outline(outline: Outline) -> Array:
    """For each node, the lowest of its periodic images."""
    from scipy.spatial import cKDTree

    nodes = np.unique(outline.nodes)
    is_middle = np.isin(np.arange(len(outline.z)), outline.nodes[:, 2])
    tree = cKDTree(outline.mesh.points[nodes])
    pairs = [np.empty((0, 2), np.int64)]
    for step in outline.steps()[1:]:
        distance, nearest = tree.query(outline.mesh.points[nodes] + (step.real, step.imag))
        found = np.column_stack([nodes, nodes[nearest]])
        close = distance <= outline.tolerance[found].min(axis=1)
        alike = is_middle[nodes] == is_middle[found[:, 1]]
        pairs.append(found[close & alike])
    return joined(len(outline.z), np.concatenate(pairs))


@dataclass(frozen=True)
class _Rim:
    """The element edges that lack a neighbour, before any node has an image.

    Attributes
    ----------
    z, tolerance : by node of the mesh, its position and how far round-off may have moved it.
    edges : (edges, 3) the start, the end and the middle of each.
    nodes : all nodes of `edges`, in ascending order.
    """

    z: Array
    tolerance: Array
    edges: Array
    nodes: Array


@dataclass(frozen=True)
class _Side:
    """One of the cell's four edges.

    Attributes
    ----------
    holds : by node of the mesh, whether it lies on this side.
    along : by node of the mesh, its distance along this side, which its image on the opposite one shares.
    step : the lattice vector to the opposite side.
    """

    holds: Array
    along: Array
    step: complex


def _images_on_opposite_edges(mesh: Mesh, may_face_pores: bool) -> Array:
    """For each node, the lowest of its periodic images. Every node on the cell's edges is accounted for."""
    rim = _find_rim(mesh)
    pairs = []
    for axis in (0, 1):
        near, far = _sides_across(mesh, rim, axis)
        pairs.append(_pair_nodes(rim, near, far, may_face_pores))
        pairs.append(_pair_nodes(rim, far, near, may_face_pores))
    return joined(len(mesh.points), np.concatenate(pairs))


def _find_rim(mesh: Mesh) -> _Rim:
    z = as_complex(mesh.points)
    middles = mesh.triangles[:, 3:]
    edges = edge_nodes(mesh, np.flatnonzero(np.bincount(middles.ravel())[middles] == 1))
    return _Rim(z, tolerances(z, mesh.triangles), edges, np.unique(edges))


def _sides_across(mesh: Mesh, rim: _Rim, axis: int) -> tuple[_Side, _Side]:
    """The sides at the start and at the end of one lattice vector. No node may lie beyond them."""
    fractions = fractions_of(mesh)
    side_length = np.linalg.norm(mesh.lattice, axis=1)[1 - axis]
    width = mesh.cell_area / side_length
    depth = fractions[:, axis] * width
    along = fractions[:, 1 - axis] * side_length
    beyond = np.maximum(-depth, depth - width)[rim.nodes] - 4 * rim.tolerance[mesh.triangles].max()
    if beyond.max() > 0:
        where = place(rim.z[rim.nodes[beyond.argmax()]])
        cell = f"the cell with lattice {mesh.lattice.tolist()} at {place(mesh.origin)}"
        raise NotPeriodicError(
            f"the node at {where} lies outside {cell}", "the mesh is not periodic in it, so check lattice and origin"
        )
    step = complex(*mesh.lattice[axis])
    near = _Side(np.abs(depth) <= 2 * rim.tolerance, along, step)
    far = _Side(np.abs(depth - width) <= 2 * rim.tolerance, along, -step)
    return near, far


def _pair_nodes(rim: _Rim, own: _Side, opposite: _Side, may_face_pores: bool) -> Array:
    """Rows (node on `own`, its image on `opposite`). A node without an image is refused, or warned of."""
    here = rim.nodes[own.holds[rim.nodes]]
    there = rim.nodes[opposite.holds[rim.nodes]]
    partner = there[_nearest(own.along[there], own.along[here])] if len(there) else here
    gap = np.abs(own.along[here] - own.along[partner])
    matched = (gap <= np.minimum(rim.tolerance[here], rim.tolerance[partner])) & (partner != here)
    lonely = here[~matched]
    if len(lonely):
        faulty = lonely[_faces_solid(rim, opposite, lonely)] if may_face_pores else lonely
        if len(faulty):
            # Corners are numbered first, so the first unmatched node is one of the user's own if any is.
            raise _unmatched(rim.z, faulty[0], there if len(there) else rim.nodes, own.step, may_face_pores)
        warn(
            f"{len(lonely)} nodes on the cell's edge have no partner and are taken to face a pore, "
            f"the first at {place(rim.z[lonely[0]])}"
        )
    return np.column_stack([here, partner])[matched]


def _faces_solid(rim: _Rim, opposite: _Side, nodes: Array) -> Array:
    """Whether more element edges on the opposite side have begun before each node than have ended."""
    on_side = opposite.holds[rim.edges].all(axis=1)
    spans = np.sort(opposite.along[rim.edges[on_side, :2]], axis=1)
    begun = np.searchsorted(np.sort(spans[:, 0]), opposite.along[nodes])
    ended = np.searchsorted(np.sort(spans[:, 1]), opposite.along[nodes])
    return begun > ended


def _nearest(values: Array, targets: Array) -> Array:
    """For each target, the index of the nearest of `values`."""
    order = np.argsort(values)
    halfway = (values[order[1:]] + values[order[:-1]]) / 2
    return order[np.searchsorted(halfway, targets)]


def _unmatched(z: Array, node: int, candidates: Array, step: complex, may_face_pores: bool) -> NotPeriodicError:
    distances = np.abs(z[candidates] - z[node] - step)
    nearest = candidates[distances.argmin()]
    cause = (
        f"the mesh is not periodic: node {node} (counting from 0) at {place(z[node])} is unmatched. "
        f"Its partner should be at {place(z[node] + step)}, "
        f"and the nearest is node {nearest} at {place(z[nearest])}, {distances.min():.3g} away"
    )
    way_out = _WAYS_OUT
    if not may_face_pores:
        way_out += ". If the cell is skew, or solid faces a pore across its edge, pass lattice="
    return NotPeriodicError(cause, way_out)


def _check_conforming(mesh: Mesh, tiled: bool, may_have_cracks: bool) -> None:
    """Refuse overlaps, and edges that touch without sharing their nodes, which would act as cracks."""
    outline = Outline(mesh)
    coverage = mesh.element_areas().sum() / mesh.cell_area
    if coverage > 1 + 1e-3:
        raise InputError(f"elements of the mesh overlap: together they cover {coverage:.4g} times the cell")
    if not len(outline.nodes):
        return
    steps = outline.steps() if tiled else [0j]
    for step in steps:
        touching = outline.touching(step)
        if may_have_cracks and not step:
            touching = hanging_edges(outline, np.unique(touching))
        if len(touching):
            raise _hanging_nodes(place(outline.z[outline.nodes[touching[0], 2]]), step)
        buried = outline.buried(step)
        if len(buried):
            raise _overlap(place(outline.z[buried[0]]), step)


def _hanging_nodes(where: str, step: complex) -> InputError:
    if step:
        return _misfit(where, step, "has other nodes than the side that it meets, or lattice lacks digits", _WAYS_OUT)
    return _not_conforming(where, "touch there without sharing their nodes (a hanging node)")


def _overlap(where: str, step: complex) -> InputError:
    if step:
        return _misfit(where, step, "overlaps the mesh", "check lattice")
    return _not_conforming(where, "overlap there")


def _misfit(where: str, step: complex, fault: str, way_out: str) -> NotPeriodicError:
    cause = f"the mesh is not periodic: moved by {place(step)}, its outline at {where} {fault}"
    return NotPeriodicError(cause, way_out)


def _not_conforming(where: str, fault: str) -> InputError:
    return InputError(
        f"the mesh does not conform at {where}: elements {fault}, "
        "as when parts are meshed apart and tied, which would act as a crack",
        "Mesh the parts together, so that they share the nodes of their interface; a crack needs doubled nodes, "
        "and cracks=True",
    )
