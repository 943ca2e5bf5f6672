"""The multiscale model: correctors as basis functions inside, and a resolved skin. With all cells in it, the truth."""

import numpy as np

from fem2d.assembly import Group
from homogenize.problems import symmetric
from meshing.support import Array, check_memory, connected_labels, warn

from .arrangement import Arrangement
from .body_loads import BodyLoads
from .continuum import classical_form
from .model import Kind, Model, SmoothCell, unknowns_of
from .outline import Outline, named_edges
from .unit_cell import UnitCell

# On thin walls some splines barely move the solid. This share of a continuum's stiffness keeps their pivots positive.
_PADDING = 1e-10
# Below this lower bound, the error of a deflection is under about 5% on lattices and stiff fibres.
_LOCKED = 0.009
# A resolved cell takes at least so much for each entry of its matrix.
_BYTES_PER_ENTRY = 5


def multiscale_model(arrangement: Arrangement, resolved: Array) -> Model:
    """`resolved` says of each cell whether it keeps every node of its mesh."""
    unit = arrangement.unit
    inner = np.flatnonzero(~resolved)
    skin = np.flatnonzero(resolved)
    check_memory(_BYTES_PER_ENTRY * len(skin) * (2.0 * len(unit.boundary)) ** 2, f"resolving {len(skin):,} cells")
    nodes, tied = _boundary_nodes(arrangement, resolved)
    positions, body = _locate_nodes(arrangement, skin, nodes)
    kinds = []
    smooth = None
    controls = np.empty((len(arrangement.cells), 0), np.int64)
    if len(inner):
        smooth = _smooth_cell(unit)
        controls, corners = _control_points(arrangement, inner, len(positions))
        positions = np.concatenate([positions, unit.mesh.origin + corners @ unit.mesh.lattice])
        body = np.append(body, np.full(len(corners), -1))
        kinds.append(_smooth_kind(unit, smooth, inner, controls[inner]))
    for members in _tied_alike(tied):
        cells = skin[members]
        kinds.append(_resolved_kind(unit, smooth, cells, tied[members[0]], nodes[members], controls[cells]))
    return Model(arrangement, kinds, smooth, _outline(arrangement, skin, nodes, positions), body)


def _locate_nodes(arrangement: Arrangement, skin: Array, nodes: Array) -> tuple[Array, Array]:
    """The position and the body of each node of `_boundary_nodes`."""
    unit = arrangement.unit
    # One more row takes the entries of -1.
    rows = int(nodes.max()) + 2
    positions = np.empty((rows, 2))
    positions[nodes] = arrangement.origins(skin)[:, None] + unit.mesh.points[unit.boundary]
    body = np.empty(rows, np.int64)
    body[nodes] = arrangement.body[skin][:, unit.node_piece[unit.boundary]]
    return positions[:-1], body[:-1]


def _tied_alike(tied: Array) -> list[Array]:
    """The rows of `tied`, in groups of equal ones."""
    patterns, which = np.unique(np.packbits(tied, axis=1), axis=0, return_inverse=True)
    return [np.flatnonzero(which.ravel() == k) for k in range(len(patterns))]


def _smooth_kind(unit: UnitCell, smooth: SmoothCell, cells: Array, controls: Array) -> Kind:
    padding = classical_form(unit, np.eye(3))
    padding *= _PADDING * np.trace(smooth.stiffness) / np.trace(padding)
    return Kind(Group(cells, unknowns_of(controls), smooth.stiffness, padding), np.eye(len(padding)))


def _smooth_cell(unit: UnitCell) -> SmoothCell:
    basis = unit.nodal_basis(gradients=True)
    splines = unit.window.values
    moved = 2 * splines.shape[1]
    form = unit.energy_form(basis, np.pad(splines, ((0, 0), (moved, 0))))
    return SmoothCell(form, form, np.tensordot(unit.nodal_masses, basis[:, :, :moved], 1).T, basis)


