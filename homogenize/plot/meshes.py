"""The picture of a mesh: its phases, its elements and its periodic pairs."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from homogenize.results import Homogenized, Overlay
from meshing.arrays import crack_faces
from meshing.delaunay import triangulate
from meshing.mesh import Mesh, moved_mesh
from meshing.support import MOST_NAMED, Array, InputError
from meshing.unit_cell import Cell

from .canvas import along_edges, draw_frame, edge_lines, figure_of, figure_size
from .overlay import draw_legend, draw_overlay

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


# More edges than this would only blacken the picture.
_MOST_EDGES = 150_000


def mesh(
    geometry: Mesh | Cell | Homogenized, *, pairs: bool = True, edges: bool = True, ax: Axes | None = None
) -> Figure:
    """Draw a mesh with its phases, or that of a result or a cell. Many phases of a result show their stiffness.

    Parameters
    ----------
    pairs : mark the periodic nodes; partners have one colour.
    edges : draw the element edges, unless there are too many to see.
    ax : draw here, instead of in a new figure.
    """
    grid = _mesh_of(geometry)
    if ax is None:
        _, ax = plt.subplots(figsize=figure_size(grid, 1, 1, 5.5), layout="compressed")
    if isinstance(geometry, Homogenized) and len(grid.phase_names) > MOST_NAMED:
        palette = _palette_of_stiffness(ax, geometry)
        entries = []
    else:
        palette = _palette(len(grid.phase_names))
        entries = _phase_entries(grid.phase_names, palette)
    _draw_elements(ax, grid, palette, edges)
    draw_frame(ax, grid, grid.points)
    entries += _draw_cracks(ax, grid, crack_faces(grid))
    paired = _paired_corners(grid)
    if pairs and len(paired):
        entries.append((_mark_pairs(ax, grid, paired), "periodic pairs"))
    if entries:
        _draw_legend(ax, entries)
    return figure_of(ax)


def part_mesh(grid: Mesh, overlay: Overlay) -> Figure:
    """The phases of a part, with its supports and loads."""
    figure, ax = plt.subplots(figsize=figure_size(grid, 1, 1, 4.5), layout="constrained")
    palette = _palette(len(grid.phase_names))
    _draw_elements(ax, grid, palette, edges=False)
    draw_frame(ax, grid, grid.points, overlay.joined)
    entries = _phase_entries(grid.phase_names, palette) + _draw_cracks(ax, grid, crack_faces(grid, overlay.joined))
    draw_legend(figure, draw_overlay(ax, overlay, grid, grid.points) | {name: handle for handle, name in entries})
    return figure


def draw_tiles(ax: Axes, grid: Mesh, repeat: Sequence[int]) -> None:
    """Copies of the phases, and the outline of the first cell."""
    palette = _palette(len(grid.phase_names))
    for step in np.ndindex(*repeat):
        _draw_elements(ax, moved_mesh(grid, grid.lattice, grid.origin + step @ grid.lattice), palette, edges=False)
    corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
    ax.plot(*(grid.origin + corners @ grid.lattice).T, color="0.2", linewidth=0.8, linestyle="--")
    ax.update_datalim(grid.origin + (corners * repeat) @ grid.lattice)
    ax.margins(0.02)
    ax.set_aspect("equal")
    if len(grid.phase_names) > 1:
        _draw_legend(ax, _phase_entries(grid.phase_names, palette), loc="lower left", bbox_to_anchor=(0, 1), ncols=4)


def _mesh_of(geometry: Any) -> Mesh:
    if isinstance(geometry, Homogenized):
        return geometry._fields()[0]
    if isinstance(geometry, Cell):
        return triangulate(geometry)
    if not isinstance(geometry, Mesh):
        raise InputError(f"geometry must be a Mesh, a Cell or a Result, got {type(geometry).__name__}")
    return geometry


def _palette(count: int) -> Array:
    if count <= len(_PHASE_COLOURS):
        return np.array(_PHASE_COLOURS[:count])
    return plt.get_cmap("turbo")(np.linspace(0.1, 0.9, count))


def _palette_of_stiffness(ax: Axes, result: Homogenized) -> Array:
    """It draws its colour bar."""
    C11 = result._phases().C[:, 0, 0]
    norm = LogNorm if 0 < 100 * C11.min() < C11.max() else Normalize
    scale = ScalarMappable(norm(C11.min(), C11.max()), "viridis")
    figure_of(ax).colorbar(scale, ax=ax, location="bottom", shrink=0.7, label="$C_{11}$ of each phase")
    return scale.to_rgba(C11)


def _draw_elements(ax: Axes, grid: Mesh, palette: Array, edges: bool) -> None:
    count = len(grid.phase)
    outlines = along_edges(grid.points, grid.triangles, 4 if count < 20_000 else 1)
    faces = list(outlines[:, :, :-1].reshape(count, -1, 2))
    with_edges = edges and 3 * count <= 2 * _MOST_EDGES
    # Without edges, a thin line in the face's colour closes the gaps that antialiasing leaves.
    colour = "0.25" if with_edges else "face"
    width = min(0.5, 20 / count**0.5) if with_edges else 0.3
    ax.add_collection(PolyCollection(faces, facecolors=palette[grid.phase], edgecolors=colour, linewidths=width))


def _draw_cracks(ax: Axes, grid: Mesh, faces: Array) -> list[tuple[Artist, str]]:
    """They have no width, and would pass for edges of elements. Returns their entry for the legend, if any."""
    if not len(faces):
        return []
    lines = edge_lines(grid, grid.points, faces)
    return [(ax.add_collection(LineCollection(list(lines), colors="black", linewidths=2)), "cracks")]


def _phase_entries(names: Sequence[str], palette: Array) -> list[tuple[Artist, str]]:
    entries: list[tuple[Artist, str]] = [
        (Patch(color=colour), name) for colour, name in zip(palette, names[:MOST_NAMED])
    ]
    if len(names) > MOST_NAMED:
        entries.append((Patch(color="none"), f"and {len(names) - MOST_NAMED} more"))
    return entries


def _paired_corners(grid: Mesh) -> Array:
    paired = np.flatnonzero(np.bincount(grid.master)[grid.master] > 1)
    return paired[np.isin(paired, grid.triangles[:, :3])]


def _mark_pairs(ax: Axes, grid: Mesh, paired: Array) -> Artist:
    """Half of the colour wheel runs along each lattice vector."""
    fractions = (grid.points[grid.master[paired]] - grid.origin) @ np.linalg.inv(grid.lattice)
    u, v = fractions.round(9).T % 1
    hues = np.select([u > v, v > 0], [u / 2, (1 + v) / 2], 0)
    area = min(16, max(2, 1500 / len(paired)))
    x, y = grid.points[paired].T
    return ax.scatter(x, y, s=area, c=plt.get_cmap("hsv")(hues), linewidths=0, zorder=3)


def _draw_legend(ax: Axes, entries: list[tuple[Artist, str]], **place: Any) -> None:
    """By default it stands on the right."""
    place = place or {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    handles = [handle for handle, _ in entries]
    legend = ax.legend(handles, ["."] * len(handles), frameon=False, **place)
    for text, (_, label) in zip(legend.get_texts(), entries):
        # Set afterwards, as a legend drops labels that start with "_" and typesets those with "$".
        text.set(text=label, parse_math=False)
