"""The fields of a part on one mesh, for plots and files: the walls of some cells, and the means of the others."""

from dataclasses import replace
from typing import Any

import numpy as np

from fem2d.elements import SCALAR, Patch
from homogenize.results import CELL_MEANS, FieldValues, gather_fields, lacks_out_of_plane_stress, plane_state
from meshing.mesh import Mesh, grid_mesh
from meshing.support import Array, InputError, check_memory

from .arrangement import Arrangement
from .state import FIELDS, State, shaped

# With all its fields.
_BYTES_PER_ELEMENT = 2500


def walls(state: State, cells: Array) -> FieldValues:
    """The mesh has the lattice of the block around these cells."""
    unit = state.unit
    check_memory(_BYTES_PER_ELEMENT * len(cells) * len(unit.mesh.phase), f"the walls of {len(cells):,} cells")
    moved, heated = _nodal_values(state, cells)
    mesh, used = _copies_of_mesh(state.model.arrangement, cells)
    moved = moved[used]
    heated = heated[used]

    def at_points(patch: Patch) -> dict[str, Array]:
        strain = patch.evaluate(unit.law.operator, moved[:, :, None])[0]
        heat = patch.evaluate(SCALAR, heated[:, None, None])[0, 0]
        return plane_state(unit.materials[mesh.phase_names[patch.phase]], unit.plane, strain, heat)

    without = ["out_of_plane_stress"] if lacks_out_of_plane_stress(unit.materials, unit.plane) else []
    return gather_fields(mesh, {"displacement": moved, "temperature": heated}, at_points, without)


def _nodal_values(state: State, cells: Array) -> tuple[Array, Array]:
    """The displacements and the temperatures of all nodes of the first cell, then of the second, and so on."""
    chunks = [state.nodal(chunk) for chunk in state.model.chunks(cells)]
    moved = np.concatenate([moved.transpose(2, 0, 1) for moved, _ in chunks])
    heated = np.concatenate([heated.T for _, heated in chunks])
    return moved.reshape(-1, 2), heated.ravel()


def _copies_of_mesh(arrangement: Arrangement, cells: Array) -> tuple[Mesh, Array]:
    """One mesh of these cells without their fragments; and which of the nodes of `_nodal_values` it uses."""
    unit = arrangement.unit
    cell, element = np.nonzero(arrangement.body[cells][:, unit.piece] >= 0)
    if not len(cell):
        raise InputError("these cells hold only fragments that were left out")
    points = (arrangement.origins(cells)[:, None] + unit.mesh.points).reshape(-1, 2)
    triangles = cell[:, None] * unit.layout.size + unit.mesh.triangles[element]
    used = np.zeros(len(points), bool)
    used[triangles] = True
    phase = unit.mesh.phase[element]
    present = np.bincount(phase, minlength=len(unit.mesh.phase_names)) > 0
    names = tuple(name for name, here in zip(unit.mesh.phase_names, present) if here)
    lattice, origin = _frame(arrangement, cells)
    master = _first_copies(arrangement, cells, used)
    triangles = (np.cumsum(used) - 1)[triangles]
    phase = (np.cumsum(present) - 1)[phase]
    return Mesh(points[used], triangles, phase, names, lattice, origin, master), used


def _first_copies(arrangement: Arrangement, cells: Array, used: Array) -> Array:
    """Nodes of two cells in one place get one master, so that no line is drawn between the cells."""
    unit = arrangement.unit
    homes = (arrangement.cells[cells, None] + unit.step).reshape(-1, 2)
    homes -= homes.min(axis=0)
    home = homes @ (homes[:, 1].max() + 1, 1)
    group = home * unit.layout.size + np.tile(unit.image, len(cells))
    _, first, index = np.unique(group[used], return_index=True, return_inverse=True)
    return first[index]


def _frame(arrangement: Arrangement, cells: Any) -> tuple[Array, Array]:
    mesh = arrangement.unit.mesh
    low = arrangement.cells[cells].min(axis=0)
    return (arrangement.cells[cells].max(axis=0) + 1 - low)[:, None] * mesh.lattice, mesh.origin + low @ mesh.lattice


def _means(state: State, cells: Array) -> FieldValues:
    """Each cell is two triangles, whose corners move with the cells around them."""
    arrangement = state.model.arrangement
    means = state.cell_means(cells)
    ij = arrangement.cells[cells] - arrangement.cells[cells].min(axis=0)
    labels = np.full(ij.max(axis=0)[::-1] + 1, -1)
    index = np.zeros(ij.max(axis=0)[::-1] + 1, np.int64)
    labels[ij[:, 1], ij[:, 0]] = 0
    index[ij[:, 1], ij[:, 0]] = np.arange(len(cells))
    grid = grid_mesh(*_frame(arrangement, cells), labels, [CELL_MEANS])
    grid = replace(grid, master=np.arange(len(grid.points)))
    owner = np.repeat(index[labels == 0], 2)
    moved = _at_nodes(state, cells, means["displacement"], grid, owner)
    constant = [name for name in FIELDS if name != "displacement"]
    values: dict[str, Any] = {name: np.repeat(shaped(name, means[name])[owner, None], 6, axis=1) for name in constant}
    return FieldValues(mesh=grid, displacement=moved, temperature=None, heat_flux=None, energy=0.0, _means={}, **values)


def _at_nodes(state: State, cells: Array, means: Array, grid: Mesh, owner: Array) -> Array:
    """From the cells' mean displacements, and their differences between neighbours."""
    arrangement = state.model.arrangement
    mesh = state.unit.mesh
    number = np.full(len(arrangement.cells) + 1, -1)
    number[cells] = np.arange(len(cells))
    beside = number[arrangement.neighbours[cells]].reshape(-1, 2, 2)
    ends = means[np.where(beside < 0, np.arange(len(cells))[:, None, None], beside)]
    slopes = (ends[:, :, 1] - ends[:, :, 0]) / np.maximum((beside >= 0).sum(axis=2), 1)[:, :, None]
    fractions = (grid.points[grid.triangles] - mesh.origin) @ np.linalg.inv(mesh.lattice)
    offsets = fractions - arrangement.cells[cells[owner], None] - 0.5
    values = (means[owner, None] + offsets @ slopes[owner]).reshape(-1, 2)
    nodes = grid.triangles.ravel()
    return np.column_stack([np.bincount(nodes, column) / np.bincount(nodes) for column in values.T])


def picture(state: State, resolved: Array) -> FieldValues:
    """`resolved` says of each cell whether its walls are shown."""
    arrangement = state.model.arrangement
    parts = [
        make(state, np.flatnonzero(chosen)) for make, chosen in ((walls, resolved), (_means, ~resolved)) if chosen.any()
    ]
    meshes = [part.mesh for part in parts]
    nodes = np.cumsum([0, len(meshes[0].points)])
    phases = np.cumsum([0, len(meshes[0].phase_names)])

    def joined(name: str, shifts: Any = (0, 0)) -> Array:
        return np.concatenate([getattr(mesh, name) + shift for mesh, shift in zip(meshes, shifts)])

    names = tuple(name for mesh in meshes for name in mesh.phase_names)
    mesh = Mesh(
        joined("points"),
        joined("triangles", nodes),
        joined("phase", phases),
        names,
        *_frame(arrangement, slice(None)),
        joined("master", nodes),
    )
    known = [name for name in FIELDS if all(getattr(part, name) is not None for part in parts)]
    values: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) if name in known else None for name in FIELDS
    }
    return FieldValues(
        mesh=mesh, temperature=None, heat_flux=None, energy=0.0, _means=dict.fromkeys(known, np.empty(0)), **values
    )
