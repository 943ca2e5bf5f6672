"""Nested dissection of the elements, and the structure of the Cholesky factor that follows from it.

The elements are halved again and again, into a complete binary tree of fronts: front f has the children 2f and 2f + 1,
and the root is 1. A node belongs to the lowest front that holds all its elements. Fronts are eliminated from the
highest number down, and nodes are numbered in that order. Periodicity needs no special care.

Large elements get a leaf each, so that eliminating the leaf condenses the element's interior unknowns.
"""

import math
from typing import NamedTuple

import numpy as np

from meshing.support import Array, helper, lean_kernel

from .halving import halve

# A leaf holds about as many matrix entries as four quadratic triangles. Smaller leaves save arithmetic, and make more
# fronts to pay for (benchmarks/speed.py sizes).
_LEAF_ENTRIES = 4 * 6**2
# For each element. Halves are uneven, so it takes more than one leaf for each to part them all.
_MOST_LEAVES = 2.0
# The front of the nodes that are not eliminated.
_FIXED = 0


class Connectivity(NamedTuple):
    """Element e has the nodes `nodes[node_at[e] : node_at[e + 1]]`, of which -1 stands for none.

    `centers` are complex, and row e of `neighbours` lists the elements beside e, or -1.
    """

    nodes: Array
    node_at: Array
    node_count: int
    centers: Array
    neighbours: Array


class Tree(NamedTuple):
    """The fronts. Arrays by front run backwards, in the order of elimination, and have one entry to spare.

    Attributes
    ----------
    leaves : their number, a power of two. Leaf k is front `leaves + k`.
    elements, element_at : leaf k holds `elements[element_at[k] : element_at[k + 1]]`.
    element_slots, slot_at : for `elements[i]`, `element_slots[slot_at[i] : slot_at[i + 1]]` places each of its nodes in
        its leaf, or is -1 for a node that is fixed or absent. A front lists its own nodes, and then its border.
    own : front f owns the nodes from `own[f + 1]` up to `own[f]`. Fixed nodes come last, from `own[1]`.
    border, border_at : front f updates the nodes `border[border_at[f + 1] : border_at[f]]`, which ascend.
    slots : beside `border`, the place of each of these nodes in the parent's front.
    reach : the nodes from here on are in no front. It is `own[1]`, unless the fixed nodes are the root's border.
    """

    leaves: int
    elements: Array
    element_at: Array
    element_slots: Array
    slot_at: Array
    own: Array
    border_at: Array
    border: Array
    slots: Array
    reach: int

    def sizes(self, d: int) -> tuple[Array, Array]:
        """By front, its own unknowns and those of its border."""
        own = d * (self.own[:-1] - self.own[1:])
        border = d * (self.border_at[:-1] - self.border_at[1:])
        own[_FIXED] = 0
        border[_FIXED] = 0
        return own, border


def dissect(
    graph: Connectivity, fixed: Array, lattice: Array, most_leaves: float = _MOST_LEAVES, condense: bool = False
) -> tuple[Tree, Array]:
    """The tree, and the new number of each node and of -1. `fixed` nodes are not eliminated, and keep their order.

    `most_leaves` is for each element: fewer suit elements without interior unknowns. To `condense` is to keep the
    equations of the fixed nodes.
    """
    counts = np.diff(graph.node_at)
    leaves_wanted = np.minimum(counts**2 / _LEAF_ENTRIES, most_leaves).sum()
    leaves = 2 ** max(0, round(math.log2(leaves_wanted)))
    elements, element_at = halve(graph.centers, graph.neighbours, lattice, leaves)
    # The nodes of `elements` in turn, and the front of each node.
    nodes = np.empty(len(graph.nodes), np.int64)
    front = np.full(graph.node_count, _FIXED)
    _find_fronts(graph.nodes, graph.node_at, elements, element_at, nodes, front)
    front[fixed] = _FIXED
    own, number = _number_nodes(front, leaves)
    slot_at = np.append(0, np.cumsum(counts[elements]))
    border, slots = np.empty((2, 3 * len(nodes) + 64), np.int64)
    reach = int(own[0] if condense else own[1])
    tree = Tree(leaves, elements, element_at, number[nodes], slot_at, own, np.zeros_like(own), border, slots, reach)
    return _with_borders(tree), number


def _number_nodes(front: Array, leaves: int) -> tuple[Array, Array]:
    """`Tree.own`, and the new numbers, with a last entry that maps -1 to itself."""
    own = np.zeros(2 * leaves + 1, np.int64)
    own[-2::-1] = np.bincount(front, minlength=2 * leaves)[::-1].cumsum()
    number = np.full(len(front) + 1, -1)
    _number_by_front(front, own[1:].copy(), number)
    return own, number


