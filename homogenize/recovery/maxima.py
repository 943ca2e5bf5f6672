"""The greatest values of a field in each phase, between the nodes too.

A *side* is a channel of a quantity or its negative: all channels come first, and then all negatives.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fem2d.elements import reference_lattice
from meshing.support import Array

from .quantities import Quantity
from .region import lattice_table
from .solution import LocalSolution

# Each zoom searches so many steps to either side of the best point, and the next one within one step.
_STEPS = 4
_STENCIL = np.mgrid[-_STEPS : _STEPS + 1, -_STEPS : _STEPS + 1].reshape(2, -1).T / _STEPS
# Bounds the time where very many elements nearly hold the maximum, as in a uniform field.
_MOST_ZOOMED = 20_000


@dataclass(frozen=True, eq=False)
class Samples:
    """The greatest value of each side in each element, (sides, elements), and its `reference` point.

    `sizes` is by element: the largest magnitude of any row of the field that the quantity comes from.
    """

    highs: Array
    reference: Array
    sizes: Array


def sample(solution: LocalSolution, quantity: Quantity) -> Samples:
    """On a lattice in each element."""
    region = solution.region
    field = solution.field(quantity.source)
    parts = _lattice_parts(region.degree)
    table = lattice_table(region.degree, parts)
    highs = []
    places = []
    sizes = []
    for part in region.chunks(table.shape[1]):
        rows = field[:, part] @ table
        channels = quantity.channels(rows)
        sides = np.concatenate([channels, -channels])
        places.append(sides.argmax(axis=2))
        highs.append(np.take_along_axis(sides, places[-1][..., None], axis=2)[..., 0])
        sizes.append(np.abs(rows).max(axis=0).max(axis=1))
    return Samples(np.hstack(highs), reference_lattice(parts)[np.hstack(places)], np.concatenate(sizes))


def _lattice_parts(degree: int) -> int:
    return 2 if degree == 2 else max(6, degree // 2 * 2)


def opposite(sides: Array) -> Array:
    """Of values by side, those of each side's negative."""
    half = len(sides) // 2
    return np.concatenate([sides[half:], sides[:half]])


def sharpen(solution: LocalSolution, quantity: Quantity, samples: Samples, levels: Array, rtol: float) -> None:
    """Raise `samples` to the true maxima, in the elements where those may pass the `levels` (sides, elements)."""
    region = solution.region
    field = solution.field(quantity.source)
    parts = _lattice_parts(region.degree)
    ranges = samples.highs + opposite(samples.highs)
    # Between the points of the lattice a parabola gains its range over parts² at most. This allows for twice that.
    excess = samples.highs + 2 * ranges / parts**2 - levels
    side, element = np.nonzero((excess > 0) & (ranges > 1e-12 * samples.sizes))
    if len(side) > _MOST_ZOOMED:
        kept = np.argsort(-excess[side, element] / samples.sizes[element])[:_MOST_ZOOMED]
        side, element = side[kept], element[kept]
    if not len(side):
        return
    count = len(samples.highs) // 2
    signs = np.where(side < count, 1, -1)[:, None]

    def values_at(reference: Array) -> Array:
        return signs * quantity.channels(region.values(field, element, reference))[side % count, np.arange(len(side))]

    found = zoom(values_at, samples.reference[side, element], np.full(len(side), 1 / parts), rtol)
    samples.highs[side, element], samples.reference[side, element] = found


def zoom(values_at: Callable[[Array], Array], starts: Array, widths: Array, rtol: float) -> tuple[Array, Array]:
    """The greatest values within `widths` of some reference points, and where they lie.

    `values_at` takes reference points (starts, points, 2).
    """
    each = np.arange(len(starts))
    for _ in range(max(2, math.ceil(-math.log(rtol, _STEPS**2)))):
        reference = into_triangle(starts[:, None] + widths[:, None, None] * _STENCIL)
        values = values_at(reference)
        best = values.argmax(axis=1)
        starts = reference[each, best]
        widths = widths / _STEPS
    return values[each, best], starts


def into_triangle(reference: Array) -> Array:
    """Reference points (…, 2), with those outside the triangle moved on to its edges."""
    beyond = np.maximum(reference[..., 0] + reference[..., 1] - 1, 0)
    return np.minimum(np.maximum(reference - beyond[..., None] / 2, 0), 1)
