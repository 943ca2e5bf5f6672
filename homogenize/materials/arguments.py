"""Checks of the constants that users give."""

from typing import Any

import numpy as np

from homogenize.tensors import spatial
from meshing.support import Array, InputError, checks


def check_plane(plane: Any) -> str:
    if not isinstance(plane, str) or plane not in ("stress", "strain"):
        raise InputError(f'plane must be "stress" or "strain", got {plane!r}')
    return plane


def _symmetric(matrix: Array, name: str) -> Array:
    if np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
        raise InputError(f"{name} must be symmetric, got {matrix.tolist()}")
    return (matrix + matrix.T) / 2


def definite(matrix: Array, name: str) -> Array:
    matrix = _symmetric(matrix, name)
    eigenvalues = np.linalg.eigvalsh(matrix)
    if not eigenvalues[0] > 1e-14 * eigenvalues[-1] > 0:
        raise InputError(f"{name} must be positive definite, but has the eigenvalue {eigenvalues[0]:.6g}")
    return matrix


def second_order(value: Any, name: str) -> Array:
    """A 2 × 2 or 3 × 3 tensor, from a number, its principal values, or itself."""
    array = checks.finite_array(value, name, (), (2,), (3,), (2, 2), (3, 3))
    if array.ndim == 0:
        return array * np.eye(3)
    if array.ndim == 1:
        return np.diag(array)
    return _symmetric(array, name)


def about_axis(value: Any, name: str, turn: Array) -> Array | None:
    """A tensor from a number or from (axial, transverse); `turn` takes z to the axis."""
    if value is None:
        return None
    axial, transverse = np.broadcast_to(checks.finite_array(value, f"{name} (axial, transverse)", (), (2,)), 2)
    return spatial.transformed(np.diag([transverse, transverse, axial]), turn)


def turn_to(axis: Any) -> Array:
    """An orthogonal matrix that takes z to a direction."""
    direction = checks.finite_array(axis, "axis", (3,))
    if not direction.any():
        raise InputError("axis must be a direction, got (0, 0, 0)")
    # The first column of Q lies along the direction, and z is the last axis.
    Q, _ = np.linalg.qr((direction / np.abs(direction).max())[:, None], "complete")
    return Q[:, ::-1]
