"""What keeps an outline fit to be made and meshed: widths of the solid, gaps, and blunt corners.

Each rule is linear in a small step along the normals: rows @ step ≥ needs.
"""

import math
from typing import NamedTuple

import numpy as np

from meshing.mesh import as_pairs
from meshing.support import Array, InputError

from .loops import SHORTEST_SIDE
from .outline import Outline

# Widths are aimed this much above the least one, for what a step's linearization misses.
_MARGIN = 1.01
# They must stay this much above it, as the user's lattice may differ a little from the symmetric one.
_LEAST_MARGIN = 1.003
# A slit, and a streak of one material, are aimed to be as wide as the detail, and must keep this share of that.
_LEAST_GAP = 0.8
# Points of one loop need room between them from so many widths along it, and all of it from π/2 on.
_ALONG = 0.8
# In radians. A sharper corner would be a notch.
_MOST_TURN = 0.9
# No distance shrinks by more than this share in one step, so that none passes through zero.
_MOST_CLOSING = 0.5
# Each corner keeps so many of its tightest distances.
_RULES_PER_CORNER = 4


class Rules(NamedTuple):
    rows: Array
    needs: Array


class _Distances(NamedTuple):
    """From a `corner`, by the complex `way`, to the point at the `share` of a `side`. It must be `needed` long."""

    corner: Array
    side: Array
    share: Array
    way: Array
    needed: Array
    is_width: Array


def is_wide_enough(outline: Outline) -> bool:
    """Whether the solid is nowhere thinner than the least width, and no gap is too narrow."""
    distances = _distances(outline, 0.0)
    least = np.where(distances.is_width, _LEAST_MARGIN, _LEAST_GAP) * distances.needed
    return bool((np.abs(distances.way) >= least).all())


def rules_for(outline: Outline, reach: float) -> Rules:
    """Those that a step can break if it moves no corner further than `reach`."""
    firsts = outline.representatives
    parts = [_of_distances(outline, reach), *_of_turns(outline, firsts), _of_lengths(outline, firsts)]
    rows, needs = map(np.concatenate, zip(*parts))
    sizes = np.abs(rows).sum(axis=1)
    is_near = (needs > -reach * sizes) & (sizes > 1e-9)
    return Rules(rows[is_near], needs[is_near])


def _rows(outline: Outline, *terms: tuple[Array, Array]) -> Array:
    """From the complex gradients by the positions of corners, as (corners, gradients) for each term."""
    rows = np.zeros((len(terms[0][0]), outline.variable_count))
    for corners, gradients in terms:
        along_normals = (np.conj(gradients) * outline.normals[corners]).real
        rows[np.arange(len(rows)), outline.orbit[corners]] += along_normals
    return rows


def _of_distances(outline: Outline, reach: float) -> Rules:
    corner, side, share, way, needed, _ = _distances(outline, 2 * reach)
    lengths = np.abs(way)
    if not lengths.all():
        raise InputError("the outline touches itself")
    needs = np.maximum(_MARGIN * needed - lengths, -_MOST_CLOSING * lengths)
    order = np.lexsort((-needs, corner))
    kept = order[np.arange(len(order)) - np.searchsorted(corner[order], corner[order]) < _RULES_PER_CORNER]
    away = (way / lengths)[kept]
    ends = [(side[kept], (1 - share[kept]) * away), (outline.following[side[kept]], share[kept] * away)]
    return Rules(_rows(outline, (corner[kept], -away), *ends), needs[kept])


def _of_turns(outline: Outline, corners: Array) -> list[Rules]:
    after = outline.sides[corners]
    before = outline.sides[outline.preceding[corners]]
    turns = np.angle(after / before)
    # The gradient of a vector's angle is i / conj(vector).
    of_after = 1j / np.conj(after)
    of_before = 1j / np.conj(before)
    terms = [
        (outline.following[corners], of_after),
        (corners, -of_after - of_before),
        (outline.preceding[corners], of_before),
    ]
    rows = _rows(outline, *terms)
    return [Rules(rows, -_MOST_TURN - turns), Rules(-rows, turns - _MOST_TURN)]


