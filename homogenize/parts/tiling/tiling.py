"""The meshes of all cells of a part, at one size or tolerance."""

from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from homogenize.control import Progress
from homogenize.interface import Request, first_mesh, warn_of_unused
from homogenize.materials import Material, assign, stack
from meshing.mesh import (
    Mesh,
    NoLoadPathError,
    NoSolidError,
    Solid,
    has_other_outline,
    load_paths,
    load_paths_within,
    moved_mesh,
    no_solid,
)
from meshing.support import Array, InputError, collected_warnings, warn
from meshing.unit_cell import Cell

from .catalogue import Catalogue, Geometry
from .domain import Domain
from .fitting import fit
from .joints import offsets_of
from .sizing import USUAL_SIZE, Sizing, first_size
from .unit_cell import UnitCell

# At a step between two cells, edges have this share of the contact's width, for the usual size. Less makes the joint
# more accurate, and more unknowns (benchmarks/parts.py).
_STEP_FINENESS = 0.05
# Where many kinds of cell have remarks on their meshes, so many are passed on.
_MOST_REMARKS = 3


class _Meshed(NamedTuple):
    """A mesh, with what the mesher had to say of it."""

    size: float
    mesh: Mesh
    remarks: list[str]


class Tiling:
    """Without a `size`, that of each drawn cell follows the `tolerance`.

    Attributes
    ----------
    materials, phases : of all the phases that any cell has.
    whole : the domain in which heat flows.
    """

    def __init__(
        self, catalogue: Catalogue, materials: Any, plane: str, size: float | None, tolerance: float, progress: Progress
    ) -> None:
        self._catalogue = catalogue
        self._given_materials = materials
        self.plane = plane
        self._size = size
        self._tolerance = tolerance
        self._progress = progress
        self._latest: dict[Geometry, _Meshed] = {}
        coarsest = size or first_size(catalogue.arrangement.length, tolerance)
        meshes = self._mesh_all(coarsest)
        self.materials = self._assign_materials(meshes)
        self.phases = stack(list(self.materials), self.materials, plane)
        remarks = [remark for meshed in self._latest.values() for remark in meshed.remarks]
        self._latest.clear()
        for remark in list(dict.fromkeys(remarks))[:_MOST_REMARKS]:
            warn(remark)
        self._lay_out(meshes, coarsest)
        # Solids in a fluid need not hang together for heat to flow, so they are asked for only when they are loaded.
        self.whole = Domain(self.arrangement, self._units, self._kind, lambda: _is_strip(self.periodic_whole))

    def __str__(self) -> str:
        cells = f"{len(self.arrangement):,} cells"
        if len(self._meshes) == 1:
            return f"{cells} of {len(self._units[0].mesh.phase):,} elements"
        return f"{cells} of {len(self._meshes):,} kinds, with {self.whole.element_count:,} elements in all"

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """That of the cells. Tiles reach beyond their parallelograms."""
        if not has_other_outline(self._meshes[0]):
            return self.arrangement.extent
        z = self.whole.outline[0].curve
        return float(z.real.min()), float(z.real.max()), float(z.imag.min()), float(z.imag.max())

    def _mesh(self, geometry: Geometry, size: float) -> Mesh:
        if geometry not in self._latest or self._latest[geometry].size != size:
            request = Request(geometry=geometry, materials=self._given_materials, state=self.plane)
            if isinstance(geometry, Cell):
                request.size = size
                request.rtol = None if self._size else self._tolerance
            try:
                with collected_warnings() as remarks:
                    self._latest[geometry] = _Meshed(size, first_mesh(request), remarks)
            except InputError as error:
                if not self._catalogue.is_mixed:
                    raise
                raise error.within(self._catalogue.name_of(self._catalogue.geometries.index(geometry))) from None
        return self._latest[geometry].mesh

    def _mesh_all(self, coarsest: float) -> dict[Geometry, Mesh]:
        """A kind of cell that is all pores gets none."""
        geometries = self._catalogue.geometries
        sizes: dict[Any, float] = {}
        if self._size is None:
            self._progress.update("choosing the size of the meshes")
            drawn = [geometry for geometry in geometries if isinstance(geometry, Cell)]
            sizing = Sizing(self._mesh, self._given_materials, self.plane, self._tolerance)
            sizes = sizing.sizes(drawn, len(self._catalogue.kind))
        meshes = {}
        for kind, geometry in enumerate(geometries):
            self._progress.update(f"meshing cells, {kind:,} of {len(geometries):,} kinds")
            with suppress(NoSolidError):
                meshes[geometry] = self._mesh(geometry, sizes.get(geometry, coarsest))
        if not meshes:
            raise no_solid()
        return meshes

    def _assign_materials(self, meshes: dict[Geometry, Mesh]) -> dict[str, Material]:
        given = self._given_materials
        names = list(dict.fromkeys(name for mesh in meshes.values() for name in mesh.phase_names))
        if isinstance(given, Material) and all(len(mesh.phase_names) == 1 for mesh in meshes.values()):
            return dict.fromkeys(names, given)
        materials = assign(names, given)
        warn_of_unused(given, names, self._catalogue.geometries)
        return materials

    def _lay_out(self, meshes: dict[Geometry, Mesh], coarsest: float) -> None:
        catalogue = self._catalogue
        has_mesh = np.array([geometry in meshes for geometry in catalogue.geometries])
        self.arrangement = catalogue.arrangement.only(has_mesh[catalogue.kind])
        self._kind = (np.cumsum(has_mesh) - 1)[catalogue.kind[has_mesh[catalogue.kind]]]
        self._meshes = [moved_mesh(mesh, self.arrangement.lattice, self.arrangement.origin) for mesh in meshes.values()]
        if len(meshes) == 1:
            if self.periodic_whole is not None:
                self._meshes = [self.periodic_whole.mesh]
            self._units = [UnitCell.periodic(self._meshes[0])]
        else:
            self._progress.update("fitting the cells to each other")
            fineness = _STEP_FINENESS * (coarsest / (USUAL_SIZE * self.arrangement.length)) ** 2
            is_drawn = [isinstance(geometry, Cell) for geometry in meshes]
            self._units, self._kind = fit(self.arrangement, self._kind, self._meshes, is_drawn, fineness)
        self.arrangement.check_in_one_piece(offsets_of(self._units))

    @cached_property
    def periodic_whole(self) -> Solid | None:
        """What runs through the part's only cell, if it has but one and anything does. Islands are left out."""
        if len(self._meshes) == 1:
            with suppress(NoLoadPathError):
                return load_paths(self._meshes[0])
        return None

    @cached_property
    def periodic_solid(self) -> Solid | None:
        """The same without fluids."""
        if self.periodic_whole is None or not self.has_fluids:
            return self.periodic_whole
        with suppress(NoLoadPathError, NoSolidError):
            return load_paths_within(self._meshes[0], self.phases.solids)
        return None

    @property
    def has_fluids(self) -> bool:
        return self.phases.solids != self.phases.names

    @property
    def has_weight_in_fluids(self) -> bool:
        fluids = [name for name in self.phases.names if name not in self.phases.solids]
        return bool(np.any(self.phases.subset(fluids).density))

    @cached_property
    def solid(self) -> Domain:
        """What carries load."""
        if not self.has_fluids:
            return self.whole
        kept = [self._solid_elements(unit) for unit in self._units]
        has_solid = np.array([elements.any() for elements in kept])
        if not has_solid.any():
            raise InputError("the part has no solid, and fluids carry no load")
        units = [unit.only(elements) for unit, elements in zip(self._units, kept) if elements.any()]
        kind = (np.cumsum(has_solid) - 1)[self._kind[has_solid[self._kind]]]
        arrangement = self.arrangement.only(has_solid[self._kind])
        return Domain(arrangement, units, kind, lambda: _is_strip(self.periodic_solid))

    def _solid_elements(self, unit: UnitCell) -> Array:
        if self.periodic_solid is not None:
            return np.isin(np.arange(len(unit.mesh.phase)), self.periodic_solid.source)
        return np.isin(unit.mesh.phase_names, self.phases.solids)[unit.mesh.phase]


def _is_strip(solid: Solid | None) -> bool:
    return solid is not None and solid.direction is not None
