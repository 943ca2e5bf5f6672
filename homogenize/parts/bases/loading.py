"""The loads on the nodes of each cell's mesh, as few modes for each kind of cell."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from fem2d.elements import SCALAR, control_values
from homogenize.parts.fields import Elastic, Modes, SolvedTemperatures, compress
from homogenize.parts.places import NodalValues, field_function
from homogenize.parts.tiling import Domain, UnitCell
from homogenize.results import Mark, Symbol
from meshing.support import Array, InputError, checks, warn

from .correctors import UnsuitedError

# A spline that misses the temperature by more than this share of its range is worth a warning.
_ROUGH = 0.02


class LoadModes(NamedTuple):
    """Cells have `amounts` (cells, modes) of the `loads` (nodes, components, modes) and of the ΔT (nodes, modes).

    The loads include those that the ΔT makes.
    """

    amounts: Array
    loads: Array
    temperatures: Array

    @classmethod
    def unheated(cls, amounts: Array, loads: Array) -> "LoadModes":
        return cls(amounts, loads, np.zeros((len(loads), loads.shape[2])))


class _ScalarField:
    """A number, a function of (x, y), or solved temperatures."""

    def __init__(self, given: Any, name: str, domain: Domain) -> None:
        self.is_uniform = not callable(given)
        self.is_solved = isinstance(given, SolvedTemperatures)
        self.value = checks.number(given, name) if self.is_uniform else 0.0
        self.is_zero = self.is_uniform and self.value == 0
        self._given = given
        self._function = field_function(given, f"{name}(x, y)", 1, domain.arrangement)
        self._shifts = domain.arrangement.shifts

    def at(self, cells: Any, points: Array) -> Array:
        """(cells, points), at these complex points of cell (0, 0) and their copies."""
        return self._function(self._shifts(cells)[:, None] + points)[..., 0]

    def modes(self, unit: UnitCell, cells: Array) -> Modes:
        if self.is_uniform:
            return Modes(np.ones((len(cells), 1)), np.full((unit.layout.size, 1), self.value))
        if self.is_solved:
            return compress(lambda rows: self._given(unit, cells[rows]), len(cells), unit.layout.size)
        return compress(lambda rows: self.at(cells[rows], unit.z), len(cells), unit.layout.size)


class BodyLoads(ABC):
    """What acts throughout a part. It is `heated` if a ΔT strains it.

    `sources` gathers the heat that is made at the nodes of the cells whose `modes` were taken, each time with these.
    """

    heated = False
    gravity = np.zeros(2)

    def __init__(self) -> None:
        self.sources: list[tuple[Array, Modes]] = []

    @abstractmethod
    def modes(self, unit: UnitCell, cells: Array) -> list[LoadModes]:
        """For cells of one kind."""

    @abstractmethod
    def marks(self) -> list[Mark]: ...


class Source(BodyLoads):
    """Heat that is made in each area."""

    def __init__(self, domain: Domain, source: Any) -> None:
        super().__init__()
        self._field = _ScalarField(source, "source", domain)

    def modes(self, unit: UnitCell, cells: Array) -> list[LoadModes]:
        if self._field.is_zero:
            return []
        amounts, shapes = self._field.modes(unit, cells)
        if not shapes.size:
            return []
        self.sources.append((cells, Modes(amounts, shapes)))
        loads = unit.nodal_loads(lambda patch: (SCALAR, patch.evaluate(SCALAR, shapes[:, None])))
        return [LoadModes.unheated(amounts, loads)]

    def marks(self) -> list[Mark]:
        return [] if self._field.is_zero else [_note("source", self._field)]


def _note(name: str, field: _ScalarField) -> Mark:
    return Mark(Symbol.NOTE, f"{name} {field.value:.4g}" if field.is_uniform else f"{name} varies")


class ThermalAndGravity(BodyLoads):
    def __init__(self, domain: Domain, physics: Elastic, gravity: Any, delta_T: Any) -> None:
        super().__init__()
        self._domain = domain
        self._physics = physics
        self.gravity = np.zeros(2) if gravity is None else np.array(checks.point(gravity, "gravity"))
        if self.gravity.any() and physics.phases.density is None:
            raise InputError("gravity needs materials with a density")
        self._field = _ScalarField(delta_T, "delta_T", domain)
        self.heated = not self._field.is_zero
        if self.heated and physics.phases.beta is None:
            raise InputError("delta_T needs materials with an expansion")
        self._spline: tuple[Array, int] | None = None

    def modes(self, unit: UnitCell, cells: Array) -> list[LoadModes]:
        found = []
        if self.gravity.any():
            weights = np.outer(self._physics.nodal_masses(unit), self.gravity)
            found.append(LoadModes.unheated(np.ones((len(cells), 1)), weights[:, :, None]))
        if self.heated:
            amounts, shapes = self._field.modes(unit, cells)
            if shapes.size:
                found.append(LoadModes(amounts, self._physics.thermal_loads(unit, shapes), shapes))
        return found

    def marks(self) -> list[Mark]:
        notes = [_note("ΔT", self._field)] if self.heated else []
        if self.gravity.any():
            notes.append(Mark(Symbol.NOTE, f"gravity {checks.place(self.gravity)}"))
        return notes

    def controls(self, cells: Array, offsets: Array) -> Array:
        """(cells, splines): the control values of the temperature's spline, at these offsets from each cell."""
        if self._field.is_uniform:
            return np.full((len(cells), len(offsets)), self._field.value)
        self._spline = self._spline or self._fit_spline(int(np.abs(offsets).max()))
        controls, margin = self._spline
        places = self._domain.arrangement.cells[cells, None] + offsets + margin
        return controls[places[..., 0], places[..., 1]]

    def _fit_spline(self, margin: int) -> tuple[Array, int]:
        if self._field.is_solved:
            cause = "this model needs delta_T as a number or a function, as it does not resolve the temperatures"
            raise UnsuitedError(cause, "leave out model and skin")
        arrangement = self._domain.arrangement

        def field(fractions: Array) -> Array:
            return self._field.at(slice(None), (arrangement.origin + fractions @ arrangement.lattice) @ (1, 1j))

        controls, miss = control_values(field, arrangement.cells, margin)
        if miss > _ROUGH:
            warn(
                f"delta_T changes too quickly within a cell for this model, "
                f"which misses it by {miss:.0%} of its range: leave out model and skin"
            )
        return controls, margin


