"""Pictures of meshes and of fields on them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from homogenize.results import CELL_MEANS, PLANE_CORRECTORS, FieldValues, Homogenized, field_labels
from homogenize.tensors import PAIRS, spatial
from meshing.delaunay import triangulate
from meshing.geometry import Cell
from meshing.mesh import NODES, Mesh, has_other_outline, opposite_half_edges, shape_functions
from meshing.support import Array, InputError, checks

_PHASE_COLOURS = [
    "#a6c8e4",
    "#f4b678",
    "#9fd49a",
    "#e8979a",
    "#c5b0d5",
    "#c9a79a",
    "#f2c4de",
    "#dbdb8d",
    "#9edae5",
    "#c7c7c7",
]
_SYMBOLS = {"phi": r"\varphi", "psi": r"\psi", "P": "P", "R": "R"}
# What the colours of each corrector stand for; `{}` is the macroscopic quantity that drives it.
_MEANINGS = {
    "phi": "displacement per unit ${}$",
    "psi": "displacement per unit ${}$",
    "P": "displacement per degree of cooling",
    "R": "temperature drop per unit ${}$",
}
_UNITS = {
    "displacement": "length, in the cell's unit",
    "temperature": "change of temperature",
    "strain": "length per length",
    "heat_flux": "heat per area and time",
}
_STRESS_UNIT = "force per area, in the moduli's unit"
_MOST_EDGES = 150_000
_MOST_NAMES = 12


def mesh(
    geometry: Mesh | Cell | Homogenized, *, pairs: bool = True, edges: bool = True, ax: Axes | None = None
) -> Figure:
    """Draw a mesh with its phases, or that of a result or a cell.

    Homogenized
    ----------
    pairs : mark the periodic nodes; partners have one colour.
    edges : draw the element edges, unless there are too many to see.
    ax : draw here, instead of in a new figure.
    """
    grid = geometry._fields()[0] if isinstance(geometry, Homogenized) else geometry
    grid = triangulate(grid) if isinstance(grid, Cell) else grid
    if not isinstance(grid, Mesh):
        raise InputError(f"geometry must be a Mesh, a Cell or a Result, got {type(geometry).__name__}")
    if ax is None:
        ax = plt.subplots(figsize=_figure_size(grid, 1, 1, 5.5), layout="constrained")[1]
    few = len(grid.phase_names) <= len(_PHASE_COLOURS)
    shades = plt.get_cmap("turbo")(np.linspace(0.1, 0.9, len(grid.phase_names)))
    palette = np.array(_PHASE_COLOURS[: len(shades)] if few else shades)
    outlines = _along_edges(grid.points, grid.triangles, 4 if len(grid.phase) < 20_000 else 1)
    lines = edges and 3 * len(grid.phase) <= 2 * _MOST_EDGES
    width = min(0.5, 20 / len(grid.phase) ** 0.5) if lines else 0.3
    faces = outlines[:, :, :-1].reshape(len(outlines), -1, 2)
    ax.add_collection(
        PolyCollection(
            list(faces), facecolors=palette[grid.phase], edgecolors="0.25" if lines else "face", linewidths=width
        )
    )
    _frame(ax, grid, grid.points, _interfaces(grid))
    handles: list[Any] = [Patch(color=colour) for colour in palette[:_MOST_NAMES]]
    labels = list(grid.phase_names[:_MOST_NAMES])
    if len(labels) < len(grid.phase_names):
        handles.append(Patch(color="none"))
        labels.append(f"and {len(grid.phase_names) - len(labels)} more")
    paired = np.flatnonzero(np.bincount(grid.master)[grid.master] > 1)
    paired = paired[np.isin(paired, grid.triangles[:, :3])]
    if pairs and len(paired):
        u, v = ((grid.points[grid.master[paired]] - grid.origin) @ np.linalg.inv(grid.lattice)).round(9).T % 1
        hues = np.where(u > v, u / 2, np.where(v > 0, (1 + v) / 2, 0))
        area = min(16, max(2, 1500 / len(paired)))
        x, y = grid.points[paired].T
        handles.append(ax.scatter(x, y, s=area, c=plt.get_cmap("hsv")(hues), linewidths=0, zorder=3))
        labels.append("periodic pairs")
    legend = ax.legend(handles, ["."] * len(handles), loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for text, label in zip(legend.get_texts(), labels):
        # Set afterwards, as a legend drops labels that start with "_" and typesets those with "$".
        text.set(text=label, parse_math=False)
    return _figure_of(ax)


def correctors(
    result: Homogenized, name: str = "phi", component: str | None = None, *, deformed: bool | float = False
) -> Figure:
    """Draw a corrector: `"phi"`, `"psi"`, `"P"` or `"R"`.

    Homogenized
    ----------
    component : leading indices that select panels. For φ, `"12"` gives both components of φ_12, and `"121"` its first
        alone. By default, all.
    deformed : displace the cell by the vector that a panel belongs to: True for a visible amount, or a factor.
    """
    if not isinstance(result, Homogenized):
        raise InputError(f"result must be the Result of solve, got {type(result).__name__}")
    grid, nodal = result._fields()
    if name not in PLANE_CORRECTORS:
        raise InputError(f"name must be one of {list(PLANE_CORRECTORS)}, got {name!r}")
    if name not in nodal:
        needs = {
            "psi": "a single load path",
            "P": "materials with an expansion",
            "R": "materials with a conductivity",
            "phi": "C",
        }
        raise InputError(f"this result has no corrector {name}, which needs {needs[name]}, and its tensors in only")
    if deformed and name == "R":
        raise InputError("R is a temperature and deforms nothing", "leave out deformed")
    # Round-off, as in a homogeneous cell, must not be blown up into a pattern.
    unit = grid.cell_area ** (1 if name == "psi" else 0.5)
    if name == "P":
        unit *= max(
            np.abs(np.asarray(material.expansion)).max()
            for material in result.materials.values()
            if material and material.expansion is not None
        )
    panels = {}
    for i, axis in enumerate([""] if name == "R" else "123"[: nodal[name].shape[1]]):
        for k, label in enumerate(field_labels(name, nodal[name])):
            symbol = _SYMBOLS[name] + (f"_{{{label}}}" if label else "")
            title = f"$({symbol})_{axis}$" if label and axis else f"${symbol}_{axis}$" if axis else f"${symbol}$"
            values = nodal[name][:, i, k][grid.triangles]
            meaning = _MEANINGS[name].format(_driver(label))
            panels[label + axis] = _Panel(grid, title, meaning, values, nodal[name][:, :2, k], 1e-9 * unit)
    chosen = _select(panels, component)
    return _draw(chosen, deformed, columns=3 if len(chosen) % 3 == 0 else min(2, len(chosen)))


def _driver(label: str) -> str:
    """The macroscopic strain, strain gradient or temperature gradient that a corrector's field multiplies."""
    if len(label) < 2:
        return f"T_{{,{label}}}"
    return "2" * (label[0] != label[1]) + rf"\varepsilon_{{{label[:2]}{',' * (len(label) > 2)}{label[2:]}}}"