def _with_borders(tree: Tree) -> Tree:
    """Fill in `border_at`, `border` and `slots`, and turn the nodes in `element_slots` into slots."""
    resume = _find_borders(tree, 2 * tree.leaves - 1)
    while resume:
        # The kernel allocates nothing, so room is doubled here.
        tree = tree._replace(border=np.tile(tree.border, 2), slots=np.tile(tree.slots, 2))
        resume = _find_borders(tree, resume)
    return tree


@lean_kernel
def _find_fronts(given: Array, node_at: Array, elements: Array, element_at: Array, nodes: Array, front: Array) -> None:
    """List the `nodes` in the order of `elements`, and give each the common ancestor of its leaves as its `front`."""
    leaves = len(element_at) - 1
    count = 0
    for leaf in range(leaves):
        for e in elements[element_at[leaf] : element_at[leaf + 1]]:
            for node in given[node_at[e] : node_at[e + 1]]:
                nodes[count] = node
                count = count + 1
                if node >= 0:
                    f = leaves + leaf
                    g = front[node]
                    while g and f != g:
                        if f > g:
                            f >>= 1
                        else:
                            g >>= 1
                    front[node] = f


@lean_kernel
def _number_by_front(front: Array, next_number: Array, number: Array) -> None:
    for node in range(len(front)):
        number[node] = next_number[front[node]]
        next_number[front[node]] += 1


@helper
def _place_among(ascending: Array, start: int, end: int, node: int) -> int:
    while start < end:
        middle = (start + end) >> 1
        if ascending[middle] < node:
            start = middle + 1
        else:
            end = middle
    return start


@helper
def _leaf_border(tree: Tree, f: int, nodes: Array) -> int:
    """Sort the border of a leaf out of its elements' `nodes`, and turn these into slots. Returns where it ends."""
    own = tree.own
    border = tree.border
    start = tree.border_at[f + 1]
    end = start
    # 1. Insert each node that a later front owns; `border[start:end]` stays ascending and without repeats.
    for node in nodes:
        if own[f] <= node < tree.reach:
            k = _place_among(border, start, end, node)
            if k == end or border[k] != node:
                for moved in range(end, k, -1):
                    border[moved] = border[moved - 1]
                border[k] = node
                end = end + 1
    # 2. A slot counts through the front's own nodes, and then through its border.
    for a, node in enumerate(nodes):
        if not 0 <= node < tree.reach:
            nodes[a] = -1
        elif node < own[f]:
            nodes[a] = node - own[f + 1]
        else:
            nodes[a] = own[f] - own[f + 1] + _place_among(border, start, end, node) - start
    return end


@helper
def _merged_border(tree: Tree, f: int) -> int:
    """Merge the borders of a front's children, less its own nodes, and give them slots. Returns where it ends."""
    own = tree.own
    at = tree.border_at
    border = tree.border
    start = at[f + 1]
    end = start
    # i runs through the border of child 2f + 1, and j through that of child 2f. No node is as high as own[0].
    i = at[2 * f + 2]
    i_end = at[2 * f + 1]
    j = at[2 * f + 1]
    j_end = at[2 * f]
    while i < i_end or j < j_end:
        node = min(border[i] if i < i_end else own[0], border[j] if j < j_end else own[0])
        slot = node - own[f + 1]
        if node >= own[f]:
            border[end] = node
            slot = own[f] - own[f + 1] + end - start
            end = end + 1
        if i < i_end and border[i] == node:
            tree.slots[i] = slot
            i = i + 1
        if j < j_end and border[j] == node:
            tree.slots[j] = slot
            j = j + 1
    return end


@lean_kernel
def _find_borders(tree: Tree, resume: int) -> int:
    """Fill in the borders and slots, from front `resume` down. Returns 0, or the front that needs more room."""
    at = tree.border_at
    for f in range(resume, 0, -1):
        room = len(tree.border) - at[f + 1]
        if f >= tree.leaves:
            first = tree.element_at[f - tree.leaves]
            last = tree.element_at[f - tree.leaves + 1]
            nodes = tree.element_slots[tree.slot_at[first] : tree.slot_at[last]]
            if len(nodes) > room:
                return f
            at[f] = _leaf_border(tree, f, nodes)
        else:
            if at[2 * f] - at[2 * f + 2] > room:
                return f
            at[f] = _merged_border(tree, f)
    return 0
