"""Red-green-blue refinement of a mesh, which keeps it periodic and keeps its curves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from meshing.support import Array

from .mesh import Arcs, Mesh, compact_mesh
from .quadratic import NODES, as_complex, edge_middles, shape_functions, untangle
from .topology import opposite_half_edges

# The children of an element whose edge 0 is the longest, by which edges are halved (bit k for edge k).
_CHILDREN = {
    0: [(0, 1, 2)],
    1: [(0, 3, 2), (3, 1, 2)],
    3: [(0, 3, 2), (3, 1, 4), (3, 4, 2)],
    5: [(0, 3, 5), (5, 3, 2), (3, 1, 2)],
    7: [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)],
}


# The values of the six shape functions halfway between any two nodes.
_HALFWAY = shape_functions(((NODES[:, None] + NODES) / 2).reshape(-1, 2))[:, 2].reshape(6, 6, 6)


@dataclass(frozen=True, eq=False)
class Refinement:
    """A finer mesh. Element e lies in the element `parent[e]`, between the reference points `corners[e]`."""

    mesh: Mesh
    parent: Array
    corners: Array

    @classmethod
    def none(cls, mesh: Mesh) -> "Refinement":
        m = len(mesh.phase)
        return cls(mesh, np.arange(m), np.broadcast_to(NODES[:3], (m, 3, 2)))

    def then(self, finer: "Refinement") -> "Refinement":
        """From this one's parents to the mesh of a refinement of it."""
        outer = self.corners[finer.parent]
        return Refinement(
            finer.mesh, self.parent[finer.parent], outer[:, :1] + finer.corners @ (outer[:, 1:] - outer[:, :1])
        )

    def areas(self) -> Array:
        """Each element's share of its parent's reference triangle."""
        sides = self.corners[:, 1:] - self.corners[:, :1]
        return sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]

    def nodes(self) -> Array:
        """(elements, 6, 2): the reference points of all six nodes."""
        return np.concatenate([self.corners, (self.corners + self.corners[:, [1, 2, 0]]) / 2], axis=1)


def refine(mesh: Mesh, marked: Any = None) -> Mesh:
    """Split the elements where `marked` is true (by default, all) in four, and their neighbours as needed.

    New nodes lie on the true curves if the mesh came from a `Cell`, and otherwise on its own quadratic edges.

    >>> from meshing import structured
    >>> len(refine(structured((1, 1), 2)).triangles)
    32
    """
    marked = np.ones(len(mesh.triangles), bool) if marked is None else np.asarray(marked)
    if marked.dtype != bool or marked.shape != mesh.phase.shape:
        raise ValueError(f"marked must hold one boolean for each of the {len(mesh.triangles)} elements")
    return split(mesh, marked).mesh


def split(mesh: Mesh, marked: Array) -> Refinement:
    z = as_complex(mesh.points)
    n = len(mesh.points)
    sides = _sides_from_longest(z[mesh.triangles[:, :3]])
    # Each element is turned so that its longest edge is the first.
    turned = np.hstack([sides, sides + 3])
    triangles = np.take_along_axis(mesh.triangles, turned, axis=1)
    edge = mesh.master[triangles[:, 3:]]
    halved = np.zeros(n, bool)
    halved[edge[marked]] = True
    while (unclosed := halved[edge[:, 1:]].any(axis=1) & ~halved[edge[:, 0]]).any():
        halved[edge[unclosed, 0]] = True

    # The new nodes on the edge through node v are n + 2v and n + 2v + 1, in an order that both its elements agree on.
    half_edges = 3 * np.arange(len(triangles))[:, None] + sides
    backwards = opposite_half_edges(mesh)[half_edges] > half_edges
    positions = [np.concatenate([z, np.zeros(2 * n)])]
    count = 3 * n
    children = []
    parents = []
    places = []
    pattern = halved[edge] @ (1, 2, 4)
    for code, corners in _CHILDREN.items():
        elements = np.flatnonzero(pattern == code)
        if not len(elements):
            continue
        nodes = triangles[elements]
        offsets = z[nodes] - z[nodes[:, :1]]
        between = {frozenset((k, (k + 1) % 3)): nodes[:, 3 + k] for k in range(3)}
        for pair in dict.fromkeys(frozenset((c[k], c[(k + 1) % 3])) for c in corners for k in range(3)):
            if pair in between:
                continue
            low, high = sorted(pair)
            position = z[nodes[:, 0]] + (offsets * _HALFWAY[low, high]).sum(axis=1)
            if low < 3 and low in (high - 3, (high - 2) % 3):
                between[pair] = n + 2 * nodes[:, high] + (backwards[elements, high - 3] ^ (low != high - 3))
                positions[0][between[pair]] = position
            else:
                between[pair] = count + np.arange(len(elements))
                positions.append(position)
                count += len(elements)
        for child in corners:
            middles = [between[frozenset((child[k], child[(k + 1) % 3]))] for k in range(3)]
            children.append(np.column_stack([nodes[:, child], *middles]))
            parents.append(elements)
            places.append(turned[elements][:, child])

    z = np.concatenate(positions)
    triangles = np.concatenate(children)
    group = np.concatenate([mesh.master, (n + 2 * mesh.master[:, None] + (0, 1)).ravel(), np.arange(3 * n, count)])
    arcs = mesh._arcs and _move_onto_curves(z, triangles, mesh._arcs)
    parent = np.concatenate(parents)
    points = z.view(float).reshape(-1, 2)
    finer = compact_mesh(
        points, triangles, mesh.phase[parent], mesh.phase_names, mesh.lattice, mesh.origin, group, arcs
    )
    return Refinement(finer, parent, NODES[np.concatenate(places)])


def _sides_from_longest(corners: Array) -> Array:
    lengths = np.abs(corners[:, [1, 2, 0]] - corners)
    # The first of the nearly longest, so that round-off does not choose between equal edges.
    longest = (lengths >= (1 - 1e-6) * lengths.max(axis=1, keepdims=True)).argmax(axis=1)
    return (longest[:, None] + np.arange(3)) % 3


def _move_onto_curves(z: Array, triangles: Array, arcs: Arcs) -> Arcs:
    n = len(arcs.of_node)
    oval = np.concatenate([arcs.of_node, np.repeat(arcs.of_node, 2), np.full(len(z) - 3 * n, -1)])
    element, side = np.nonzero((oval[triangles[:, 3:]] >= 0) & (triangles[:, 3:] >= n))
    nodes = triangles[element, 3 + side]
    safe = z.copy()
    ends = z[triangles[element, side]], z[triangles[element, (side + 1) % 3]]
    z[nodes] = on_curve = edge_middles(*ends, arcs.ovals, oval[nodes])
    untangle(z, triangles[element], safe, np.abs(z).max())
    oval[nodes[z[nodes] != on_curve]] = -1
    return Arcs(arcs.ovals, oval)
