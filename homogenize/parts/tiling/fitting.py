"""Fitting the meshes of different cells to each other, so that they are joined exactly where both are solid.

Side 4 k + s is the left, the right, the bottom or the top of kind k. Sides that meet anywhere in the layout form a
class, and all of a class get the same seams. So each kind keeps one mesh, whatever its neighbours.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from meshing.mesh import Mesh, as_complex, cut_free_edges, cut_open, fractions_of, jacobian_ratios, refine_around
from meshing.support import Array, InputError, connected_labels, equal_rows, place

from .arrangement import BESIDE, Arrangement
from .sides import Side, merging_distance, onto_sides, shared_vertices, sides_of, steps_between
from .unit_cell import Seams, UnitCell

# A class is crowded if its sides have so many times the seams that their own meshes would need (benchmarks/parts.py).
_CROWDED = 1.5
# Then kinds are parted by their neighbours, if each new kind still has so many cells to pay for its own work.
_CELLS_TO_A_KIND = 25
# From so many times the seams on, they are parted whatever that costs.
_OVERCROWDED = 12.0
# Of its shorter edge: so far a vertex may slide along its side, which spares a cut and its sliver.
_SLIDE = 0.35


def fit(
    arrangement: Arrangement, kind: Array, meshes: list[Mesh], is_drawn: list[bool], fineness: float
) -> tuple[list[UnitCell], Array]:
    """The fitted cells, and the place of each cell of the layout among them.

    Drawn cells are refined at a step between two cells, to edges of the share `fineness` of the width of their contact.
    Users' meshes are taken as they are.
    """
    opened = [cut_open(mesh)[0] for mesh in meshes]
    meshes = [mesh if drawn else onto_sides(mesh) for mesh, drawn in zip(opened, is_drawn)]
    sides = [side for mesh in meshes for side in sides_of(mesh)]
    source, kind = _part_crowded_kinds(arrangement, kind, sides)
    sides = [sides[4 * k + s] for k in source for s in range(4)]
    meshes = [meshes[k] for k in source]
    meetings = _meetings(arrangement, kind)
    for k, (foci, widths) in _steps(meetings, sides, meshes[0]).items():
        if is_drawn[source[k]]:
            meshes[k] = refine_around(meshes[k], np.array(foci), fineness * np.array(widths)).mesh
            sides[4 * k : 4 * k + 4] = sides_of(meshes[k])
    shared = _class_of_each(sides, meetings)
    units = [_fitted(mesh, sides[4 * k : 4 * k + 4], shared[4 * k : 4 * k + 4]) for k, mesh in enumerate(meshes)]
    return units, kind


class _Class:
    """Seam n of its sides lies between the `vertices` n and n + 1, and has the key `first_key` + n."""

    def __init__(self, sides: list[Side], first_key: int) -> None:
        self.vertices = shared_vertices(sides)
        self.distance = merging_distance(sides)
        self.first_key = first_key

    def snapped(self, positions: Array, reach: Array | float = 0.0) -> Array:
        """Those that are one with a shared vertex, or within `reach` of one, are put on it."""
        if not positions.size:
            return positions
        nearest = self.vertices[np.abs(positions[..., None] - self.vertices).argmin(axis=-1)]
        return np.where(np.abs(nearest - positions) <= np.maximum(reach, 1.001 * self.distance), nearest, positions)


def _class_of_each(sides: list[Side], meetings: Array) -> list[_Class]:
    by_side: dict[int, _Class] = {}
    first_key = 0
    for members in _classes(meetings, len(sides)):
        shared = _Class([sides[side] for side in members], first_key)
        by_side |= dict.fromkeys(members.tolist(), shared)
        first_key += len(shared.vertices)
    return [by_side[side] for side in range(len(sides))]


def _meetings(arrangement: Arrangement, kind: Array) -> Array:
    """(pairs, 2): a right side and the left one that it meets, or a top and a bottom."""
    pairs = []
    for side in (1, 3):
        beyond = arrangement.grid.neighbours[:, side]
        pairs.append(np.column_stack([4 * kind + side, 4 * kind[beyond] + side - 1])[beyond >= 0])
    return np.unique(np.concatenate(pairs), axis=0)


def _classes(meetings: Array, side_count: int) -> list[Array]:
    return equal_rows(connected_labels(side_count, *meetings.T)[1][:, None])


def _part_crowded_kinds(arrangement: Arrangement, kind: Array, sides: list[Side]) -> tuple[Array, Array]:
    """Where a class has too many seams, cells count as equal only if their neighbours on those sides are too.

    Returns the old kind of each new one, and the new kind of each cell.
    """
    crowding = np.ones(len(sides))
    for members in _classes(_meetings(arrangement, kind), len(sides)):
        own = [sides[side] for side in members]
        if len(own) > 2:
            crowding[members] = len(shared_vertices(own)) / max(len(side.edges) + 1 for side in own)
    neighbours = np.append(kind, -1)[arrangement.grid.neighbours]
    for limit in (_CROWDED, _OVERCROWDED):
        contexts = np.column_stack([kind, np.where(crowding.reshape(-1, 4)[kind] > limit, neighbours, -1)])
        distinct, new_kind = np.unique(contexts, axis=0, return_inverse=True)
        if len(distinct) - len(sides) / 4 <= len(kind) / _CELLS_TO_A_KIND:
            break
    return distinct[:, 0], new_kind.ravel()


def _position(mesh: Mesh, side: int, shares: Array) -> Array:
    """Of points on a side of the cell, as complex numbers."""
    vectors = mesh.lattice @ (1, 1j)
    return complex(*mesh.origin) + side % 2 * vectors[side // 2] + shares * vectors[1 - side // 2]


def _steps(meetings: Array, sides: list[Side], frame: Mesh) -> dict[int, tuple[list[complex], list[float]]]:
    """By kind: the corners that its neighbours make on its sides, and the length to resolve at each."""
    found: dict[int, tuple[list[complex], list[float]]] = defaultdict(lambda: ([], []))
    for pair in meetings.tolist():
        shares, widths = steps_between(sides[pair[0]], sides[pair[1]])
        for side in pair if len(shares) else []:
            foci, lengths = found[side // 4]
            foci += _position(frame, side % 4, shares).tolist()
            lengths += (widths * np.linalg.norm(frame.lattice[sides[side].axis])).tolist()
    return found


def _fitted(mesh: Mesh, sides: list[Side], classes: list[_Class]) -> UnitCell:
    mesh = _with_vertices_moved(mesh, sides, classes)
    sides = sides_of(mesh)
    while True:
        cuts = [_missing_vertices(side, shared) for side, shared in zip(sides, classes)]
        edges, shares = (np.concatenate(column) for column in zip(*cuts))
        if not len(edges):
            return UnitCell(*cut_open(mesh), _seams(mesh, sides, classes))
        # An element in a corner lies on two sides, and can be cut on one at a time.
        _, first, element = np.unique(edges // 3, return_index=True, return_inverse=True)
        now = edges == edges[first][element]
        mesh = cut_free_edges(mesh, edges[now], shares[now]).mesh
        sides = sides_of(mesh)


def _with_vertices_moved(mesh: Mesh, sides: list[Side], classes: list[_Class]) -> Mesh:
    """With its nodes exactly on the sides, and on the shared vertices that are near. No outline of a phase moves."""
    corners = mesh.triangles[:, :3]
    phase_of_node = np.zeros(len(mesh.points), np.int64)
    phase_of_node[corners] = mesh.phase[:, None]
    is_on_interface = np.zeros(len(mesh.points), bool)
    is_on_interface[corners[phase_of_node[corners] != mesh.phase[:, None]]] = True
    for may_slide, least_share in ((~is_on_interface, 1 / 3), (np.zeros(len(mesh.points), bool), 0)):
        moved = _moved(mesh, sides, classes, may_slide)
        is_spoilt = _qualities(moved) <= least_share * _qualities(mesh)
        if not is_spoilt.any():
            return moved
    where = place(mesh.points[corners[is_spoilt.argmax(), 0]])
    raise InputError(
        f"a cell cannot be joined to its neighbours near its point {where}, where their outlines nearly coincide",
        "make them coincide exactly, or move them apart by more than 1e-5 of the cell",
    )


def _qualities(mesh: Mesh) -> Array:
    """About the least Jacobian of each element."""
    return jacobian_ratios(as_complex(mesh.points), mesh.triangles) * np.abs(mesh.element_areas())


def _moved(mesh: Mesh, sides: list[Side], classes: list[_Class], may_slide: Array) -> Mesh:
    """`may_slide` is by node. The others move by round-off alone."""
    before = fractions_of(mesh)
    after = before.copy()
    for s, (side, shared) in enumerate(zip(sides, classes)):
        # By node: the length of its shorter edge.
        room = np.ones(len(before))
        np.minimum.at(room, side.nodes[:, :2], (side.high - side.low)[:, None])
        slides = may_slide[side.nodes[:, :2]] & ~(side.ends[..., None] == side.breaks).any(axis=-1)
        after[side.nodes[:, :2], side.axis] = shared.snapped(side.ends, _SLIDE * room[side.nodes[:, :2]] * slides)
        after[side.nodes[:, :2], 1 - side.axis] = s % 2
    moves = after - before
    moves[mesh.triangles[:, 3:]] = (moves[mesh.triangles[:, :3]] + moves[mesh.triangles[:, [1, 2, 0]]]) / 2
    points = mesh.points + moves @ mesh.lattice
    start, end, middle = np.concatenate([side.nodes for side in sides]).T
    points[middle] = (points[start] + points[end]) / 2
    return replace(mesh, points=points)


def _missing_vertices(side: Side, shared: _Class) -> tuple[Array, Array]:
    """The half-edges that a shared vertex lies inside of, and its share of the way along each."""
    is_hit = (shared.vertices == shared.snapped(side.ends)[..., None]).any(axis=(0, 1))
    missing = shared.vertices[~is_hit]
    row = side.edge_at(missing)
    start, end = side.ends[row[row >= 0]].T
    return side.edges[row[row >= 0]], (missing[row >= 0] - start) / (end - start)


def _seams(mesh: Mesh, sides: list[Side], classes: list[_Class]) -> Seams:
    of_edge = np.full(3 * len(mesh.phase), -1)
    span = np.zeros((len(of_edge), 2))
    offsets = []
    keys: list[Array] = []
    middles = []
    for s, (side, shared) in enumerate(zip(sides, classes)):
        interval = np.searchsorted(shared.vertices, side.ends.mean(axis=1)) - 1
        low = shared.vertices[interval, None]
        high = shared.vertices[interval + 1, None]
        ascending = (shared.snapped(side.ends) - low) / (high - low)
        span[side.edges] = np.where(side.ends[:, :1] < side.ends[:, 1:], ascending, 1 - ascending)
        intervals, seam = np.unique(interval, return_inverse=True)
        of_edge[side.edges] = sum(map(len, keys)) + seam
        offsets.append(np.tile(BESIDE[s], (len(intervals), 1)))
        keys.append(shared.first_key + intervals)
        middles.append(_position(mesh, s, (shared.vertices[intervals] + shared.vertices[intervals + 1]) / 2))
    return Seams(of_edge, span, np.concatenate(offsets), np.concatenate(keys), np.concatenate(middles))
