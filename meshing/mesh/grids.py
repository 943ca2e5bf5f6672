"""The structured mesher."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from meshing.support import Array, InputError, checks

from .mesh import MAX_TRIANGLES, Mesh, check_triangle_count, compact_mesh
from .quadratic import REVERSED

# The two ways to halve a grid cell, as the nodes' steps on a grid of half the spacing.
_HALVES = np.array(
    [
        [[(0, 0), (2, 0), (2, 2), (1, 0), (2, 1), (1, 1)], [(0, 0), (2, 2), (0, 2), (1, 1), (1, 2), (0, 1)]],
        [[(0, 0), (2, 0), (0, 2), (1, 0), (1, 1), (0, 1)], [(2, 0), (2, 2), (0, 2), (2, 1), (1, 2), (1, 1)]],
    ]
)


def structured(
    lattice: Any,
    divisions: int | Sequence[int],
    phase: Callable[[float, float], str | None] | None = None,
    *,
    origin: Any = (0, 0),
    max_triangles: int = MAX_TRIANGLES,
) -> Mesh:
    """Mesh a parallelogram with a regular grid, two triangles to a grid cell.

    Parameters
    ----------
    lattice : `(width, height)`, or two lattice vectors.
    divisions : the number of grid cells along both lattice vectors, or one number for each.
    phase : a function of `(x, y)`, called at the centre of each grid cell, that gives a name or None for a pore.
        Without it, everything is `"matrix"`.

    >>> structured((1, 1), 4, lambda x, y: "stiff" if y < 0.25 else "soft").phase_names
    ('stiff', 'soft')
    """
    vectors = checks.lattice_vectors(lattice)
    corner = checks.finite_array(origin, "origin", (2,))
    counts = np.broadcast_to(checks.finite_array(divisions, "divisions", (), (2,)), 2).tolist()
    nx = checks.whole_number(counts[0], "divisions")
    ny = checks.whole_number(counts[1], "divisions")
    limit = checks.whole_number(max_triangles, "max_triangles")
    check_triangle_count(2 * nx * ny, limit, f"a grid with divisions=({nx}, {ny})")
    if phase is None:
        return grid_mesh(vectors, corner, np.zeros((ny, nx), np.int64), ["matrix"])
    if not callable(phase):
        raise InputError(f"phase must be a function of (x, y) that gives a name or None, got {phase!r}")
    centers = corner + _grid((np.arange(nx) + 0.5) / nx, (np.arange(ny) + 0.5) / ny, vectors)
    found = [checks.phase_name(phase(x, y), "the value of phase(x, y)") for x, y in centers.tolist()]
    labels, names = _number_phases(found)
    return grid_mesh(vectors, corner, labels.reshape(ny, nx), names)


def _number_phases(found: list[str | None]) -> tuple[Array, list[str]]:
    """A label for each entry, -1 for a pore, and the names in the order of their first use."""
    names = [name for name in dict.fromkeys(found) if name is not None]
    numbers = {name: index for index, name in enumerate(names)}
    return np.array([-1 if name is None else numbers[name] for name in found]), names


def _grid(u: Array, v: Array, lattice: Array) -> Array:
    return (u[None, :, None] * lattice[0] + v[:, None, None] * lattice[1]).reshape(-1, 2)


def grid_mesh(lattice: Array, origin: Array, labels: Array, names: Sequence[str]) -> Mesh:
    """The mesh of a grid with phase `labels[j, i]` in column i and row j, and -1 for pores."""
    ny, nx = labels.shape
    # The nodes form a grid of half the spacing, and are numbered along its rows.
    width = 2 * nx + 1
    height = 2 * ny + 1
    points = origin + _grid(np.linspace(0, 1, width), np.linspace(0, 1, height), lattice)
    j, i = np.nonzero(labels >= 0)
    first_node = 2 * i + 2 * j * width
    node_steps = (_HALVES @ (1, width))[_choose_diagonals(lattice, i, j)]
    triangles = (first_node[:, None, None] + node_steps).reshape(-1, 6)
    if np.linalg.det(lattice) < 0:
        triangles = triangles[:, REVERSED]
    phase = np.repeat(labels[j, i], 2).astype(np.int64)
    return compact_mesh(points, triangles, phase, names, lattice, origin, _wrapped_nodes(width, height))


def _choose_diagonals(lattice: Array, i: Array, j: Array) -> Array:
    """Skew grids use the short diagonal. Rectangular ones alternate, which keeps their mirror symmetries."""
    cosine = lattice[0] @ lattice[1] / np.prod(np.linalg.norm(lattice, axis=1))
    if abs(cosine) < 1e-6:
        return (i + j) % 2
    return np.full(len(i), int(cosine > 0))


def _wrapped_nodes(width: int, height: int) -> Array:
    """The number of each node, with the last column and row given those of the first."""
    column = np.arange(width) % (width - 1)
    row = np.arange(height) % (height - 1)
    return (column + width * row[:, None]).ravel()
