"""Local changes to a mesh without periodic images: new vertices on its outline, and finer elements around points."""

import numpy as np

from meshing.support import Array, runs

from .lineage import points_within
from .mesh import Arcs, Mesh
from .quadratic import NODES, as_complex, shape_functions
from .refinement import Refinement, refined_mesh, split

# Around a focus, edges may grow by this share of their distance. Less takes more elements for the same singular corner.
_GROWTH = 0.9


def refine_around(mesh: Mesh, foci: Array, sizes: Array) -> Refinement:
    """Split elements until their edges are no longer than `sizes` at the complex `foci`, and grow from there."""
    refinement = Refinement.none(mesh)
    while True:
        corners = as_complex(refinement.mesh.points)[refinement.mesh.triangles[:, :3]]
        longest = np.abs(corners - corners[:, [1, 2, 0]]).max(axis=1)
        distances = np.abs(corners.mean(axis=1)[:, None] - foci)
        marked = longest > np.maximum(sizes, _GROWTH * distances).min(axis=1)
        if not marked.any():
            return refinement
        refinement = refinement.then(split(refinement.mesh, marked))


def cut_free_edges(mesh: Mesh, edges: Array, shares: Array) -> Refinement:
    """Put a vertex on each of the free half-edges `edges`, at its share of the way along it.

    The element becomes a fan of triangles from its far corner, and keeps its shape exactly. It may have several cuts,
    but on one edge only.
    """
    cut_edges, cut_counts = np.unique(edges, return_counts=True)
    element, side = np.divmod(cut_edges, 3)
    # By child: the fan that it is in, and the corners of its parent from the start of the edge.
    fan, place = runs(cut_counts + 1)
    sides = (side[fan, None] + np.arange(3)) % 3
    is_first = place == 0
    is_last = place == cut_counts[fan]
    reference = _fan_corners(shares[np.lexsort((shares, edges))], is_first, is_last)
    in_fans = Refinement(element[fan], points_within(NODES[sides], reference), mesh)

    old_nodes = np.take_along_axis(mesh.triangles[in_fans.parent], np.hstack([sides, sides + 3]), axis=1)
    children = _number_fans(old_nodes, is_first, is_last, len(mesh.points))
    z = _place_nodes(in_fans, children)
    arcs = mesh._arcs and Arcs(mesh._arcs.ovals, np.append(mesh._arcs.of_node, np.full(3 * len(fan), -1)))
    uncut = np.delete(np.arange(len(mesh.phase)), element)
    parent = np.concatenate([uncut, in_fans.parent])
    triangles = np.concatenate([mesh.triangles[uncut], children])
    corners = np.concatenate([np.broadcast_to(NODES[:3], (len(uncut), 3, 2)), in_fans.corners])
    return Refinement(parent, corners, refined_mesh(mesh, z, triangles, parent, np.arange(len(z)), arcs))


def _fan_corners(shares: Array, is_first: Array, is_last: Array) -> Array:
    """(children, 3, 2): as reference points of a parent whose edge 0 is cut at the `shares`, in turn."""
    corners = np.zeros((len(is_first), 3, 2))
    corners[~is_first, 0, 0] = shares
    corners[~is_last, 1, 0] = shares
    corners[is_last, 1, 0] = 1
    corners[:, 2, 1] = 1
    return corners


def _number_fans(old_nodes: Array, is_first: Array, is_last: Array, first_new: int) -> Array:
    """Each child has three new numbers: the middle of its base, the end of that, and the middle of the spoke there."""
    base = first_new + 3 * np.arange(len(old_nodes))
    end = np.where(is_last, old_nodes[:, 1], base + 1)
    spoke = np.where(is_last, old_nodes[:, 4], base + 2)
    start = np.where(is_first, old_nodes[:, 0], np.roll(end, 1))
    spoke_before = np.where(is_first, old_nodes[:, 5], np.roll(spoke, 1))
    return np.column_stack([start, end, old_nodes[:, 2], base, spoke, spoke_before])


def _place_nodes(in_fans: Refinement, children: Array) -> Array:
    """All nodes as complex numbers, the new ones by the shape functions of their parents."""
    old = as_complex(in_fans.mesh.points)
    weights = shape_functions(in_fans.nodes().reshape(-1, 2))[:, 2].reshape(-1, 6, 6)
    parents = old[in_fans.mesh.triangles[in_fans.parent]]
    z = np.zeros(len(old) + 3 * len(children), complex)
    z[children] = parents[:, :1] + (weights * (parents - parents[:, :1])[:, None]).sum(axis=2)
    z[: len(old)] = old
    return z
