"""What every kind of result holds beside its tensors and its correctors."""

from typing import Any

from homogenize.materials import Phases, assign, pores_among
from homogenize.problems import Solution
from meshing.support import Array
from meshing.unit_cell import Cell

from .request import Request


def common_fields(
    request: Request, phases: Phases, solution: Solution, errors: dict[str, float] | None
) -> dict[str, Any]:
    mesh = solution.solid.mesh
    pores = sorted(pores_among(request.materials), key=str)
    return {
        **amounts(phases, solution.fractions()),
        "dofs": solution.dofs,
        "error": errors,
        "lattice": mesh.lattice,
        "load_direction": solution.parts[-1].solid.direction,
        "materials": assign(mesh.phase_names, request.materials) | dict.fromkeys(pores),
        "cell": request.geometry if isinstance(request.geometry, Cell) else None,
        "size": request.size,
        "rtol": request.rtol,
        "_max_dofs": request.max_dofs,
        "_has_surface": bool((solution.solid.across < 0).any()),
    }


def amounts(phases: Phases, fractions: Array) -> dict[str, Any]:
    """The fields that follow from how much there is of each phase."""
    is_solid = phases.C.any(axis=(1, 2))
    return {
        **_mass_and_heat(phases, fractions),
        "solid_fraction": float(fractions[is_solid].sum()),
        "phase_fractions": dict(zip(phases.names, fractions.tolist())),
    }


def _mass_and_heat(phases: Phases, fractions: Array) -> dict[str, float | None]:
    """⟨ρ⟩, ⟨ρ c⟩ and their quotient, as far as the materials have the data."""
    found: dict[str, float | None] = dict.fromkeys(("density", "heat_capacity", "specific_heat"))
    if phases.density is None:
        return found
    density = float(fractions @ phases.density)
    found["density"] = density
    if phases.specific_heat is not None:
        heat_capacity = float(fractions @ (phases.density * phases.specific_heat))
        found["heat_capacity"] = heat_capacity
        found["specific_heat"] = heat_capacity / density
    return found
