"""What a solve found, and the constants that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from homogenize.materials import Bounds, Material, elementary_bounds, stack
from homogenize.tensors import constants, measure, voigt
from meshing.geometry import Cell
from meshing.mesh import Mesh, rotated_mesh
from meshing.support import Array, checks

from .correctors import Correctors
from .deferred import Deferred

NUMBERS = ("a", "density", "heat_capacity", "specific_heat", "solid_fraction", "dofs")


class _Tensors:
    """Matrix forms of the tensors that a class holds as attributes."""

    _NAMES: tuple[str, ...]

    def _tensor(self, name: str) -> Array | None:
        if name not in self._NAMES:
            raise ValueError(f"name must be one of {list(self._NAMES)}, got {name!r}")
        return getattr(self, name)

    def voigt(self, name: str) -> Array | None:
        """A tensor as a matrix of plain components, for strain vectors with engineering shear; None if it is None.

        Pairs run 11, 22, 12, and triples 111, 112, 221, 222, 121, 122. beta, kappa and alpha are 2 × 2.
        """
        tensor = self._tensor(name)
        return None if tensor is None else voigt.to_matrix(tensor)

    def mandel(self, name: str) -> Array | None:
        """As `voigt`, with a factor √2 on each row and column of the pair 12: for strain vectors with √2 ε12."""
        tensor = self._tensor(name)
        return None if tensor is None else voigt.to_mandel(tensor)


@dataclass(frozen=True, eq=False, kw_only=True)
class Invariant(_Tensors):
    """The higher-order parameters that do not depend on where the cell is cut. Those not defined are None."""

    G: Array | None
    D: Array | None
    gamma: Array | None
    D_positive: Array | None
    D_is_positive_definite: bool | None
    D_positive_is_positive_definite: bool | None

    _NAMES = ("G", "D", "gamma", "D_positive")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Parameters(_Tensors):
    """The numbers of a `Result`, which describes them."""

    C: Array | None
    G: Array | None
    D: Array | None
    beta: Array | None
    gamma: Array | None
    kappa: Array | None
    alpha: Array | None
    invariant: Invariant
    D_is_positive_definite: bool | None
    a: float | None
    density: float | None
    heat_capacity: float | None
    specific_heat: float | None
    solid_fraction: float
    phase_fractions: dict[str, float]
    dofs: int
    error: dict[str, float] | None
    lattice: Array
    load_direction: Array | None
    mesh: Deferred[Mesh | None] = Deferred()
    correctors: Deferred[Correctors | None] = Deferred()
    materials: dict[str, Material | None]
    plane: str
    weighting: str
    temperature: float
    cell: Cell | None
    size: float | None
    rtol: float | None
    # Why tensors are None that the materials have data for.
    _remark: str | None = None
    # The largest entries of C and beta, which give a scale to the higher-order tensors even where `only` hides them.
    _parents: dict[str, float] = field(default_factory=dict)

    _NAMES = measure.NAMES

    def _tensor(self, name: str) -> Array | None:
        if name in ("G_invariant", "D_invariant", "gamma_invariant", "D_positive"):
            return self.invariant._tensor(name.removesuffix("_invariant"))
        return super()._tensor(name)

    def _matrices(self) -> dict[str, Array]:
        return {name: matrix for name in self._NAMES if (matrix := self.voigt(name)) is not None}

    def _scale(self, name: str) -> float:
        return measure.scale(name, {**self._parents, **self._matrices()}, checks.lattice_area(self.lattice))

    def _stiffness(self) -> Array:
        if self.C is None:
            raise ValueError('this result has no C: solve again with "C" in only')
        return voigt.to_matrix(self.C)

    def _fields(self) -> tuple[Mesh, dict[str, Array]]:
        if self.mesh is None or self.correctors is None:
            raise ValueError("this result comes from a sweep and has no mesh or correctors: solve its cell again")
        return self.mesh, self.correctors._nodal

    def __repr__(self) -> str:
        return f"Result(plane {self.plane}, {self.dofs:,} unknowns, solid fraction {self.solid_fraction:.6g})"

    def youngs_modulus(self, angle: Any = 0) -> Any:
        """σ/ε under uniaxial stress at `angle` degrees from x (a number or an array).

        In plane strain this and the next two are the apparent in-plane constants.
        """
        return constants.youngs_modulus(self._stiffness(), self.load_direction, angle)

    def poissons_ratio(self, angle: Any = 0) -> Any:
        """The contraction across, over the extension along, uniaxial stress at `angle` degrees."""
        return constants.poissons_ratio(self._stiffness(), self.load_direction, angle)

    def shear_modulus(self, angle: Any = 0) -> Any:
        """σ12/2ε12 under pure shear stress, in axes turned by `angle` degrees."""
        return constants.shear_modulus(self._stiffness(), self.load_direction, angle)

    def bounds(self, name: str = "C") -> Bounds:
        """The Reuss and the Voigt bound of `"C"` or `"kappa"`, as matrices like `voigt(name)`."""
        if name not in ("C", "kappa"):
            raise ValueError(f'name must be "C" or "kappa", got {name!r}')
        by_phase = getattr(stack(list(self.phase_fractions), self.materials, self.plane), name)
        if by_phase is None:
            raise ValueError("kappa has no bounds: give the materials a conductivity")
        return elementary_bounds(by_phase, np.array(list(self.phase_fractions.values())))

    def rotated(self, angle: float) -> Self:
        """The result for the cell and its materials turned `angle` degrees anticlockwise about (0, 0)."""
        angle = checks.number(angle, "angle")
        turn, area = voigt.rotation(angle), checks.lattice_area(self.lattice)
        before = self._matrices()
        after = {name: voigt.to_matrix(voigt.rotate(voigt.to_tensor(m), angle)) for name, m in before.items()}
        return replace(
            self,
            **tensor_fields(after, area, self._parents),
            lattice=self.lattice @ turn.T,
            load_direction=None if self.load_direction is None else turn @ self.load_direction,
            mesh=partial(_turned_mesh, self, turn),
            correctors=partial(_turned_correctors, self, angle),
            materials={name: material and material.rotated(angle) for name, material in self.materials.items()},
            cell=self.cell and self.cell.rotated(angle),
        )


def _turned_mesh(parameters: Parameters, turn: Array) -> Mesh | None:
    return parameters.mesh and rotated_mesh(parameters.mesh, turn)


def _turned_correctors(parameters: Parameters, angle: float) -> Correctors | None:
    return parameters.correctors and parameters.correctors._rotated(angle)


def tensor_fields(matrices: Mapping[str, Array], area: float, parents: dict[str, float]) -> dict[str, Any]:
    """The fields of a `Result` that follow from its matrices."""
    tensors = {name: voigt.to_tensor(matrices[name]) if name in matrices else None for name in measure.NAMES}

    def definite(name: str) -> bool | None:
        if name not in matrices:
            return None
        return bool(np.linalg.eigvalsh(matrices[name])[0] > 1e-9 * measure.scale(name, {**parents, **matrices}, area))

    invariant = Invariant(
        G=tensors.pop("G_invariant"),
        D=tensors.pop("D_invariant"),
        gamma=tensors.pop("gamma_invariant"),
        D_positive=tensors.pop("D_positive"),
        D_is_positive_definite=definite("D_invariant"),
        D_positive_is_positive_definite=definite("D_positive"),
    )
    return tensors | {"invariant": invariant, "D_is_positive_definite": definite("D"), "_parents": parents}