def _of_lengths(outline: Outline, corners: Array) -> Rules:
    """Both sides at each corner, as an image of a side may start at its other end."""
    starts = np.union1d(corners, outline.preceding[corners])
    lengths = np.abs(outline.sides[starts])
    headings = outline.sides[starts] / lengths
    shortest = np.minimum(lengths, SHORTEST_SIDE * outline.detail / 2)
    needs = np.maximum(shortest - lengths, -_MOST_CLOSING * lengths)
    return Rules(_rows(outline, (outline.following[starts], headings), (starts, -headings)), needs)


def _distances(outline: Outline, spare: float) -> _Distances:
    """From one corner of each orbit to the sides of its own kind, as far as they have less than `spare` to give."""
    gap = outline.detail
    corner, side, shift = _near_pairs(outline, max(outline.width, gap) * _MARGIN + spare)
    starts = outline.points[side] + shift
    share = np.clip(((outline.points[corner] - starts) / outline.sides[side]).real, 0, 1)
    way = starts + share * outline.sides[side] - outline.points[corner]
    is_width = outline.is_of_pore[corner] & ((np.conj(way) * outline.normals[corner]).real > 0)
    full = np.where(is_width, outline.width, gap)
    along = _along_loop(outline, corner, side, share, shift)
    # On one loop, what a circle of the full width would leave.
    needed = full * np.sin(np.minimum(along / full, math.pi / 2))
    is_beside = np.isclose(along, np.abs(way), rtol=1e-6, atol=1e-12)
    kept = (along > _ALONG * full) & ~is_beside & (np.abs(way) < _MARGIN * needed + spare)
    return _Distances(*(values[kept] for values in (corner, side, share, way, needed, is_width)))


def _near_pairs(outline: Outline, reach: float) -> tuple[Array, Array, Array]:
    """Corners, the sides that may lie within reach of them, and the lattice vectors that bring these there."""
    from scipy.spatial import KDTree  # Its import would slow every start-up.

    symmetry = outline.symmetry
    firsts = outline.representatives
    reach += np.abs(outline.sides).max(initial=0) / 2
    steps = symmetry.points_at(symmetry.steps_within(reach))
    into_cell = -symmetry.points_at(np.floor(outline.fractions))
    middles = (outline.points + into_cell + outline.sides / 2 + steps[:, None]).ravel()
    trees = [KDTree(as_pairs(z)) for z in ((outline.points + into_cell)[firsts], middles)]
    pairs = np.sort(trees[0].sparse_distance_matrix(trees[1], reach, output_type="ndarray"), order=("i", "j"))
    corner = firsts[pairs["i"]]
    step, side = np.divmod(pairs["j"], len(outline.points))
    is_alike = outline.is_of_pore[corner] == outline.is_of_pore[side]
    return corner[is_alike], side[is_alike], (steps[step] + into_cell[side] - into_cell[corner])[is_alike]


def _along_loop(outline: Outline, corner: Array, side: Array, share: Array, shift: Array) -> Array:
    """The way along the outline from each corner to its point; infinite if that lies on another loop or image."""
    lengths = np.abs(outline.sides)
    arcs = np.cumsum(lengths) - lengths
    loop = outline.loop_of[corner]
    perimeter = np.bincount(outline.loop_of, lengths)[loop]
    wrap = np.array([one.wrap for one in outline.loops])[loop]
    laps = np.rint((shift / np.where(wrap == 0, np.inf, wrap)).real)
    ahead = np.abs(arcs[side] + share * lengths[side] + laps * perimeter - arcs[corner])
    shortest = np.where(wrap == 0, np.minimum(ahead, np.abs(perimeter - ahead)), ahead)
    is_same = (outline.loop_of[side] == loop) & (np.abs(shift - laps * wrap) < 1e-9)
    return np.where(is_same, shortest, np.inf)
