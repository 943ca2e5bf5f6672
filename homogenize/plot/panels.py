"""Colour maps of values on a mesh, one to a panel."""

from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure

from homogenize.results import CELL_MEANS, Overlay
from meshing.mesh import Mesh, shape_functions
from meshing.support import Array, checks

from .canvas import draw_frame, figure_size
from .overlay import Entries, draw_legend, draw_overlay


@dataclass(frozen=True)
class Panel:
    """`values` is (elements, 6), and `meaning` labels its colour bar. Magnitudes up to `floor` are round-off.

    The colours of a `level`, such as a temperature, span its range, wherever zero lies.
    """

    mesh: Mesh
    title: str
    meaning: str
    values: Array
    displacement: Array
    floor: float
    signed: bool = True
    level: bool = False
    overlay: Overlay | None = None


def draw_panels(panels: list[Panel], deformed: bool | float, columns: int, alike: bool = False) -> Figure:
    """Panels that are `alike` take the colours and the deformation of the last."""
    rows = len(panels) // columns
    side = 3.6 if alike else 2.8
    size = figure_size(panels[0].mesh, rows, columns, 4.5 if len(panels) == 1 else side)
    given = 0.0 if isinstance(deformed, bool) else checks.number(deformed, "deformed")
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="compressed", squeeze=False)
    figure.get_layout_engine().set(w_pad=0.1)  # type: ignore[union-attr, call-arg]
    entries: Entries = {}
    for ax, panel in zip(axes.flat, panels):
        guide = panels[-1] if alike else panel
        limit = max(_colour_limit(guide.values, guide.mesh.element_areas()), guide.floor) or 1.0
        factor = _visible_factor(guide) if deformed is True else given
        entries |= _draw_panel(ax, panel, factor, limit, 10 if len(panels) == 1 else 8)
        ax.set_title(_title(panel, factor))
        if len(panels) > 1:
            ax.set_axis_off()
    draw_legend(figure, entries)
    return figure


def _title(panel: Panel, factor: float) -> str:
    title = panel.title.rstrip()
    if panel.mesh.phase_names == (CELL_MEANS,):
        title += " (cell means)"
    elif CELL_MEANS in panel.mesh.phase_names:
        title += " (walls and cell means)"
    if factor:
        title += f", deformed × {factor:g}"
    return title


def _visible_factor(panel: Panel) -> float:
    largest = np.abs(panel.displacement).max()
    if not largest or np.abs(panel.values).max() <= panel.floor:
        return 0.0
    return float(f"{0.08 * panel.mesh.cell_area**0.5 / largest:.1g}")


def _draw_panel(ax: Axes, panel: Panel, factor: float, limit: float, font_size: int) -> Entries:
    """Returns those of the legend."""
    points = panel.mesh.points + factor * panel.displacement if factor else panel.mesh.points
    limit = np.inf if panel.level else limit
    picture = _draw_colours(ax, panel, points, limit)
    bar = _draw_colour_bar(ax, picture, panel, points, limit, font_size)
    if np.abs(panel.values).max() <= panel.floor:
        bar.set_ticks([0])
        ax.text(0.5, 0.5, "zero everywhere", ha="center", va="center", transform=ax.transAxes)
    draw_frame(ax, panel.mesh, points, panel.overlay.joined if panel.overlay else None)
    return draw_overlay(ax, panel.overlay, panel.mesh, points) if panel.overlay else {}


def _draw_colours(ax: Axes, panel: Panel, points: Array, limit: float) -> ScalarMappable:
    """Each element is drawn as small flat triangles, on nodes of its own, so that jumps stay sharp."""
    count = len(panel.mesh.phase)
    least_divisions = 2 if count < 60_000 else 1
    reference, small = _divided_triangle(int(np.clip((40_000 / count) ** 0.5, least_divisions, 24)))
    weights = shape_functions(reference)[:, 2]
    triangles = (len(reference) * np.arange(count)[:, None, None] + small).reshape(-1, 3)
    x, y = (weights @ points[panel.mesh.triangles]).reshape(-1, 2).T
    values = (panel.values @ weights.T).ravel()
    return ax.tripcolor(x, y, values, triangles=triangles, shading="gouraud", rasterized=True, **_colours(panel, limit))


def _colours(panel: Panel, limit: float) -> dict[str, Any]:
    if panel.level:
        # The round-off in a uniform level must not be blown up into a pattern.
        low = panel.values.min()
        high = max(panel.values.max(), low + 1e6 * panel.floor)
        return {"cmap": "inferno", "vmin": low, "vmax": high}
    if panel.signed:
        return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    return {"cmap": "viridis", "vmin": 0, "vmax": limit}


def _divided_triangle(n: int) -> tuple[Array, Array]:
    """The points and the n² small triangles of the reference triangle, with n to a side."""
    steps = [(i, j) for i in range(n + 1) for j in range(n + 1 - i)]
    index = {step: k for k, step in enumerate(steps)}
    upright = [(index[i, j], index[i + 1, j], index[i, j + 1]) for i, j in steps if i + j < n]
    inverted = [(index[i + 1, j], index[i + 1, j + 1], index[i, j + 1]) for i, j in steps if i + j < n - 1]
    return np.array(steps) / n, np.array(upright + inverted)


def _draw_colour_bar(
    ax: Axes, picture: ScalarMappable, panel: Panel, points: Array, limit: float, font_size: int
) -> Colorbar:
    arrows = "both" if panel.signed else "max"
    extend = "neither" if np.abs(panel.values).max() <= limit else arrows
    # As a share of the panel's width, so less beside a long shape.
    aspect = float(np.ptp(points[:, 0]) / np.ptp(points[:, 1]))
    width = 0.045 / max(1, aspect**0.75)
    beside = ax.inset_axes((1 + width * 2 / 3, 0.05, width, 0.9))
    bar = ax.figure.colorbar(picture, cax=beside, format="%.5g" if panel.level else "%.3g", extend=extend)
    is_short = width < 0.03
    bar.set_label(panel.meaning.replace(", in", ",\nin") if is_short else panel.meaning, fontsize=font_size)
    return bar


def _colour_limit(values: Array, areas: Array) -> float:
    """The largest magnitude; or, if that is a sharp peak, the one that 99.5% of the solid stays below."""
    peaks = np.abs(values).max(axis=1)
    order = np.argsort(peaks)
    bulk = peaks[order[np.searchsorted(np.cumsum(areas[order]), 0.995 * areas.sum())]]
    # A field that lives in one small spot alone must not be scaled to the nothing around it.
    root_mean_square = np.sqrt(np.average(peaks**2, weights=areas))
    return float(bulk if peaks.max() > 2.5 * bulk > 0.02 * root_mean_square else peaks.max())