def field(
    local: FieldValues, name: str = "von_mises", component: str | None = None, *, deformed: bool | float = False
) -> Figure:
    """Draw a field of `result.localize`: one component, such as `"12"` of the stress, or all of them.

    `deformed` is True for a visible amount of the displacement, or a factor on it. Where a sharp peak, as at a singular
    corner, would leave the rest blank, the colour bar stops short of it and ends in an arrow.
    """
    chosen = _select(_field_panels(local, name), component)
    return _draw(chosen, deformed, _columns(local.mesh, len(chosen), 3))


def side_by_side(fields: Mapping[str, FieldValues], name: str, component: str | None, deformed: bool | float) -> Figure:
    """One component of a field from each of several sources, by title, on the scales of the last."""
    panels = []
    for title, local in fields.items():
        first, *others = _select(_field_panels(local, name), component)
        if others:
            raise InputError(f"{name} has several components", "choose one with component=")
        panels.append(replace(first, title=title, meaning=first.title))
    return _draw(panels, deformed, _columns(panels[0].mesh, len(panels), 2), alike=True)


def _columns(grid: Mesh, panels: int, most: int) -> int:
    """Long shapes go under each other."""
    width, height = np.abs(grid.lattice).sum(axis=0)
    return 1 if width > 2.5 * height else most if panels % most == 0 else panels


