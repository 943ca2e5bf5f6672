"""The fields of a part on one mesh, for plots and files: the walls of some cells, and the means of the others."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fem2d.elements import SCALAR
from homogenize.parts.tiling import Arrangement, Domain, UnitCell
from homogenize.recovery import CONTINUOUS, Body, NodalSolution, Quantity, Region
from homogenize.results import CELL_MEANS, FieldMap
from meshing.mesh import Mesh, compact_mesh, grid_mesh
from meshing.support import Array, InputError, check_memory

from .family import State
from .means import cell_means
from .physics import Nodal

# With all its fields.
_BYTES_PER_ELEMENT = 2500
# A specimen of so few cells shows its walls up to so many elements, which take some ten seconds to draw.
_FEW_CELLS = 250
_MOST_ELEMENTS_OF_FEW = 1_200_000


class Picture(NamedTuple):
    """`joined` says by half-edge whether the same phase goes on beyond it, in another cell."""

    fields: FieldMap
    joined: Array


def drawn_cells(domain: Domain, walls: Any, most_elements: int) -> Array:
    """By cell: whether the user's `walls` shows its walls."""
    arrangement = domain.arrangement
    if walls is None:
        limit = max(most_elements, _MOST_ELEMENTS_OF_FEW) if len(arrangement) <= _FEW_CELLS else most_elements
        walls = domain.element_count <= limit
    given = np.asarray(walls)
    if given.shape == (4,) and given.dtype.kind in "iu":
        return np.all((arrangement.cells >= given[::2]) & (arrangement.cells < given[1::2]), axis=1)
    if given.dtype == bool and given.shape in ((), arrangement.present.shape):
        return np.broadcast_to(given, arrangement.present.shape)[arrangement.present]
    raise InputError("walls must be True, False, a block of cells (i0, i1, j0, j1), or a boolean array like the layout")


class _Copies:
    """One mesh of some cells, without their fragments. Cells share no nodes."""

    def __init__(self, domain: Domain, cells: Array) -> None:
        self._domain = domain
        self._cells = cells
        units = [domain.unit_of(cell) for cell in cells]
        elements = sum(len(unit.mesh.phase) for unit in units)
        check_memory(_BYTES_PER_ELEMENT * elements, f"the walls of {len(cells):,} cells")
        # Where the nodes of each cell start, among all before the unused ones are dropped.
        self._starts = np.cumsum([0, *(unit.layout.size for unit in units)])
        names = list(dict.fromkeys(name for unit in units for name in unit.mesh.phase_names))
        triangles, phase, joined = map(np.concatenate, zip(*self._elements(names)))
        if not len(phase):
            raise InputError("these cells hold only fragments that were left out")
        self.joined = joined.ravel()
        z = np.concatenate([unit.z + shift for unit, shift in zip(units, domain.arrangement.shifts(cells))])
        self._used = np.bincount(triangles.ravel(), minlength=len(z)) > 0
        points = z.view(float).reshape(-1, 2)
        self.mesh = compact_mesh(points, triangles, phase, names, *domain.arrangement.frame(cells), np.arange(len(z)))

    def _elements(self, names: list[str]) -> Iterator[tuple[Array, Array, Array]]:
        """By kind of cell: their nodes, their phases among `names`, and which of their edges are `Picture.joined`."""
        joined_seams = self._domain.joined_to_same_phase(self._cells)
        for unit, rows in self._domain.by_kind(self._cells):
            cells = self._cells[rows]
            row, element = np.nonzero(self._domain.kept(cells)[:, unit.piece])
            triangles = self._starts[rows[row], None] + unit.mesh.triangles[element]
            phases = np.array([names.index(name) for name in unit.mesh.phase_names])
            seams = unit.seams.of_edge.reshape(-1, 3)[element]
            joined = np.array([joined_seams[cell] for cell in cells])[row[:, None], seams]
            yield triangles, phases[unit.mesh.phase[element]], joined

    def nodal(self, state: State) -> Nodal:
        values = np.empty((len(self._used), state.physics.components))
        temperatures = np.empty(len(self._used))
        for family, places, nodal in state.nodal(self._cells):
            nodes = self._starts[places] + np.arange(family.unit.layout.size)[:, None]
            values[nodes] = nodal.values.transpose(0, 2, 1)
            temperatures[nodes] = nodal.temperatures
        return Nodal(values[self._used, :, None], temperatures[self._used, None])


