"""Material cards for CalculiX and Abaqus."""

import re
from dataclasses import dataclass
from typing import Any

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


def write_card(data: CardData, solver: Any, name: Any, path: FilePath | None, axis: Any) -> str:
    if not isinstance(solver, str) or solver.lower() not in _CONDUCTIVITY_ORDER:
        raise InputError(f'solver must be "calculix" or "abaqus", got {solver!r}')
    solver = solver.lower()
    turn = spatial.axes_from(axis)
    _check_name(name, solver)
    lines = [
        f"** The axis of the fibres or of the extrusion is {'xyz'.index(axis) + 1}. The units are those of the input."
    ]
    if data.noise > 1e-9:
        lines.append(f"** Couplings of shear below {data.noise:g} of the diagonal are left out.")
    lines += [f"*MATERIAL, NAME={name}", *_elastic(spatial.transformed(data.C, turn), data.noise)]
    if data.alpha is not None:
        lines += _expansion(spatial.transformed(data.alpha, turn), solver, data.noise)
    if data.kappa is not None:
        kappa = spatial.transformed(data.kappa, turn)
        lines += _second_order("*CONDUCTIVITY", kappa, _CONDUCTIVITY_ORDER[solver], data.noise)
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


def _elastic(C: Array, noise: float) -> list[str]:
    if spatial.skewness(C) <= noise:
        constants = spatial.engineering_constants(C)
        names = "E1 E2 E3 nu12 nu13 nu23 G12 G13 G23".split()
        return ["*ELASTIC, TYPE=ENGINEERING CONSTANTS", *_data_lines([constants[name] for name in names])]
    # The upper triangle by columns is the lower one by rows.
    triangle = C[np.ix_(_CARD_PAIRS, _CARD_PAIRS)][np.tril_indices(6)]
    return ["*ELASTIC, TYPE=ANISO", *_data_lines(triangle.tolist())]


def _expansion(alpha: Array, solver: str, noise: float) -> list[str]:
    if solver == "abaqus" and spatial.skewness(alpha) > noise:
        raise InputError(
            "the expansion has shear terms, "
            "and it is not confirmed whether Abaqus takes tensor or engineering shear there",
            "turn the material to the axes of its expansion, or leave the expansion out",
        )
    return _second_order("*EXPANSION", alpha, _CARD_PAIRS, noise)


def _second_order(keyword: str, tensor: Array, order: list[int], noise: float) -> list[str]:
    if spatial.skewness(tensor) <= noise:
        return [f"{keyword}, TYPE=ORTHO", *_data_lines(np.diag(tensor).tolist())]
    return [f"{keyword}, TYPE=ANISO", *_data_lines(spatial.to_vector(tensor)[order].tolist())]


def _data_lines(values: list[float]) -> list[str]:
    # CalculiX reads 20 characters of a number, and misreads a longer one in silence.
    return [", ".join(f"{value:.11e}" for value in values[start : start + 8]) for start in range(0, len(values), 8)]
