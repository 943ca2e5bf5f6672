"""A material's law as a solve takes it: reduced to plane stress or plane strain, or whole in space.

Each function takes one material, or many that are `Alike`.
"""

from typing import NamedTuple

import numpy as np

from homogenize.tensors import spatial, voigt
from meshing.support import Array, InputError

from .arguments import check_plane
from .constants import Constants

# The state of an extruded cell, beside plane "stress" and plane "strain".
IN_SPACE = "space"


class Tensors(NamedTuple):
    """The law of a material in the plane or in space: a matrix, a vector and a tensor."""

    C: Array
    beta: Array | None
    kappa: Array | None


def law_in(material: Constants, state: str) -> Tensors:
    """`state` is "stress", "strain" or IN_SPACE."""
    if state == IN_SPACE:
        return _law_in_space(material)
    C = plane_stiffness(material, state)
    beta = _thermal_stress(material, state)
    return Tensors(C, None if beta is None else beta[..., :3], material.conductivity)


def plane_stiffness(material: Constants, plane: str) -> Array:
    """Plane strain keeps C_ab. Plane stress lets ε33 make σ33 = 0, which leaves C_ab − C_a3 C_3b / C_33."""
    _check_plane_state(material, check_plane(plane))
    C = material.stiffness
    if C.shape[-1] == 4 and plane == "stress":
        return C[..., :3, :3] - C[..., :3, 3:] * C[..., 3:, :3] / C[..., 3:, 3:]
    return C[..., :3, :3].copy()


def _check_plane_state(material: Constants, plane: str) -> None:
    if material.plane not in (None, plane):
        remedy = "give its out-of-plane data (E3, nu13 and nu23, or a 6 × 6 stiffness)"
        if material._is_incompressible:
            remedy = "Poisson's ratio nu must lie below 0.5"
        raise InputError(f"the material holds for plane {material.plane} only", f"for plane {plane}, {remedy}")
    for whole, matrix in material._wholes().items():
        if spatial.couples_to_z(matrix):
            raise InputError(f"its {whole.name} couples the plane to z, so it has no plane state", "use solve_extruded")


def _thermal_stress(material: Constants, plane: str) -> Array | None:
    """β = C:α, with β33 as a fourth entry where plane strain defines it."""
    alpha = material.expansion
    if alpha is None:
        return None
    if material.stiffness.shape[-1] == 3 or plane == "stress":
        return _applied(plane_stiffness(material, plane), voigt.ENGINEERING * alpha[..., :3])
    if alpha.shape[-1] < 4:
        raise InputError("plane strain needs the expansion along z too", "give expansion three principal values")
    return _applied(material.stiffness, np.append(voigt.ENGINEERING, 1) * alpha)


def _applied(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., None])[..., 0]


def plane_law(material: Constants, plane: str) -> tuple[Array, Array]:
    """The stresses 11, 22, 12 and 33 under the three unit strains, and what a unit ΔT takes from them."""
    *count, _, size = material.stiffness.shape
    beta = np.zeros((*count, 4))
    known = _thermal_stress(material, plane)
    if known is not None:
        beta[..., : known.shape[-1]] = known
    stiffness = np.zeros((*count, 4, 3))
    stiffness[..., :3, :] = plane_stiffness(material, plane)
    if plane == "strain" and size == 4:
        stiffness[..., 3, :] = material.stiffness[..., 3, :3]
    return stiffness, beta


def expansion_in_space(material: Constants) -> Array:
    if material._expansion_3d is not None:
        return material._expansion_3d
    components = np.zeros((*material.stiffness.shape[:-2], 6))
    components[..., spatial.IN_PLANE] = material.expansion
    return components[..., spatial.PAIR_OF]


def _law_in_space(material: Constants) -> Tensors:
    C = np.zeros((*material.stiffness.shape[:-2], 6, 6)) if material._is_fluid else material._stiffness_3d
    lacking = _lacking_in_space(material)
    if C is None or lacking:
        raise InputError(f"in 3D the material lacks {', and '.join(lacking)}")
    beta = None
    if material.expansion is not None:
        beta = _applied(C, spatial.ENGINEERING * spatial.to_vector(expansion_in_space(material)))
    return Tensors(C, beta, material._conductivity_3d)


def _lacking_in_space(material: Constants) -> list[str]:
    lacking = []
    if material._stiffness_3d is None and not material._is_fluid:
        lacking.append(_lacking_stiffness(material))
    if material.expansion is not None and material.expansion.shape[-1] < 4:
        lacking.append("the expansion along z")
    if material.conductivity is not None and material._conductivity_3d is None:
        lacking.append("the conductivity along z")
    return lacking


def _lacking_stiffness(material: Constants) -> str:
    if material._is_incompressible:
        return "a Poisson's ratio nu below 0.5"
    if material.stiffness.shape[-1] == 4:
        return "G13 and G23 (or a 6 × 6 stiffness)"
    return "E3, nu13, nu23, G13 and G23 (or a 6 × 6 stiffness)"