def warn_of_locking(model: Model, x: Array, forces: Array, body_loads: BodyLoads) -> None:
    """The energy that inner cells would shed if their interiors were set free is a lower bound on the error.

    It is large where stiff walls or fibres must move almost rigidly, which the correctors allow only to second order.
    """
    if model.smooth is None:
        return
    unit = model.arrangement.unit
    stiffness = model.smooth.stiffness
    inner = model.kinds[0].group
    states = inner.gather(x)
    count = len(stiffness)
    centred = states - np.tile(states[:, :2], count // 2)
    residuals = _nodal_residuals(unit, model.smooth, body_loads)
    amounts = [centred, body_loads.controls(inner.elements)] if body_loads.heated else [centred]
    all_amounts = np.column_stack([*amounts, np.ones(len(states))])
    shed = np.vdot(all_amounts @ (residuals.T @ unit.condensed.interior_response(residuals)), all_amounts)
    # In a rigid motion, or a held expansion, both energies are round-off.
    noise = np.trace(stiffness) * (1e-14 * np.vdot(centred, centred) + 1e-20 * np.vdot(states, states))
    noise += 1e-14 * np.trace(model.smooth.form[count:, count:]) * np.sum(all_amounts[:, count:-1] ** 2)
    energy = abs(x @ forces)
    if shed > _LOCKED * energy + noise:
        warn(
            f"the multiscale model is too stiff here by at least {shed / (energy + shed):.1%}, "
            "and may be by ten times that, as when a cell is far softer than its walls or fibres: "
            'raise skin, or use model="resolved"'
        )


def _nodal_residuals(unit: UnitCell, smooth: SmoothCell, body_loads: BodyLoads) -> Array:
    """One column for each control value of the displacement; if it is heated, of the temperature; and for gravity."""
    count = len(smooth.stiffness)
    basis = smooth.basis if body_loads.heated else smooth.basis[:, :, :count]
    residuals = unit.condensed.operator @ basis.reshape(-1, basis.shape[2])
    if body_loads.heated:
        residuals[:, count:] -= unit.thermal_loads(unit.window.values).reshape(len(residuals), -1)
    return np.column_stack([residuals, -np.outer(unit.nodal_masses, body_loads.gravity).ravel()])


def _control_points(arrangement: Arrangement, inner: Array, first: int) -> tuple[Array, Array]:
    """(cells, splines): their nodes, from `first` on, or -1 for one that reaches no inner cell. And their (i, j)."""
    offsets = arrangement.unit.window.offsets
    places = arrangement.cells[:, None] + offsets - offsets.min(axis=0)
    number = np.full(places.max(axis=(0, 1)) + 1, -1)
    number[places[inner, :, 0], places[inner, :, 1]] = 0
    corners = np.argwhere(number == 0)
    number[tuple(corners.T)] = first + np.arange(len(corners))
    return number[places[..., 0], places[..., 1]], corners + offsets.min(axis=0)


def _boundary_nodes(arrangement: Arrangement, resolved: Array) -> tuple[Array, Array]:
    """(resolved cells, boundary nodes): the part's node, or -1; and whether it is tied to an inner cell instead.

    Cells are joined through the edges of their elements alone, so contact at a point carries nothing.
    """
    unit = arrangement.unit
    skin = np.flatnonzero(resolved)
    joined = np.flatnonzero(unit.sides.partner >= 0)
    own = np.searchsorted(unit.boundary, unit.sides.nodes[joined])
    facing = np.searchsorted(unit.boundary, unit.sides.nodes[unit.sides.partner[joined]][:, [1, 0, 2]])
    neighbours = arrangement.at(unit.sides.offset[joined], skin)
    width = len(unit.boundary)
    cell, side = np.nonzero(neighbours >= 0)
    here = cell[:, None] * width + own[side]
    other = neighbours[cell, side]
    # One more vertex of the graph stands for all the inner cells.
    inside = len(skin) * width
    there = np.where(resolved[other, None], (np.cumsum(resolved) - 1)[other, None] * width + facing[side], inside)
    _, node = connected_labels(inside + 1, here.ravel(), there.ravel())
    tied = (node[:-1] == node[-1]).reshape(-1, width)
    free = ~tied & (arrangement.body[skin][:, unit.node_piece[unit.boundary]] >= 0)
    nodes = np.full(tied.shape, -1)
    nodes[free] = np.unique(node[:-1][free.ravel()], return_inverse=True)[1]
    return nodes, tied


def _resolved_kind(
    unit: UnitCell, smooth: SmoothCell | None, cells: Array, tied: Array, nodes: Array, controls: Array
) -> Kind:
    free = np.repeat(~tied, 2)
    expand = np.eye(len(free))[:, free]
    nodes = nodes[:, ~tied]
    if smooth is not None and tied.any():
        at_boundary = smooth.basis[unit.boundary, :, : len(smooth.weight)]
        following = (at_boundary * tied[:, None, None]).reshape(len(expand), -1)
        # Splines that vanish on the tied nodes stay out, as they may reach no inner cell.
        reaching = np.abs(following).reshape(len(expand), -1, 2).max(axis=(0, 2)) > 1e-11
        expand = np.hstack([expand, following[:, np.repeat(reaching, 2)]])
        nodes = np.hstack([nodes, controls[:, reaching]])
    # expandᵀ K expand, where the first columns of `expand` only pick.
    splines = expand[:, np.count_nonzero(free) :]
    matrix = unit.condensed.matrix
    half = np.vstack([matrix[free], splines.T @ matrix])
    return Kind(Group(cells, unknowns_of(nodes), symmetric(np.hstack([half[:, free], half @ splines]))), expand, tied)


def _outline(arrangement: Arrangement, skin: Array, nodes: Array, positions: Array) -> Outline:
    unit = arrangement.unit
    sides = arrangement.unit.sides
    cell, side = np.nonzero((arrangement.at(sides.offset, skin) < 0) & (arrangement.body[skin][:, sides.piece] >= 0))
    rows = nodes[cell[:, None], np.searchsorted(unit.boundary, sides.nodes[side])]
    weights = sides.length[side, None] * (1 / 6, 1 / 6, 2 / 3)
    return Outline(
        rows, weights, named_edges(arrangement, skin[cell], sides.offset[side]), positions[rows[:, 2]], positions
    )