class Walls:
    """The fields of some cells on their own meshes. `mesh` has the lattice of the block around them."""

    def __init__(self, state: State, cells: Array) -> None:
        copies = _Copies(state.domain, cells)
        self.mesh = copies.mesh
        self.joined = copies.joined
        self._physics = state.physics
        self._nodal = copies.nodal(state)
        self._region = Region.quadratic(self.mesh)

    def rows(self, name: str) -> Array:
        """Of a solved field, as a `FieldMap` has them."""
        if name in CONTINUOUS:
            return (self._nodal.values[:, :, 0] if name == self._physics.fields[0] else self._nodal.temperatures).T
        return self._physics.at_nodes(name, self._region, self._nodal)[:, 0]

    @cached_property
    def solution(self) -> NodalSolution:
        physics = self._physics
        names = {*physics.fields, "temperature"}
        values = {name: physics.at_nodes(name, self._region, self._nodal)[:, 0] for name in names}
        scale = physics.strain_scale(*self._nodal, self._region)
        return NodalSolution(Body(self._region, physics.flux_law(self.mesh).medium), values, physics.flux, scale)

    def energy(self) -> float:
        """⟨½ ε:C:ε − β:ε ΔT⟩; zero in conduction."""
        law = self._physics.law(self.mesh)
        layout = self._region.layout
        total = 0.0
        for elements in layout.batches(mixing=True) if self._physics.flux == "stress" else []:
            patch = layout.patch(elements)
            strain = patch.evaluate(law.operator, self._nodal.values)
            stress = (patch.matrix(law.moduli) @ strain) / 2
            if law.beta is not None:
                stress -= patch.field(law.beta[:, None]) * patch.evaluate(SCALAR, self._nodal.temperatures[:, None])
            total += patch.integrate(strain, stress).item()
        return total / self.mesh.cell_area


def _blocks(arrangement: Arrangement, cells: Array, phases: Array, names: list[str]) -> tuple[Mesh, Array]:
    """Two triangles for each of these cells, in its entry of `phases`; and the place in `cells` of each triangle."""
    i, j = (arrangement.cells[cells] - arrangement.cells[cells].min(axis=0)).T
    index = np.full((j.max() + 1, i.max() + 1), -1)
    index[j, i] = np.arange(len(cells))
    grid = grid_mesh(*arrangement.frame(cells), np.append(phases, -1)[index], names)
    return replace(grid, master=np.arange(len(grid.points))), np.repeat(index[index >= 0], 2)


class _Means:
    """The corners of each cell move, or are warm, as the cells around them."""

    def __init__(self, state: State, cells: Array) -> None:
        arrangement = state.domain.arrangement
        self._means = cell_means(state, cells)
        self.mesh, self._owner = _blocks(arrangement, cells, np.zeros(len(cells), np.int64), [CELL_MEANS])
        self._unknown = _at_nodes(arrangement, cells, self._means[state.physics.fields[0]], self.mesh, self._owner)

    def channels(self, quantity: Quantity) -> Array:
        """The principal stresses are those of the mean stress."""
        if quantity.source in CONTINUOUS:
            return quantity.channels(self._unknown.T)
        means = self._means
        by_cell = means["von_mises"].T if quantity.name == "von_mises" else quantity.channels(means[quantity.source].T)
        return np.repeat(by_cell[:, self._owner, None], 6, axis=2)


