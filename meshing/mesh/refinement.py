"""Red-green-blue refinement of a mesh, which keeps it periodic and keeps its curves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from meshing.support import Array, InputError

from .lineage import Lineage
from .mesh import Arcs, Mesh, remeshed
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
class Refinement(Lineage):
    """A finer `mesh`, and where its elements come from."""

    mesh: Mesh

    @classmethod
    def none(cls, mesh: Mesh) -> "Refinement":
        unchanged = Lineage.unchanged(len(mesh.phase))
        return cls(unchanged.parent, unchanged.corners, mesh)

    def then(self, finer: "Refinement") -> "Refinement":
        """From this one's parents to the mesh of a refinement of it."""
        both = self.followed_by(finer)
        return Refinement(both.parent, both.corners, finer.mesh)


def refined_mesh(mesh: Mesh, z: Array, triangles: Array, parent: Array, group: Array, arcs: Arcs | None) -> Mesh:
    """The same cell in new triangles with complex nodes `z`. Each has the phase of its `parent`."""
    return remeshed(mesh, z.view(float).reshape(-1, 2), triangles, mesh.phase[parent], group, arcs)


def refine(mesh: Mesh, marked: Any = None) -> Mesh:
    """Split the elements where `marked` is true (by default, all) in four, and their neighbours as needed.

    New nodes lie on the true curves if the mesh came from a `Cell`, and otherwise on its own quadratic edges.

    >>> from meshing import structured
    >>> len(refine(structured((1, 1), 2)).triangles)
    32
    """
    marked = np.ones(len(mesh.triangles), bool) if marked is None else np.asarray(marked)
    if marked.dtype != bool or marked.shape != mesh.phase.shape:
        raise InputError(f"marked must hold one boolean for each of the {len(mesh.triangles)} elements")
    return split(mesh, marked).mesh


def split(mesh: Mesh, marked: Array) -> Refinement:
    """`refine`, with the place of each child in its parent."""
    sides = _sides_from_longest(as_complex(mesh.points)[mesh.triangles[:, :3]])
    # (elements, 6): the order of each element's nodes that makes its longest edge the first.
    turned = np.hstack([sides, sides + 3])
    triangles = np.take_along_axis(mesh.triangles, turned, axis=1)
    pattern = _choose_patterns(mesh, triangles, marked)
    backwards = np.take_along_axis(runs_backwards(mesh), sides, axis=1)

    new_nodes = _NewNodes(mesh)
    children = []
    parents = []
    places = []
    for code, child_corners in _CHILDREN.items():
        elements = np.flatnonzero(pattern == code)
        if not len(elements):
            continue
        nodes = triangles[elements]
        children += new_nodes.divide(nodes, backwards[elements], child_corners)
        parents += [elements for _ in child_corners]
        places += [turned[elements][:, corners] for corners in child_corners]

    z = new_nodes.positions()
    triangles = np.concatenate(children)
    parent = np.concatenate(parents)
    arcs = mesh._arcs and _move_onto_curves(z, triangles, mesh._arcs)
    finer = refined_mesh(mesh, z, triangles, parent, new_nodes.periodic_groups(), arcs)
    return Refinement(parent, NODES[np.concatenate(places)], finer)


def _choose_patterns(mesh: Mesh, triangles: Array, marked: Array) -> Array:
    """Each element's key in `_CHILDREN`. Whoever has an edge halved has its longest one halved too."""
    edge = mesh.master[triangles[:, 3:]]
    halved = np.zeros(len(mesh.points), bool)
    halved[edge[marked]] = True
    while True:
        unclosed = halved[edge[:, 1:]].any(axis=1) & ~halved[edge[:, 0]]
        if not unclosed.any():
            return halved[edge] @ (1, 2, 4)
        halved[edge[unclosed, 0]] = True


def runs_backwards(mesh: Mesh) -> Array:
    """(elements, 3): true for just one of the two elements at an edge, so that they agree on its direction."""
    across = opposite_half_edges(mesh)
    return (across > np.arange(len(across))).reshape(-1, 3)


