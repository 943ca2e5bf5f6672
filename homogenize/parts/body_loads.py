"""The loads that act throughout a part: gravity, and a change of temperature."""

from functools import cached_property
from typing import Any

import numpy as np

from fem2d.elements import control_values
from meshing.support import Array, InputError, checks, warn

from .arrangement import Arrangement
from .outline import on_arrays

# A spline that misses the temperature by more than this share of its range is worth a warning.
_ROUGH = 0.02


class BodyLoads:
    def __init__(self, arrangement: Arrangement, gravity: Any, delta_T: Any) -> None:
        self._arrangement = arrangement
        unit = arrangement.unit
        self.gravity = np.zeros(2) if gravity is None else np.array(checks.point(gravity, "gravity"))
        if self.gravity.any() and unit.density is None:
            raise InputError("gravity needs materials with a density")
        self._field = delta_T if callable(delta_T) else checks.number(delta_T, "delta_T")
        self.heated = callable(delta_T) or self._field != 0
        if self.heated and unit.law.beta is None:
            raise InputError("delta_T needs materials with an expansion")

    def temperatures(self, cells: Any, points: Array) -> Array:
        """(cells, points), at these points of cell (0, 0) and their copies."""
        origins = self._arrangement.origins(cells)
        if not callable(self._field):
            return np.full((len(origins), len(points)), self._field)
        x = origins[:, 0, None] + points[:, 0]
        y = origins[:, 1, None] + points[:, 1]
        return checks.finite_array(on_arrays(self._field, x, y) * 1.0, "the value of delta_T(x, y)")

    @cached_property
    def _spline(self) -> tuple[Array, int]:
        mesh = self._arrangement.unit.mesh
        margin = int(np.abs(self._arrangement.unit.window.offsets).max())

        def field(fractions: Array) -> Array:
            return self.temperatures(slice(None), mesh.origin + fractions @ mesh.lattice)

        controls, miss = control_values(field, self._arrangement.cells, margin)
        if miss > _ROUGH:
            warn(
                f"delta_T changes too quickly within a cell for this model, "
                f'which misses it by {miss:.0%} of its range: use model="resolved"'
            )
        return controls, margin

    def controls(self, cells: Array) -> Array:
        """(cells, splines): the control values of the temperature's spline."""
        offsets = self._arrangement.unit.window.offsets
        if not callable(self._field):
            return np.full((len(cells), len(offsets)), self._field)
        if not len(cells):
            return np.zeros((0, len(offsets)))
        controls, margin = self._spline
        places = self._arrangement.cells[cells, None] + offsets + margin
        return controls[places[..., 0], places[..., 1]]
