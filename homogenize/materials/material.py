"""Linear thermoelastic materials."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from homogenize.tensors import spatial, voigt
from meshing.support import Array, FilePath, InputError, checks

from .arguments import about_axis, check_plane, definite, second_order, turn_to
from .cards import CardData, write_card


class Tensors(NamedTuple):
    """The law of a material in the plane or in space: a matrix, a vector and a tensor."""

    C: Array
    beta: Array | None
    kappa: Array | None


# By tensor: the size of its 3D matrix, and how its public attribute is cut from that.
_PARTS: dict[str, tuple[int, Callable[[Array], Array]]] = {
    "stiffness": (6, lambda whole: whole[np.ix_(spatial.IN_PLANE, spatial.IN_PLANE)]),
    "expansion": (3, lambda whole: spatial.to_vector(whole)[spatial.IN_PLANE]),
    "conductivity": (3, lambda whole: whole[:2, :2]),
}


# Three times the plane-stress stiffness for E = 1 and ν = ½.
_INCOMPRESSIBLE = np.array([[4.0, 2, 0], [2, 4, 0], [0, 0, 1]])


@dataclass(frozen=True, eq=False, kw_only=True)
class Material:
    """One phase, with σ = C:(ε − α ΔT) and q = −κ ∇T, in any consistent units.

    Make one with `isotropic`, `transversely_isotropic`, `orthotropic`, `anisotropic` or `fluid`.

    Attributes
    ----------
    stiffness : 4 × 4 in the order 11, 22, 12, 33, or 3 × 3 if only the in-plane law is known. Zero for a fluid.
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
    # The whole tensors, where they are known. One that disagrees with its part above, after a `replace`, is dropped.
    _stiffness_3d: Array | None = field(default=None, repr=False)
    _expansion_3d: Array | None = field(default=None, repr=False)
    _conductivity_3d: Array | None = field(default=None, repr=False)
    # For a homogenized material, the relative size of couplings that are the mesh's doing.
    _noise: float = field(default=1e-9, repr=False)

    def __post_init__(self) -> None:
        def put(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        stiffness = checks.finite_array(self.stiffness, "stiffness", (3, 3), (4, 4))
        put(
            "stiffness", definite(stiffness, "stiffness") if stiffness.any() or self.conductivity is None else stiffness
        )
        if self.conductivity is not None:
            kappa = second_order(self.conductivity, "conductivity")
            put("conductivity", definite(kappa[:2, :2], "conductivity"))
            if len(kappa) == 3:
                unusable = kappa[2, 2] <= 1e-14 * kappa.max() and not spatial.couples_to_z(kappa)
                put("_conductivity_3d", None if unusable else definite(kappa, "conductivity"))
        rules = {
            "expansion": lambda value, name: checks.finite_array(value, name, (3,), (4,)),
            "density": checks.positive,
            "specific_heat": checks.positive,
            "plane": lambda value, name: check_plane(value),
        }
        for name, rule in rules.items():
            if getattr(self, name) is not None:
                put(name, rule(getattr(self, name), name))
        for name in ("stiffness", "expansion", "conductivity", "density", "specific_heat"):
            checks.magnitude(getattr(self, name), name, 1e-40, 1e40)
        for name, (size, in_plane) in _PARTS.items():
            if (whole := getattr(self, f"_{name}_3d")) is not None:
                whole = checks.finite_array(whole, name, (size, size))
                part = getattr(self, name)
                agrees = (
                    np.shape(part) == in_plane(whole).shape
                    and np.abs(in_plane(whole) - part).max() <= 1e-12 * np.abs(whole).max()
                )
                put(f"_{name}_3d", whole if agrees else None)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Material):
            return False
        # Files of version 1 hold no 3D tensors, and their materials equal those that they were saved from.
        pairs = [(field.name, getattr(self, field.name), getattr(other, field.name)) for field in fields(self)]
        return all(np.array_equal(a, b) or (name.endswith("_3d") and (a is None or b is None)) for name, a, b in pairs)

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
        """From Young's modulus and Poisson's ratio, with −1 < `nu` ≤ 0.5. Only plane stress can take 0.5."""
        E = checks.positive(E, "Young's modulus E")
        nu = checks.number(nu, "Poisson's ratio nu")
        if not -1 < nu <= 0.5:
            raise InputError(f"Poisson's ratio nu must lie between -1, excluded, and 0.5, got {nu:g}")
        if nu == 0.5:
            return cls._from_parts(E / 3 * _INCOMPRESSIBLE, expansion, conductivity, density, specific_heat, "stress")
        normal = np.array([1.0, 1, 1, 0, 0, 0])
        stiffness = E / (1 + nu) * (nu / (1 - 2 * nu) * np.outer(normal, normal) + np.diag(1 / spatial.ENGINEERING))
        return cls._from_parts(stiffness, expansion, conductivity, density, specific_heat, None)

    @classmethod
    def fluid(
        cls, conductivity: Any, *, density: float | None = None, specific_heat: float | None = None
    ) -> "Material":
        """A phase that conducts heat and carries no load, as air in a foam. Without `density` it has no mass."""
        if conductivity is None:
            raise InputError("a fluid needs a conductivity: for an empty phase, give None as its material")
        return cls._from_parts(np.zeros((3, 3)), None, conductivity, density, specific_heat, None)

    @classmethod
    def transversely_isotropic(
        cls,
        E_axial: float,
        E_transverse: float,
        nu_axial: float,
        nu_transverse: float,
        G_axial: float,
        *,
        axis: Any = (0, 0, 1),
        expansion: Any = None,
        conductivity: Any = None,
        density: float | None = None,
        specific_heat: float | None = None,
    ) -> "Material":
        """A fibre along `axis`. `nu_axial` is the contraction across it under stress along it.

        `expansion` and `conductivity` are a number, or (axial, transverse).
        """
        E = checks.positive(E_axial, "E_axial")
        across = checks.positive(E_transverse, "E_transverse")
        G = checks.positive(G_axial, "G_axial")
        nu = checks.number(nu_transverse, "nu_transverse")
        turn = turn_to(axis)
        if not -1 < nu < 1:
            raise InputError(f"nu_transverse must lie between -1 and 1, both excluded, got {nu:g}")
        minor = checks.number(nu_axial, "nu_axial") * across / E
        compliance = spatial.orthotropic_compliance(
            (across, across, E), nu, minor, minor, (G, G, across / (2 + 2 * nu))
        )
        compliance = definite(
            compliance, "the stiffness from these moduli and Poisson's ratios (nu_axial, nu_transverse)"
        )
        alpha = about_axis(expansion, "expansion", turn)
        kappa = about_axis(conductivity, "conductivity", turn)
        return cls._from_parts(
            spatial.transformed(np.linalg.inv(compliance), turn), alpha, kappa, density, specific_heat, None
        )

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
        G13: float | None = None,
        G23: float | None = None,
        expansion: Any = None,
        conductivity: Any = None,
        density: float | None = None,
        specific_heat: float | None = None,
    ) -> "Material":
        """From engineering constants along x and y; `nu12` is −ε22/ε11 under σ11.

        Plane strain also needs `E3`, `nu13` and `nu23`, and an extruded cell `G13` and `G23` too.
        `expansion` and `conductivity` are as for `anisotropic`.
        """
        compliance = np.diag([1 / checks.positive(value, name) for name, value in dict(E1=E1, E2=E2, G12=G12).items()])
        compliance[0, 1] = compliance[1, 0] = -checks.number(nu12, "nu12") * compliance[0, 0]
        given = [value is not None for value in (E3, nu13, nu23)]
        if any(given):
            if not all(given):
                raise InputError("E3, nu13 and nu23 go together", "give all three, or none for plane stress")
            compliance = np.pad(compliance, (0, 1))
            compliance[3, 3] = 1 / checks.positive(E3, "E3")
            for k, ratio in enumerate((checks.number(nu13, "nu13"), checks.number(nu23, "nu23"))):
                compliance[k, 3] = compliance[3, k] = -ratio * compliance[k, k]
        compliance = definite(compliance, "the stiffness from these moduli and Poisson's ratios (nu12, nu13, nu23)")
        plane = None if any(given) else "stress"
        stiffness = np.linalg.inv(compliance)
        if G13 is not None or G23 is not None:
            if G13 is None or G23 is None or plane:
                raise InputError("G13 and G23 go together, and with E3, nu13 and nu23", "give all five")
            in_plane = stiffness
            stiffness = np.diag([0, 0, 0, checks.positive(G23, "G23"), checks.positive(G13, "G13"), 0])
            stiffness[np.ix_(spatial.IN_PLANE, spatial.IN_PLANE)] = in_plane
        return cls._from_parts(stiffness, expansion, conductivity, density, specific_heat, plane)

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
            which `solve` reduces to its plane state, and `solve_extruded` takes whole.
        expansion, conductivity : a number, the principal values along x, y (and z), or a 2 × 2 or 3 × 3 tensor.
        plane : the state for which an in-plane stiffness holds, so that a solve in the other one is refused.
        """
        matrix = checks.finite_array(stiffness, "stiffness", (3, 3), (6, 6), (2, 2, 2, 2))
        if matrix.ndim == 4:
            tensor = matrix
            matrix = voigt.to_matrix(matrix)
            if np.abs(voigt.to_tensor(matrix) - tensor).max() > 1e-9 * np.abs(tensor).max():
                raise InputError("stiffness must be symmetric in its first two and in its last two indices")
        return cls._from_parts(definite(matrix, "stiffness"), expansion, conductivity, density, specific_heat, plane)

    @classmethod
    def _from_parts(
        cls, stiffness: Array, expansion: Any, conductivity: Any, density: Any, specific_heat: Any, plane: str | None
    ) -> "Material":
        alpha = None if expansion is None else second_order(expansion, "expansion")
        whole = (stiffness + stiffness.T) / 2 if len(stiffness) == 6 else None
        return cls(
            stiffness=stiffness if whole is None else _PARTS["stiffness"][1](whole),
            expansion=None if alpha is None else np.append(voigt.to_vector(alpha), np.diag(alpha)[2:]),
            conductivity=conductivity,
            density=density,
            specific_heat=specific_heat,
            plane=plane,
            _stiffness_3d=whole,
            _expansion_3d=alpha if alpha is not None and len(alpha) == 3 else None,
        )

    def rotated(self, angle: float) -> "Material":
        """This material turned `angle` degrees anticlockwise about z."""
        angle = checks.number(angle, "angle")
        turn = np.eye(4)
        turn[:3, :3] = voigt.pair_rotation(angle)
        n = len(self.stiffness)
        alpha = self.expansion
        kappa = self.conductivity
        wholes: dict[str, Any] = {
            name: spatial.transformed(whole, spatial.about_z(angle)) for name, whole in self._wholes().items()
        }
        return replace(
            self,
            stiffness=turn[:n, :n] @ self.stiffness @ turn[:n, :n].T,
            expansion=None if alpha is None else turn[: len(alpha), : len(alpha)] @ alpha,
            conductivity=None if kappa is None else voigt.rotate(kappa, angle),
            **wholes,
        )

    def in_plane_stiffness(self, plane: str) -> Array:
        """The 3 × 3 stiffness in plane `"stress"` or plane `"strain"`."""
        if self.plane not in (None, check_plane(plane)):
            way_out = "give its out-of-plane data (E3, nu13 and nu23, or a 6 × 6 stiffness)"
            way_out = "Poisson's ratio nu must lie below 0.5" if self._is_incompressible else way_out
            raise InputError(f"the material holds for plane {self.plane} only: for plane {plane}, {way_out}")
        for name, whole in self._wholes().items():
            if spatial.couples_to_z(whole):
                raise InputError(
                    f"its {name[1:-3]} couples the plane to z, so it has no plane state", "use solve_extruded"
                )
        C = self.stiffness
        if len(C) == 4 and plane == "stress":
            return C[:3, :3] - np.outer(C[:3, 3], C[3, :3]) / C[3, 3]
        return C[:3, :3].copy()

    def to_card(self, solver: str, name: str, path: FilePath | None = None, *, axis: str = "z") -> str:
        """The material card for `"calculix"` or `"abaqus"`, which is also written to `path` if that is given.

        `axis="x"` relabels the axes so that z, the direction of fibres, is the card's first.
        """
        if self._is_fluid:
            raise InputError("a fluid has no stiffness, and so no card")
        C, beta, kappa = self._in_space()
        alpha = None if beta is None else self._expansion_in_space()
        return write_card(
            CardData(C, alpha, kappa, self.density, self.specific_heat, self._noise), solver, name, path, axis
        )

    @property
    def _is_fluid(self) -> bool:
        return not self.stiffness.any()

    @property
    def _is_incompressible(self) -> bool:
        return self.plane == "stress" and np.allclose(self.stiffness[:3, :3] / self.stiffness[2, 2], _INCOMPRESSIBLE)

    def _wholes(self) -> dict[str, Array]:
        return {f"_{name}_3d": whole for name in _PARTS if (whole := getattr(self, f"_{name}_3d")) is not None}

    def _in_plane(self, plane: str) -> Tensors:
        C = self.in_plane_stiffness(plane)
        beta = self._thermal_stress(plane)
        return Tensors(C, None if beta is None else beta[:3], self.conductivity)

    def _thermal_stress(self, plane: str) -> Array | None:
        """β = C:α, with β33 as a fourth entry where plane strain defines it."""
        if self.expansion is None:
            return None
        if len(self.stiffness) == 3 or plane == "stress":
            return self.in_plane_stiffness(plane) @ (voigt.ENGINEERING * self.expansion[:3])
        if len(self.expansion) < 4:
            raise InputError("plane strain needs the expansion along z too", "give expansion three principal values")
        return self.stiffness @ (np.append(voigt.ENGINEERING, 1) * self.expansion)

    def _expansion_in_space(self) -> Array:
        if self._expansion_3d is not None:
            return self._expansion_3d
        components = np.zeros(6)
        components[spatial.IN_PLANE] = self.expansion
        return components[spatial.PAIR_OF]

    def _in_space(self) -> Tensors:
        C = np.zeros((6, 6)) if self._is_fluid else self._stiffness_3d
        lacking = []
        if C is None:
            constants = "G13 and G23" if len(self.stiffness) == 4 else "E3, nu13, nu23, G13 and G23"
            lacking.append(
                "a Poisson's ratio nu below 0.5" if self._is_incompressible else f"{constants} (or a 6 × 6 stiffness)"
            )
        if self.expansion is not None and len(self.expansion) < 4:
            lacking.append("the expansion along z")
        if self.conductivity is not None and self._conductivity_3d is None:
            lacking.append("the conductivity along z")
        if C is None or lacking:
            raise InputError(f"in 3D the material lacks {', and '.join(lacking)}")
        beta = (
            None
            if self.expansion is None
            else C @ (spatial.ENGINEERING * spatial.to_vector(self._expansion_in_space()))
        )
        return Tensors(C, beta, self._conductivity_3d)
