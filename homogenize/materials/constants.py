"""The constants that a material holds, checked."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from homogenize.tensors import spatial
from meshing.support import Array, checks

from .arguments import check_plane, definite, second_order

# Three times the plane-stress stiffness for E = 1 and ν = ½.
INCOMPRESSIBLE = np.array([[4.0, 2, 0], [2, 4, 0], [0, 0, 1]])


def stiffness_in_plane(whole: Array) -> Array:
    """The rows and columns 11, 22, 12 and 33 of a 6 × 6 stiffness."""
    return whole[np.ix_(spatial.IN_PLANE, spatial.IN_PLANE)]


class Whole(NamedTuple):
    """A tensor that may be known in 3D: its public attribute, the field of its 3D matrix, and the way between them."""

    name: str
    field: str
    size: int
    cut: Callable[[Array], Array]


_WHOLES = (
    Whole("stiffness", "_stiffness_3d", 6, stiffness_in_plane),
    Whole("expansion", "_expansion_3d", 3, lambda whole: spatial.to_vector(whole)[spatial.IN_PLANE]),
    Whole("conductivity", "_conductivity_3d", 3, lambda whole: whole[:2, :2]),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Constants:
    """The fields of a `Material`, which describes them."""

    stiffness: Array
    expansion: Array | None = None
    conductivity: Array | None = None
    density: float | None = None
    specific_heat: float | None = None
    plane: str | None = None
    # The whole tensors, where they are known. One that disagrees with its part above, after a `replace`, is dropped.
    _stiffness_3d: Array | None = field(default=None, repr=False)
    _expansion_3d: Array | None = field(default=None, repr=False)
    _conductivity_3d: Array | None = field(default=None, repr=False)
    # For a homogenized material, the relative size of couplings that are the mesh's doing.
    _noise: float = field(default=1e-9, repr=False)

    def __post_init__(self) -> None:
        self._check_stiffness()
        if self.conductivity is not None:
            self._check_conductivity()
        if self.expansion is not None:
            self._put("expansion", checks.finite_array(self.expansion, "expansion", (3,), (4,)))
        for name in ("density", "specific_heat"):
            if getattr(self, name) is not None:
                self._put(name, checks.positive(getattr(self, name), name))
        if self.plane is not None:
            check_plane(self.plane)
        for name in ("stiffness", "expansion", "conductivity", "density", "specific_heat"):
            checks.magnitude(getattr(self, name), name, 1e-40, 1e40)
        for whole, matrix in self._wholes().items():
            self._keep_if_it_agrees(whole, matrix)

    def _put(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check_stiffness(self) -> None:
        stiffness = checks.finite_array(self.stiffness, "stiffness", (3, 3), (4, 4))
        is_fluid = not stiffness.any() and self.conductivity is not None
        self._put("stiffness", stiffness if is_fluid else definite(stiffness, "stiffness"))

    def _check_conductivity(self) -> None:
        kappa = second_order(self.conductivity, "conductivity")
        self._put("conductivity", definite(kappa[:2, :2], "conductivity"))
        if len(kappa) == 3:
            # A plane solve needs no value along z, so a zero there only means that it is not known.
            unknown = kappa[2, 2] <= 1e-14 * kappa.max() and not spatial.couples_to_z(kappa)
            self._put("_conductivity_3d", None if unknown else definite(kappa, "conductivity"))

    def _keep_if_it_agrees(self, whole: Whole, given: Array) -> None:
        matrix = checks.finite_array(given, whole.name, (whole.size, whole.size))
        part = getattr(self, whole.name)
        cut = whole.cut(matrix)
        agrees = np.shape(part) == cut.shape and np.abs(cut - part).max() <= 1e-12 * np.abs(matrix).max()
        self._put(whole.field, matrix if agrees else None)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Constants):
            return False
        # Files of version 1 hold no 3D tensors, and their materials equal those that they were saved from.
        known_to_one = self._wholes().keys() ^ other._wholes().keys()
        skipped = {whole.field for whole in known_to_one}
        names = [entry.name for entry in fields(self) if entry.name not in skipped]
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    def __hash__(self) -> int:
        return hash(tuple(self.stiffness.flat))

    @property
    def _is_fluid(self) -> bool:
        # Any other stiffness is positive definite.
        return not self.stiffness.item(0)

    @property
    def _is_incompressible(self) -> bool:
        C = self.stiffness
        return self.plane == "stress" and np.allclose(C[..., :3, :3] / C[..., 2:3, 2:3], INCOMPRESSIBLE)

    def _wholes(self) -> dict[Whole, Array]:
        """The 3D matrices that are known."""
        matrices = {whole: getattr(self, whole.field) for whole in _WHOLES}
        return {whole: matrix for whole, matrix in matrices.items() if matrix is not None}
