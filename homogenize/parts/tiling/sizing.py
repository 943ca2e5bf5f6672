"""The meshes of a part's cells, where their size follows a tolerance."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from homogenize.control import no_progress
from homogenize.interface import solve
from meshing.mesh import Mesh, NoLoadPathError, NoSolidError
from meshing.support import Array, collected_warnings, warn
from meshing.unit_cell import Cell

# Over √(cell area), at a tolerance of 1e-3. The corners of clamps need it even where C does not (benchmarks/parts.py).
USUAL_SIZE = 0.14
# The same for a cell without a load path, which has no C to go by: slender lattices need about this.
_CAUTIOUS_SIZE = 0.06
# The error of C falls as this power of the size; a little faster where there are no corners.
_ORDER = 3.5
# Any mesh may have so many elements, or `_MOST_GROWTH` times those of the first. Its edges make the part's cost.
_FREE_ELEMENTS = 20_000
_MOST_GROWTH = 4
# It may have more if it will then meet the tolerance: up to so many in all kinds of cell, and in all cells.
_MOST_ELEMENTS_OF_KINDS = 60_000
_MOST_ELEMENTS_OF_CELLS = 30_000_000
# Of the kinds of cell that are drawn with the same sorts of shape, so many are measured (benchmarks/parts.py).
_MOST_MEASURED = 6
# The exact C that meshes are measured against has this share of their tolerance.
_REFERENCE_SHARE = 0.2
# That solve may have so many unknowns for each element that a mesh may have in any case.
_REFERENCE_UNKNOWNS_PER_ELEMENT = 12


class _Measured(NamedTuple):
    size: float
    error: float


def _numbers(cell: Cell) -> list[float]:
    """Those of its shapes in turn. Cells that differ in one parameter are in order by these."""
    values = [getattr(shape, field.name) for shape in cell.shapes for field in fields(shape) if field.name != "phase"]
    return np.concatenate([[], *map(np.ravel, values)]).tolist()


def first_size(length: float, tolerance: float) -> float:
    """No cell gets a coarser mesh."""
    return USUAL_SIZE * length * (tolerance / 1e-3) ** 0.25


class Sizing:
    """`mesh(cell, size)` makes the meshes."""

    def __init__(self, mesh: Callable[[Cell, float], Mesh], materials: Any, plane: str, tolerance: float) -> None:
        self._mesh = mesh
        self._materials = materials
        self._plane = plane
        self._tolerance = tolerance

    def sizes(self, kinds: list[Cell], cell_count: int) -> dict[Cell, float]:
        """Each kind that is not measured takes the finer size of the measured ones before it and after it."""
        budget = min(_MOST_ELEMENTS_OF_KINDS / max(1, len(kinds)), _MOST_ELEMENTS_OF_CELLS / cell_count)
        sorts = defaultdict(list)
        for cell in kinds:
            sorts[cell.background, frozenset((type(shape), shape.phase) for shape in cell.shapes)].append(cell)
        sizes = {}
        worst = 0.0
        for cells in sorts.values():
            cells.sort(key=_numbers)
            ranks = np.unique(np.linspace(0, len(cells) - 1, _MOST_MEASURED).round().astype(int))
            measured = [self._measure(cells[rank], budget) for rank in ranks]
            worst = max(worst, *(found.error for found in measured))
            for rank, cell in enumerate(cells):
                below = np.searchsorted(ranks, rank, side="right") - 1
                above = np.searchsorted(ranks, rank)
                sizes[cell] = min(measured[below].size, measured[above].size)
        if worst > self._tolerance:
            warn(
                f"the cell's mesh is good to only {worst:.1g} in C, short of {self._tolerance:g}, "
                "as a finer one would make the part slow: to go further, give Part a size"
            )
        return sizes

    def _measure(self, cell: Cell, budget: float) -> _Measured:
        """The size at which C is good to the tolerance in every direction, if the `budget` of elements allows."""
        size = first_size(math.sqrt(cell.area), self._tolerance)
        if not cell.shapes:
            return _Measured(size, 0.0)
        try:
            mesh = self._mesh(cell, size)
            free = max(_FREE_ELEMENTS, _MOST_GROWTH * len(mesh.phase))
            rtol = _REFERENCE_SHARE * self._tolerance
            exact = self._stiffness(cell, rtol=rtol, max_dofs=_REFERENCE_UNKNOWNS_PER_ELEMENT * free)
        except (NoLoadPathError, NoSolidError):
            return _Measured(size * _CAUTIOUS_SIZE / USUAL_SIZE, 0.0)
        while True:
            error = _excess(self._stiffness(mesh), exact)
            wanted = min(0.93, (0.9 * self._tolerance / max(error, 1e-300)) ** (1 / _ORDER))
            will_arrive = len(mesh.phase) / wanted**2 < budget
            allowed = math.sqrt(len(mesh.phase) / (max(free, budget) if will_arrive else free))
            if error <= self._tolerance or allowed > 0.93:
                return _Measured(size, error)
            size *= max(wanted, allowed, 0.5)
            mesh = self._mesh(cell, size)

    def _stiffness(self, geometry: Cell | Mesh, **options: Any) -> Array:
        with collected_warnings(), no_progress():
            return np.asarray(solve(geometry, self._materials, plane=self._plane, only="C", **options).voigt("C"))


def _excess(C: Array, exact: Array) -> float:
    """The largest relative error of the energy under any strain that the cell resists."""
    values, vectors = np.linalg.eigh(exact)
    resisted = values > 1e-12 * values[-1]
    whitening = vectors[:, resisted] / np.sqrt(values[resisted])
    return float(np.abs(np.linalg.eigvalsh(whitening.T @ (C - exact) @ whitening)).max())
