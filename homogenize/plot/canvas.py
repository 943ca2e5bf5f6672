"""What all pictures of a mesh share: their size, their outlines and their frame."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from meshing.mesh import NODES, Mesh, has_other_outline, opposite_half_edges, shape_functions
from meshing.support import MOST_NAMED, Array


def figure_size(grid: Mesh, rows: int, columns: int, side: float) -> tuple[float, float]:
    width, height = np.abs(grid.lattice).sum(axis=0)
    stretch = float(np.clip(width / height, 0.25, 4)) ** 0.5
    return columns * (side * stretch + 1.3), rows * (side / stretch + 0.3)


def figure_of(ax: Axes) -> Figure:
    figure: Any = ax.figure
    while not isinstance(figure, Figure):
        figure = figure.figure
    return figure


def along_edges(points: Array, triangles: Array, steps: int) -> Array:
    """(elements, 3, steps + 1, 2): points along each curved edge."""
    reference = np.concatenate([np.linspace(NODES[k], NODES[(k + 1) % 3], steps + 1) for k in range(3)])
    return (shape_functions(reference)[:, 2] @ points[triangles]).reshape(len(triangles), 3, steps + 1, 2)


def edge_lines(grid: Mesh, points: Array, half_edges: Array) -> Array:
    """(half-edges, 5, 2): points along each, with the mesh's nodes at `points`."""
    element, side = np.divmod(half_edges, 3)
    return along_edges(points, grid.triangles[element], 4)[np.arange(len(element)), side]


def _interfaces(grid: Mesh, joined: Array | None) -> Array:
    """The half-edges on a free surface or between two phases, but for those that are `joined`."""
    across = opposite_half_edges(grid).reshape(-1, 3)
    is_interface = across < 0
    # Where nearly each element has a phase of its own, their outlines would hide the field.
    if len(grid.phase_names) <= max(MOST_NAMED, len(grid.phase) / 10):
        is_interface |= grid.phase[across // 3] != grid.phase[:, None]
    return np.flatnonzero(is_interface if joined is None else is_interface & ~joined.reshape(-1, 3))


def draw_frame(ax: Axes, grid: Mesh, points: Array, joined: Array | None = None) -> None:
    """The interfaces and the cell's outline, with the mesh's nodes at `points`; and limits that hold them all."""
    _draw_interfaces(ax, grid, points, joined)
    corners = grid.origin + np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]) @ grid.lattice
    if has_other_outline(grid):
        corners = points[:1]
    ax.plot(*corners.T, color="0.45", linewidth=0.6, linestyle="--")
    everything = np.concatenate([points, corners])
    margin = 0.02 * np.ptp(everything, axis=0).max()
    low = everything.min(axis=0) - margin
    high = everything.max(axis=0) + margin
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")


def _draw_interfaces(ax: Axes, grid: Mesh, points: Array, joined: Array | None) -> None:
    lines = edge_lines(grid, points, _interfaces(grid, joined))
    # The outlines of thin walls must leave room for their colour. A panel is some 250 points across.
    total_length = np.linalg.norm(np.diff(lines, axis=1), axis=2).sum()
    wall = 2 * grid.element_areas().sum() / max(total_length, 1e-300)
    width = min(0.6 if len(lines) < 5000 else 0.15, 0.08 * 250 * wall / np.ptp(points, axis=0).max())
    ax.add_collection(LineCollection(list(lines), colors="0.1", linewidths=width))
