"""The outline of a part, and the supports and forces on it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshing.support import Array, InputError, checks, place

from .arrangement import Arrangement

# By name: the lattice direction that an edge faces along, and the sense.
EDGES = {"left": (0, -1), "right": (0, 1), "bottom": (1, -1), "top": (1, 1)}


@dataclass(frozen=True, eq=False)
class Selection:
    """Rows of nodes, with their shares in a mean. `keys` tells the rows of different selections apart."""

    keys: Array
    nodes: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Outline:
    """Segments, each with some `nodes` and the integrals of their shape functions, as `weights`.

    `named` says which belong to each named edge. `middles` is None where only those can be picked.
    """

    nodes: Array
    weights: Array
    named: dict[str, Array]
    middles: Array | None
    positions: Array

    def select(self, edge: Any) -> Selection:
        if isinstance(edge, str) and edge in EDGES:
            chosen = np.flatnonzero(self.named[edge])
            if not len(chosen):
                raise InputError(f"the {edge} edge has no solid", "shift the cell's cut, so that a wall lies there")
        elif not callable(edge):
            raise InputError(f"an edge must be one of {list(EDGES)}, or a function of (x, y), got {edge!r}")
        elif self.middles is None:
            raise UnsuitedError(
                f"the classical and the gradient model take only the edges {list(EDGES)}", "use the multiscale model"
            )
        else:
            chosen = np.flatnonzero(_picked(edge, self.middles))
            if not len(chosen):
                return self._select_points(edge)
        return Selection(chosen, self.nodes[chosen], self.weights[chosen] / self.weights[chosen].sum())

    def _select_points(self, edge: Callable[..., Any]) -> Selection:
        nodes = np.unique(self.nodes)
        nodes = nodes[_picked(edge, self.positions[nodes])]
        if not len(nodes):
            raise InputError(
                "the function for an edge picks no solid of the part's outline", "allow for round-off in it"
            )
        return Selection(-1 - nodes, nodes[:, None], np.full((len(nodes), 1), 1 / len(nodes)))


class UnsuitedError(InputError):
    """One model cannot take a part that others can."""


def named_edges(arrangement: Arrangement, cells: Array, offsets: Array) -> dict[str, Array]:
    """For segments in these cells that face these offsets: whether each lies on an outermost side of the layout."""
    outermost = {-1: arrangement.cells.min(axis=0), 1: arrangement.cells.max(axis=0)}
    return {
        name: (offsets[:, axis] * sense > 0) & (arrangement.cells[cells, axis] == outermost[sense][axis])
        for name, (axis, sense) in EDGES.items()
    }


def on_arrays(function: Callable[..., Any], x: Array, y: Array) -> Array:
    try:
        return np.broadcast_to(function(x, y), x.shape)
    except (TypeError, ValueError):  # It was written for one point.
        return np.vectorize(function, otypes=[float])(x, y)


def _picked(edge: Callable[..., Any], points: Array) -> Array:
    picks = on_arrays(edge, points[:, 0], points[:, 1])
    if not np.isin(picks, (0, 1)).all():
        raise InputError("the function for an edge must give True or False")
    return picks.astype(bool)


class Supports:
    """`fixed` lists the unknowns that are held, and `values` where."""

    def __init__(self, outline: Outline, displacements: Any) -> None:
        if not isinstance(displacements, Mapping):
            raise InputError(f"displacements must map edges to (ux, uy), got {displacements!r}")
        self._held: list[tuple[Selection, int]] = []
        # By unknown: where it is held, and by how many supports.
        values = np.zeros(2 * len(outline.positions))
        self._holders = np.zeros(len(values))
        for edge, pair in displacements.items():
            if not isinstance(pair, Sequence | np.ndarray) or len(pair) != 2:
                raise InputError(
                    f"displacements[{edge!r}] must be (ux, uy), with None for a free component, got {pair!r}"
                )
            selection = outline.select(edge)
            for component, given in enumerate(pair):
                if given is not None:
                    value = checks.number(given, f"displacements[{edge!r}]")
                    unknowns = 2 * np.unique(selection.nodes) + component
                    clashes = unknowns[(self._holders[unknowns] > 0) & (values[unknowns] != value)]
                    if len(clashes):
                        where = place(outline.positions[clashes[0] // 2])
                        raise InputError(f"two supports give u{'xy'[component]} different values at {where}")
                    values[unknowns] = value
                    self._holders[unknowns] += 1
                    self._held.append((selection, component))
        self.fixed = np.flatnonzero(self._holders)
        self.values = values[self.fixed]

    def check_rigid_motions(self, positions: Array, body: Array) -> None:
        """`body` is by node."""
        node, component = np.divmod(self.fixed, 2)
        for which in range(body.max() + 1):
            own = body[node] == which
            size = np.ptp(positions, axis=0).max()
            along_x = positions[node[own & (component == 0)]]
            along_y = positions[node[own & (component == 1)]]
            if not len(along_x) or not len(along_y):
                motion = f"move along {'y' if len(along_x) else 'x'}"
            elif max(np.ptp(along_x[:, 1]), np.ptp(along_y[:, 0])) < 1e-8 * size:
                motion = f"turn about {place((along_y[0, 0], along_x[0, 1]))}"
            else:
                continue
            subject = (
                "the part" if body.max() == 0 else f"the strip through {place(positions[np.argmax(body == which)])}"
            )
            raise InputError(f"the supports leave a rigid motion: {subject} can {motion}", "Hold more in displacements")

    def reaction(self, selection: Selection, forces: Array) -> Array:
        """The part of the nodal `forces` that supports exert within a selection. Supports that meet share a node."""
        total = np.zeros(2)
        for held, component in self._held:
            inside = np.isin(held.keys, selection.keys) | ((held.keys < 0) & np.isin(held.nodes[:, 0], selection.nodes))
            unknowns = 2 * np.unique(held.nodes[inside]) + component
            total[component] += (forces[unknowns] / self._holders[unknowns]).sum()
        return total


def edge_loads(outline: Outline, forces: Any) -> Array:
    if forces is not None and not isinstance(forces, Mapping):
        raise InputError(f"forces must map edges to (fx, fy), got {forces!r}")
    loads = np.zeros_like(outline.positions)
    for edge, force in (forces or {}).items():
        selection = outline.select(edge)
        np.add.at(loads, selection.nodes, selection.weights[:, :, None] * checks.point(force, f"forces[{edge!r}]"))
    return loads.ravel()
