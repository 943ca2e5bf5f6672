"""Loads that are finer than the meshes of a part: the peaks that these hide, and the error of sampling them."""

from collections.abc import Iterator

import numpy as np

from fem2d.elements import gauss
from homogenize.parts.fields import State
from homogenize.parts.places import EdgeLoad
from homogenize.parts.tiling import Stretches
from homogenize.recovery import CONTINUOUS, NEAREST, Question
from meshing.mesh import Mesh, Refinement, as_complex, as_pairs, opposite_half_edges, refine_around
from meshing.support import Array

from .conditions import Conditions

# Of each load, so many of the sharpest places count.
_MOST_PLACES = 100
# The stress under a narrow load over the load; and the displacement over the force, in a modulus of one.
_CONCENTRATION = 3
# Of the cell: a narrower place is a point, so a shorter stretch is the end of a wider one.
_LEAST_WIDTH = 0.005
# At a point load. Fewer take more steps of refinement.
_ELEMENTS_PER_RADIUS = 8
# The misfit of one quadratic on an element and its neighbours, over the error of the element's own.
_MISFIT_PER_ERROR = 4


def hidden_peaks(state: State, conditions: Conditions, question: Question) -> dict[int, Array]:
    """By cell and by element: how much the field may gain there from loads on points, and on parts of edges."""
    source = question.quantity.source
    least_width = question.radius or NEAREST * state.domain.arrangement.length
    gains: dict[int, Array] = {}
    places = [*_at_points(state, conditions), *(place for load in conditions.edge_loads for place in _on_edges(load))]
    for cell, elements, force, width in places:
        mesh = state.domain.unit_of(cell).mesh
        gain = _CONCENTRATION * force / (1 if source in CONTINUOUS else max(width, least_width))
        if source != state.physics.flux:
            gain /= state.physics.flux_law(mesh).medium.softest[mesh.phase[elements]]
        gains.setdefault(cell, np.zeros(len(mesh.phase)))[elements] += gain
    return gains


def _at_points(state: State, conditions: Conditions) -> Iterator[tuple[int, Array, float, float]]:
    """For each load: a cell, its elements there, the force, and the width that it acts on."""
    domain = state.domain
    forces = np.linalg.norm(conditions.at_points, axis=1)
    for row in np.argsort(-forces)[:_MOST_PLACES]:
        for cell in domain.cells_near(conditions.points[row]).tolist():
            centers, radii = domain.unit_of(cell).element_circles
            distances = np.abs(centers + domain.arrangement.shifts(cell) - conditions.points[row])
            yield cell, np.flatnonzero(distances <= 1.01 * radii), forces[row], 0.0


def _on_edges(load: EdgeLoad) -> Iterator[tuple[int, Array, float, float]]:
    """As `_at_points`. On a whole edge, the mesh follows what is linear."""
    stretches = load.stretches
    points = gauss(load.values.shape[1])[0]
    lines = np.vander(points, 2)
    bends = 2 * np.abs(load.values - lines @ np.linalg.pinv(lines) @ load.values).max(axis=1)
    heights = np.where(_is_partial(stretches)[:, None], np.abs(load.values).max(axis=1), bends).max(axis=1)
    rows = np.argsort(-heights)[: min(_MOST_PLACES, np.count_nonzero(heights > 1e-3 * np.abs(load.values).max()))]
    for row, width in zip(rows, stretches[rows].lengths()):
        yield int(stretches.cell[row]), stretches.edge[[row]] // 3, heights[row] * width, width


def _is_partial(stretches: Stretches) -> Array:
    return stretches.end - stretches.start < 1 - 1e-6


def graded_to_narrow_loads(mesh: Mesh, conditions: Conditions, length: float, radius: float) -> Refinement:
    """So that each load covers a whole edge or so, and shows in the field; and a disc at a point load many elements.

    `length` is that of a cell. A `radius` of zero stands for no discs.
    """
    partial = Stretches.joined([load.stretches[_is_partial(load.stretches)] for load in conditions.edge_loads])
    foci = partial.positions(partial.shares([0.5]))[:, 0]
    sizes = np.maximum(partial.lengths(), _LEAST_WIDTH * length)
    if radius:
        offsets = as_pairs(conditions.points) - mesh.points.mean(axis=0)
        is_near = (np.abs(offsets) <= np.ptp(mesh.points, axis=0)).all(axis=1)
        points = conditions.points[is_near]
        foci = np.append(foci, points)
        sizes = np.append(sizes, np.full(len(points), radius / _ELEMENTS_PER_RADIUS))
    return refine_around(mesh, foci, sizes) if len(foci) else Refinement.none(mesh)


def sampling_errors(mesh: Mesh, values: Array) -> Array:
    """By element: how far a smooth function may lie from the quadratics that have its `values` (elements, 6).

    It may have a kink between elements of different phases.
    """
    count = len(values)
    own = np.arange(count)[:, None]
    beside = opposite_half_edges(mesh).reshape(-1, 3) // 3
    patches = np.hstack([own, np.where((beside >= 0) & (mesh.phase[beside] == mesh.phase[own]), beside, own)])
    z = as_complex(mesh.points)[mesh.triangles[patches]].reshape(count, -1)
    z -= z.mean(axis=1, keepdims=True)
    z /= np.abs(z).max(axis=1, keepdims=True)
    x, y = z.real, z.imag
    basis = np.linalg.qr(np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=2))[0]
    samples = values[patches].reshape(count, -1, 1)
    misfits = samples - basis @ (basis.swapaxes(1, 2) @ samples)
    # A patch that lies within one layer of a grid shows nothing across it, and its neighbours do.
    return np.abs(misfits).max(axis=(1, 2))[patches].max(axis=1) / _MISFIT_PER_ERROR
