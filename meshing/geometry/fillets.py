"""Rounding the corners of a polygon."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from meshing.support import InputError, place

from .boxes import overlapping_pairs
from .curves import Arc, Line, meeting_points


def filleted(corners: Sequence[complex], radius: float, shortest: float) -> list[Line | Arc]:
    """The outline through anticlockwise `corners`. Arcs and sides shorter than `shortest` are left out."""
    count = len(corners)
    headings = [(after - corner) / abs(after - corner) for corner, after in zip(corners, [*corners[1:], corners[0]])]
    turns = [cmath.phase(headings[k] / headings[k - 1]) for k in range(count)]
    # How far before and after each corner its arc leaves the sides.
    setbacks = [radius * math.tan(abs(turn) / 2) if radius * abs(turn) > shortest else 0.0 for turn in turns]
    curves: list[Line | Arc] = []
    for k, (corner, heading, turn, setback) in enumerate(zip(corners, headings, turns, setbacks)):
        after = corners[(k + 1) % count]
        next_setback = setbacks[(k + 1) % count]
        start = corner + setback * heading
        left = abs(after - corner) - setback - next_setback
        if left < -shortest:
            most = radius * abs(after - corner) / (setback + next_setback)
            side = f"the side from {place(corner)} to {place(after)}"
            raise InputError(f"fillet={radius:g} does not fit {side}, which takes {most:.6g} at most")
        if setback:
            center = start + 1j * heading * math.copysign(radius, turn)
            t0 = cmath.phase(start - center) - max(turn, 0)
            curves.append(Arc(center, radius, radius, 1, t0, t0 + abs(turn), turn < 0))
        if left > shortest or not (setback or next_setback):
            curves.append(Line(start, after - next_setback * heading))
    return curves


def check_fillet(corners: Sequence[complex], radius: float) -> None:
    """Refuse arcs that do not fit their sides, or that cut across the outline."""
    tolerance = 1e-10 * max(abs(corner - corners[0]) for corner in corners) + 1e-15 * abs(corners[0])
    curves = filleted(corners, radius, tolerance)
    for i, j in overlapping_pairs(np.array([curve.box() for curve in curves]), 0.0).tolist():
        are_neighbours = j - i in (1, len(curves) - 1)
        if are_neighbours:
            continue
        points = meeting_points(curves[i], curves[j], tolerance)
        if points:
            raise InputError(
                f"fillet={radius:g} makes the outline cross itself at {place(points[0])}", "make it smaller"
            )
