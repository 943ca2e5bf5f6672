"""Integrals over discs, of a field that is linear on each of many straight triangles. Positions are complex."""

import math
from typing import NamedTuple

import numpy as np

from meshing.support import Array, helper, lean_kernel

# A facet that is smaller than this share of the radius lies where its centroid does: clipping would lose its digits.
_POINTLIKE = 1e-3


class Facets(NamedTuple):
    """The triangles, with anticlockwise `corners` (facets, 3); and the field's mean and complex slope on each.

    They lie in groups of one `phase`. Those of group e run from `starts[e]` to `starts[e + 1]`, within `reach[e]` of
    `centers[e]`. `totals[e]` holds their area and the field's integral.
    """

    corners: Array
    means: Array
    slopes: Array
    starts: Array
    centers: Array
    reach: Array
    phase: Array
    totals: Array


def disc_integrals(facets: Facets, centers: Array, phase: Array, radius: float) -> Array:
    """(discs, 2): the area that each disc shares with the facets of its `phase`, and the field's integral there."""
    lowest = float(centers.imag.min())
    height = max(radius, float(np.ptp(centers.imag)) / len(centers))
    rows = ((centers.imag - lowest) / height).astype(np.int64)
    order = np.lexsort((centers.real, rows))
    row_starts = np.append(0, np.cumsum(np.bincount(rows)))
    in_order = np.zeros((len(centers), 2))
    _add_groups(facets, centers[order], phase[order], row_starts, lowest, height, radius, in_order)
    integrals = np.empty_like(in_order)
    integrals[order] = in_order
    return integrals


@lean_kernel
def _add_groups(
    facets: Facets, discs: Array, phase: Array, starts: Array, lowest: float, height: float, radius: float, out: Array
) -> None:
    """The `discs` are sorted into rows of this `height`, which begin at `starts`, and along x in each."""
    for e in range(len(facets.centers)):
        center = facets.centers[e]
        reach = radius + facets.reach[e]
        inner = radius - facets.reach[e]
        first_row = int(max(0.0, (center.imag - reach - lowest) / height))
        end_row = int(min(len(starts) - 1.0, (center.imag + reach - lowest) / height + 1))
        for row in range(first_row, end_row):
            for k in range(_first_beyond(discs, starts[row], starts[row + 1], center.real - reach), starts[row + 1]):
                if discs[k].real > center.real + reach:
                    break
                if phase[k] != facets.phase[e]:
                    continue
                squared = _squared(discs[k] - center)
                if squared <= inner * abs(inner):
                    out[k, 0] += facets.totals[e, 0]
                    out[k, 1] += facets.totals[e, 1]
                elif squared < reach * reach:
                    for f in range(facets.starts[e], facets.starts[e + 1]):
                        area, moment = _clipped(facets.corners, f, discs[k], radius)
                        slope = facets.slopes[f]
                        out[k, 0] += area
                        out[k, 1] += area * facets.means[f] + slope.real * moment.real + slope.imag * moment.imag


@helper
def _first_beyond(points: Array, start: int, end: int, x: float) -> int:
    while start < end:
        middle = (start + end) // 2
        if points[middle].real < x:
            start = middle + 1
        else:
            end = middle
    return start


@helper
def _squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@helper
def _clipped(corners: Array, f: int, center: complex, radius: float) -> tuple[float, complex]:
    """The area of the part of facet f within a disc, and its first moment about the facet's centroid."""
    a = corners[f, 0] - center
    b = corners[f, 1] - center
    c = corners[f, 2] - center
    centroid = (a + b + c) * (1 / 3)
    reach = math.sqrt(max(_squared(a - centroid), _squared(b - centroid), _squared(c - centroid)))
    if reach < _POINTLIKE * radius:
        reach = 0.0
    distance = math.sqrt(_squared(centroid))
    if distance >= radius + reach:
        return 0.0, 0j
    if distance <= radius - reach:
        return ((b - a).conjugate() * (c - a)).imag / 2, 0j
    area = 0.0
    moment = 0j
    for start, end in ((a, b), (b, c), (c, a)):
        wedge_area, wedge_moment = _wedge(start, end, radius)
        area += wedge_area
        moment += wedge_moment
    return area, moment - area * centroid


@helper
def _wedge(start: complex, end: complex, radius: float) -> tuple[float, complex]:
    """The signed area and the first moment of the triangle between an edge and the origin, within the disc."""
    along = end - start
    nearest = -(along.conjugate() * start).real / _squared(along)
    half_chord = math.sqrt(max(0.0, (radius * radius - _squared(start + nearest * along)) / _squared(along)))
    enters = min(1.0, max(0.0, nearest - half_chord))
    leaves = min(1.0, max(0.0, nearest + half_chord))
    first = start + enters * along
    last = start + leaves * along
    area = (first.conjugate() * last).imag / 2
    moment = area * (first + last) * (1 / 3)
    for is_outside, u, v in ((enters > 0 and first != 0, start, first), (leaves < 1 and last != 0, last, end)):
        if is_outside:
            turn = u.conjugate() * v
            area += radius * radius * math.atan2(turn.imag, turn.real) / 2
            chord = v * (1 / math.sqrt(_squared(v))) - u * (1 / math.sqrt(_squared(u)))
            moment -= 1j * (radius * radius * radius / 3) * chord
    return area, moment
