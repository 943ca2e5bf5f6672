"""The result that users hold."""

from typing import Any

from homogenize.export import as_dict, as_html, as_json, as_latex, as_text, read_saved, save, write_result
from homogenize.results import Parameters, localize
from meshing.support import FilePath, checks

from .local import LocalFields


class Result(Parameters):
    """The parameters of the macroscopic continuum. What the materials give no data for is None.

    Attributes
    ----------
    C, G, D, beta, gamma, kappa, alpha : full-index tensors; G, D and gamma are the paper's, which depend on the cut.
        In plane strain `alpha` is the apparent in-plane expansion: (1 + ν)α for one isotropic phase.
    invariant : G, D and gamma that do not.
    a, density, heat_capacity : per volume of the whole cell. `specific_heat` is per mass.
    error : the estimated error by tensor name, after a solve to `rtol`.
    load_direction : for a solid that runs through in one direction only, that unit vector.
    mesh, correctors : what was solved, without islands. Results of a sweep leave them out.
    materials, plane, weighting, temperature, cell, size, rtol : the inputs.

    The free energy per volume is

        W = ½ C ε ε + G ε ∇ε + ½ D ∇ε ∇ε − β ε ΔT + γ ∇ε ΔT − ½ a ΔT²
    """

    def __str__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)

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
        return LocalFields(**vars(localize(self, strain, strain_gradient, delta_T, temperature_gradient)))

    def to_dict(self) -> dict[str, Any]:
        """The tensors as nested lists in `voigt` form, with the numbers and the settings."""
        return as_dict(self)

    def to_json(self, path: FilePath | None = None) -> str:
        """`to_dict` as JSON text, which is also written to `path` if that is given."""
        return as_json(self, path)

    def to_latex(self, name: str | None = None, *, digits: int = 5) -> str:
        """One tensor as a `pmatrix` (amsmath); or, without `name`, a fragment with them all."""
        return as_latex(self, name, checks.whole_number(digits, "digits"))

    def to_vtu(self, path: FilePath) -> None:
        """Write the mesh and the correctors for ParaView."""
        write_result(self, path)

    def save(self, path: FilePath) -> None:
        """Write everything to one `.npz` file, which `load` reads."""
        save(self, path)


def load(path: FilePath) -> Result:
    """Read a result that `Result.save` wrote. It plots and localizes like the original."""
    return load_with_header(path)[0]


def load_with_header(path: FilePath) -> tuple[Result, dict[str, Any]]:
    parameters, header = read_saved(path)
    return Result(**vars(parameters)), header
