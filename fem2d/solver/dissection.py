"""Nested dissection of the elements, and the structure of the Cholesky factor that follows from it.

The elements are halved again and again, into a complete binary tree of fronts: front f has the children 2f and 2f + 1,
and the root is 1. A node belongs to the lowest front that holds all its elements. Fronts are eliminated from the
highest number down, and nodes are numbered in that order. Periodicity needs no special care.
"""

import math
from typing import NamedTuple

import numpy as np

from meshing.support import Array, kernel

from .halving import halve

_LEAF_ELEMENTS = 8


class Tree(NamedTuple):
    """Front f owns the nodes `own[f + 1]` to `own[f]`, and updates `border[border_at[f + 1] : border_at[f]]`.

    `slots` gives the place of each border node in the parent's front, which lists its own nodes and then its border.
    Leaf k holds `elements[element_at[k] : element_at[k + 1]]`, and `element_slots` places their nodes likewise, with
    -1 for a fixed node.
    """

    leaves: int
    elements: Array
    element_at: Array
    element_slots: Array
    own: Array
    border_at: Array
    border: Array
    slots: Array


def dissect(
    nodes: Array, node_count: int, fixed: Array, centers: Array, neighbours: Array, lattice: Array
) -> tuple[Tree, Array]:
    """The tree, and the new number of each node. `fixed` nodes come last and are not eliminated.

    `nodes` (m, 6) and `neighbours` (m, 3; -1 for none) are by element, like the complex `centers`.
    """
    m = len(nodes)
    leaves = 2 ** max(0, round(math.log2(m / _LEAF_ELEMENTS)))
    elements, element_at = halve(centers, neighbours, lattice, leaves)
    nodes = nodes.take(elements, axis=0)
    front = _lowest_fronts(nodes, element_at, np.zeros(node_count, np.int64))
    front[fixed] = 0
    own = np.zeros(2 * leaves + 1, np.int64)
    own[-2::-1] = np.bincount(front, minlength=2 * leaves)[::-1].cumsum()
    number = _number_by_front(front, own[1:].copy())
    border, slots = np.empty((2, 16 * m + 64), np.int64)
    tree = Tree(leaves, elements, element_at, number[nodes], own, np.zeros_like(own), border, slots)
    resume = 2 * leaves - 1
    while resume := _find_borders(tree, resume):
        tree = tree._replace(border=np.tile(tree.border, 2), slots=np.tile(tree.slots, 2))
    return tree, number


@kernel
def _lowest_fronts(nodes: Array, element_at: Array, front: Array) -> Array:
    leaves = len(element_at) - 1
    for leaf in range(leaves):
        for e in range(element_at[leaf], element_at[leaf + 1]):
            for a in range(6):
                f, g = leaves + leaf, front[nodes[e, a]]
                while g and f != g:
                    f, g = (f >> 1, g) if f > g else (f, g >> 1)
                front[nodes[e, a]] = f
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
    nodes = tree.element_slots
    for f in range(resume, 0, -1):
        start = end = at[f + 1]
        owned = own[f] - own[f + 1]
        if f >= leaves:
            low, high = tree.element_at[f - leaves], tree.element_at[f - leaves + 1]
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
