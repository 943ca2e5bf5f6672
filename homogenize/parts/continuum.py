"""The classical and the gradient continuum, on a full block of cells."""

import itertools

import numpy as np

from fem2d.assembly import Group
from fem2d.elements import Window, square_rule
from homogenize.problems import symmetric
from meshing.support import Array

from .arrangement import Arrangement
from .model import Kind, Model, SmoothCell, unknowns_of
from .outline import EDGES, Outline, UnsuitedError
from .unit_cell import UnitCell

# The value of a spline at the start and at the end of a span.
_AT_START = np.array([1, 4, 1, 0]) / 6
_AT_END = np.array([0, 1, 4, 1]) / 6
_SPAN_INTEGRALS = np.array([1, 11, 11, 1]) / 24


def classical_form(unit: UnitCell, C: Array) -> Array:
    """∫ ε : C : ε over the spans that a cell reaches into, by the displacements of their control points."""
    points, weights = square_rule()
    low, high = unit.spans or ((0, 0), (1, 1))
    corners = np.array(list(itertools.product(*map(range, low, high))))
    window = Window((corners[:, None] + points).reshape(-1, 2), unit.mesh.lattice, unit.spans)
    strains = window.apply(unit.law.operator)
    return unit.mesh.cell_area * np.einsum("q,qra,qrb->ab", np.tile(weights, len(corners)), strains, C @ strains)


def continuum_cell(unit: UnitCell, gradients: bool) -> SmoothCell:
    """G, D and gamma act on the cell's mean strain and on its best linear slope, so the energy is never negative."""
    points, weights = square_rule()
    lattice = unit.mesh.lattice
    matrices = unit.matrices
    window = Window(points, lattice)
    area = unit.mesh.cell_area
    # By state: 32 displacements, then 16 temperatures.
    strains = np.pad(window.apply(unit.law.operator), ((0, 0), (0, 0), (0, 16)))
    heat = np.pad(window.values, ((0, 0), (32, 0)))
    form = np.pad(classical_form(unit, matrices["C"]), (0, 16))
    if "beta" in matrices:
        form += _thermal_form(unit, weights, strains, heat)
    # (points, 2): from values at the points to the slope of the linear field that fits them best.
    to_slope = weights[:, None] * ((points - 0.5) @ lattice) @ np.linalg.inv(lattice.T @ lattice / 12)

    def with_gradient_of(field: Array) -> Array:
        if not gradients:
            return symmetric(form)
        slope = np.einsum("qc,qra->rca", to_slope, field).reshape(6, -1)
        mixed = np.tensordot(weights, strains, 1).T @ matrices["G"] @ slope
        if "gamma" in matrices:
            mixed += np.outer(weights @ heat, matrices["gamma"].ravel() @ slope)
        return symmetric(form + area * (2 * mixed + slope.T @ matrices["D"] @ slope))

    # The paper's model has no terms in ∇ΔT. The energy needs them to stay positive, and takes those of a free
    # expansion.
    alpha = np.linalg.solve(matrices["C"], matrices.get("beta", np.zeros(3)))
    elastic = strains - alpha[:, None] * heat[:, None]
    weight = unit.nodal_masses.sum() * np.tensordot(weights, window.displacements, 1).T
    return SmoothCell(with_gradient_of(strains), with_gradient_of(elastic), weight, unit.nodal_basis(gradients))


def _thermal_form(unit: UnitCell, weights: Array, strains: Array, heat: Array) -> Array:
    """−2 β : ε ΔT, and twice the energy that a cell stores under ΔT when it is held."""
    area = unit.mesh.cell_area
    coupling = area * np.einsum("q,r,qra,qs->as", weights, unit.matrices["beta"], strains, heat)
    held = unit.free_energy @ list(unit.mesh.phase_areas().values()) + area * unit.matrices["beta_grad_P"].item()
    return held * (heat.T * weights) @ heat - coupling - coupling.T


def _from_edge_values(first: bool, last: bool) -> Array:
    """At an edge, the unknown is the value there, in place of the control point outside: so a support can hold it."""
    to_values = np.eye(4)
    if first:
        to_values[0] = _AT_START
    if last:
        to_values[3] = _AT_END
    return np.linalg.inv(to_values)


def continuum_model(arrangement: Arrangement, gradients: bool) -> Model:
    unit = arrangement.unit
    low = arrangement.cells.min(axis=0)
    cells = arrangement.cells - low
    counts = cells.max(axis=0) + 1
    _check_suited(unit, len(cells) == counts.prod(), "gradient" if gradients else "classical")
    smooth = continuum_cell(unit, gradients)
    kinds = []
    nodes = (cells[:, None] + unit.window.offsets + 1) @ (counts[1] + 3, 1)
    # By cell: whether it is the first along i, the first along j, the last along i and the last along j.
    ends = np.column_stack([cells == 0, cells == counts - 1])
    for end in np.unique(ends, axis=0):
        members = np.flatnonzero((ends == end).all(axis=1))
        expand = np.kron(np.kron(_from_edge_values(end[0], end[2]), _from_edge_values(end[1], end[3])), np.eye(2))
        kinds.append(Kind(Group(members, unknowns_of(nodes[members]), expand.T @ smooth.stiffness @ expand), expand))
    corners = np.array(list(itertools.product(*(np.arange(-1, count + 2).clip(0, count) for count in counts))))
    positions = unit.mesh.origin + (corners + low) @ unit.mesh.lattice
    outline = _outline(arrangement, nodes.reshape(-1, 4, 4), ends, positions)
    return Model(arrangement, kinds, smooth, outline, np.zeros(len(positions), np.int64))


def _check_suited(unit: UnitCell, is_full_block: bool, name: str) -> None:
    for suited, need in (
        (is_full_block, "a full block of cells"),
        (unit.direction is None, "a cell that is stiff in every direction"),
        (not unit.is_tile, "a cell whose outline is a parallelogram"),
    ):
        if not suited:
            raise UnsuitedError(f"the {name} model needs {need}", "use the multiscale model")


def _outline(arrangement: Arrangement, nodes: Array, ends: Array, positions: Array) -> Outline:
    """One segment for each side of a cell. An edge without solid gets none, as under the other models."""
    unit = arrangement.unit
    rows = []
    weights = []
    names: list[str] = []
    for name, (axis, sense) in EDGES.items():
        members = np.flatnonzero(ends[:, axis + 2 * (sense > 0)])
        solid = (arrangement.body[members][:, unit.sides.piece] >= 0) & (unit.sides.offset[:, axis] == sense)
        if not solid.any():
            continue
        for cell in members:
            rows.append(nodes[cell].take(3 * (sense > 0), axis=axis))
            weights.append(_SPAN_INTEGRALS @ _from_edge_values(ends[cell, 1 - axis], ends[cell, 3 - axis]))
            names.append(name)
    return Outline(
        np.array(rows), np.array(weights), {name: np.array(names) == name for name in EDGES}, None, positions
    )
