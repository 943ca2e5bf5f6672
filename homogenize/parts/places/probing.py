"""What a function picks from the edges of elements, to round-off, whatever the mesh."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from homogenize.parts.tiling import Arrangement, Stretches
from meshing.support import Array, connected_labels, equal_rows, runs

from .selection import Points

# From complex positions to booleans.
Picker = Callable[[Array], Array]

# Of the cell's length: what is picked over less is a point, unless it adjoins more or holds a whole edge.
POINT_WIDTH = 5e-3
# Of the cell's length: a stretch that is shorter is the user's allowance for round-off.
ROUND_OFF = 1e-5
# Each edge is probed at these shares of its way, which include its nodes.
_EVEN_PROBES = np.linspace(0, 1, 5)
# Users put points at round coordinates, which are probed too: the more decimals, the fewer edges there are. This
# bounds the number of such probes.
_MOST_ROUND_PROBES = 300_000
# But no finer than this share of the cell's length.
_FINEST_STEP = 2e-4
# So are the multiples of this share of a lattice vector: halves down to 1/32, and thirds.
_LATTICE_STEP = 1 / 96
_BISECTIONS = 44


def decimal_step(least: float) -> float:
    """The least power of ten that is no smaller."""
    return 10.0 ** math.ceil(math.log10(least) - 1e-9)


def picked(picker: Picker, candidates: Iterable[Stretches], length: float, arrangement: Arrangement) -> Stretches:
    """Of whole edges, whose total is about this `length`."""
    return Stretches.joined([_picked(picker, edges, length, arrangement) for edges in candidates if len(edges)])


def _picked(picker: Picker, edges: Stretches, length: float, arrangement: Arrangement) -> Stretches:
    row, t = _probes(edges, length, arrangement)
    inside = picker(_positions(edges, row, t))
    inside |= _is_whole_arc(picker, edges)[row]
    # By probe: whether the next one is on the same edge.
    goes_on = np.append(row[1:] == row[:-1], False)
    starts = np.flatnonzero(inside & ~np.roll(inside & goes_on, 1))
    ends = np.flatnonzero(inside & ~(np.roll(inside, -1) & goes_on))
    before = np.where(np.roll(goes_on, 1)[starts], starts - 1, starts)
    after = np.where(goes_on[ends], ends + 1, ends)
    found = edges[row[starts]]
    start = _bisect(picker, found, t[starts], t[before])
    end = _bisect(picker, found, t[ends], t[after])
    return replace(found, start=start, end=end)


def _positions(edges: Stretches, row: Array, t: Array) -> Array:
    """As `Stretches.positions` for one point each, but exactly the nodes at their shares."""
    start, end, middle = edges.curve.T
    bulge = 4 * (middle - start) - 2 * (end - start)
    between = start[row] + t * ((end - start)[row] + (1 - t) * bulge[row])
    return np.where(t == 1, end[row], between)


def _is_whole_arc(picker: Picker, edges: Stretches) -> Array:
    """A curved edge strays from the true curve between its nodes, so these alone decide if all are picked."""
    start, end, middle = edges.curve.T
    whole = np.abs(((middle - start) * (end - start).conj()).imag) > 1e-6 * np.abs(end - start) ** 2
    whole[whole] = picker(edges.curve[whole]).all(axis=1)
    return whole


def _probes(edges: Stretches, length: float, arrangement: Arrangement) -> tuple[Array, Array]:
    """The edge of each probe and its share of the way, in ascending order."""
    rows = [np.repeat(np.arange(len(edges)), len(_EVEN_PROBES))]
    shares = [np.tile(_EVEN_PROBES, len(edges))]
    ends = edges.curve[:, :2]
    step = decimal_step(max(length / _MOST_ROUND_PROBES, _FINEST_STEP * arrangement.length))
    coordinates = [ends.real / step, ends.imag / step] if step < arrangement.length / 2 else []
    if length < _MOST_ROUND_PROBES * _LATTICE_STEP * arrangement.length:
        coordinates += list(np.moveaxis(arrangement.fractions(ends), 2, 0) / _LATTICE_STEP)
    if not coordinates:
        return rows[0], shares[0]
    for start, end in (coordinate.T for coordinate in coordinates):
        first = np.ceil(np.minimum(start, end) + 1e-6)
        last = np.floor(np.maximum(start, end) - 1e-6)
        row, place = runs(np.maximum(last + 1 - first, 0).astype(int))
        rows.append(row)
        shares.append((first[row] + place - start[row]) / (end - start)[row])
    row = np.concatenate(rows)
    t = np.concatenate(shares)
    order = np.argsort(2 * row + t, kind="stable")
    return row[order], t[order]


def _bisect(picker: Picker, edges: Stretches, inside: Array, outside: Array) -> Array:
    """On each edge, the last share that is picked on the way from `inside` to `outside`."""
    found = inside.copy()
    rows = np.flatnonzero(inside != outside)
    edges = edges[rows]
    inside = inside[rows]
    outside = outside[rows]
    for _ in range(_BISECTIONS if len(rows) else 0):
        middle = (inside + outside) / 2
        is_inside = picker(edges.positions(middle[:, None])[:, 0])
        inside = np.where(is_inside, middle, inside)
        outside = np.where(is_inside, outside, middle)
    found[rows] = inside
    return found


def tree_of(z: Array) -> Any:
    """For the nearest of complex positions."""
    from scipy.spatial import cKDTree

    return cKDTree(as_rows(z))


def as_rows(z: Array) -> Array:
    return np.column_stack([z.real.ravel(), z.imag.ravel()])


def stretches_and_points(found: Stretches, cell_length: float) -> tuple[Stretches, Points]:
    """Tell what has a length from single points, which were picked with some room around them."""
    ends = found.positions(found.shares([0, 1]))
    chords = np.abs(ends[:, 1] - ends[:, 0]) / cell_length
    is_whole = (found.start == 0) & (found.end == 1)
    is_long = chords > np.where(is_whole, ROUND_OFF, POINT_WIDTH)
    short = np.flatnonzero(~is_long)
    if not len(short):
        return found, Points.none()
    reach = 3 * ROUND_OFF * cell_length
    gaps = tree_of(ends[is_long]).query(as_rows(ends[short]), distance_upper_bound=reach)[0]
    touching = tree_of(ends[short]).query_pairs(reach, output_type="ndarray") // 2
    _, cluster = connected_labels(len(short), *touching.T)
    adjoins = np.bincount(cluster, np.isfinite(gaps).reshape(-1, 2).any(axis=1))[cluster] > 0
    is_long[short[adjoins]] = (is_whole | (chords > ROUND_OFF))[short[adjoins]] & (chords[short[adjoins]] > 0)
    return found[is_long], _merged_points(found[short[~adjoins]], cluster[~adjoins], reach)


def _merged_points(bits: Stretches, clusters: Array, reach: float) -> Points:
    """One point for each cluster of bits that touch: its middle, or the vertex where it turns a corner."""
    ends = bits.positions(bits.shares([0, 1]))
    rows = []
    shares = []
    for cluster in equal_rows(clusters[:, None]):
        lengths = np.abs(ends[cluster, 1] - ends[cluster, 0]) + 1e-300
        center = ends[cluster].mean(axis=1) @ (lengths / lengths.sum())
        t, distances = bits[cluster].nearest(center)
        best = distances.argmin()
        vertex = round(t[best])
        is_at_vertex = abs(bits.curve[cluster[best], vertex] - center) < 0.26 * lengths.sum() + 1e-6 * reach
        rows.append(cluster[best])
        shares.append(vertex if is_at_vertex else t[best])
    return Points.on(bits[np.array(rows, np.int64)], np.array(shares, float))
