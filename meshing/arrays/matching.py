"""Finds the cell of a user's mesh, and the periodic pairs on its edges."""

import numpy as np

from meshing.mesh import Mesh, as_complex, compact_mesh, has_other_outline
from meshing.support import Array, lattice_area, place, warn

from .contacts import Outline
from .elements import joined, tolerances


def find_origin(points: Array, lattice: Array) -> Array:
    """Where the mesh spans the cell, its own corner; otherwise (0, 0) if it fits there, or else centred."""
    fractions = points @ np.linalg.inv(lattice)
    low = fractions.min(axis=0)
    high = fractions.max(axis=0)
    fits = (low > -1e-9) & (high < 1 + 1e-9)
    return np.where(np.abs(high - low - 1) < 1e-4, low, np.where(fits, 0, (low + high - 1) / 2)) @ lattice


_WAYS_OUT = (
    'Mesh opposite edges alike, or pass edges="match" to add the missing nodes, or edges="mirror" to reflect the sample'
)


def made_periodic(mesh: Mesh, lattice_given: bool, pores_expected: bool) -> Mesh:
    """Join the nodes of a mesh to their periodic images, and check that it then conforms."""
    z = as_complex(mesh.points)
    lattice = mesh.lattice
    tiled = has_other_outline(mesh)
    if tiled:
        group = _images_on_any_outline(Outline(mesh))
    else:
        group = _images_on_opposite_edges(z, mesh.triangles, lattice, mesh.origin, lattice_given or pores_expected)
    mesh = compact_mesh(mesh.points.copy(), mesh.triangles, mesh.phase, mesh.phase_names, lattice, mesh.origin, group)
    _check_conforming(mesh, tiled)
    middles = np.unique(mesh.triangles[:, 3:])
    directions = np.linalg.matrix_rank(
        np.rint((mesh.points - mesh.points[mesh.master])[middles] @ np.linalg.inv(lattice))
    )
    if directions == 0 and tiled:
        raise ValueError(f"the mesh is not periodic: no edge meets its image under lattice {lattice.tolist()}")
    if directions == 1 and tiled:
        warn(
            f"the mesh meets its images in one direction only, as a strip: check every digit of lattice "
            f"{lattice.tolist()}"
        )
    if directions == 1 and not (lattice_given or pores_expected):
        warn(
            "the mesh meets its images in one direction only, and is taken for a strip in its bounding box: if it is a "
            "hexagon or another tile, or has pores beside it, pass lattice="
        )
    return mesh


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
        pairs.append(
            found[(distance <= outline.tolerance[found].min(axis=1)) & (is_middle[nodes] == is_middle[found[:, 1]])]
        )
    return joined(len(outline.z), np.concatenate(pairs))


def _images_on_opposite_edges(z: Array, triangles: Array, lattice: Array, origin: Array, lattice_given: bool) -> Array:
    """For each node, the lowest of its periodic images. Every node on the cell's edges is accounted for."""
    element, side = np.nonzero(np.bincount(triangles[:, 3:].ravel())[triangles[:, 3:]] == 1)
    free_edges = triangles[element[:, None], np.column_stack([side, (side + 1) % 3, side + 3])]
    nodes = np.unique(free_edges)
    fractions = (z.view(float).reshape(-1, 2) - origin) @ np.linalg.inv(lattice)
    tolerance = tolerances(z, triangles)
    lengths = np.linalg.norm(lattice, axis=1)
    pairs = [np.empty((0, 2), np.int64)]
    for axis in (0, 1):
        width = lattice_area(lattice) / lengths[1 - axis]
        depth = fractions[:, axis] * width
        along = fractions[:, 1 - axis] * lengths[1 - axis]
        beyond = np.maximum(-depth, depth - width)[nodes] - 4 * tolerance[triangles].max()
        if beyond.max() > 0:
            raise ValueError(
                f"the node at {place(z[nodes[beyond.argmax()]])} lies outside the cell with lattice "
                f"{lattice.tolist()} at {place(origin)}: the mesh is not periodic in it, so check lattice and origin"
            )
        on_side = [np.abs(depth - level) <= 2 * tolerance for level in (0, width)]
        for own, other, step in ((0, 1, lattice[axis]), (1, 0, -lattice[axis])):
            here = nodes[on_side[own][nodes]]
            there = nodes[on_side[other][nodes]]
            partner = there[_nearest(along[there], along[here])] if len(there) else here
            matched = np.abs(along[here] - along[partner]) <= np.minimum(tolerance[here], tolerance[partner])
            matched &= partner != here
            pairs.append(np.column_stack([here, partner])[matched])
            if matched.all():
                continue
            # Solid may face a pore across the edge, but only a given lattice tells that from a mistake.
            spans = np.sort(along[free_edges[on_side[other][free_edges].all(axis=1), :2]], axis=1)
            facing_solid = np.searchsorted(np.sort(spans[:, 0]), along[here]) > np.searchsorted(
                np.sort(spans[:, 1]), along[here]
            )
            faulty = ~matched & (facing_solid | (not lattice_given))
            node = here[np.argmax(faulty if faulty.any() else ~matched)]
            if faulty.any():
                raise ValueError(_unmatched(z, node, there if len(there) else nodes, complex(*step), lattice_given))
            warn(
                f"{np.count_nonzero(~matched)} nodes on the cell's edge have no partner and are taken to face a pore, "
                f"the first at {place(z[node])}"
            )
    return joined(len(z), np.concatenate(pairs))


def _nearest(values: Array, targets: Array) -> Array:
    order = np.argsort(values)
    return order[np.searchsorted((values[order[1:]] + values[order[:-1]]) / 2, targets)]


def _unmatched(z: Array, node: int, candidates: Array, step: complex, lattice_given: bool) -> str:
    # Corners are numbered first, so the first unmatched node is one of the user's own if any is.
    distances = np.abs(z[candidates] - z[node] - step)
    nearest = candidates[distances.argmin()]
    advice = "" if lattice_given else ". If the cell is skew, or solid faces a pore across its edge, pass lattice="
    return (
        f"the mesh is not periodic: node {node} (counting from 0) at {place(z[node])} is unmatched. Its partner should "
        f"be at {place(z[node] + step)}, and the nearest is node {nearest} at {place(z[nearest])}, "
        f"{distances.min():.3g} away. {_WAYS_OUT}{advice}"
    )


def _check_conforming(mesh: Mesh, tiled: bool) -> None:
    """Refuse overlaps, and edges that touch without sharing their nodes, which would act as cracks."""
    outline = Outline(mesh)
    if (excess := mesh.element_areas().sum() / mesh.cell_area) > 1 + 1e-3:
        raise ValueError(f"elements of the mesh overlap: together they cover {excess:.4g} times the cell")
    for step in (outline.steps() if tiled else [0j]) if len(outline.nodes) else []:
        touching = outline.nodes[outline.touching(step), 2]
        buried = outline.buried(step)
        if not len(touching) and not len(buried):
            continue
        where = place(outline.z[[*touching, *buried][0]])
        if step:
            fault = (
                f"has other nodes than the side that it meets, or lattice lacks digits. {_WAYS_OUT}"
                if len(touching)
                else "overlaps the mesh: check lattice"
            )
            raise ValueError(f"the mesh is not periodic: moved by {place(step)}, its outline at {where} {fault}")
        fault = "touch there without sharing their nodes (a hanging node)" if len(touching) else "overlap there"
        raise ValueError(
            f"the mesh does not conform at {where}: elements {fault}, as when parts are meshed apart and tied, which "
            "would act as a crack. Mesh the parts together, so that they share the nodes of their interface"
        )
