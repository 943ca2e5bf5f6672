"""A solved part, cell by cell. Whatever the model, the fields in a cell are linear in a short vector, its state."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from fem2d.assembly import without
from homogenize.parts.places import Samples
from homogenize.parts.tiling import Domain, UnitCell
from meshing.support import Array, equal_rows, runs

from .modes import Modes
from .physics import Nodal, Physics

# Cells are taken so many nodes at a time.
_CHUNK_NODES = 200_000


class Basis(Protocol):
    """What the states of some cells mean."""

    def nodal(self, states: Array) -> Nodal:
        """Of (cases, state)."""

    @property
    def form(self) -> Array:
        """Twice the energy, as a matrix over the state."""

    @property
    def motions(self) -> Array:
        """Orthonormal columns: the states that are rigid motions."""


@dataclass(frozen=True, eq=False)
class Family:
    """`cells` with one mesh and one basis, and a row of `states` for each. `kept` says by piece what is no fragment."""

    unit: UnitCell
    cells: Array
    kept: Array
    basis: Basis
    states: Array

    def chunks(self, rows: Array) -> list[Array]:
        return np.array_split(rows, min(len(rows), 1 + len(rows) * self.unit.layout.size // _CHUNK_NODES) or 1)

    @property
    def elements(self) -> Array:
        return np.flatnonzero(self.kept[self.unit.piece])

    def energies(self) -> Array:
        """Twice that of each cell. Rigid motions store nothing, and would cost digits."""
        strained = without(self.basis.motions, self.states)
        return np.einsum("ca,ca->c", strained @ self.basis.form, strained)

    @cached_property
    def principal(self) -> Modes:
        """States that span those of all cells: the rigid motions, and then the principal ones, the largest first."""
        motions = self.basis.motions
        scaled = without(motions, self.states)
        # The entries of a state have different units.
        sizes = np.abs(scaled).max(axis=0)
        scaled /= np.where(sizes > 0, sizes, 1)
        directions = np.linalg.eigh(scaled.T @ scaled)[1][:, ::-1]
        amounts = np.hstack([self.states @ motions, scaled @ directions])
        return Modes(amounts, np.hstack([motions, directions * sizes[:, None]]))


@dataclass(frozen=True, eq=False)
class _Shifted:
    """A basis of temperatures, with one more entry in the state that is added everywhere."""

    basis: Basis

    def nodal(self, states: Array) -> Nodal:
        nodal = self.basis.nodal(states[:, :-1])
        return nodal._replace(values=nodal.values + states[:, -1])

    @property
    def form(self) -> Array:
        return np.pad(self.basis.form, (0, 1))

    @property
    def motions(self) -> Array:
        return np.pad(self.basis.motions, ((0, 1), (0, 0)))


class State:
    """Each cell of the `domain` is in one of the `families`."""

    def __init__(self, domain: Domain, physics: Physics, families: list[Family]) -> None:
        self.domain = domain
        self.physics = physics
        self.families = families
        self._family_of = np.empty(len(domain.kind), np.int64)
        self._row_of = np.empty(len(domain.kind), np.int64)
        for index, family in enumerate(families):
            self._family_of[family.cells] = index
            self._row_of[family.cells] = np.arange(len(family.cells))

    def shifted(self, shift: float) -> "State":
        """With so much added to a scalar field."""
        if not shift:
            return self
        families = [
            replace(
                family,
                basis=_Shifted(family.basis),
                states=np.pad(family.states, ((0, 0), (0, 1)), constant_values=shift),
            )
            for family in self.families
        ]
        return State(self.domain, self.physics, families)

    def by_family(self, cells: Array) -> Iterator[tuple[Family, Array, Array]]:
        """Each family among these cells, their places in `cells`, and their rows in the family."""
        for places in equal_rows(self._family_of[cells, None]):
            yield self.families[self._family_of[cells[places[0]]]], places, self._row_of[cells[places]]

    def nodal(self, cells: Array) -> Iterator[tuple[Family, Array, Nodal]]:
        """A few cells at a time: their family, their places in `cells`, and their fields."""
        for family, places, rows in self.by_family(cells):
            for part in family.chunks(np.arange(len(rows))):
                yield family, places[part], family.basis.nodal(family.states[rows[part]])

    def energies(self) -> Array:
        """Twice that of each cell."""
        energies = np.empty(len(self._family_of))
        for family in self.families:
            energies[family.cells] = family.energies()
        return np.maximum(energies, 0)

    def at(self, samples: Samples) -> Array:
        """(rows, points, components): the unknown field."""
        cells, cell_of_row = np.unique(samples.cell, return_inverse=True)
        # The rows of each cell follow each other in this order.
        order = np.argsort(cell_of_row, kind="stable")
        counts = np.bincount(cell_of_row)
        firsts = np.cumsum(counts) - counts
        at_nodes = np.empty((*samples.nodes.shape, self.physics.components))
        for _, places, nodal in self.nodal(cells):
            case, step = runs(counts[places])
            rows = order[firsts[places][case] + step]
            at_nodes[rows] = nodal.values[samples.nodes[rows], :, case[:, None]]
        return samples.shapes @ at_nodes

    def integral(self, samples: Samples) -> Array:
        return np.einsum("rp,rpc->c", samples.weights, self.at(samples))
