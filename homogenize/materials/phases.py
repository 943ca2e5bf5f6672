"""The materials of a mesh's phases, reduced to the plane or not, and stacked by phase."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from meshing.support import Array, InputError, listed

from .alike import in_groups
from .material import Material
from .reduction import Tensors, law_in, plane_law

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

    @cached_property
    def solids(self) -> tuple[str, ...]:
        return tuple(compress(self.names, self.C[:, 0, 0].tolist()))

    @property
    def has_mass(self) -> bool:
        return self.density is not None and bool(self.density.any())

    def subset(self, names: Sequence[str]) -> "Phases":
        if tuple(names) == self.names:
            return self
        row_of = {name: row for row, name in enumerate(self.names)}
        rows = [row_of[name] for name in names]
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
            raise InputError(f"the cell has the phases {listed(names)}", "give materials as a dict with one for each")
        materials = {names[0]: materials}
    if not isinstance(materials, Mapping):
        raise InputError(f"materials must be a Material, or a dict from phase names to them, got {materials!r}")
    missing = [name for name in names if name not in materials]
    if missing:
        raise InputError(
            f"no material for the phases {listed(missing)}: the cell has the phases {listed(names)}, "
            f"and materials has {listed(materials)}"
        )
    chosen = {name: materials[name] for name in names}
    for name, material in chosen.items():
        if not isinstance(material, Material):
            raise InputError(f"materials[{name!r}] must be a Material, or None for a pore, got {material!r}")
    return chosen


def stack(names: Sequence[str], materials: Any, state: str) -> Phases:
    """`state` is plane "stress", plane "strain" or IN_SPACE."""
    chosen = assign(names, materials)
    laws = _laws_in_groups(chosen, state)
    C = _all_or_none(chosen, "stiffness", [(places, law.C) for places, law in laws])
    assert C is not None
    phases = Phases(
        tuple(names),
        C,
        _all_or_none(chosen, "expansion", [(places, law.beta) for places, law in laws]),
        _all_or_none(chosen, "conductivity", [(places, law.kappa) for places, law in laws]),
        _numbers(chosen, "density"),
        _numbers(chosen, "specific_heat"),
    )
    _check_heat_of_fluids(phases)
    return phases


def plane_laws(materials: Sequence[Material], plane: str) -> tuple[Array, Array]:
    """`plane_law`, by material."""
    stiffness = np.empty((len(materials), 4, 3))
    beta = np.empty((len(materials), 4))
    for places, alike in in_groups(materials):
        stiffness[places], beta[places] = plane_law(alike, plane)
    return stiffness, beta


def _laws_in_groups(materials: dict[str, Material], state: str) -> list[tuple[list[int], Tensors]]:
    try:
        return [(places, law_in(alike, state)) for places, alike in in_groups(list(materials.values()))]
    except InputError:
        # One by one, they show which phase is at fault.
        for name, material in materials.items():
            _law_of_phase(name, material, state)
        raise


def _law_of_phase(name: str, material: Material, state: str) -> Tensors:
    try:
        return law_in(material, state)
    except InputError as error:
        raise error.within(f"phase {name!r}") from None


def _numbers(materials: dict[str, Material], quantity: str) -> Array | None:
    values = [getattr(material, quantity) for material in materials.values()]
    places = [place for place, value in enumerate(values) if value is not None]
    given = np.array([values[place] for place in places]) if places else None
    return _all_or_none(materials, quantity, [(places, given)])


def _all_or_none(
    materials: dict[str, Material], quantity: str, groups: list[tuple[list[int], Array | None]]
) -> Array | None:
    """By phase, the values that `groups` has for some places, if any. Only a fluid may go without, and gets zero."""
    given = [(places, values) for places, values in groups if values is not None]
    if not given:
        return None
    if len(given[0][0]) == len(materials):
        return given[0][1]
    by_phase = np.zeros((len(materials), *given[0][1].shape[1:]))
    has_none = np.ones(len(materials), bool)
    for places, values in given:
        by_phase[places] = values
        has_none[places] = False
    lacking = [name for name in compress(materials, has_none.tolist()) if not materials[name]._is_fluid]
    if lacking:
        cause = f"{quantity} is given for only some phases, and not for {listed(lacking)}"
        raise InputError(cause, "give it for all or none")
    return by_phase


def _check_heat_of_fluids(phases: Phases) -> None:
    if phases.density is None or phases.specific_heat is None:
        return
    lacking = list(compress(phases.names, (phases.density > 0) & (phases.specific_heat == 0)))
    if lacking:
        fluids = f"the fluids {listed(lacking)}"
        raise InputError(f"{fluids} have a density, and so need a specific_heat like the other phases")
