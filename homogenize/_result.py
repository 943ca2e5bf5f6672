"""What a solve returns."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from meshing import Cell, Mesh
from meshing import _checks as checks
from meshing._checks import Array
from meshing._mesh import rotated_mesh

from . import _constants as constants
from . import _measure as measure
from . import _report as report
from . import _voigt as voigt
from ._correctors import Correctors
from ._localize import LocalFields, localize
from ._material import Material

Path = str | os.PathLike[str]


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
class Result(_Tensors):
    """The parameters of the macroscopic continuum. What the materials give no data for is None.

    Attributes
    ----------
    C, G, D, beta, gamma, kappa, alpha : full-index tensors; G, D and gamma are the paper's, which depend on the cut.
    invariant : G, D and gamma that do not.
    a, density, heat_capacity : per volume of the whole cell. `specific_heat` is per mass.
    error : the estimated error by tensor name, after a solve to `rtol`.
    load_direction : for a solid that runs through in one direction only, that unit vector.
    mesh, correctors : what was solved, without islands. Results of a sweep leave them out.
    materials, plane, weighting, temperature, cell, size, rtol : the inputs.

    The free energy per volume is

        W = ½ C ε ε + G ε ∇ε + ½ D ∇ε ∇ε − β ε ΔT + γ ∇ε ΔT − ½ a ΔT²
    """

    C: Array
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
    mesh: Mesh | None
    correctors: Correctors | None
    materials: dict[str, Material]
    plane: str
    weighting: str
    temperature: float
    cell: Cell | None
    size: float | None
    rtol: float | None

    _NAMES = measure.NAMES

    def _tensor(self, name: str) -> Array | None:
        if name in ("G_invariant", "D_invariant", "gamma_invariant", "D_positive"):
            return self.invariant._tensor(name.removesuffix("_invariant"))
        return super()._tensor(name)

    def _matrices(self) -> dict[str, Array]:
        return {name: matrix for name in self._NAMES if (matrix := self.voigt(name)) is not None}

    def _fields(self) -> tuple[Mesh, dict[str, Array]]:
        if self.mesh is None or self.correctors is None:
            raise ValueError("this result comes from a sweep and has no mesh or correctors: solve its cell again")
        return self.mesh, self.correctors._nodal

    def __repr__(self) -> str:
        return f"Result(plane {self.plane}, {self.dofs:,} unknowns, solid fraction {self.solid_fraction:.6g})"

    def __str__(self) -> str:
        return report.as_text(self)

    def _repr_html_(self) -> str:
        return report.as_html(self)

    def youngs_modulus(self, angle: Any = 0) -> Any:
        """σ/ε under uniaxial stress at `angle` degrees from x (a number or an array).

        In plane strain this and the next two are the apparent in-plane constants.
        """
        return constants.youngs_modulus(self, angle)

    def poissons_ratio(self, angle: Any = 0) -> Any:
        """The contraction across, over the extension along, uniaxial stress at `angle` degrees."""
        return constants.poissons_ratio(self, angle)

    def shear_modulus(self, angle: Any = 0) -> Any:
        """σ12/2ε12 under pure shear stress, in axes turned by `angle` degrees."""
        return constants.shear_modulus(self, angle)

    def bounds(self, name: str = "C") -> constants.Bounds:
        """The Reuss and the Voigt bound of `"C"` or `"kappa"`, as matrices like `voigt(name)`."""
        return constants.bounds(self, name)

    def rotated(self, angle: float) -> "Result":
        """The result for the cell and its materials turned `angle` degrees anticlockwise about (0, 0)."""
        angle = checks.number(angle, "angle")
        turn, area = voigt.rotation(angle), checks.lattice_area(self.lattice)
        before = self._matrices()
        after = {name: voigt.to_matrix(voigt.rotate(voigt.to_tensor(m), angle)) for name, m in before.items()}
        return replace(
            self,
            **tensor_fields(after, area),
            lattice=self.lattice @ turn.T,
            load_direction=None if self.load_direction is None else turn @ self.load_direction,
            mesh=self.mesh and rotated_mesh(self.mesh, turn),
            correctors=self.correctors and self.correctors._rotated(angle),
            materials={name: material.rotated(angle) for name, material in self.materials.items()},
            cell=self.cell and self.cell.rotated(angle),
        )

    def localize(
        self, *, strain: Any = None, strain_gradient: Any = None, delta_T: float = 0.0, temperature_gradient: Any = None
    ) -> LocalFields:
        """The fields in the cell under a macroscopic state, given at the cell's centre.

        Parameters
        ----------
        strain : a symmetric 2 × 2 tensor, or the vector (ε11, ε22, 2ε12).
        strain_gradient : a 2 × 2 × 2 tensor ε_ab,c, or the vector (ε11,1, ε11,2, ε22,1, ε22,2, 2ε12,1, 2ε12,2).
        delta_T : the change of temperature, which strains the cell.
        temperature_gradient : two components, which drive the heat flux.
        """
        return localize(self, strain, strain_gradient, delta_T, temperature_gradient)

    def to_dict(self) -> dict[str, Any]:
        """The tensors as nested lists in `voigt` form, with the numbers and the settings."""
        return report.as_dict(self)

    def to_json(self, path: Path | None = None) -> str:
        """`to_dict` as JSON text, which is also written to `path` if that is given."""
        return report.as_json(self, path)

    def to_latex(self, name: str | None = None, *, digits: int = 5) -> str:
        """One tensor as a `pmatrix` (amsmath); or, without `name`, a fragment with them all."""
        return report.as_latex(self, name, checks.whole_number(digits, "digits"))

    def to_vtu(self, path: Path) -> None:
        """Write the mesh and the correctors for ParaView."""
        from ._vtu import write_result

        write_result(self, path)

    def save(self, path: Path) -> None:
        """Write everything to one `.npz` file, which `load` reads."""
        from ._storage import save

        save(self, path)


def tensor_fields(matrices: Mapping[str, Array], area: float) -> dict[str, Any]:
    """The fields of a `Result` that follow from its matrices."""
    tensors = {name: voigt.to_tensor(matrices[name]) if name in matrices else None for name in measure.NAMES}

    def definite(name: str) -> bool | None:
        if name not in matrices:
            return None
        return bool(np.linalg.eigvalsh(matrices[name])[0] > 1e-9 * measure.scale(name, matrices, area))

    invariant = Invariant(
        G=tensors.pop("G_invariant"),
        D=tensors.pop("D_invariant"),
        gamma=tensors.pop("gamma_invariant"),
        D_positive=tensors.pop("D_positive"),
        D_is_positive_definite=definite("D_invariant"),
        D_positive_is_positive_definite=definite("D_positive"),
    )
    return tensors | {"invariant": invariant, "D_is_positive_definite": definite("D")}
