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
    # By corner: the next one, the direction to it, the angle turned here, and how far away the arc meets the sides.
    following = [*corners[1:], corners[0]]
    headings = [(after - corner) / abs(after - corner) for corner, after in zip(corners, following)]
    turns = [cmath.phase(heading / headings[k - 1]) for k, heading in enumerate(headings)]
    setbacks = [_setback(turn, radius, shortest) for turn in turns]
    curves: list[Line | Arc] = []
    for k, (corner, after) in enumerate(zip(corners, following)):
        setback = setbacks[k]
        next_setback = setbacks[(k + 1) % len(corners)]
        straight = abs(after - corner) - setback - next_setback
        if straight < -shortest:
            raise _too_large(radius, corner, after, setback + next_setback)
        start = corner + setback * headings[k]
        if setback:
            curves.append(_arc_into(start, headings[k], turns[k], radius))
        if straight > shortest or not (setback or next_setback):
            curves.append(Line(start, after - next_setback * headings[k]))
    return curves


def _setback(turn: float, radius: float, shortest: float) -> float:
    return radius * math.tan(abs(turn) / 2) if radius * abs(turn) > shortest else 0.0


def _arc_into(end: complex, heading: complex, turn: float, radius: float) -> Arc:
    """The arc that turns by this angle, and arrives at `end` with this `heading`."""
    center = end + 1j * heading * math.copysign(radius, turn)
    t0 = cmath.phase(end - center) - max(turn, 0)
    return Arc(center, radius, radius, 1, t0, t0 + abs(turn), backwards=turn < 0)


def _too_large(radius: float, start: complex, end: complex, setbacks: float) -> InputError:
    most = radius * abs(end - start) / setbacks
    side = f"the side from {place(start)} to {place(end)}"
    return InputError(f"fillet={radius:g} does not fit {side}, which takes {most:.6g} at most")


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
