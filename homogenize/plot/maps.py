"""Pictures of correctors and of local fields: which panels they have, and what each is called."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from homogenize.results import PLANE_CORRECTORS, FieldMap, Homogenized, Overlay, field_labels
from homogenize.tensors import PAIRS, spatial
from meshing.mesh import Mesh
from meshing.support import InputError

from .panels import Panel, draw_panels

_SYMBOLS = {"phi": r"\varphi", "psi": r"\psi", "P": "P", "R": "R"}
# What the colours of each corrector stand for; `{}` is the macroscopic quantity that drives it.
_MEANINGS = {
    "phi": "displacement per unit ${}$",
    "psi": "displacement per unit ${}$",
    "P": "displacement per degree of cooling",
    "R": "temperature drop per unit ${}$",
}
_NEEDS = {
    "phi": "C",
    "psi": "a single load path",
    "P": "materials with an expansion",
    "R": "materials with a conductivity",
}

_UNITS = {
    "displacement": "length, in the cell's unit",
    "temperature": "change of temperature",
    "strain": "length per length",
    "heat_flux": "heat per area and time",
}
_STRESS_UNIT = "force per area, in the moduli's unit"


def correctors(
    result: Homogenized, name: str = "phi", component: str | None = None, *, deformed: bool | float = False
) -> Figure:
    """Draw a corrector: `"phi"`, `"psi"`, `"P"` or `"R"`.

    Parameters
    ----------
    component : leading indices that select panels. For φ, `"12"` gives both components of φ_12, and `"121"` its first
        alone. By default, all.
    deformed : displace the cell by the vector that a panel belongs to: True for a visible amount, or a factor.
    """
    if not isinstance(result, Homogenized):
        raise InputError(f"result must be the Result of solve, got {type(result).__name__}")
    _, nodal = result._fields()
    if name not in PLANE_CORRECTORS:
        raise InputError(f"name must be one of {list(PLANE_CORRECTORS)}, got {name!r}")
    if name not in nodal:
        raise InputError(f"this result has no corrector {name}, which needs {_NEEDS[name]}, and its tensors in only")
    if deformed and name == "R":
        raise InputError("R is a temperature and deforms nothing", "leave out deformed")
    chosen = _select(_corrector_panels(result, name), component)
    return draw_panels(chosen, deformed, columns=3 if len(chosen) % 3 == 0 else min(2, len(chosen)))


def _corrector_panels(result: Homogenized, name: str) -> dict[str, Panel]:
    """By the label of the field, followed by that of the component."""
    grid, nodal = result._fields()
    corrector = nodal[name]
    # Round-off, as in a homogeneous cell, must not be blown up into a pattern.
    floor = 1e-9 * _natural_size(result, name, grid.cell_area)
    axes = [""] if name == "R" else "123"[: corrector.shape[1]]
    panels = {}
    for i, axis in enumerate(axes):
        for k, label in enumerate(field_labels(name, corrector)):
            title = _corrector_title(name, label, axis)
            meaning = _MEANINGS[name].format(_driver(label))
            values = corrector[:, i, k][grid.triangles]
            panels[label + axis] = Panel(grid, title, meaning, values, corrector[:, :2, k], floor)
    return panels


def _natural_size(result: Homogenized, name: str, area: float) -> float:
    """ψ is an area, P a length times an expansion, and the others are lengths."""
    if name == "psi":
        return area
    if name == "P":
        expansions = [material.expansion for material in result.materials.values() if material]
        return area**0.5 * max(np.abs(alpha).max() for alpha in expansions if alpha is not None)
    return area**0.5


def _corrector_title(name: str, label: str, axis: str) -> str:
    symbol = f"{_SYMBOLS[name]}_{{{label}}}" if label else _SYMBOLS[name]
    if not axis:
        return f"${symbol}$"
    return f"$({symbol})_{axis}$" if label else f"${symbol}_{axis}$"


def _driver(label: str) -> str:
    """The macroscopic strain, strain gradient or temperature gradient that a corrector's field multiplies."""
    if len(label) < 2:
        return f"T_{{,{label}}}"
    a, b, *along = list(label)
    indices = ",".join([a + b, *along])
    factor = "" if a == b else "2"
    return rf"{factor}\varepsilon_{{{indices}}}"


def field(
    local: FieldMap, name: str = "von_mises", component: str | None = None, *, deformed: bool | float = False
) -> Figure:
    """Draw a field of `result.localize`: one component, such as `"12"` of the stress, or all of them.

    `deformed` is True for a visible amount of the displacement, or a factor on it. Where a sharp peak, as at a singular
    corner, would leave the rest blank, the colour bar stops short of it and ends in an arrow.
    """
    chosen = _select(_field_panels(local, name), component)
    return draw_panels(chosen, deformed, _columns(local.mesh, len(chosen), 3))


def part_field(local: FieldMap, overlay: Overlay, name: str, component: str | None, deformed: bool | float) -> Figure:
    """`field`, with a part's supports and loads."""
    chosen = [replace(panel, overlay=overlay) for panel in _select(_field_panels(local, name), component)]
    return draw_panels(chosen, deformed, _columns(local.mesh, len(chosen), 3))


def side_by_side(
    fields: Mapping[str, tuple[FieldMap, Overlay]], name: str, component: str | None, deformed: bool | float
) -> Figure:
    """One component of a field from each of several solutions of a part, by title, on the scales of the last."""
    panels = []
    for title, (local, overlay) in fields.items():
        first, *others = _select(_field_panels(local, name), component)
        if others:
            raise InputError(f"{name} has several components", "choose one with component=")
        panels.append(replace(first, title=title, meaning=first.title, overlay=overlay))
    return draw_panels(panels, deformed, _columns(panels[0].mesh, len(panels), 2), alike=True)


def _columns(grid: Mesh, panels: int, most: int) -> int:
    """Long shapes go under each other."""
    width, height = np.abs(grid.lattice).sum(axis=0)
    if width > 2.5 * height:
        return 1
    return most if panels % most == 0 else panels


def _field_panels(local: FieldMap, name: str) -> dict[str, Panel]:
    values = local._by_element(name)
    title = name.replace("_", " ").replace("mises", "Mises stress")
    # Conduction in a part moves nothing, and its temperatures are no changes from a reference.
    is_conduction = "displacement" not in local._quantities.names
    level = is_conduction and name == "temperature"
    meaning = "temperature" if level else _UNITS.get(name, _STRESS_UNIT)
    floor = 1e-9 * np.abs(values).max()
    displacement = local._motion()
    signed = name != "von_mises"
    by_component = np.moveaxis(values, (0, 1), (-2, -1))
    panels = {}
    for label in _component_labels(values.shape[2:]):
        component = by_component[tuple(int(index) - 1 for index in label)]
        panels[label] = Panel(local.mesh, f"{title} {label}", meaning, component, displacement, floor, signed, level)
    return panels


def _component_labels(shape: tuple[int, ...]) -> Sequence[str]:
    """Of a scalar, a vector or a symmetric tensor, in the plane or in space."""
    if len(shape) == 0:
        return [""]
    if len(shape) == 1:
        return "123"[: shape[0]]
    return PAIRS if shape[0] == 2 else spatial.LABELS


def _select(panels: dict[str, Panel], component: str | None) -> list[Panel]:
    chosen = [panel for key, panel in panels.items() if key.startswith("" if component is None else str(component))]
    if not chosen:
        raise InputError(f"component must be one of {sorted(panels)}, or its first indices, got {component!r}")
    return chosen
