"""Cuts a set of elements in two again and again, along lines that cross few edges."""

import math

import numpy as np

from meshing.support import Array, helper, lean_kernel

# Smaller sets are cut across their longer side; larger ones are worth trying in several directions.
_SEARCH_FROM = 100
# In a smaller set, every element is a tooth.
_TEETH_FROM = 6
# The median is taken from about so many elements.
_SAMPLE = 1000
# Keeps the rows of a structured mesh from being ties.
_TILT = 1 + 1e-9j


def halve(centers: Array, neighbours: Array, lattice: Array, leaves: int) -> tuple[Array, Array]:
    """The elements in the order of the leaves, and where each leaf starts."""
    m = len(centers)
    elements = np.arange(m)
    starts = np.zeros(leaves + 1, np.int64)
    starts[-1] = m
    directions = _cutting_directions(lattice)
    # `centers` is kept in the order of `elements`. `sides` is by element, with one more entry for a missing neighbour.
    centers = centers.copy()
    keys = np.empty(min(m, 2 * _SAMPLE))
    sides = np.zeros(m + 1, np.int64)
    span = leaves
    mark = 0
    while span > 1:
        mark = _halve_level(elements, starts, span, centers, neighbours, directions, keys, sides, mark)
        span //= 2
    return elements, starts


def _cutting_directions(lattice: Array) -> Array:
    """The normals of the cuts to try, as complex numbers: of the lattice vectors, and halfway between those.

    A cut along a lattice vector meets itself across the cell's edges, however fine the mesh is there.
    """
    a, b = 1j * (lattice @ (1, 1j)) / np.hypot(*lattice.T)
    diagonals = [normal / abs(normal) / math.sqrt(2) for normal in (a + b, a - b)]
    return _TILT * np.array([b, a, *diagonals])


@helper
def _median(keys: Array) -> float:
    """Quickselect, without branches in its inner loop. Reorders the keys."""
    low = 0
    high = len(keys)
    middle = len(keys) // 2
    while True:
        a = keys[low]
        b = keys[(low + high) // 2]
        c = keys[high - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        split = low
        for k in range(low, high):
            key = keys[np.uintp(k)]
            keys[np.uintp(k)] = keys[np.uintp(split)]
            keys[np.uintp(split)] = key
            split += key < pivot
        if split == low or split == middle:
            return pivot
        if middle < split:
            high = split
        else:
            low = split


@helper
def _along(center: complex, direction: complex) -> float:
    return center.real * direction.real + center.imag * direction.imag


@helper
def _cut(
    elements: Array, centers: Array, neighbours: Array, direction: complex, keys: Array, sides: Array, mark: int
) -> int:
    """Give the elements the `sides` mark and mark + 1. Returns the number of edges between the two."""
    stride = 1 + len(elements) // _SAMPLE
    count = len(elements) // stride
    for k in range(count):
        keys[k] = _along(centers[k * stride], direction)
    level = _median(keys[:count])
    for k in range(len(elements)):
        sides[np.uintp(elements[k])] = mark + (_along(centers[k], direction) >= level)
    # A straight cut leaves teeth: an element with more neighbours on the other side than on its own goes there.
    crossing = 0
    for e in elements:
        own = sides[np.uintp(e)]
        balance = 0
        opposed = 0
        for k in range(neighbours.shape[1]):
            side = sides[neighbours[np.uintp(e), k]]
            balance = balance + (side == own)
            opposed = opposed + (side == own ^ 1)
        if opposed > balance and len(elements) >= _TEETH_FROM:
            sides[e] ^= 1
        crossing += min(opposed, balance)
    return crossing


@helper
def _extent(centers: Array, direction: complex) -> float:
    lowest = math.inf
    highest = -math.inf
    for center in centers:
        lowest = min(lowest, _along(center, direction))
        highest = max(highest, _along(center, direction))
    return highest - lowest


@lean_kernel
def _halve_level(
    elements: Array,
    starts: Array,
    span: int,
    centers: Array,
    neighbours: Array,
    directions: Array,
    keys: Array,
    sides: Array,
    mark: int,
) -> int:
    """Halve each run of `span` leaves. Each cut takes a new `mark`, so `sides` is never cleared. Returns the last."""
    for first in range(0, len(starts) - 1, span):
        low = starts[first]
        high = starts[first + span]
        members = elements[low:high]
        positions = centers[low:high]
        middle = low
        if high - low > 1:
            # 1. Choose the direction.
            best = directions[0]
            least = math.inf
            for direction in directions:
                mark += 2
                if high - low >= _SEARCH_FROM:
                    cost = float(_cut(members, positions, neighbours, direction, keys, sides, mark))
                else:
                    cost = -_extent(positions, direction)
                if cost < least:
                    best = direction
                    least = cost
            # 2. Cut, and swap the elements of the first half to the front: those before `middle` are all of it.
            mark += 2
            _cut(members, positions, neighbours, best, keys, sides, mark)
            for k in range(low, high):
                behind = sides[elements[k]] == mark
                elements[k], elements[middle] = elements[middle], elements[k]
                centers[k], centers[middle] = centers[middle], centers[k]
                middle += behind
        starts[first + span // 2] = middle
    return mark
