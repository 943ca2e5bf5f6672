"""What the four models share: one matrix for each kind of cell, assembled over the layout.

A cell is either smooth or resolved. The state of a smooth cell is the control values of its splines, of the
displacement and then of the temperature. That of a resolved cell is the displacement of its boundary nodes.
"""

from dataclasses import dataclass

import numpy as np

from fem2d.assembly import Group, GroupSystem
from meshing.support import Array

from .arrangement import Arrangement
from .body_loads import BodyLoads
from .outline import Outline

# Cells are taken so many nodes at a time.
_CHUNK_NODES = 400_000


@dataclass(frozen=True, eq=False)
class Kind:
    """Cells with one matrix. `expand` takes a cell's unknowns to the displacements of its state.

    In a resolved cell, `tied` marks the boundary nodes that follow the splines of a smooth neighbour.
    """

    group: Group
    expand: Array
    tied: Array | None = None


@dataclass(frozen=True, eq=False)
class SmoothCell:
    """By state: `form` gives the equations, `energy` twice the elastic energy, and `basis` the nodes' displacements.

    `weight` is the load of gravity.
    """

    form: Array
    energy: Array
    weight: Array
    basis: Array

    @property
    def stiffness(self) -> Array:
        return self.form[: len(self.weight), : len(self.weight)]


@dataclass(frozen=True, eq=False)
class Model:
    """Its nodes are control points, and boundary nodes of resolved cells. `body` is by node."""

    arrangement: Arrangement
    kinds: list[Kind]
    smooth: SmoothCell | None
    outline: Outline
    body: Array

    def system(self, fixed: Array) -> GroupSystem:
        arrangement = self.arrangement
        centers = arrangement.origins() @ (1, 1j)
        lattice = arrangement.unit.mesh.lattice
        return GroupSystem(
            [kind.group for kind in self.kinds], 2 * len(self.body), fixed, centers, arrangement.neighbours, lattice
        )

    def chunks(self, cells: Array) -> list[Array]:
        if not len(cells):
            return []
        return np.array_split(cells, 1 + len(cells) * self.arrangement.unit.layout.size // _CHUNK_NODES)

    def loads(self, body_loads: BodyLoads) -> Array:
        total = np.zeros(2 * len(self.body))
        if not body_loads.heated and not body_loads.gravity.any():
            return total
        for kind in self.kinds:
            cells = kind.group.elements
            if kind.tied is None:
                assert self.smooth is not None
                count = len(self.smooth.weight)
                of_heat = body_loads.controls(cells) @ self.smooth.form[count:, :count]
                local = self.smooth.weight @ body_loads.gravity - of_heat
            else:
                condensed = self.arrangement.unit.condensed
                local = np.concatenate(
                    [self.nodal_loads(part, body_loads)[0].T @ condensed.extension for part in self.chunks(cells)]
                )
                local -= self.tied_by_heat(kind, body_loads) @ condensed.matrix
            total += kind.group.scatter(local @ kind.expand, len(total))
        return total

    def nodal_loads(self, cells: Array, body_loads: BodyLoads) -> tuple[Array, Array]:
        """In resolved cells: the loads (2 · nodes, cells), and the temperatures (nodes, cells). Fragments have none."""
        unit = self.arrangement.unit
        kept = (self.arrangement.body[cells][:, unit.node_piece] >= 0).T
        temperatures = body_loads.temperatures(cells, unit.mesh.points).T * kept
        loads = (unit.nodal_masses[:, None] * kept)[:, None] * body_loads.gravity[:, None]
        if body_loads.heated:
            loads += unit.thermal_loads(temperatures)
        return loads.reshape(-1, len(cells)), temperatures

    def tied_by_heat(self, kind: Kind, body_loads: BodyLoads) -> Array:
        """(cells, 2 · boundary nodes): how far P and Q move the tied nodes."""
        unit = self.arrangement.unit
        cells = kind.group.elements
        assert kind.tied is not None
        if self.smooth is None or not kind.tied.any():
            return np.zeros((len(cells), 2 * len(unit.boundary)))
        heated = self.smooth.basis[unit.boundary, :, len(self.smooth.weight) :] * kind.tied[:, None, None]
        return body_loads.controls(cells) @ heated.reshape(-1, heated.shape[2]).T


def unknowns_of(nodes: Array) -> Array:
    """From (cells, nodes), with -1 for none."""
    return np.where(nodes[:, :, None] < 0, -1, 2 * nodes[:, :, None] + (0, 1)).reshape(len(nodes), -1)
