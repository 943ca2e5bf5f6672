"""The outlines of a drawing as closed chains of lines and circular arcs."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from meshing.drawing import Drawing, Run, loops_around
from meshing.geometry import Line, Oval

# The arcs that stand for an ellipse stray by this share of its smaller semi-axis at most. They grow in number as one
# over its cube root.
_STRAY = 1e-6


class Corner(NamedTuple):
    """`bulge` is the tangent of a quarter of the angle by which the way to the next corner turns anticlockwise."""

    x: float
    y: float
    bulge: float


Polyline = list[Corner]


def polylines_by_phase(drawing: Drawing) -> dict[str, list[Polyline]]:
    """Of the phases that are visible."""
    loops = {name: loops_around(drawing.arrangement, phase) for phase, name in enumerate(drawing.phase_names)}
    return {name: [_polyline(drawing, loop) for loop in found] for name, found in loops.items() if found}


def _polyline(drawing: Drawing, loop: list[Run]) -> Polyline:
    starts = []
    bulges = []
    for run in loop:
        arcs = _arcs_along(run)
        # Merging may have moved the vertex off the curve, and neighbouring phases must share it.
        starts.append(drawing.arrangement.vertices[run.start])
        starts += [start for start, _ in arcs[1:]]
        bulges += [bulge for _, bulge in arcs]
    points = drawing.frame.points_outward(np.array(starts))
    return [Corner(x, y, bulge) for (x, y), bulge in zip(points.tolist(), bulges)]


def _arcs_along(run: Run) -> list[tuple[complex, float]]:
    """The start and the bulge of each. None is more than a quarter of an oval."""
    if isinstance(run.curve, Line):
        return [(run.curve.at(run.t0), 0.0)]
    count = max(1, math.ceil(abs(run.t1 - run.t0) / (math.pi / 2) - 1e-9))
    # Both phases beside an ellipse get the same arcs, as halving does not depend on the direction.
    stops = np.linspace(run.t0, run.t1, count + 1).tolist()
    return [arc for t0, t1 in zip(stops, stops[1:]) for arc in _fitted_arcs(run.curve, t0, t1)]


def _fitted_arcs(oval: Oval, t0: float, t1: float) -> list[tuple[complex, float]]:
    start = oval.at(t0)
    if oval.a == oval.b:
        return [(start, math.tan((t1 - t0) / 4))]
    end = oval.at(t1)
    middle = (t0 + t1) / 2
    half_turn = _turn_at(oval.at(middle), start, end)
    probes = [oval.at((middle + t) / 2) for t in (t0, t1)]
    # Every point of an arc sees its chord under one angle.
    stray = max(abs(_turn_at(probe, start, end) - half_turn) for probe in probes) * abs(end - start) / 4
    if stray <= _STRAY * min(oval.a, oval.b):
        return [(start, math.tan(half_turn / 2))]
    return _fitted_arcs(oval, t0, middle) + _fitted_arcs(oval, middle, t1)


def _turn_at(point: complex, start: complex, end: complex) -> float:
    return cmath.phase((end - point) / (point - start))
