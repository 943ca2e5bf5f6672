"""Linear thermoelastic materials."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from homogenize.tensors import voigt
from meshing.support import Array, checks


@dataclass(frozen=True, eq=False, kw_only=True)
class Material:
    """One phase, with σ = C:(ε − α ΔT) and q = −κ ∇T, in any consistent units.

    Make one with `isotropic`, `orthotropic` or `anisotropic`.

    Attributes
    ----------
    stiffness : 4 × 4 in the order 11, 22, 12, 33, or 3 × 3 if only the in-plane law is known.
    expansion : the tensor components α11, α22, α12, and α33 if it is known.
    conductivity : 2 × 2.
    plane : the plane state for which a 3 × 3 stiffness holds; None takes it as it is for either.

    >>> Material.isotropic(E=1.0, nu=0.25).in_plane_stiffness("strain").round(6).tolist()
    [[1.2, 0.4, 0.0], [0.4, 1.2, 0.0], [0.0, 0.0, 0.4]]
    """

    stiffness: Array
    expansion: Array | None = None
    conductivity: Array | None = None
    density: float | None = None
    specific_heat: float | None = None
    plane: str | None = None

    def __post_init__(self) -> None:
        rules = {
            "expansion": lambda value, name: checks.finite_array(value, name, (3,), (4,)),
            "conductivity": lambda value, name: _definite(_second_order(value, name)[:2, :2], name),
            "density": checks.positive,
            "specific_heat": checks.positive,
            "plane": lambda value, name: check_plane(value),
        }
        stiffness = checks.finite_array(self.stiffness, "stiffness", (3, 3), (4, 4))
        object.__setattr__(self, "stiffness", _definite(stiffness, "stiffness"))
        for name, rule in rules.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, rule(getattr(self, name), name))
        for name in ("stiffness", "expansion", "conductivity", "density", "specific_heat"):
            checks.magnitude(getattr(self, name), name, 1e-40, 1e40)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Material) and all(
            np.array_equal(getattr(self, field.name), getattr(other, field.name)) for field in fields(self)
        )

    def __hash__(self) -> int:
        return hash(tuple(self.stiffness.flat))

    @classmethod
    def isotropic(
        cls,
        E: float,
        nu: float,
        *,
        expansion: float | None = None,
        conductivity: float | None = None,
        density: float | None = None,
        specific_heat: float | None = None,
    ) -> "Material":
        """From Young's modulus and Poisson's ratio, with −1 < `nu` < 0.5."""
        E, nu = checks.positive(E, "Young's modulus E"), checks.number(nu, "Poisson's ratio nu")
        if not -1 < nu < 0.5:
            raise ValueError(f"Poisson's ratio nu must lie between -1 and 0.5, both excluded, got {nu:g}")
        normal = np.array([1.0, 1, 0, 1])
        stiffness = E / (1 + nu) * (nu / (1 - 2 * nu) * np.outer(normal, normal) + np.diag([1, 1, 0.5, 1]))
        return cls._from_parts(stiffness, expansion, conductivity, density, specific_heat, None)

    @classmethod
    def orthotropic(
        cls,
        E1: float,
        E2: float,
        nu12: float,
        G12: float,
        *,
        E3: float | None = None,
        nu13: float | None = None,
        nu23: float | None = None,
        expansion: Any = None,
        conductivity: Any = None,
        density: float | None = None,
        specific_heat: float | None = None,
    ) -> "Material":
        """From engineering constants along x and y; `nu12` is −ε22/ε11 under σ11.

        Plane strain also needs `E3`, `nu13` and `nu23`. `expansion` and `conductivity` are as for `anisotropic`.
        """
        compliance = np.diag([1 / checks.positive(value, name) for name, value in dict(E1=E1, E2=E2, G12=G12).items()])
        compliance[0, 1] = compliance[1, 0] = -checks.number(nu12, "nu12") * compliance[0, 0]
        given = [value is not None for value in (E3, nu13, nu23)]
        if any(given):
            if not all(given):
                raise ValueError("E3, nu13 and nu23 go together: give all three, or none for plane stress")
            compliance = np.pad(compliance, (0, 1))
            compliance[3, 3] = 1 / checks.positive(E3, "E3")
            for k, ratio in enumerate((checks.number(nu13, "nu13"), checks.number(nu23, "nu23"))):
                compliance[k, 3] = compliance[3, k] = -ratio * compliance[k, k]
        compliance = _definite(compliance, "the stiffness from these moduli and Poisson's ratios (nu12, nu13, nu23)")
        plane = None if any(given) else "stress"
        return cls._from_parts(np.linalg.inv(compliance), expansion, conductivity, density, specific_heat, plane)

    @classmethod
    def anisotropic(
        cls,
        stiffness: Any,
        *,
        expansion: Any = None,
        conductivity: Any = None,
        density: float | None = None,
        specific_heat: float | None = None,
        plane: str | None = None,
    ) -> "Material":
        """From a stiffness of plain tensor components.

        Parameters
        ----------
        stiffness : in-plane, as 3 × 3 (11, 22, 12) or 2 × 2 × 2 × 2, used as it is; or 6 × 6 (11, 22, 33, 23, 13, 12),
            which is reduced to the plane state of the solve.
        expansion, conductivity : a number, the principal values along x, y (and z), or a 2 × 2 or 3 × 3 tensor.
        plane : the state for which an in-plane stiffness holds, so that a solve in the other one is refused.
        """
        matrix = checks.finite_array(stiffness, "stiffness", (3, 3), (6, 6), (2, 2, 2, 2))
        if matrix.ndim == 4:
            tensor, matrix = matrix, voigt.to_matrix(matrix)
            if np.abs(voigt.to_tensor(matrix) - tensor).max() > 1e-9 * np.abs(tensor).max():
                raise ValueError("stiffness must be symmetric in its first two and in its last two indices")
        elif len(matrix) == 6:
            kept = [0, 1, 5, 2]
            if np.abs(_definite(matrix, "stiffness")[np.ix_(kept, [3, 4])]).max() > 1e-9 * matrix.max():
                raise ValueError("stiffness couples the plane to the shears 13 or 23, so it has no plane state")
            matrix = matrix[np.ix_(kept, kept)]
        return cls._from_parts(matrix, expansion, conductivity, density, specific_heat, plane)

    @classmethod
    def _from_parts(
        cls, stiffness: Array, expansion: Any, conductivity: Any, density: Any, specific_heat: Any, plane: str | None
    ) -> "Material":
        if expansion is not None:
            alpha = _second_order(expansion, "expansion")
            expansion = np.append(voigt.to_vector(alpha), np.diag(alpha)[2:])
        return cls(
            stiffness=stiffness,
            expansion=expansion,
            conductivity=conductivity,
            density=density,
            specific_heat=specific_heat,
            plane=plane,
        )

    def rotated(self, angle: float) -> "Material":
        """This material turned `angle` degrees anticlockwise about z."""
        angle = checks.number(angle, "angle")
        turn = np.eye(4)
        turn[:3, :3] = voigt.pair_rotation(angle)
        n, alpha, kappa = len(self.stiffness), self.expansion, self.conductivity
        return replace(
            self,
            stiffness=turn[:n, :n] @ self.stiffness @ turn[:n, :n].T,
            expansion=None if alpha is None else turn[: len(alpha), : len(alpha)] @ alpha,
            conductivity=None if kappa is None else voigt.rotate(kappa, angle),
        )

    def in_plane_stiffness(self, plane: str) -> Array:
        """The 3 × 3 stiffness in plane `"stress"` or plane `"strain"`."""
        if self.plane not in (None, check_plane(plane)):
            raise ValueError(
                f"the material holds for plane {self.plane} only: for plane {plane}, give its out-of-plane data "
                "(E3, nu13 and nu23, or a 6 × 6 stiffness)"
            )
        C = self.stiffness
        if len(C) == 4 and plane == "stress":
            return C[:3, :3] - np.outer(C[:3, 3], C[3, :3]) / C[3, 3]
        return C[:3, :3].copy()

    def _thermal_stress(self, plane: str) -> Array | None:
        """β = C:α, with β33 as a fourth entry where plane strain defines it."""
        if self.expansion is None:
            return None
        if len(self.stiffness) == 3 or plane == "stress":
            return self.in_plane_stiffness(plane) @ (voigt.ENGINEERING * self.expansion[:3])
        if len(self.expansion) < 4:
            raise ValueError("plane strain needs the expansion along z too: give expansion three principal values")
        return self.stiffness @ (np.append(voigt.ENGINEERING, 1) * self.expansion)


def check_plane(plane: Any) -> str:
    if not isinstance(plane, str) or plane not in ("stress", "strain"):
        raise ValueError(f'plane must be "stress" or "strain", got {plane!r}')
    return plane


def _symmetric(matrix: Array, name: str) -> Array:
    if np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
        raise ValueError(f"{name} must be symmetric, got {matrix.tolist()}")
    return (matrix + matrix.T) / 2


def _definite(matrix: Array, name: str) -> Array:
    matrix = _symmetric(matrix, name)
    eigenvalues = np.linalg.eigvalsh(matrix)
    if not eigenvalues[0] > 1e-14 * eigenvalues[-1] > 0:
        raise ValueError(f"{name} must be positive definite, but has the eigenvalue {eigenvalues[0]:.6g}")
    return matrix


def _second_order(value: Any, name: str) -> Array:
    """A 2 × 2 or 3 × 3 tensor, from a number, its principal values, or itself."""
    array = checks.finite_array(value, name, (), (2,), (3,), (2, 2), (3, 3))
    tensor = array * np.eye(3) if array.ndim == 0 else np.diag(array) if array.ndim == 1 else _symmetric(array, name)
    if np.abs(tensor[:2, 2:]).max(initial=0) > 1e-9 * np.abs(tensor).max():
        raise ValueError(f"{name} must not couple the plane to z, got {tensor.tolist()}")
    return tensor
