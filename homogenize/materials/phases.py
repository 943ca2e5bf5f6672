"""The materials of a mesh's phases, reduced to the plane or not, and stacked by phase."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshing.support import Array, InputError

from .material import Material
from .reduction import Tensors, law_in

Materials = Mapping[str, Material | None]


@dataclass(frozen=True, eq=False)
class Phases:
    """C is (phases, r, r), beta (phases, r) and kappa (phases, k, k), with r, k = 3, 2 in the plane and 6, 3 in space.

    What no material has data for is None. What a fluid has none for is zero.
    """

    names: tuple[str, ...]
    C: Array
    beta: Array | None
    kappa: Array | None
    density: Array | None
    specific_heat: Array | None

    @property
    def solids(self) -> tuple[str, ...]:
        return tuple(name for name, C in zip(self.names, self.C) if C.any())

    def subset(self, names: Sequence[str]) -> "Phases":
        rows = [self.names.index(name) for name in names]
        arrays: list[Any] = [self.C, self.beta, self.kappa, self.density, self.specific_heat]
        return Phases(tuple(names), *(None if array is None else array[rows] for array in arrays))  # type: ignore[arg-type]


def pores_among(materials: Any) -> set[str]:
    if not isinstance(materials, Mapping):
        return set()
    return {name for name, material in materials.items() if material is None}


def assign(names: Sequence[str], materials: Any) -> dict[str, Material]:
    """The material of each phase in `names`."""
    if isinstance(materials, Material):
        if len(names) > 1:
            raise InputError(f"the cell has the phases {list(names)}", "give materials as a dict with one for each")
        materials = {names[0]: materials}
    if not isinstance(materials, Mapping):
        raise InputError(f"materials must be a Material, or a dict from phase names to them, got {materials!r}")
    missing = [name for name in names if name not in materials]
    if missing:
        raise InputError(
            f"no material for the phases {missing}: the cell has the phases {list(names)}, "
            f"and materials has {list(materials)}"
        )
    for name in names:
        if not isinstance(materials[name], Material):
            raise InputError(f"materials[{name!r}] must be a Material, or None for a pore, got {materials[name]!r}")
    return {name: materials[name] for name in names}


def stack(names: Sequence[str], materials: Any, state: str) -> Phases:
    """`state` is plane "stress", plane "strain" or IN_SPACE."""
    chosen = assign(names, materials)
    laws = [_law_of_phase(name, material, state) for name, material in chosen.items()]
    phases = Phases(
        tuple(names),
        np.array([law.C for law in laws]),
        _all_or_none(chosen, "expansion", [law.beta for law in laws]),
        _all_or_none(chosen, "conductivity", [law.kappa for law in laws]),
        _all_or_none(chosen, "density", [material.density for material in chosen.values()]),
        _all_or_none(chosen, "specific_heat", [material.specific_heat for material in chosen.values()]),
    )
    _check_heat_of_fluids(phases)
    return phases


def _law_of_phase(name: str, material: Material, state: str) -> Tensors:
    try:
        return law_in(material, state)
    except InputError as error:
        raise error.within(f"phase {name!r}") from None


def _all_or_none(materials: dict[str, Material], quantity: str, values: list[Any]) -> Array | None:
    """The values by phase, if any phase has one. Only a fluid may then go without, and gets zero."""
    given = [value for value in values if value is not None]
    if not given:
        return None
    lacking = [name for name, value in zip(materials, values) if value is None and not materials[name]._is_fluid]
    if lacking:
        raise InputError(f"{quantity} is given for only some phases, and not for {lacking}", "give it for all or none")
    return np.array([0 * given[0] if value is None else value for value in values])


def _check_heat_of_fluids(phases: Phases) -> None:
    if phases.density is None or phases.specific_heat is None:
        return
    lacking = [name for name, rho, c in zip(phases.names, phases.density, phases.specific_heat) if rho and not c]
    if lacking:
        raise InputError(f"the fluids {lacking} have a density, and so need a specific_heat like the other phases")
