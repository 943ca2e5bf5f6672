"""Material cards for CalculiX and Abaqus."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from homogenize.tensors import spatial
from meshing.support import Array, FilePath, InputError, atomic_write

# The cards' own order of pairs, 11, 22, 33, 12, 13, 23, as places in ours.
_CARD_PAIRS = [0, 1, 2, 5, 4, 3]
_CONDUCTIVITY_ORDER = {"calculix": _CARD_PAIRS, "abaqus": [0, 5, 1, 4, 3, 2]}


@dataclass(frozen=True)
class CardData:
    """`C` is 6 × 6, and `alpha` and `kappa` 3 × 3. Couplings below `noise` are taken for zero."""

    C: Array
    alpha: Array | None
    kappa: Array | None
    density: float | None
    specific_heat: float | None
    noise: float


class _Law(NamedTuple):
    """One keyword of a card. An isotropic law, which is each keyword's default, has the `symmetry` ""."""

    keyword: str
    symmetry: str
    values: list[float]


def write_card(data: CardData, solver: Any, name: Any, path: FilePath | None, axis: Any) -> str:
    if not isinstance(solver, str) or solver.lower() not in _CONDUCTIVITY_ORDER:
        raise InputError(f'solver must be "calculix" or "abaqus", got {solver!r}')
    solver = solver.lower()
    turn = spatial.axes_from(axis)
    _check_name(name, solver)
    laws = [_elastic(spatial.transformed(data.C, turn), data.noise)]
    if data.alpha is not None:
        laws.append(_expansion(spatial.transformed(data.alpha, turn), solver, data.noise))
    if data.kappa is not None:
        kappa = spatial.transformed(data.kappa, turn)
        laws.append(_second_order("*CONDUCTIVITY", kappa, _CONDUCTIVITY_ORDER[solver], data.noise))
    lines = [*_comments(laws, solver, axis, data.noise), f"*MATERIAL, NAME={name}"]
    for law in laws:
        lines += [f"{law.keyword}, TYPE={law.symmetry}" if law.symmetry else law.keyword, *_data_lines(law.values)]
    if data.density is not None:
        lines += ["*DENSITY", *_data_lines([data.density])]
    if data.specific_heat is not None:
        lines += ["*SPECIFIC HEAT", *_data_lines([data.specific_heat])]
    text = "\n".join(lines) + "\n"
    if path is not None:
        with atomic_write(path) as file:
            file.write(text.encode())
    return text


def _check_name(name: Any, solver: str) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,79}", name):
        raise InputError(
            f"name must be a letter and up to 79 more ASCII letters, digits, hyphens or underscores, got {name!r}"
        )
    if solver == "abaqus" and name.upper().startswith("ABQ_"):
        raise InputError(f"name must not start with ABQ_, which Abaqus keeps for its own materials, got {name!r}")


def _comments(laws: list[_Law], solver: str, axis: str, noise: float) -> list[str]:
    lines = ["** The units are those of the input."]
    if any(law.symmetry for law in laws):
        lines.append(f"** The axis of the fibres or of the extrusion is {'xyz'.index(axis) + 1}.")
        if solver == "abaqus":
            lines.append("** Abaqus needs an *ORIENTATION in each section of this material, even for the global axes.")
    if noise > 1e-9:
        lines.append(f"** Couplings of shear, and anisotropy, below {noise:g} of the diagonal are left out.")
    return lines


def _elastic(C: Array, noise: float) -> _Law:
    if spatial.skewness(C) > noise:
        # The upper triangle by columns is the lower one by rows.
        triangle = C[np.ix_(_CARD_PAIRS, _CARD_PAIRS)][np.tril_indices(6)]
        return _Law("*ELASTIC", "ANISO", triangle.tolist())
    constants = spatial.engineering_constants(C)
    values = [constants[name] for name in "E1 E2 E3 nu12 nu13 nu23 G12 G13 G23".split()]
    moduli, ratios, shear_moduli = np.reshape(values, (3, 3))
    # Each of these is Young's modulus, if the material is isotropic.
    implied = np.concatenate([moduli, 2 * np.outer(shear_moduli, 1 + ratios).ravel()])
    if _are_equal(implied, noise):
        return _Law("*ELASTIC", "", [constants["E1"], constants["nu12"]])
    return _Law("*ELASTIC", "ENGINEERING CONSTANTS", values)


def _are_equal(values: Array, noise: float) -> bool:
    return bool(np.ptp(values) <= noise * np.abs(values).max())


def _expansion(alpha: Array, solver: str, noise: float) -> _Law:
    if solver == "abaqus" and spatial.skewness(alpha) > noise:
        raise InputError(
            "the expansion has shear terms, "
            "and it is not confirmed whether Abaqus takes tensor or engineering shear there",
            "turn the material to the axes of its expansion, or leave the expansion out",
        )
    return _second_order("*EXPANSION", alpha, _CARD_PAIRS, noise)


def _second_order(keyword: str, tensor: Array, order: list[int], noise: float) -> _Law:
    if spatial.skewness(tensor) > noise:
        return _Law(keyword, "ANISO", spatial.to_vector(tensor)[order].tolist())
    if _are_equal(np.diag(tensor), noise):
        return _Law(keyword, "", [tensor[0, 0]])
    return _Law(keyword, "ORTHO", np.diag(tensor).tolist())


def _data_lines(values: list[float]) -> list[str]:
    # CalculiX reads 20 characters of a number, and misreads a longer one in silence.
    return [", ".join(f"{value:.11e}" for value in values[start : start + 8]) for start in range(0, len(values), 8)]
