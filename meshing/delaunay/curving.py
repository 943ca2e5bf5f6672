"""From the finished web of straight triangles to a `Mesh` of curved six-node ones."""

from dataclasses import dataclass

import numpy as np

from meshing.drawing import Drawing
from meshing.mesh import (
    Arcs,
    Mesh,
    arc_over_parabola,
    as_complex,
    compact_mesh,
    edge_middles,
    jacobian_ratios,
    untangle,
)
from meshing.support import Array

from .halfedges import NONE, Web


@dataclass(frozen=True)
class _SolidEdges:
    """The six-node triangles of the solid, and their edges. Edge k has the mid-side node `len(vertices) + k`."""

    triangles: Array
    phase: Array
    # By edge: the positions of its ends, and its segment or NONE.
    starts: Array
    ends: Array
    wall: Array


def to_mesh(web: Web, drawing: Drawing) -> Mesh | None:
    """Add the mid-side nodes, on the true curves, and leave the meshing frame. None if an element is inverted."""
    frame = drawing.frame
    vertices = web.vertices[: web.state[0]["vertices"]]
    edges = _solid_edges(web)
    oval, group = _ovals_and_groups(web, vertices, edges)
    magnitude = 1 + np.abs(frame.origin).max() / frame.length
    middles = edge_middles(edges.starts, edges.ends, web.ovals, oval[len(vertices) :])
    if drawing.traced:
        middles = _keeping_areas(edges, middles)
    z = _place_nodes(vertices, edges, middles, oval, magnitude)
    # Traced arcs are no truer than the parabolas that stand for them.
    arcs = Arcs(frame.ovals_outward(web.ovals), oval) if len(web.ovals) and not drawing.traced else None
    points = frame.points_outward(z)
    names = drawing.phase_names
    mesh = compact_mesh(points, edges.triangles, edges.phase, names, frame.lattice, frame.origin, group, arcs)
    is_sound = jacobian_ratios(as_complex(mesh.points), mesh.triangles).min() > 0
    return mesh if is_sound else None


def _solid_edges(web: Web) -> _SolidEdges:
    state = web.state[0]
    region = web.triangles["region"][: state["triangles"]]
    solid = np.flatnonzero(region >= 0)
    sides = 3 * solid[:, None] + np.arange(3)
    corners = web.edges["start"][sides]
    across = web.edges["across"][sides]
    # Of two half-edges in the solid, the lower one stands for the edge.
    owned = (sides < across) | (region[across // 3] < 0)
    numbers = state["vertices"] + np.arange(np.count_nonzero(owned))
    middle = np.empty(3 * len(region), np.int64)
    middle[sides[owned]] = numbers
    middle[across[owned]] = numbers
    return _SolidEdges(
        triangles=np.hstack([corners, middle[sides]]),
        phase=region[solid],
        starts=web.vertices["z"][corners[owned]],
        ends=web.vertices["z"][corners[:, [1, 2, 0]][owned]],
        wall=web.edges["wall"][sides[owned]],
    )


def _ovals_and_groups(web: Web, vertices: Array, edges: _SolidEdges) -> tuple[Array, Array]:
    """By node: the oval that it lies on, and a number that it shares with its periodic images alone."""
    count = len(vertices) + len(edges.wall)
    walls = edges.wall[edges.wall != NONE]
    on_walls = len(vertices) + np.flatnonzero(edges.wall != NONE)
    oval = np.full(count, NONE)
    oval[on_walls] = web.pieces["oval"][web.segments["piece"][walls]]
    group = np.arange(count)
    group[: len(vertices)] = vertices["master"]
    group[on_walls] = count + np.maximum(walls, web.segments["twin"][walls])
    return oval, group


def _keeping_areas(edges: _SolidEdges, middles: Array) -> Array:
    """From the middles of circular arcs, those of the parabolas that enclose as much."""
    on_chords = (edges.starts + edges.ends) / 2
    heights = middles - on_chords
    return on_chords + heights * arc_over_parabola(2 * np.abs(heights / (edges.ends - edges.starts)))


def _place_nodes(vertices: Array, edges: _SolidEdges, middles: Array, oval: Array, magnitude: float) -> Array:
    """All nodes as complex numbers. One that must leave its curve, lest an element invert, is struck from `oval`."""
    on_curves = np.concatenate([vertices["z"], middles])
    on_chords = np.concatenate([vertices["z"], (edges.starts + edges.ends) / 2])
    is_curved = (oval[edges.triangles[:, 3:]] != NONE).any(axis=1)
    z = on_curves.copy()
    untangle(z, edges.triangles[is_curved], on_chords, magnitude)
    oval[z != on_curves] = NONE
    return z
