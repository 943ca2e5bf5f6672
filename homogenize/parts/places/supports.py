"""Where displacements or temperatures are given."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from homogenize.parts.tiling import Domain, Stretches
from homogenize.results import Mark
from meshing.support import Array, InputError

from . import marks
from .functions import FieldFunction, field_function, is_sequence
from .picking import pick
from .places import Bearing, entries
from .probing import POINT_WIDTH, ROUND_OFF, as_rows, tree_of
from .selection import NodalValues, Selection, warn_of_weightless_points

# Where a clamp ends on a smooth surface, edges have this share of its width, or of the cell's length if that is less.
# Its stiffness is then good to about as much.
_END_FINENESS = 1 / 64
# Solid that fills a wider angle at the end of a clamp goes on beyond it.
_SMOOTH_FROM = math.radians(160)
# The shares of an edge at its start, its end and its middle; and those between which each carries an even traction.
_AT_NODES = np.array([0, 1, 1 / 2])
_CARRIED_FROM = np.array([0, 5 / 6, 1 / 6])
_CARRIED_TO = np.array([1 / 6, 1, 5 / 6])


@dataclass(frozen=True, eq=False)
class Hold:
    """One component is given at some nodes, each with the stretch of an edge that it carries."""

    selection: Selection
    component: int
    carried: Stretches
    node: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Tie:
    """One component has this mean `value` over a selection, which may be one point."""

    selection: Selection
    component: int
    weights: NodalValues
    value: float


class Supports:
    """From the user's `argument`. `domain` is the given one, with finer elements where a clamp ends."""

    def __init__(self, domain: Domain, given: Any, argument: str, components: int) -> None:
        self.holds: list[Hold] = []
        self.ties: list[Tie] = []
        self.marks: list[Mark] = []
        self._components = components
        listed = list(entries(given, argument, "(ux, uy)" if components == 2 else "temperatures"))
        functions = [self._function(value, name, domain) for _, value, name in listed]
        selections = [pick(domain, place, name) for place, _, name in listed]
        are_bearings = [isinstance(place, Bearing) for place, _, _ in listed]
        self._refine(domain, [selection for selection, is_bearing in zip(selections, are_bearings) if not is_bearing])
        if self.domain is not domain:
            selections = [pick(self.domain, place, name) for place, _, name in listed]
        for selection, function, is_bearing in zip(selections, functions, are_bearings):
            self._add(selection, function, is_bearing)

    def _refine(self, domain: Domain, held: list[Selection]) -> None:
        found = [_ends_on_smooth_surface(domain, selection) for selection in held]
        ends = np.concatenate([np.empty(0, complex), *(ends for ends, _ in found)])
        self.domain = domain.refined_around(ends, np.concatenate([[], *(sizes for _, sizes in found)]))

    def _add(self, selection: Selection, function: FieldFunction, is_bearing: bool) -> None:
        if is_bearing:
            warn_of_weightless_points(selection)
            self._tie(selection, function)
            return
        if selection.has_length:
            self._hold(selection, function)
        for point in selection.single_points():
            self._tie(point, function)

    def _function(self, value: Any, name: str, domain: Domain) -> FieldFunction:
        if self._components == 2 and not callable(value) and not (is_sequence(value) and len(value) == 2):
            raise InputError(f"{name} must be (ux, uy), with None for a free component, or a function, got {value!r}")
        return field_function(value, name, self._components, domain.arrangement)

    def _hold(self, selection: Selection, function: FieldFunction) -> None:
        stretches = selection.stretches
        is_inside = (stretches.start[:, None] - 1e-6 < _AT_NODES) & (_AT_NODES < stretches.end[:, None] + 1e-6)
        row, node = np.nonzero(is_inside)
        start = np.maximum(stretches.start[row], _CARRIED_FROM[node])
        end = np.minimum(stretches.end[row], _CARRIED_TO[node])
        carried = replace(stretches[row], start=start, end=end)
        values = function(stretches.curve[row, node])
        for component, column in enumerate(values.T):
            held = np.flatnonzero(~np.isnan(column))
            if len(held):
                self.holds.append(
                    Hold(selection, component, carried[held], stretches.nodes[row, node][held], column[held])
                )
        self.marks += marks.of_support(selection, values, is_tie=False)

    def _tie(self, selection: Selection, function: FieldFunction) -> None:
        samples = selection.samples().averaging()
        means = np.einsum("rp,rpc->c", samples.weights, function(samples.positions))
        weights = samples.nodal(np.ones(1))
        for component in np.flatnonzero(~np.isnan(means)).tolist():
            self.ties.append(Tie(selection, component, weights, float(means[component])))
        self.marks += marks.of_support(selection, means[None], is_tie=True)

    @property
    def selections(self) -> list[Selection]:
        return [hold.selection for hold in self.holds] + [tie.selection for tie in self.ties]

    @property
    def on_outline(self) -> bool:
        return all(selection.on_outline for selection in self.selections)


def _ends_on_smooth_surface(domain: Domain, selection: Selection) -> tuple[Array, Array]:
    """Where held stretches end and the surface goes on; and the size of the elements that each such end needs.

    The stress there is as singular as at a crack, and the nodes of a coarse mesh would also miss the end.
    """
    if selection.edge or not selection.has_length:
        return np.empty(0, complex), np.empty(0)
    length = domain.arrangement.length
    stretches = selection.stretches
    # A function with room for round-off reaches a little way round a corner, and still ends there.
    stretches = stretches[(stretches.end - stretches.start > 1 - 1e-6) | (stretches.lengths() > POINT_WIDTH * length)]
    shares = stretches.shares([0, 1])
    z = stretches.positions(shares).ravel()
    is_end = tree_of(z).query(as_rows(z), 2)[0][:, 1] > ROUND_OFF * length / 2
    ends = z[is_end]
    widths = tree_of(ends).query(as_rows(ends), 2)[0][:, 1]
    within_edge = np.abs(shares.ravel()[is_end] - 0.5) < 0.5 - 1e-6
    smooth = [inside or sum(domain.angles_at(end).values()) > _SMOOTH_FROM for end, inside in zip(ends, within_edge)]
    rows = np.flatnonzero(smooth)
    return ends[rows], _END_FINENESS * np.clip(widths[rows], POINT_WIDTH * length, length)
