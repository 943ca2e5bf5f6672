"""From a part's arguments, and those of its solves, to load cases on meshes of the right tolerance."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

from homogenize.control import Progress
from homogenize.materials import check_plane
from meshing.support import InputError, checks, warn
from meshing.unit_cell import Cell

from .bases import Source, ThermalAndGravity
from .fields import Elastic, Thermal
from .heat import Heat
from .models import Case, Workshop
from .places import Loads, Supports
from .tiling import Catalogue, Tiling

# Meshes follow rtol between these two. Quadratic elements are too costly below, and no cheaper above.
_FINEST = 1e-5
_COARSEST = 1e-2
# Arguments of a solve that are no loads.
_OPTIONS = ("model", "skin", "rtol", "progress", "edge")


class Mechanical(NamedTuple):
    """The arguments of `Part.solve` with these names."""

    displacements: Any = None
    forces: Any = None
    tractions: Any = None
    pressures: Any = None
    gravity: Any = None
    delta_T: Any = 0


class Thermic(NamedTuple):
    """The arguments of `Part.conduct` with these names."""

    temperatures: Any = None
    heat_flows: Any = None
    convection: Any = None
    source: Any = 0


class _Workshops:
    """One for each law, on the meshes of one tolerance."""

    def __init__(self, tiling: Tiling, rtol: float | None) -> None:
        self.tiling = tiling
        self._rtol = rtol

    @cached_property
    def elastic(self) -> Workshop:
        physics = Elastic(self.tiling.phases, self.tiling.materials, self.tiling.plane)
        return Workshop(self.tiling, physics, self._rtol)

    @cached_property
    def thermal(self) -> Workshop:
        return Workshop(self.tiling, Thermal(self.tiling.phases), self._rtol)


class Cases:
    """It keeps the meshes of the `usual` tolerance, which are `tiling`, and those of the latest other one."""

    def __init__(
        self, cell: Any, materials: Any, layout: Any, plane: str, size: float | None, usual: float, progress: Progress
    ) -> None:
        catalogue = Catalogue(cell, layout)
        has_drawings = any(isinstance(geometry, Cell) for geometry in catalogue.geometries)
        if size is not None:
            size = checks.positive(size, "size")
            if not has_drawings:
                raise InputError("size is for a Cell", "to refine a Mesh, use meshing.refine")
        # The user may change their dict before the next mesh is made.
        materials = dict(materials) if isinstance(materials, Mapping) else materials
        self._make_tiling = partial(Tiling, catalogue, materials, check_plane(plane), size)
        self._follows_rtol = has_drawings and size is None
        self._usual = usual
        self.tiling = self._make_tiling(usual, progress)
        self._by_tolerance = {usual: _Workshops(self.tiling, usual if self._follows_rtol else None)}

    def _workshops(self, rtol: float, progress: Progress) -> _Workshops:
        tolerance = min(max(rtol, _FINEST), _COARSEST) if self._follows_rtol else self._usual
        if tolerance not in self._by_tolerance:
            self._by_tolerance = {self._usual: self._by_tolerance[self._usual]}
            self._by_tolerance[tolerance] = _Workshops(self._make_tiling(tolerance, progress), tolerance)
        return self._by_tolerance[tolerance]

    def mechanical(self, given: Mechanical, rtol: float, progress: Progress) -> Case:
        workshop = self._workshops(rtol, progress).elastic
        progress.update("placing supports and loads")
        supports = Supports(workshop.tiling.solid, given.displacements, "displacements", components=2)
        domain = supports.domain
        loads = Loads(domain, components=2)
        loads.add_totals(given.forces, "forces")
        loads.add_tractions(given.tractions)
        loads.add_pressures(given.pressures)
        delta_T = given.delta_T._in(domain) if isinstance(given.delta_T, Heat) else given.delta_T
        assert isinstance(workshop.physics, Elastic)
        body = ThermalAndGravity(domain, workshop.physics, given.gravity, delta_T)
        if body.gravity.any() and workshop.tiling.has_weight_in_fluids:
            warn("the weight of fluids, and of what floats in them, is left out of the part")
        return Case(workshop, supports, loads, body)

    def thermal(self, given: Thermic, rtol: float, progress: Progress) -> Case:
        workshop = self._workshops(rtol, progress).thermal
        progress.update("placing temperatures and flows")
        supports = Supports(workshop.tiling.whole, given.temperatures, "temperatures", components=1)
        loads = Loads(supports.domain, components=1)
        loads.add_totals(given.heat_flows, "heat_flows")
        loads.add_convection(given.convection)
        return Case(workshop, supports, loads, Source(supports.domain, given.source))

    def any_case(self, arguments: dict[str, Any], progress: Progress) -> Case:
        """From the arguments of either call."""
        given = {name: value for name, value in arguments.items() if name not in _OPTIONS}
        if given.keys() <= set(Mechanical._fields):
            return self.mechanical(Mechanical(**given), self._usual, progress)
        if given.keys() <= set(Thermic._fields):
            return self.thermal(Thermic(**given), self._usual, progress)
        raise InputError(
            f"plot takes the loads of solve, {list(Mechanical._fields)}, or those of conduct, {list(Thermic._fields)}, "
            f"got {list(given)}"
        )