class Loading:
    """All the loads of one solve: those on places, and the `body` loads."""

    def __init__(self, domain: Domain, on_places: NodalValues, body: BodyLoads) -> None:
        from scipy.sparse import csr_array

        self.body = body
        self._components = d = on_places.values.shape[1]
        unknowns = d * on_places.node[:, None] + np.arange(d)
        shape = len(domain.kind), d * max(unit.layout.size for unit in domain.units)
        self._on_places = csr_array((on_places.values.ravel(), (np.repeat(on_places.cell, d), unknowns.ravel())), shape)
        self._is_loaded = np.diff(self._on_places.indptr) > 0

    def modes(self, unit: UnitCell, cells: Array, kept: Array) -> LoadModes:
        """For cells of one kind. `kept` is by piece, as fragments take no load."""
        none = LoadModes.unheated(np.empty((len(cells), 0)), np.empty((unit.layout.size, self._components, 0)))
        parts = [none, *self._place_modes(unit, cells), *self.body.modes(unit, cells)]
        amounts, loads, temperatures = (np.concatenate(column, axis=-1) for column in zip(*parts))
        on_kept = kept[unit.node_piece, None]
        return LoadModes(amounts, loads * on_kept[:, None], temperatures * on_kept)

    def _place_modes(self, unit: UnitCell, cells: Array) -> list[LoadModes]:
        loaded = self._is_loaded[cells]
        if not loaded.any():
            return []
        count = self._components * unit.layout.size
        loads = self._on_places[cells[loaded]][:, :count]
        found, shapes = compress(lambda rows: loads[rows].toarray(), loads.shape[0], count)
        amounts = np.zeros((len(cells), found.shape[1]))
        amounts[loaded] = found
        return [LoadModes.unheated(amounts, shapes.reshape(unit.layout.size, self._components, found.shape[1]))]
