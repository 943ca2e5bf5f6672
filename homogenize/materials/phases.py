"""The materials of a mesh's phases, reduced to the plane and stacked by phase."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshing.support import Array

from .material import Material


@dataclass(frozen=True, eq=False)
class Phases:
    """C is (phases, 3, 3), beta (phases, 3) and kappa (phases, 2, 2). What no material has data for is None."""

    materials: dict[str, Material]
    C: Array
    beta: Array | None
    kappa: Array | None
    density: Array | None
    specific_heat: Array | None

    @property
    def firmness(self) -> Array:
        """One modulus for each phase."""
        return np.trace(self.C, axis1=1, axis2=2) / 2


def assign(names: Sequence[str], materials: Any) -> dict[str, Material]:
    """The material of each phase in `names`."""
    if isinstance(materials, Material):
        if len(names) > 1:
            raise ValueError(f"the cell has the phases {list(names)}: give materials as a dict with one for each")
        materials = {names[0]: materials}
    if not isinstance(materials, Mapping):
        raise ValueError(f"materials must be a Material, or a dict from phase names to them, got {materials!r}")
    missing = [name for name in names if name not in materials]
    if missing:
        raise ValueError(
            f"no material for the phases {missing}: the cell has the phases {list(names)}, "
            f"and materials has {list(materials)}"
        )
    for name in names:
        if not isinstance(materials[name], Material):
            raise ValueError(f"materials[{name!r}] must be a Material, got {materials[name]!r}")
    return {name: materials[name] for name in names}


def stack(names: Sequence[str], materials: Any, plane: str) -> Phases:
    chosen = assign(names, materials)
    laws = []
    for name, material in chosen.items():
        try:
            laws.append((material.in_plane_stiffness(plane), material._thermal_stress(plane)))
        except ValueError as error:
            raise ValueError(f"phase {name!r}: {error}") from None

    def all_or_none(field: str, values: list[Any] | None = None) -> Array | None:
        values = values or [getattr(material, field) for material in chosen.values()]
        lacking = [name for name, value in zip(names, values) if value is None]
        if lacking and len(lacking) < len(names):
            raise ValueError(f"{field} is given for only some phases, and not for {lacking}: give it for all or none")
        return None if lacking else np.array(values)

    return Phases(
        chosen,
        np.array([C for C, _ in laws]),
        all_or_none("expansion", [None if beta is None else beta[:3] for _, beta in laws]),
        all_or_none("conductivity"),
        all_or_none("density"),
        all_or_none("specific_heat"),
    )
