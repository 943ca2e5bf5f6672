"""Few modes for the fields of many equal cells."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from meshing.support import Array

# So few cells are their own modes.
_FEW_CELLS = 16
# Cells are taken so many values at a time.
_CHUNK_VALUES = 1_000_000
# Of the largest value: what the modes may miss, which is little more than round-off.
_MISS = 1e-12
# New modes are sought in so many of the cells that are missed most.
_CANDIDATES = 48


class Modes(NamedTuple):
    """The field of each cell is its row of `amounts` (cells, modes) times the `shapes` (values, modes)."""

    amounts: Array
    shapes: Array


def compress(values_of: Callable[[slice], Array], cell_count: int, value_count: int) -> Modes:
    """`values_of(rows)` is (cells, values). Every value of every cell is looked at, and kept to round-off."""
    if cell_count <= _FEW_CELLS:
        return Modes(np.eye(cell_count), values_of(slice(None)).T)
    shapes = np.empty((value_count, 0))
    found = []
    step = max(_FEW_CELLS, _CHUNK_VALUES // value_count)
    for start in range(0, cell_count, step):
        values = values_of(slice(start, start + step))
        shapes, amounts = _extended(shapes, values)
        found.append(amounts)
    count = shapes.shape[1]
    return Modes(np.vstack([np.pad(amounts, ((0, 0), (0, count - amounts.shape[1]))) for amounts in found]), shapes)


def _extended(shapes: Array, values: Array) -> tuple[Array, Array]:
    """More orthonormal shapes, until they span the rows of `values`; and the amounts of each in these."""
    allowed = _MISS * np.sqrt(np.einsum("cv,cv->c", values, values).max())
    while True:
        amounts = values @ shapes
        missed = values - amounts @ shapes.T
        misses = np.sqrt(np.einsum("cv,cv->c", missed, missed))
        if misses.max() <= allowed or shapes.shape[1] >= len(shapes):
            return shapes, amounts
        _, sizes, directions = np.linalg.svd(missed[np.argsort(-misses)[:_CANDIDATES]], full_matrices=False)
        new = directions[sizes > allowed / 2][: len(shapes) - shapes.shape[1]].T
        # Small remainders are no longer orthogonal to the old shapes.
        for _ in range(2):
            new = np.linalg.qr(new - shapes @ (shapes.T @ new))[0]
        shapes = np.hstack([shapes, new])