def _field_panels(local: FieldValues, name: str) -> dict[str, "_Panel"]:
    values = local._by_element(name)
    labels = (
        [""]
        if values.ndim == 2
        else "123"[: values.shape[2]]
        if values.ndim == 3
        else PAIRS
        if values.shape[2] == 2
        else spatial.LABELS
    )
    title = name.replace("_", " ").replace("mises", "Mises stress")
    floor = 1e-9 * np.abs(values).max()
    return {
        label: _Panel(
            local.mesh,
            f"{title} {label}",
            _UNITS.get(name, _STRESS_UNIT),
            values.transpose(*range(2, values.ndim), 0, 1)[tuple(int(i) - 1 for i in label)],
            local.displacement[:, :2],
            floor,
            name != "von_mises",
        )
        for label in labels
    }


@dataclass(frozen=True)
class _Panel:
    mesh: Mesh
    title: str
    meaning: str
    values: Array
    displacement: Array
    floor: float
    signed: bool = True


def _select(panels: dict[str, _Panel], component: str | None) -> list[_Panel]:
    chosen = [panel for key, panel in panels.items() if key.startswith("" if component is None else str(component))]
    if not chosen:
        raise InputError(f"component must be one of {sorted(panels)}, or its first indices, got {component!r}")
    return chosen


def _draw(panels: list[_Panel], deformed: bool | float, columns: int, alike: bool = False) -> Figure:
    """Panels that are `alike` take the colours and the deformation of the last."""
    rows = len(panels) // columns
    size = _figure_size(panels[0].mesh, rows, columns, 4.5 if len(panels) == 1 else 3.6 if alike else 2.8)
    given = 0.0 if isinstance(deformed, bool) else checks.number(deformed, "deformed")
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="compressed", squeeze=False)
    figure.get_layout_engine().set(w_pad=0.1)  # type: ignore[union-attr, call-arg]
    for ax, panel in zip(axes.flat, panels):
        guide = panels[-1] if alike else panel
        limit = max(_colour_limit(guide.values, guide.mesh.element_areas()), guide.floor) or 1.0
        factor = _visible_factor(guide) if deformed is True else given
        _draw_panel(ax, panel, factor, limit, 10 if len(panels) == 1 else 8)
        means = " (cell means)" if len(panel.mesh.phase_names) == 1 else " (walls and cell means)"
        title = panel.title.rstrip() + means * (CELL_MEANS in panel.mesh.phase_names)
        ax.set_title(title + (f", deformed × {factor:g}" if factor else ""))
        if len(panels) > 1:
            ax.set_axis_off()
    return figure


def _visible_factor(panel: _Panel) -> float:
    largest = np.abs(panel.displacement).max()
    if not largest or np.abs(panel.values).max() <= panel.floor:
        return 0.0
    return float(f"{0.08 * panel.mesh.cell_area**0.5 / largest:.1g}")


