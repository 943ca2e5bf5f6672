"""Random periodic packings of equal circles."""

import math
from typing import Any

import numpy as np

from meshing.geometry import Circle
from meshing.support import Array, InputError, TooLargeError, checks

from .cell import Cell

# At about 30 triangles to a circle, more would pass the mesher's default limit.
_MOST_CIRCLES = 80_000
# The fraction that the hexagonal packing covers.
_DENSEST = math.pi / math.sqrt(12)
# Centres within this many least distances are listed as neighbours. More makes each step dearer, and lists rarer.
_NEAR = 1.5
# The list holds until a centre has moved this far along x or y: two of them then close in by less than `_NEAR` - 1.
_DRIFT = 0.17
# Aiming a little beyond contact ends the search in finitely many steps.
_AIM = 1.004
# The gaps tried when none is asked for, over the radius.
_DEFAULT_GAPS = (0.1, 0.02)


def random_circles(
    lattice: Any, count: int, fraction: float, *, seed: int, min_gap: float | None = None, phase: str | None = None
) -> Cell:
    """A cell of `"matrix"` with `count` equal circles at random, which cover `fraction` of it.

    The circles are dropped anywhere and then pushed apart, which reaches fractions of 0.7 and more.

    Parameters
    ----------
    seed : the same seed gives the same cell.
    min_gap : the least distance between two circles. By default a tenth of the radius, or a fiftieth if that jams.
    phase : the phase of the circles; None makes them pores.

    >>> len(random_circles((1, 1), 20, 0.7, seed=1, phase="fibre").shapes)
    20
    """
    vectors = checks.lattice_vectors(lattice)
    count = checks.whole_number(count, "count")
    fraction = checks.positive(fraction, "fraction")
    if count > _MOST_CIRCLES:
        raise TooLargeError(
            f"count={count} is past the limit of {_MOST_CIRCLES:,} circles, which is more than can be solved"
        )
    random = np.random.default_rng(checks.whole_number(seed, "seed", least=0))
    radius = math.sqrt(fraction * checks.lattice_area(vectors) / (count * math.pi))
    gaps = _DEFAULT_GAPS if min_gap is None else (checks.number(min_gap, "min_gap") / radius,)
    if gaps[0] < 0:
        raise InputError(f"min_gap must not be negative, got {min_gap}")
    for gap in gaps:
        if fraction * (1 + gap / 2) ** 2 > _DENSEST:
            continue
        centers = _scatter(vectors, count, (2 + gap) * radius, random)
        if centers is not None:
            return Cell(vectors, [Circle(center, radius, phase) for center in centers])
    circles = f"count={count} circles at fraction={fraction:g} with a gap of {gaps[-1] * radius:.3g}"
    raise InputError(f"cannot pack {circles} into this cell", "lower fraction or min_gap, or change count")


def _scatter(lattice: Array, count: int, least_distance: float, random: np.random.Generator) -> Array | None:
    """Random points in the cell that keep their distance, from periodic images too; None if every try jams."""
    basis = _reduced(lattice / least_distance)
    if np.linalg.norm(basis[0]) < 1:
        return None
    # Few circles jam by chance, and many for good.
    tries = max(1, min(20, 400 // count))
    for _ in range(tries):
        centers = _push_apart(random.random((count, 2)) @ basis, basis)
        if centers is not None:
            fractions = (least_distance * centers @ np.linalg.inv(lattice)) % 1
            return fractions @ lattice
    return None


def _reduced(basis: Array) -> Array:
    """The shortest basis of the same lattice, in which all neighbours lie in the eight adjacent cells."""
    short, long = basis
    while True:
        long = long - round(short @ long / (short @ short)) * short
        if long @ long >= short @ short * (1 - 1e-12):
            return np.array([short, long])
        short, long = long, short


def _near_pairs(centers: Array, basis: Array, shifts: Array) -> tuple[Array, Array, Array]:
    """Each centre, another one, and the shift that brings that one within `_NEAR`; in ascending order."""
    from scipy.spatial import cKDTree

    count = len(centers)
    inverse = np.linalg.inv(basis)
    images = (shifts[:, None] + centers).reshape(-1, 2)
    reach = 0.501 + _NEAR * np.linalg.norm(inverse, axis=0)
    close = np.flatnonzero((np.abs(images @ inverse - 0.5) < reach).all(axis=1))
    center_tree = cKDTree(centers, balanced_tree=False)
    image_tree = cKDTree(images[close], balanced_tree=False)
    near = center_tree.sparse_distance_matrix(image_tree, _NEAR, output_type="ndarray")
    own, image = np.divmod(np.sort(near["i"] * len(images) + close[near["j"]]), len(images))
    apart = own != image % count
    return own[apart], image[apart] % count, image[apart] // count


def _push_apart(centers: Array, basis: Array) -> Array | None:
    """Move the centres, with momentum, until all are at least 1 apart; None if they jam."""
    inverse = np.linalg.inv(basis)
    shifts = np.array([(i, j) for i in (0, -1, 1) for j in (0, -1, 1)]) @ basis
    count = len(centers)
    velocity = np.zeros_like(centers)
    listed_at = centers + 1
    last_energy = math.inf
    for step in range(4000):
        if np.abs(centers - listed_at).max() > _DRIFT:
            centers = centers @ inverse % 1 @ basis
            listed_at = centers
            own, other, shift = _near_pairs(centers, basis, shifts)
        apart = centers[own] - centers[other] - shifts[shift]
        distance = np.hypot(*apart.T)
        if distance.min(initial=2) >= 1 + 1e-9:
            return centers
        overlap = np.maximum(0, _AIM - distance)
        if step % 100 == 99:
            energy = overlap @ overlap
            if energy > 0.97 * last_energy:
                return None
            last_energy = energy
        force = np.column_stack([np.bincount(own, overlap / distance * part, count) for part in apart.T])
        is_downhill = step > 30 and np.vdot(force, velocity) > 0
        momentum = 0.9 if is_downhill else 0
        velocity = momentum * velocity + 0.25 * force
        centers = centers + velocity
    return None
