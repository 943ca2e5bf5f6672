"""The sides of cells that meet others of another kind: where each is solid, and the vertices that all must share."""

import bisect
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from meshing.mesh import Mesh, edge_nodes, fractions_of, opposite_half_edges
from meshing.support import Array

from .arrangement import BESIDE
from .unit_cell import sides_faced

# Of its own spacing: a vertex this near to a shared one is not shared itself. Less makes more unknowns.
_LEAST_GAP = 0.6
# Of a lattice vector: the mesher puts nodes on the sides to round-off, and keeps any gap that is wider than this.
_EXACTLY = 5e-10
# Of a side: vertices of two cells that lie nearer are one, as files keep six digits.
_SAME_VERTEX = 2e-6


class Side:
    """The half-edges of a mesh on one side of its cell, in ascending order. Positions are shares of the side.

    Attributes
    ----------
    axis : the lattice vector that the side runs along.
    nodes, ends : (half-edges, 3) as `edge_nodes`; and (half-edges, 2), the positions of the start and of the end.
    low, high : the same two, in order.
    """

    def __init__(self, mesh: Mesh, edges: Array, nodes: Array, axis: int, fractions: Array) -> None:
        self.axis = axis
        order = np.argsort(fractions[nodes[:, 2], axis])
        self.edges = edges[order]
        self.nodes = nodes[order]
        self.ends = fractions[self.nodes[:, :2], axis]
        self.low = np.minimum(*self.ends.T)
        self.high = np.maximum(*self.ends.T)
        self._phase = mesh.phase[self.edges // 3]

    @cached_property
    def breaks(self) -> Array:
        """The positions where solid starts or ends, or where its phase changes."""
        shares_a_node = (self.nodes[1:, 0] == self.nodes[:-1, 1]) | (self.nodes[1:, 1] == self.nodes[:-1, 0])
        broken = ~shares_a_node | (self._phase[1:] != self._phase[:-1])
        inner = [self.low[1:][broken], self.high[:-1][broken]]
        return np.unique(np.concatenate([self.low[:1], *inner, self.high[-1:]]))

    def edge_at(self, positions: Array) -> Array:
        """The row of the half-edge that holds each position, or -1 in a pore."""
        row = np.searchsorted(self.low, positions) - 1
        return np.where(positions < np.append(self.high, -1)[row], row, -1)


def sides_of(mesh: Mesh) -> list[Side]:
    """Left, right, bottom and top, of a mesh without periodic images."""
    free = np.flatnonzero(opposite_half_edges(mesh) < 0)
    nodes = edge_nodes(mesh, free)
    fractions = fractions_of(mesh)
    faced = sides_faced(mesh, fractions[nodes], _EXACTLY)
    on_sides = (faced == BESIDE[:, None]).all(axis=2)
    return [Side(mesh, free[on], nodes[on], int(step[1] == 0), fractions) for step, on in zip(BESIDE, on_sides)]


def onto_sides(mesh: Mesh) -> Mesh:
    """A user's mesh without periodic images, with the edges that all but lie on the cell's sides put there."""
    nodes = edge_nodes(mesh, np.flatnonzero(opposite_half_edges(mesh) < 0))
    fractions = fractions_of(mesh)
    faced = sides_faced(mesh, fractions[nodes])
    edge, axis = np.nonzero(faced)
    moves = np.zeros_like(fractions)
    moves[nodes[edge], axis[:, None]] = (faced[edge, axis] > 0)[:, None] - fractions[nodes[edge], axis[:, None]]
    return replace(mesh, points=mesh.points + moves @ mesh.lattice)


def merging_distance(sides: Sequence[Side]) -> float:
    """Vertices of different sides that lie nearer are one. No two of the same side are."""
    return min(_SAME_VERTEX, *((side.high - side.low).min(initial=1) / 4 for side in sides))


def shared_breaks(sides: Sequence[Side]) -> Array:
    distance = merging_distance(sides)
    breaks: list[float] = []
    for position in np.unique(np.concatenate([side.breaks for side in sides])).tolist():
        if not breaks or position - breaks[-1] > distance:
            breaks.append(position)
    return np.array(breaks)


def shared_vertices(sides: Sequence[Side]) -> Array:
    """All breaks, and between them about as many of the sides' own vertices as the finest one has there."""
    positions = np.concatenate([side.ends.ravel() for side in sides])
    spacings = np.concatenate([np.repeat(side.high - side.low, 2) for side in sides])
    order = np.argsort(spacings, kind="stable")
    # Two beyond the ends spare the search its special cases.
    chosen = [-2.0, *shared_breaks(sides).tolist(), 3.0]
    for position, spacing in zip(positions[order].tolist(), spacings[order].tolist()):
        above = bisect.bisect(chosen, position)
        if min(chosen[above] - position, position - chosen[above - 1]) > _LEAST_GAP * spacing:
            chosen.insert(above, position)
    return np.array(chosen[1:-1])


def steps_between(first: Side, second: Side) -> tuple[Array, Array]:
    """Where a wall or a phase of one side ends on solid of the other, which makes a singular corner.

    Returns the positions, and the length to resolve at each: about the width of the contact, or more where the step is
    so slight that its corner holds little energy.
    """
    breaks = shared_breaks([first, second])
    if len(breaks) < 3:
        return np.empty(0), np.empty(0)
    # By stretch between two breaks, and then by break between two stretches.
    lengths = np.diff(breaks)
    probes = breaks[:-1] + 0.4321 * lengths
    touching = (first.edge_at(probes) >= 0) & (second.edge_at(probes) >= 0)
    contacts = np.where(touching, lengths, 0)
    width = np.maximum(contacts[:-1], contacts[1:])
    step = np.minimum(lengths[:-1], lengths[1:])
    distances = [np.abs(breaks[1:-1, None] - side.breaks).min(axis=1, initial=1) for side in (first, second)]
    is_step = (np.maximum(*distances) > _SAME_VERTEX) & (width > 0)
    return breaks[1:-1][is_step], (width * np.maximum(1 / 2, width / (4 * step)))[is_step]
