"""The drawing of a picture's traced interfaces."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from meshing.drawing import CELL_EDGES, Arrangement, Drawing, Frame, Piece, arrange
from meshing.geometry import Line, Oval
from meshing.support import Array

from .curves import Curves
from .tracing import Interfaces

# A flatter arc is drawn straight, as its centre would lie too far away for double precision.
_LEAST_BULGE = 1e-6


def draw_interfaces(
    interfaces: Interfaces, curves: Curves, lattice: Array, names: Sequence[str], tolerance: float
) -> Drawing:
    frame = Frame(lattice, np.zeros(2))
    arrangement = _cell_edges(interfaces, frame, tolerance)
    _add_curves(arrangement, curves, _in_frame(curves.ends, interfaces, frame))
    solid_area = float(np.mean(interfaces.labels >= 0))
    return Drawing(frame, arrangement, tuple(names), solid_area, interfaces.chain_count, traced=True)


def _in_frame(pixels: Array, interfaces: Interfaces, frame: Frame) -> Array:
    ny, nx = interfaces.labels.shape
    return pixels.real / nx * frame.a + pixels.imag / ny * frame.b


def _cell_edges(interfaces: Interfaces, frame: Frame, tolerance: float) -> Arrangement:
    """With the links that cross them or run along them."""
    lines, sides = _lines_at_edges(interfaces, frame)
    arrangement = arrange(frame, lines, tolerance)
    for piece in arrangement.pieces:
        if not interfaces.chain_count:
            piece.left = 0
            piece.right = 0
        for curve, same_way in piece.owners:
            if curve not in CELL_EDGES:
                left, right = sides[curve - len(CELL_EDGES)]
                piece.left = left if same_way else right
                piece.right = right if same_way else left
    return arrangement


def _lines_at_edges(interfaces: Interfaces, frame: Frame) -> tuple[list[Line], list[list[int]]]:
    """Those links and their images that reach the cell, each with the labels on its left and right."""
    ny, nx = interfaces.labels.shape
    at_edge = interfaces.at_edge
    lines = []
    sides = []
    for shift in (0, nx, 1j * ny, nx + 1j * ny):
        ends = interfaces.ends[at_edge] + shift
        inside = (ends.real.min(axis=1) <= nx) & (ends.imag.min(axis=1) <= ny)
        lines += [Line(start, end) for start, end in _in_frame(ends[inside], interfaces, frame).tolist()]
        sides += np.column_stack([interfaces.left, interfaces.right])[at_edge][inside].tolist()
    return lines, sides


def _add_curves(arrangement: Arrangement, curves: Curves, ends: Array) -> None:
    """They meet at their `ends` alone, which agree to the last bit, so no crossings need be sought."""
    vertex_at = {point: vertex for vertex, point in enumerate(arrangement.vertices)}
    for point in ends.ravel().tolist():
        if point not in vertex_at:
            vertex_at[point] = len(arrangement.vertices)
            arrangement.master.append(len(arrangement.vertices))
            arrangement.vertices.append(point)
    rows = zip(ends.tolist(), curves.bulge.tolist(), curves.left.tolist(), curves.right.tolist())
    for (start, end), bulge, left, right in rows:
        # An oval runs anticlockwise, and so bulges to the right.
        if bulge > 0:
            start, end = end, start
            left, right = right, left
        curve, t0, t1 = _curve_between(start, end, abs(bulge))
        piece = Piece(len(arrangement.curves), vertex_at[start], vertex_at[end], t0, t1, left=left, right=right)
        arrangement.pieces.append(piece)
        arrangement.curves.append(curve)


def _curve_between(start: complex, end: complex, bulge: float) -> tuple[Line | Oval, float, float]:
    """One that bulges to the right, and the parameters of its ends."""
    if bulge < _LEAST_BULGE:
        return Line(start, end), 0.0, 1.0
    center = (start + end) / 2 + 1j * (end - start) * (1 / bulge - bulge) / 4
    radius = abs(start - center)
    t0 = cmath.phase(start - center)
    return Oval(center, radius, radius, 1), t0, t0 + 4 * math.atan(bulge)