def _draw_panel(ax: Axes, panel: _Panel, factor: float, limit: float, font_size: int) -> None:
    grid = panel.mesh
    # Each element is drawn as small flat triangles, on nodes of its own, so that jumps stay sharp.
    n = int(np.clip((40_000 / len(grid.phase)) ** 0.5, 2 if len(grid.phase) < 60_000 else 1, 24))
    index = {ij: k for k, ij in enumerate((i, j) for i in range(n + 1) for j in range(n + 1 - i))}
    small = [(index[i, j], index[i + 1, j], index[i, j + 1]) for i, j in index if i + j < n]
    small += [(index[i + 1, j], index[i + 1, j + 1], index[i, j + 1]) for i, j in index if i + j < n - 1]
    weights = shape_functions(np.array(list(index)) / n)[:, 2]
    triangles = (len(index) * np.arange(len(grid.phase))[:, None, None] + np.array(small)).reshape(-1, 3)
    points = grid.points + factor * panel.displacement if factor else grid.points
    x, y = (weights @ points[grid.triangles]).reshape(-1, 2).T
    largest = np.abs(panel.values).max()
    colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit} if panel.signed else {"cmap": "viridis", "vmin": 0}
    values = (panel.values @ weights.T).ravel()
    picture = ax.tripcolor(x, y, values, triangles=triangles, shading="gouraud", vmax=limit, rasterized=True, **colours)
    extend = "neither" if largest <= limit else "both" if panel.signed else "max"
    width = 0.045 / max(1, float(np.ptp(points[:, 0]) / np.ptp(points[:, 1])) ** 0.75)
    bar = ax.figure.colorbar(
        picture, cax=ax.inset_axes((1 + width * 2 / 3, 0.05, width, 0.9)), format="%.3g", extend=extend
    )
    bar.set_label(panel.meaning.replace(", in", ",\nin") if width < 0.03 else panel.meaning, fontsize=font_size)
    if largest <= panel.floor:
        bar.set_ticks([0])
        ax.text(0.5, 0.5, "zero everywhere", ha="center", va="center", transform=ax.transAxes)
    _frame(ax, grid, points, _interfaces(grid))


def _colour_limit(values: Array, areas: Array) -> float:
    """The largest magnitude; or, if that is a sharp peak, the one that 99.5% of the solid stays below."""
    peaks = np.abs(values).max(axis=1)
    order = np.argsort(peaks)
    bulk = peaks[order[np.searchsorted(np.cumsum(areas[order]), 0.995 * areas.sum())]]
    return float(bulk if peaks.max() > 2.5 * bulk > 1e-3 * peaks.max() else peaks.max())


def _figure_size(grid: Mesh, rows: int, columns: int, side: float) -> tuple[float, float]:
    width, height = np.abs(grid.lattice).sum(axis=0)
    stretch = float(np.clip(width / height, 0.25, 4)) ** 0.5
    return columns * (side * stretch + 1.3), rows * (side / stretch + 0.3)


def _figure_of(ax: Axes) -> Figure:
    figure: Any = ax.figure
    while not isinstance(figure, Figure):
        figure = figure.figure
    return figure


def _along_edges(points: Array, triangles: Array, steps: int) -> Array:
    """(elements, 3, steps + 1, 2): points along each curved edge."""
    reference = np.concatenate([np.linspace(NODES[k], NODES[(k + 1) % 3], steps + 1) for k in range(3)])
    return (shape_functions(reference)[:, 2] @ points[triangles]).reshape(len(triangles), 3, steps + 1, 2)


def _interfaces(grid: Mesh) -> tuple[Array, Array]:
    """The elements and sides on a free surface or between two phases."""
    across = opposite_half_edges(grid).reshape(-1, 3)
    element, side = np.nonzero((across < 0) | (grid.phase[across // 3] != grid.phase[:, None]))
    return element, side


def _frame(ax: Axes, grid: Mesh, points: Array, interfaces: tuple[Array, Array]) -> None:
    element, side = interfaces
    lines = _along_edges(points, grid.triangles[element], 4)[np.arange(len(element)), side]
    # The outlines of thin walls must leave room for their colour. A panel is some 250 points across.
    wall = 2 * grid.element_areas().sum() / max(np.linalg.norm(np.diff(lines, axis=1), axis=2).sum(), 1e-300)
    width = min(0.6 if len(lines) < 5000 else 0.15, 0.08 * 250 * wall / np.ptp(points, axis=0).max())
    ax.add_collection(LineCollection(list(lines), colors="0.1", linewidths=width))
    corners = grid.origin + np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]) @ grid.lattice
    corners = points[:1] if has_other_outline(grid) else corners
    ax.plot(*corners.T, color="0.45", linewidth=0.6, linestyle="--")
    everything = np.concatenate([points, corners])
    margin = 0.02 * np.ptp(everything, axis=0).max()
    low = everything.min(axis=0) - margin
    high = everything.max(axis=0) + margin
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
