"""The supports and the loads of a solved part, as plain data."""

from dataclasses import dataclass, replace

import numpy as np

from homogenize.parts.bases import BodyLoads
from homogenize.parts.fields import Modes
from homogenize.parts.places import Convection, EdgeLoad, Flow, Hold, Loads, Supports
from homogenize.parts.tiling import Stretches
from homogenize.recovery import KINDS
from meshing.support import Array


@dataclass(frozen=True, eq=False)
class HeldEdges:
    """Whole edges on which one component is given. Those of one `place` share its number."""

    stretches: Stretches
    component: int
    place: int

    @classmethod
    def of(cls, hold: Hold, place: int) -> "HeldEdges":
        """An edge counts if two of its three nodes are held."""
        carried = hold.carried
        keys = carried.cell * (carried.edge.max() + 1) + carried.edge
        _, first, counts = np.unique(keys, return_index=True, return_counts=True)
        edges = carried[first[counts > 1]]
        return cls(replace(edges, start=np.zeros(len(edges)), end=np.ones(len(edges))), hold.component, place)


@dataclass(frozen=True, eq=False)
class Conditions:
    """Supports that hold a mean, or a point, stand here as the forces that they exert.

    Attributes
    ----------
    points, at_points, point_kinds : the complex positions of loads on points, the loads, and their kinds as sites.
    sources : the heat made at the nodes of some cells, each time with these cells.
    """

    held: list[HeldEdges]
    edge_loads: list[EdgeLoad]
    convection: list[Convection]
    points: Array
    at_points: Array
    point_kinds: Array
    gravity: Array
    sources: list[tuple[Array, Modes]]

    @classmethod
    def of(cls, supports: Supports, loads: Loads, body: BodyLoads, reactions: list[Flow]) -> "Conditions":
        """`reactions` starts with those of the ties."""
        of_ties = reactions[: len(supports.ties)]
        given = loads.flows
        flows = [*given, *of_ties]
        kinds = [KINDS.index("a point load") for _ in given] + [KINDS.index("a point support") for _ in of_ties]
        places = list(dict.fromkeys(hold.selection for hold in supports.holds))
        return cls(
            [HeldEdges.of(hold, places.index(hold.selection)) for hold in supports.holds],
            [*loads.on_edges, *(EdgeLoad.of_flow(flow) for flow in flows if len(flow.stretches))],
            loads.convection,
            np.concatenate([np.empty(0, complex), *(flow.points for flow in flows)]),
            np.concatenate([np.empty((0, loads.components)), *(flow.at_points for flow in flows)]),
            np.repeat(np.array(kinds, np.int64), [len(flow.points) for flow in flows]),
            body.gravity,
            body.sources,
        )

    def within(self, cells: Array) -> "Conditions":
        """Without the edges of other cells."""

        def among(stretches: Stretches) -> Array:
            return np.flatnonzero(np.isin(stretches.cell, cells))

        held = [replace(own, stretches=own.stretches[among(own.stretches)]) for own in self.held]
        edge_loads = [load.take(among(load.stretches)) for load in self.edge_loads]
        convection = [own.take(among(own.stretches)) for own in self.convection]
        return replace(
            self,
            held=[own for own in held if len(own.stretches)],
            edge_loads=[own for own in edge_loads if len(own.stretches)],
            convection=[own for own in convection if len(own.stretches)],
        )

    def source_in(self, cell: int, node_count: int) -> Array:
        """At the nodes of its mesh."""
        for cells, (amounts, shapes) in self.sources:
            for row in np.flatnonzero(cells == cell):
                return shapes @ amounts[row]
        return np.zeros(node_count)
