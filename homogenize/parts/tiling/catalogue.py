"""The kinds of cell that a part is made of, each listed once."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from meshing.mesh import Mesh, has_other_outline
from meshing.support import Array, InputError
from meshing.unit_cell import Cell

from .arrangement import Arrangement, check_layout

# Of the lattice's longest component: files keep six digits.
_SAME_LATTICE = 2e-5

Geometry = Cell | Mesh


class Catalogue:
    """`kind` gives each cell of the `arrangement` its place in `geometries`. The first sets the lattice and origin."""

    def __init__(self, cell: Any, layout: Any) -> None:
        present = check_layout(layout)
        if isinstance(cell, Geometry):
            self.geometries = [cell]
            kinds = np.where(present, 0, -1)
        elif callable(cell):
            self.geometries, kinds = _ask_for_cells(cell, present)
        else:
            raise InputError(f"cell must be a Cell or a Mesh, or a function of (i, j), got {type(cell).__name__}")
        first = self.geometries[0]
        self.arrangement = Arrangement(kinds >= 0, first.lattice, first.origin)
        self.kind = kinds[kinds >= 0]
        for kind in range(len(self.geometries) if self.is_mixed else 0):
            self._check_fit(kind)

    @property
    def is_mixed(self) -> bool:
        return len(self.geometries) > 1

    def name_of(self, kind: int) -> str:
        return f"cell {self.arrangement.name_of(np.argmax(self.kind == kind))}"

    def _check_fit(self, kind: int) -> None:
        geometry = self.geometries[kind]
        lattice = self.arrangement.lattice
        if np.abs(geometry.lattice - lattice).max() > _SAME_LATTICE * np.abs(lattice).max():
            raise InputError(
                f"{self.name_of(kind)} has the lattice {geometry.lattice.tolist()}, "
                f"and {self.name_of(0)} has {lattice.tolist()}",
                "give all cells one lattice",
            )
        if isinstance(geometry, Mesh) and has_other_outline(geometry):
            raise InputError(
                f"the outline of {self.name_of(kind)} is no parallelogram, so it fits no other kind of cell",
                "cut it along its lattice vectors",
            )


def _ask_for_cells(function: Callable[[int, int], Any], present: Array) -> tuple[list[Geometry], Array]:
    """The distinct geometries, and the kind at each place of the layout, or -1."""
    geometries: list[Geometry] = []
    kinds = np.full(present.shape, -1)
    by_content: dict[Hashable, int] = {}
    # Those that are listed stay alive, so no other object can take their identity.
    by_identity: dict[int, int] = {}
    for i, j in np.argwhere(present).tolist():
        geometry = function(i, j)
        if id(geometry) in by_identity:
            kinds[i, j] = by_identity[id(geometry)]
        elif isinstance(geometry, Geometry):
            kinds[i, j] = kind = by_content.setdefault(_content(geometry), len(geometries))
            if kind == len(geometries):
                by_identity[id(geometry)] = kind
                geometries.append(geometry)
        elif geometry is not None:
            raise InputError(f"cell({i}, {j}) must give a Cell, a Mesh or None, got {type(geometry).__name__}")
    if not geometries:
        raise InputError("the part has no cells, as the function gives None for all")
    return geometries, kinds


def _content(geometry: Geometry) -> Hashable:
    if isinstance(geometry, Cell):
        return geometry
    arrays = (geometry.points, geometry.triangles, geometry.phase, geometry.lattice, geometry.origin)
    return geometry.phase_names, *(array.tobytes() for array in arrays)
