"""Loads on places: forces, tractions, pressures, flows of heat and convection."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from homogenize.parts.tiling import Domain, Stretches
from homogenize.results import Mark
from meshing.support import Array, InputError, checks

from . import marks
from .flows import Flow
from .functions import field_function, is_sequence
from .picking import pick
from .places import entries
from .selection import NodalValues, Samples, Selection, warn_of_weightless_points

# The loads of so many stretches are found at a time.
_CHUNK_STRETCHES = 100_000


@dataclass(frozen=True, eq=False)
class Convection:
    """The flow `film` × (`ambient` − T) enters each length. `ambient` is at the points of the stretches' rule."""

    stretches: Stretches
    film: float
    ambient: Array

    def take(self, rows: Array) -> "Convection":
        return Convection(self.stretches[rows], self.film, self.ambient[rows])


@dataclass(frozen=True, eq=False)
class EdgeLoad:
    """`values` is (stretches, points of their rule, components): a load per length, or a pressure."""

    stretches: Stretches
    values: Array
    is_pressure: bool = False

    @classmethod
    def of_flow(cls, flow: Flow) -> "EdgeLoad":
        lengths = flow.stretches.rule()[1]
        densities = flow.along / lengths.sum(axis=1, keepdims=True)
        return cls(flow.stretches, np.broadcast_to(densities[:, None], (*lengths.shape, densities.shape[1])))

    def take(self, rows: Array) -> "EdgeLoad":
        return EdgeLoad(self.stretches[rows], self.values[rows], self.is_pressure)

    def at(self, shares: Array, tangents: Array) -> Array:
        """(stretches, points, components): the load per length at shares of the edges, which have these tangents."""
        columns = [self.stretches.interpolated(column, shares) for column in np.moveaxis(self.values, 2, 0)]
        values = np.stack(columns, axis=2)
        return _pushed(values, tangents) if self.is_pressure else values


def _pushed(pressures: Array, tangents: Array) -> Array:
    """The tractions of pressures (…, 1) on a solid that lies to the left of the complex `tangents`."""
    inwards = 1j * tangents / np.abs(tangents)
    return pressures * np.stack([inwards.real, inwards.imag], axis=-1)


class Loads:
    """All that act on places in one solve. Each method adds those of one argument.

    Attributes
    ----------
    totals : each place that was given a total, with that.
    on_edges : the tractions and the pressures.
    selections : the places of all loads.
    """

    def __init__(self, domain: Domain, components: int) -> None:
        self._domain = domain
        self.components = components
        self._nodal: list[NodalValues] = []
        self.totals: list[tuple[Selection, Array]] = []
        self.on_edges: list[EdgeLoad] = []
        self.selections: list[Selection] = []
        self.convection: list[Convection] = []
        self.marks: list[Mark] = []

    @property
    def nodal(self) -> NodalValues:
        return NodalValues.joined(self._nodal, self.components)

    @property
    def flows(self) -> list[Flow]:
        """Of the totals."""
        return [Flow.spread_over(selection, total) for selection, total in self.totals]

    @property
    def on_outline(self) -> bool:
        return all(selection.on_outline for selection in self.selections)

    def _pick(self, place: Any, name: str) -> Selection:
        selection = pick(self._domain, place, name)
        warn_of_weightless_points(selection)
        self.selections.append(selection)
        return selection

    def _pick_stretches(self, place: Any, name: str) -> Selection:
        selection = self._pick(place, name)
        if not selection.has_length:
            total = "forces" if self.components == 2 else "heat_flows"
            raise InputError(f"{name} acts per length, and its place is a point", f"widen it, or use {total}")
        return selection

    def add_totals(self, given: Any, argument: str) -> None:
        """Forces or flows of heat, which are spread evenly along the place, or over its points."""
        shape = (2,) if self.components == 2 else ()
        for place, value, name in entries(given, argument, "(fx, fy)" if shape else "numbers"):
            total = np.atleast_1d(checks.finite_array(value, name, shape))
            selection = self._pick(place, name)
            self.totals.append((selection, total))
            self._nodal.append(selection.samples().averaging().nodal(total))
            self.marks.append(marks.of_total(selection, total))

    def add_tractions(self, given: Any) -> None:
        for place, value, name in entries(given, "tractions", "(tx, ty)"):
            if not callable(value) and not (is_sequence(value) and len(value) == 2):
                raise InputError(f"{name} must be (tx, ty), or a function of (x, y) that gives that, got {value!r}")
            traction = field_function(value, name, 2, self._domain.arrangement)
            selection = self._pick_stretches(place, name)
            for stretches, samples in _in_chunks(selection.stretches):
                tractions = np.nan_to_num(traction(samples.positions))
                self.on_edges.append(EdgeLoad(stretches, tractions))
                self._nodal.append(samples.nodal(tractions))
            self.marks.append(marks.of_traction(selection, traction))

    def add_pressures(self, given: Any) -> None:
        """A positive one pushes on the solid."""
        for place, value, name in entries(given, "pressures", "numbers"):
            pressure = field_function(value, name, 1, self._domain.arrangement)
            selection = self._pick_stretches(place, name)
            for stretches, samples in _in_chunks(selection.stretches):
                pressures = pressure(samples.positions)
                self.on_edges.append(EdgeLoad(stretches, pressures, is_pressure=True))
                self._nodal.append(samples.nodal(_pushed(pressures, stretches.tangents(stretches.rule()[0]))))
            self.marks.append(marks.of_pressure(selection, pressure))

    def add_convection(self, given: Any) -> None:
        meaning = "(film coefficient, ambient temperature)"
        for place, value, name in entries(given, "convection", meaning):
            if not is_sequence(value) or len(value) != 2:
                raise InputError(f"{name} must be {meaning}, got {value!r}")
            film = checks.number(value[0], f"the film coefficient of {name}")
            if film < 0:
                raise InputError(f"the film coefficient of {name} must not be negative, got {film:g}")
            ambient = field_function(value[1], f"the ambient temperature of {name}", 1, self._domain.arrangement)
            selection = self._pick_stretches(place, name)
            if film > 0:
                for stretches, samples in _in_chunks(selection.stretches):
                    temperatures = ambient(samples.positions)
                    self.convection.append(Convection(stretches, film, temperatures[..., 0]))
                    self._nodal.append(samples.nodal(film * temperatures))
                self.marks.append(marks.of_convection(selection, ambient))


def _in_chunks(stretches: Stretches) -> Iterator[tuple[Stretches, Samples]]:
    for start in range(0, len(stretches), _CHUNK_STRETCHES):
        part = stretches[start : start + _CHUNK_STRETCHES]
        yield part, Samples.along(part)
