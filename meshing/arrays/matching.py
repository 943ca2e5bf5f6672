"""Finds the cell of a user's mesh, and the periodic pairs on its edges."""

import numpy as np

from meshing.geometry import points_in_boxes
from meshing.mesh import Mesh, as_complex, opposite_half_edges
from meshing.support import Array, lattice_area, place, warn

from .elements import joined, tolerances


def find_origin(points: Array, lattice: Array) -> Array:
    """Where the mesh spans the cell, its own corner; otherwise (0, 0) if it fits there, or else centred."""
    fractions = points @ np.linalg.inv(lattice)
    low, high = fractions.min(axis=0), fractions.max(axis=0)
    fits = (low > -1e-9) & (high < 1 + 1e-9)
    return np.where(high - low > 1 - 1e-4, low, np.where(fits, 0, (low + high - 1) / 2)) @ lattice


def periodic_groups(z: Array, triangles: Array, lattice: Array, origin: Array, lattice_given: bool) -> Array:
    """For each node, the lowest of its periodic images. Every node on the cell's edges is accounted for."""
    element, side = np.nonzero(np.bincount(triangles[:, 3:].ravel())[triangles[:, 3:]] == 1)
    free_edges = triangles[element[:, None], np.column_stack([side, (side + 1) % 3, side + 3])]
    nodes = np.unique(free_edges)
    fractions = (z.view(float).reshape(-1, 2) - origin) @ np.linalg.inv(lattice)
    tolerance, lengths = tolerances(z, triangles), np.linalg.norm(lattice, axis=1)
    pairs = [np.empty((0, 2), np.int64)]
    for axis in (0, 1):
        width = lattice_area(lattice) / lengths[1 - axis]
        depth, along = fractions[:, axis] * width, fractions[:, 1 - axis] * lengths[1 - axis]
        beyond = np.maximum(-depth, depth - width)[nodes] - 4 * tolerance[triangles].max()
        if beyond.max() > 0:
            raise ValueError(
                f"the node at {place(z[nodes[beyond.argmax()]])} lies outside the cell with lattice "
                f"{lattice.tolist()} at {place(origin)}: the mesh is not periodic in it, so check lattice and origin"
            )
        on_side = [np.abs(depth - level) <= 2 * tolerance for level in (0, width)]
        for own, other, step in ((0, 1, lattice[axis]), (1, 0, -lattice[axis])):
            here, there = nodes[on_side[own][nodes]], nodes[on_side[other][nodes]]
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
        f"{distances.min():.3g} away. Mesh opposite edges alike{advice}"
    )


def check_conforming(mesh: Mesh) -> None:
    """Refuse overlaps, and hanging nodes, which would act as cracks."""
    element, side = np.divmod(np.flatnonzero(opposite_half_edges(mesh) < 0), 3)
    if (excess := mesh.element_areas().sum() / mesh.cell_area) > 1 + 1e-3:
        raise ValueError(f"elements of the mesh overlap: together they cover {excess:.4g} times the cell")
    z = as_complex(mesh.points)
    start, end, middle = (z[mesh.triangles[element, k]] for k in (side, (side + 1) % 3, side + 3))
    reach = tolerances(z, mesh.triangles)[mesh.triangles[element, side + 3]]
    spots = np.column_stack([start, end, middle])
    boxes = np.column_stack([spots.real.min(1), spots.imag.min(1), spots.real.max(1), spots.imag.max(1)])
    edge, other = points_in_boxes(middle, boxes, float(reach.max(initial=0))).T
    chord = (end - start)[edge]
    t, bulge = (middle[other] - start[edge]) / chord, ((middle - start)[edge] / chord).imag
    gap = np.abs(t.imag - 4 * bulge * t.real * (1 - t.real)) * np.abs(chord)
    turn = (end - start)[other] / chord
    facing = (turn.real < 0) & (np.abs(turn.imag) < (1e-3 + 4 * np.abs(bulge)) * np.abs(turn))
    hanging = facing & (0 <= t.real) & (t.real <= 1) & (gap <= 0.1 * np.minimum(reach[edge], reach[other]))
    if hanging.any():
        raise ValueError(
            f"the mesh does not conform at {place(middle[other[hanging][0]])}: elements touch there without sharing "
            "their nodes (a hanging node), which would act as a crack. Mesh the two sides together"
        )
