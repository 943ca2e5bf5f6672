"""Nested dissection of the elements, and the structure of the Cholesky factor that follows from it.

The elements are halved again and again, into a complete binary tree of fronts: front f has the children 2f and 2f + 1,
and the root is 1. A node belongs to the lowest front that holds all its elements. Fronts are eliminated from the
highest number down, and nodes are numbered in that order. Periodicity needs no special care.
"""

import math
from typing import NamedTuple

import numpy as np

from meshing._checks import Array
from meshing._jit import helper, kernel

_LEAF_ELEMENTS = 8
# Smaller sets are cut across their longer side; larger ones are worth trying in several directions.
_SEARCH_FROM = 200


class Tree(NamedTuple):
    """Front f owns the nodes `own[f + 1]` to `own[f]`, and updates `border[border_at[f + 1] : border_at[f]]`.

    `slots` gives the place of each border node in the parent's front, which lists its own nodes and then its border.
    Leaf k holds `elements[k * m // leaves : (k + 1) * m // leaves]`, and `element_slots` places their nodes likewise,
    with -1 for a fixed node.
    """

    leaves: int
    elements: Array
    element_slots: Array
    own: Array
    border_at: Array
    border: Array
    slots: Array


def dissect(nodes: Array, node_count: int, fixed: Array, centers: Array, neighbours: Array) -> tuple[Tree, Array]:
    """The tree, and the new number of each node. `fixed` nodes come last and are not eliminated.

    `nodes` (m, 6) and `neighbours` (m, 3; -1 for none) are by element, like the complex `centers`.
    """
    m = len(nodes)
    leaves = 2 ** max(0, round(math.log2(m / _LEAF_ELEMENTS)))
    elements = np.arange(m)
    _halve(elements, centers.copy(), neighbours, leaves, np.empty(m), np.zeros(m + 1, np.int64))
    nodes = nodes[elements]
    front = _lowest_fronts(nodes, leaves, np.zeros(node_count, np.int64))
    front[fixed] = 0
    own = np.append(np.cumsum(np.bincount(front, minlength=2 * leaves)[::-1])[::-1], 0)
    number = _number_by_front(front, own[1:].copy())
    element_slots = number[nodes]
    border_at = np.zeros(2 * leaves + 1, np.int64)
    border, slots = np.empty((2, 16 * m + 64), np.int64)
    resume = 2 * leaves - 1
    while resume := _find_borders(Tree(leaves, elements, element_slots, own, border_at, border, slots), resume):
        border, slots = np.tile(border, 2), np.tile(slots, 2)
    return Tree(leaves, elements, element_slots, own, border_at, border, slots), number


@helper
def first_element(leaf: int, leaves: int, m: int) -> int:
    return leaf * m // leaves


@helper
def _select(elements: Array, centers: Array, keys: Array, low: int, middle: int, high: int, direction: complex) -> None:
    """Reorder a range so that the elements before `middle` lie furthest back along `direction` (quickselect)."""
    for k in range(low, high):
        keys[k] = centers[k].real * direction.real + centers[k].imag * direction.imag
    high -= 1
    while low < high:
        a, b, c = keys[low], keys[(low + high) // 2], keys[high]
        pivot, i, j = max(min(a, b), min(max(a, b), c)), low, high
        while i <= j:
            while keys[i] < pivot:
                i += 1
            while keys[j] > pivot:
                j -= 1
            if i <= j:
                keys[i], keys[j] = keys[j], keys[i]
                centers[i], centers[j] = centers[j], centers[i]
                elements[i], elements[j] = elements[j], elements[i]
                i, j = i + 1, j - 1
        low, high = i if j < middle else low, j if middle < i else high


@kernel
def _halve(elements: Array, centers: Array, neighbours: Array, leaves: int, keys: Array, stamps: Array) -> None:
    m, stamp, parts = len(elements), 0, 1
    directions = (1 + 1e-6j, 1 + 1.000001j, -1e-6 + 1j, -1.000001 + 1j)
    while parts < leaves:
        for part in range(parts):
            low, high = first_element(part, parts, m), first_element(part + 1, parts, m)
            middle = first_element(2 * part + 1, 2 * parts, m)
            best, least = directions[0], math.inf
            for direction in directions:
                if high - low < _SEARCH_FROM:
                    lowest, highest = math.inf, -math.inf
                    for k in range(low, high):
                        along = centers[k].real * direction.real + centers[k].imag * direction.imag
                        lowest, highest = min(lowest, along), max(highest, along)
                    cost = (lowest - highest) / (abs(direction.real) + abs(direction.imag)) ** 0.9
                else:
                    _select(elements, centers, keys, low, middle, high, direction)
                    stamp, cost = stamp + 1, 0.0
                    for k in range(low, middle):
                        stamps[elements[k]] = stamp
                    for k in range(middle, high):
                        for side in range(3):
                            cost += stamps[neighbours[elements[k], side]] == stamp
                if cost < least:
                    best, least = direction, cost
            _select(elements, centers, keys, low, middle, high, best)
        parts *= 2


@kernel
def _lowest_fronts(nodes: Array, leaves: int, front: Array) -> Array:
    for leaf in range(leaves):
        for e in range(first_element(leaf, leaves, len(nodes)), first_element(leaf + 1, leaves, len(nodes))):
            for node in nodes[e]:
                f, g = leaves + leaf, front[node]
                while g and f != g:
                    f, g = (f // 2, g) if f > g else (f, g // 2)
                front[node] = f
    return front


@kernel
def _number_by_front(front: Array, next_number: Array) -> Array:
    number = np.empty(len(front), np.int64)
    for node in range(len(front)):
        number[node] = next_number[front[node]]
        next_number[front[node]] += 1
    return number


@kernel
def _find_borders(tree: Tree, resume: int) -> int:
    """Fill in the borders and slots, from front `resume` down. Returns 0, or the front that needs more room."""
    own, at, border, leaves = tree.own, tree.border_at, tree.border, tree.leaves
    nodes, m = tree.element_slots, len(tree.elements)
    for f in range(resume, 0, -1):
        start = end = at[f + 1]
        owned = own[f] - own[f + 1]
        if f >= leaves:
            low, high = first_element(f - leaves, leaves, m), first_element(f - leaves + 1, leaves, m)
            if start + 6 * (high - low) > len(border):
                return f
            for e in range(low, high):
                for node in nodes[e]:
                    k = end
                    while k > start and border[k - 1] > node:
                        k -= 1
                    if own[f] <= node < own[1] and (k == start or border[k - 1] != node):
                        for moved in range(end, k, -1):
                            border[moved] = border[moved - 1]
                        border[k], end = node, end + 1
            for e in range(low, high):
                for a in range(6):
                    node, k = nodes[e, a], start
                    while k < end and border[k] < node:
                        k += 1
                    nodes[e, a] = -1 if node >= own[1] else node - own[f + 1] if node < own[f] else owned + k - start
        else:
            i, i_end, j, j_end = at[2 * f + 2], at[2 * f + 1], at[2 * f + 1], at[2 * f]
            if start + j_end - i > len(border):
                return f
            while i < i_end or j < j_end:
                node = min(border[i] if i < i_end else own[0], border[j] if j < j_end else own[0])
                slot = node - own[f + 1]
                if node >= own[f]:
                    border[end], slot, end = node, owned + end - start, end + 1
                if i < i_end and border[i] == node:
                    tree.slots[i], i = slot, i + 1
                if j < j_end and border[j] == node:
                    tree.slots[j], j = slot, j + 1
        at[f] = end
    return 0
