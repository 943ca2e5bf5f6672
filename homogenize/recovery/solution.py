"""What reading a field needs to know of the solution of a cell or of a part, under one load."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fem2d.elements import nodal_polynomials
from meshing.mesh import Solid
from meshing.support import Array

from .pressure import with_linear_pressure, with_lower_pressure
from .quantities import Quantity
from .region import Region
from .sites import Sites, singular_points

# With a larger ratio of the bulk modulus to the shear modulus, the pressure of an element oscillates.
_MOST_BULK_RATIO = 9.5


@dataclass(frozen=True, eq=False)
class Medium:
    """By phase, what matters of its law.

    Attributes
    ----------
    kinds : a number that phases with equal laws share. No field jumps between them.
    softest, stiffest : the least and the greatest modulus, or conductivity.
    bulk_ratio : the bulk modulus in the plane, over the least one.
    """

    kinds: Array
    softest: Array
    stiffest: Array
    bulk_ratio: Array

    @property
    def is_incompressible(self) -> Array:
        """Whether it nearly is."""
        return self.bulk_ratio > _MOST_BULK_RATIO

    @classmethod
    def of_elasticity(cls, stiffness: Array, beta: Array) -> "Medium":
        """`stiffness` (phases, rows, strains) and `beta` (phases, rows) start with 11, 22 and 12."""
        in_plane = stiffness[:, :3, :3]
        moduli = np.linalg.eigvalsh(in_plane)
        bulk = 1 / np.linalg.inv(in_plane)[:, :2, :2].sum(axis=(1, 2))
        laws = np.column_stack([stiffness.reshape(len(beta), -1), beta])
        return cls(_kinds(laws), moduli[:, 0], moduli[:, -1], bulk / moduli[:, 0])

    @classmethod
    def of_conduction(cls, kappa: Array) -> "Medium":
        values = np.linalg.eigvalsh(kappa[:, :2, :2])
        return cls(_kinds(kappa.reshape(len(kappa), -1)), values[:, 0], values[:, -1], np.ones(len(kappa)))


def _kinds(laws: Array) -> Array:
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(law.tobytes(), len(numbers)) for law in laws + 0.0])


@dataclass(frozen=True, eq=False)
class Body:
    """A region and its medium, which all loads share."""

    region: Region
    medium: Medium

    @cached_property
    def kinds(self) -> Array:
        """By element."""
        return self.medium.kinds[self.region.mesh.phase]

    @cached_property
    def _singular_points(self) -> tuple[Sites, Array]:
        return singular_points(self.region.solid, self.kinds)

    @property
    def sites(self) -> Sites:
        return self._singular_points[0]

    @property
    def exponents(self) -> Array:
        """By corner of each element: the λ of the displacement there, or infinity."""
        return self._singular_points[1]

    @property
    def may_lock(self) -> bool:
        return self.region.degree == 2 and bool(self.medium.is_incompressible.any())

    def smoothed(self, stress: Array, is_periodic: bool) -> Array:
        """With a smooth pressure, where its elements give none."""
        if not self.medium.is_incompressible.any():
            return stress
        # What is left of the oscillation is that of a phase at the limit.
        shares = np.maximum(1 - _MOST_BULK_RATIO / self.medium.bulk_ratio, 0)[self.region.mesh.phase]
        if self.may_lock:
            return with_linear_pressure(self.region, stress, np.flatnonzero(shares), self.kinds, is_periodic)
        return with_lower_pressure(self.region, stress, shares)


class LocalSolution(ABC):
    """Either the elastic fields "displacement", "strain" and "stress"; or "temperature" and "heat_flux".

    Attributes
    ----------
    flux : the name of the one that must be in balance.
    strain_scale : the size of the strains, or temperature gradients, that make it up. Round-off is in proportion.
    is_smooth : whether its pressure needs no smoothing.
    lattice : that on which the region repeats, if it does.
    core : by element, whether the field there is asked for. None stands for all.
    trusted : by element, whether refining it can mend the field there. None stands for all.
    """

    flux: str
    strain_scale: float
    is_smooth = False
    lattice: Array | None = None
    core: Array | None = None
    trusted: Array | None = None

    def __init__(self, body: Body) -> None:
        self.body = body
        self.region = body.region
        self._fields: dict[str, Array] = {}

    @abstractmethod
    def _polynomials(self, name: str, shift: complex) -> Array:
        """The `field`, as the elements give it."""

    def field(self, name: str, shift: complex = 0j) -> Array:
        """On the region; or on its copy that lies a lattice step `shift` away."""
        if shift and not self.repeats(name):
            return self._smoothed(name, shift)
        if name not in self._fields:
            self._fields[name] = self._smoothed(name, 0j)
        return self._fields[name]

    def _smoothed(self, name: str, shift: complex) -> Array:
        field = self._polynomials(name, shift)
        return field if name != "stress" or self.is_smooth else self.body.smoothed(field, self.repeats(name))

    def repeats(self, name: str) -> bool:
        """Whether all copies of the region have the same field."""
        return False

    def unbalanced_edges(self) -> Array | None:
        """By half-edge: whether its tractions need not balance, as at supports and loads. None stands for none."""
        return None

    def point_loaded(self) -> Array:
        """The elements at loads on points, where the exact field has no finite energy."""
        return np.empty(0, np.int64)

    def load_errors(self) -> Array:
        """By element: the error of the flux that comes with the loads, and that no refinement mends."""
        return np.zeros(self.region.count)

    @property
    def sites(self) -> Sites:
        return self.body.sites

    def on(self, solid: Solid, degrees: Array, max_dofs: int) -> "LocalSolution":
        """The solution under the same load on a refinement of its solid. Raises TooLargeError if that does not fit."""
        raise NotImplementedError


def phase_means(solutions: Sequence[LocalSolution], quantity: Quantity, names: Sequence[str]) -> dict[str, Any]:
    """Over the regions of all `solutions`, which have the phases of these `names` between them."""
    column_of = {name: column for column, name in enumerate(names)}
    areas = np.zeros(len(names))
    integrals = np.zeros((quantity.entries.max() + 1, len(names)))
    for solution in solutions:
        region = solution.region
        field = solution.field(quantity.source)
        parts = [
            np.vstack([weights.sum(axis=1), (quantity.channels(field[:, part] @ table) * weights).sum(axis=2)])
            for part, table, weights in region.quadrature()
        ]
        totals = region.total(np.hstack(parts))
        columns = [column_of[name] for name in region.mesh.phase_names]
        areas[columns] += totals[0]
        integrals[:, columns] += totals[1:]
    return quantity.by_phase(names, integrals / areas)


class NodalSolution(LocalSolution):
    """Fields that are given by name at the six nodes of each element, as (rows, elements, 6)."""

    is_smooth = True

    def __init__(
        self, body: Body, values: dict[str, Array], flux: str, strain_scale: float, lattice: Array | None = None
    ) -> None:
        super().__init__(body)
        self.lattice = lattice
        self._values = values
        self.flux = flux
        self.strain_scale = strain_scale

    def _polynomials(self, name: str, shift: complex) -> Array:
        return nodal_polynomials(self._values[name])