class _WallsAndMeans(FieldMap):
    def __init__(self, state: State, walls: Walls | None, means: _Means | None) -> None:
        self._walls = walls
        self._means = means
        self._mesh = _side_by_side([part.mesh for part in (walls, means) if part], state.domain.arrangement)
        self._quantities = state.physics.quantities_shown() if walls else state.physics.quantities
        self._rows: dict[str, Array] = {}

    @property
    def mesh(self) -> Mesh:
        return self._mesh

    def _channels(self, quantity: Quantity) -> Array:
        parts = []
        if self._walls:
            if quantity.source not in self._rows:
                self._rows[quantity.source] = self._walls.rows(quantity.source)
            parts.append(quantity.channels(self._rows[quantity.source]))
        if self._means:
            parts.append(self._means.channels(quantity))
        return np.concatenate(parts, axis=1)


def _at_nodes(arrangement: Arrangement, cells: Array, means: Array, grid: Mesh, owner: Array) -> Array:
    """From the cells' means, and their differences between neighbours."""
    number = np.full(len(arrangement) + 1, -1)
    number[cells] = np.arange(len(cells))
    beside = number[arrangement.grid.neighbours[cells]].reshape(-1, 2, 2)
    ends = means[np.where(beside < 0, np.arange(len(cells))[:, None, None], beside)]
    slopes = (ends[:, :, 1] - ends[:, :, 0]) / np.maximum((beside >= 0).sum(axis=2), 1)[:, :, None]
    fractions = arrangement.fractions(grid.points[grid.triangles] @ (1, 1j))
    offsets = fractions - arrangement.cells[cells[owner], None] - 0.5
    values = (means[owner, None] + offsets @ slopes[owner]).reshape(-1, means.shape[1])
    nodes = grid.triangles.ravel()
    return np.column_stack([np.bincount(nodes, column) / np.bincount(nodes) for column in values.T])


def _side_by_side(meshes: list[Mesh], arrangement: Arrangement) -> Mesh:
    nodes = np.cumsum([0, len(meshes[0].points)])
    phases = np.cumsum([0, len(meshes[0].phase_names)])

    def joined(name: str, shifts: Any = (0, 0)) -> Array:
        return np.concatenate([getattr(mesh, name) + shift for mesh, shift in zip(meshes, shifts)])

    names = tuple(name for mesh in meshes for name in mesh.phase_names)
    frame = arrangement.frame()
    return Mesh(
        joined("points"), joined("triangles", nodes), joined("phase", phases), names, *frame, joined("master", nodes)
    )


def picture(state: State, drawn: Array) -> Picture:
    """`drawn` says of each cell whether its walls are shown."""
    walls = Walls(state, np.flatnonzero(drawn)) if drawn.any() else None
    fields = _WallsAndMeans(state, walls, None if drawn.all() else _Means(state, np.flatnonzero(~drawn)))
    joined = walls.joined if walls else np.empty(0, bool)
    return Picture(fields, np.pad(joined, (0, 3 * len(fields.mesh.phase) - len(joined))))


def _description(unit: UnitCell) -> str:
    """For cells whose walls are not shown."""
    names = unit.mesh.phase_names
    phases = " and ".join(names) if len(names) < 3 else f"{len(names)} phases"
    filled = round(unit.piece_areas.sum() / unit.mesh.cell_area, 1)
    return f"cells of {phases}, about {filled:.0%} full" if filled else f"cells of {phases}, under 5% full"


def bare_picture(domain: Domain, drawn: Array) -> tuple[Mesh, Array]:
    """The mesh and `joined` of a picture without fields."""
    meshes = []
    joined = np.empty(0, bool)
    if drawn.any():
        copies = _Copies(domain, np.flatnonzero(drawn))
        meshes.append(copies.mesh)
        joined = copies.joined
    if not drawn.all():
        cells = np.flatnonzero(~drawn)
        names, of_kind = np.unique([_description(unit) for unit in domain.units], return_inverse=True)
        meshes.append(_blocks(domain.arrangement, cells, of_kind[domain.kind[cells]], names.tolist())[0])
    mesh = _side_by_side(meshes, domain.arrangement)
    return mesh, np.pad(joined, (0, 3 * len(mesh.phase) - len(joined)))
