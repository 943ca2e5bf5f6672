"""The motion of a mesh that follows the normal speed of its walls, and the transpose of that map.

The corners of the elements move so that ∫ |∇V|² / h is least. Small elements then move nearly as rigid bodies, which
keeps the derivative as accurate at a singular corner as the tensors are. Nodes slide freely along the walls, and are
held softly to the cell's edges. Edge modes make up what the linear motion lacks on each wall.
"""

from typing import NamedTuple

import numpy as np

from fem2d.assembly import Space
from fem2d.elements import MAX_DEGREE, Patch, degrees_of_edges, edge_projection, linear_functions
from fem2d.solver import Cholesky, ElementMatrices
from meshing.mesh import as_pairs, edge_chords
from meshing.support import Array, sum_by_label

from .sums import Sensitivities
from .walls import ENDS, INNER, Walls, steps_across_seam, wall_samples

# The springs that hold corners to their walls, over their element's stiffness. The edge modes make up the rest.
_WALL_SPRING = 1e5
# Those that hold a typical element to the cell's edge. Stiffer ones would tear it from a wall that leaves that edge;
# softer ones leave more to the integral along it, which is less accurate.
_SEAM_SPRING = 30
# Of each diagonal entry: it fixes a slide that nothing else does.
_FLOOR = 1e-13


class _Ends(NamedTuple):
    """An index of both ends of some half-edges, into arrays by element and corner."""

    element: Array
    corner: Array


def _ends_of(half_edges: Array) -> _Ends:
    return _Ends(half_edges[:, None] // 3, (half_edges[:, None] + np.arange(2)) % 3)


def by_wall_speeds(space: Space, walls: Walls, sums: Sensitivities) -> Array:
    """(walls, samples, entries): the derivatives by the speed along the outward normal."""
    normals = as_pairs(walls.normals)
    ends = _ends_of(walls.half_edges)
    by_speeds = np.zeros((*walls.points.shape, sums.corners.shape[-1]))
    if not len(walls.half_edges):
        return by_speeds
    by_speeds[:, INNER] = _through_modes(space, walls, sums.modes)
    # The modes carry the speed less that of the linear motion.
    t = wall_samples()[0]
    shares = (np.stack([1 - t, t])[:, None] * normals.transpose(0, 2, 1)[:, None]).reshape(-1, 4, len(t))
    by_corners = sums.corners.copy()
    by_ends = (shares @ by_speeds).reshape(-1, 2, 2, by_speeds.shape[-1])
    for end in range(2):
        by_corners[ends.element[:, 0], ends.corner[:, end]] -= by_ends[:, end]

    matrices, springs = _stiffness(space, ends, normals[:, ENDS])
    adjoints = _solve_for_corners(space, matrices, by_corners, ends)
    by_speeds[:, ENDS] = springs[:, None, None] * np.einsum("wei,weio->weo", normals[:, ENDS], adjoints)
    return by_speeds


def _through_modes(space: Space, walls: Walls, by_modes: Array) -> Array:
    """Both sides of an interface take the degree of their common edge, and so move alike."""
    degrees = degrees_of_edges(space.solid.across.reshape(-1, 3), space.layout.degrees).ravel()[walls.half_edges]
    projections = np.stack([edge_projection(degree).T for degree in range(2, MAX_DEGREE + 1)])[degrees - 2]
    normals = as_pairs(walls.normals[:, INNER])
    along_normals = projections[..., None] * normals[:, :, None]
    return along_normals.reshape(*normals.shape[:2], -1) @ by_modes.reshape(len(by_modes), -1, by_modes.shape[-1])


def _stiffness(space: Space, ends: _Ends, normals: Array) -> tuple[Array, Array]:
    """The element matrices (elements, 2, 2, 3, 3) of the corners' motion, and by wall the spring at its `ends`."""
    mesh = space.mesh
    areas = mesh.element_areas()
    sizes = np.sqrt(areas)
    relative = sizes / np.average(sizes, weights=areas)
    laplacians = _laplacians(space) / relative[:, None, None]
    matrices = np.eye(2)[:, :, None, None] * laplacians[:, None, None]
    springs = _WALL_SPRING * np.einsum("eaa->e", laplacians)[ends.element[:, 0]]
    _add_springs(matrices, ends, normals, springs)

    seam = np.flatnonzero(steps_across_seam(mesh))
    chords = edge_chords(mesh).ravel()[seam, None]
    _add_springs(matrices, _ends_of(seam), as_pairs(1j * chords / np.abs(chords)), _SEAM_SPRING * relative[seam // 3])
    diagonals = np.einsum("eiiaa->eia", matrices)
    diagonals += _FLOOR * diagonals.sum(axis=1, keepdims=True)
    return matrices, springs


def _laplacians(space: Space) -> Array:
    """(elements, 3, 3)"""
    laplacians = np.empty((len(space.mesh.phase), 3, 3))
    identity = np.broadcast_to(np.eye(2)[:, None], (len(space.mesh.phase_names), 1, 2, 1, 2))

    def fill(patch: Patch) -> None:
        linear = patch.with_functions(linear_functions(patch.degree), patch.unknowns.rows[:, :3].copy())
        linear.fill_matrices(identity, laplacians.reshape(-1), 9 * patch.elements)

    space.visit(fill)
    return laplacians


def _add_springs(matrices: Array, ends: _Ends, normals: Array, springs: Array) -> None:
    """Along the `normals`, at both ends of some edges."""
    element, corner = ends
    blocks = springs[:, None, None, None] * normals[..., :, None] * normals[..., None, :]
    np.add.at(matrices.transpose(0, 3, 4, 1, 2), (element, corner, corner), blocks)


def _solve_for_corners(space: Space, matrices: Array, loads: Array, ends: _Ends) -> Array:
    """The solution at the `ends`, for loads by corner of each element."""
    vertices, rows = np.unique(space.layout.rows[:, :3], return_inverse=True)
    rows = rows.reshape(-1, 3)
    tree, number = space.dissected(rows, np.full(len(rows), 3), len(vertices), np.empty(0, np.int64))
    values = np.ascontiguousarray(matrices).reshape(-1)
    factor = Cholesky(tree, 2, lambda elements: ElementMatrices(values, 36 * elements))
    nodal = sum_by_label(number[rows].ravel(), loads.reshape(rows.size, *loads.shape[2:]))[1]
    return factor.solve(nodal)[number[rows[ends]]]
