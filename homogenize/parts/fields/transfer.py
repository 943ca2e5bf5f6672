"""Solved temperatures on the meshes of the solid, which may lack the fluids, or be finer."""

from typing import Any

import numpy as np

from homogenize.parts.tiling import Domain, UnitCell
from meshing.mesh import Mesh, as_complex, locate
from meshing.support import Array, InputError

from .family import State

# Of the cell's length: two meshes of one curve lie nearer to each other than this.
_SAME_SOLID = 5e-3


class SolvedTemperatures:
    """Those of a `state`, in the cells of `domain`."""

    def __init__(self, state: State, domain: Domain) -> None:
        self._state = state
        self._length = domain.arrangement.length
        source = state.domain.arrangement
        self._source_of = source.number_of(domain.arrangement.cells)
        frames = [np.vstack([own.lattice, own.origin]) for own in (source, domain.arrangement)]
        if (self._source_of < 0).any() or np.abs(frames[0] - frames[1]).max() > 1e-9 * self._length:
            raise _other_part()
        self._last: tuple[UnitCell, UnitCell, Any] | None = None

    def __call__(self, unit: UnitCell, cells: Array) -> Array:
        """(cells, nodes), for cells of one kind."""
        found = np.empty((len(cells), unit.layout.size))
        for family, places, nodal in self._state.nodal(self._source_of[cells]):
            found[places] = self._moved(family.unit, unit, nodal.values[:, 0]).T
        return found

    def _moved(self, source: UnitCell, target: UnitCell, values: Array) -> Array:
        if source is target:
            return values
        if self._last is None or self._last[:2] != (source, target):
            self._last = source, target, _interpolation(source.mesh, target.mesh, self._length)
        return self._last[2] @ values


def _other_part() -> InputError:
    return InputError("delta_T holds the temperatures of a part with other cells", "take them from this part's conduct")


def _interpolation(source: Mesh, target: Mesh, length: float) -> Any:
    """Sparse (target nodes, source nodes)."""
    from scipy.sparse import csr_array

    z = as_complex(target.points)
    # Each node is drawn a hair's breadth into an element of its own, as the field may jump where solids only touch.
    inwards = np.empty_like(z)
    inwards[target.triangles] = z[target.triangles].mean(axis=1, keepdims=True) - z[target.triangles]
    element, shapes, position = locate(source, z + 1e-8 * inwards)
    if np.abs(position - z).max() > _SAME_SOLID * length:
        raise _other_part()
    return csr_array(
        (shapes.ravel(), source.triangles[element].ravel(), 6 * np.arange(len(z) + 1)), (len(z), len(source.points))
    )