class _NewNodes:
    """Numbers and places the middle nodes of children, in a mesh of n nodes.

    The two on the halves of the edge through node v are n + 2v and n + 2v + 1, whichever element asks for them.
    Those inside elements follow from 3n on. Numbers that are not used are dropped afterwards.
    """

    def __init__(self, mesh: Mesh) -> None:
        self._master = mesh.master
        self._old = as_complex(mesh.points)
        self._on_edges = np.zeros(2 * len(self._old), complex)
        self._inside: list[Array] = []
        self._count = 3 * len(self._old)

    def divide(self, nodes: Array, backwards: Array, child_corners: list[tuple[int, int, int]]) -> list[Array]:
        """For each child of one pattern, its (elements, 6) nodes in the parents that have these `nodes`."""
        first = self._old[nodes[:, 0]]
        offsets = self._old[nodes] - first[:, None]
        # By the two nodes of the parent that it lies between: a middle node in each element.
        between = {ends: nodes[:, 3 + k] for k, ends in enumerate(_edges_of((0, 1, 2)))}
        children = []
        for corners in child_corners:
            for ends in _edges_of(corners):
                if ends not in between:
                    position = first + (offsets * _HALFWAY[ends]).sum(axis=1)
                    between[ends] = self._add(position, ends, nodes, backwards)
            middles = [between[ends] for ends in _edges_of(corners)]
            children.append(np.column_stack([nodes[:, corners], *middles]))
        return children

    def _add(self, position: Array, ends: tuple[int, int], nodes: Array, backwards: Array) -> Array:
        low, high = ends
        side = high - 3
        is_half_of_side = low in (side, (side + 1) % 3)
        if is_half_of_side:
            is_second_half = backwards[:, side] ^ (low != side)
            slots = 2 * nodes[:, high] + is_second_half
            self._on_edges[slots] = position
            return len(self._old) + slots
        numbers = self._count + np.arange(len(position))
        self._inside.append(position)
        self._count += len(position)
        return numbers

    def positions(self) -> Array:
        """Of all nodes, as complex numbers."""
        return np.concatenate([self._old, self._on_edges, *self._inside])

    def periodic_groups(self) -> Array:
        """By node: a number that it shares with its periodic images alone."""
        n = len(self._old)
        on_edges = n + 2 * self._master[:, None] + (0, 1)
        return np.concatenate([self._master, on_edges.ravel(), np.arange(3 * n, self._count)])


def _edges_of(corners: tuple[int, int, int]) -> list[tuple[int, int]]:
    """The edges 01, 12 and 20, each as its lower and its higher end."""
    following = (*corners[1:], corners[0])
    return [(min(ends), max(ends)) for ends in zip(corners, following)]


def _sides_from_longest(corners: Array) -> Array:
    lengths = np.abs(corners[:, [1, 2, 0]] - corners)
    # The first of the nearly longest, so that round-off does not choose between equal edges.
    longest = (lengths >= (1 - 1e-6) * lengths.max(axis=1, keepdims=True)).argmax(axis=1)
    return (longest[:, None] + np.arange(3)) % 3


def _move_onto_curves(z: Array, triangles: Array, arcs: Arcs) -> Arcs:
    """Move the new middles of edges on ovals there, as far as no element inverts. `z` is numbered by `_NewNodes`."""
    n = len(arcs.of_node)
    oval = np.concatenate([arcs.of_node, np.repeat(arcs.of_node, 2), np.full(len(z) - 3 * n, -1)])
    middles = triangles[:, 3:]
    element, side = np.nonzero((oval[middles] >= 0) & (middles >= n))
    nodes = middles[element, side]
    starts = z[triangles[element, side]]
    ends = z[triangles[element, (side + 1) % 3]]
    on_curve = edge_middles(starts, ends, arcs.ovals, oval[nodes])
    safe = z.copy()
    z[nodes] = on_curve
    untangle(z, triangles[element], safe, np.abs(z).max())
    oval[nodes[z[nodes] != on_curve]] = -1
    return Arcs(arcs.ovals, oval)
