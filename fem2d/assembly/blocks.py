"""The local level of the preconditioner: exact solves for the nodes inside each block of 2 × 2 elements.

The blocks come in four colours, by the parity of their corner. Those of one colour share no element, and equal blocks
share one factor. Where few blocks are equal, pairs of elements take their place: these need more steps, and far less
memory.
"""

import itertools
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from fem2d.runtime import serial_blas
from fem2d.solver import NotPositiveDefiniteError
from meshing.support import Array, check_memory, equal_rows

from .groups import Group, GroupMatrix, by_node, chunks, gather, scatter

# So many equal blocks pay for dense matrices that solve them, and update the residual (benchmarks/parts.py).
_MANY_BLOCKS = 40
# Pairs are taken if the factors of 2 × 2 blocks would have more entries than these, and than so many for each entry of
# the elements' matrices (benchmarks/parts.py).
_FREE_ENTRIES = 2e7
_ENTRIES_PER_ENTRY = 0.1
# By colour: the shape of a block, and the parity of its corner.
_SQUARES = [((2, 2), parity) for parity in itertools.product((0, 1), (0, 1))]
_PAIRS = [((2, 1), (0, 0)), ((1, 2), (0, 0)), ((2, 1), (1, 0)), ((1, 2), (0, 1))]


@dataclass(frozen=True, eq=False)
class _Corner:
    """An element as a quarter of its block: its group, and which of its nodes lie inside the block."""

    group: Group
    inside: Array


def _unknowns(nodes: Array, d: int) -> Array:
    return (d * nodes[:, None] + np.arange(d)).ravel()


class _Block:
    """A kind of block, from its `corners` and the nodes of one example: those of each corner in turn, its slots.

    Attributes
    ----------
    inner, outer : one slot for each node inside the block, and for each of the others.
    """

    def __init__(self, corners: list[_Corner], nodes: Array, d: int) -> None:
        self.corners = corners
        self._d = d
        inside = np.concatenate([corner.inside for corner in corners])
        _, first_slot, node_of_slot = np.unique(nodes, return_index=True, return_inverse=True)
        # Outer nodes may be joined outside the block in one example and not in another, so each slot stands alone.
        leader = np.where(inside, first_slot[node_of_slot], np.arange(len(nodes)))
        self.inner = np.unique(leader[inside])
        self.outer = np.flatnonzero(~inside)
        place = np.empty(len(nodes), np.int64)
        place[np.concatenate([self.inner, self.outer])] = np.arange(len(self.inner) + len(self.outer))
        self._places = np.split(place[leader], np.cumsum([len(corner.inside) for corner in corners])[:-1])
        self.size = d * len(self.inner)
        self._factor = np.empty(0)

    def factorize(self) -> None:
        """The factor is packed, as a part of cells at random has as many kinds of block as cells."""
        matrix = np.zeros((self.size, self.size))
        for corner, places in zip(self.corners, self._places):
            own = _unknowns(np.flatnonzero(corner.inside), self._d)
            to = _unknowns(places[corner.inside], self._d)
            _add_at(matrix, to, to, corner.group.matrix.take(own, axis=0).take(own, axis=1))
        packed, _ = lapack.dtrttf(matrix.T)
        self._factor, failed = lapack.dpftrf(self.size, packed, overwrite_a=True)
        if failed:
            raise NotPositiveDefiniteError(0)

    def solve(self, loads: Array) -> Array:
        """For rows of loads."""
        return lapack.dpftrs(self.size, self._factor, loads.T, overwrite_b=True)[0].T

    def responses(self) -> tuple[Array, Array]:
        """The matrices that take rows of loads to the step, and to the change of the outer residual."""
        inverse = self.solve(np.eye(self.size))
        return (inverse + inverse.T) / 2, self.solve(-self._coupling().T).T

    def _coupling(self) -> Array:
        """(inner unknowns, outer unknowns) of the block's matrix."""
        matrix = np.zeros((self.size, self._d * len(self.outer)))
        for corner, places in zip(self.corners, self._places):
            inner = _unknowns(np.flatnonzero(corner.inside), self._d)
            outer = _unknowns(np.flatnonzero(~corner.inside), self._d)
            rows = _unknowns(places[corner.inside], self._d)
            columns = _unknowns(places[~corner.inside], self._d) - self.size
            _add_at(matrix, rows, columns, corner.group.matrix.take(inner, axis=0).take(outer, axis=1))
        return matrix


def _add_at(matrix: Array, rows: Array, columns: Array, values: Array) -> None:
    """Rows and columns repeat where two nodes of an element are joined through its neighbours."""
    np.add.at(matrix.reshape(-1), (rows[:, None] * matrix.shape[1] + columns).ravel(), values.ravel())


@dataclass(frozen=True, eq=False)
class _Copies:
    """Equal blocks of one colour: the `elements` of each, and its nodes in the `inner` and the `outer` slots."""

    block: _Block
    elements: Array
    inner: Array
    outer: Array


def _quarters(places: Array, shape: Array) -> Array:
    """(blocks, 4): the element in each quarter, or -1, for blocks whose corners lie at multiples of their shape."""
    corners, within = np.divmod(places, shape)
    _, block_of = np.unique(corners @ (corners[:, 1].max() + 1, 1), return_inverse=True)
    quarters = np.full((block_of.max() + 1, 4), -1)
    quarters[block_of, 2 * within[:, 0] + within[:, 1]] = np.arange(len(places))
    return quarters


def _squares_pay(matrix: GroupMatrix) -> bool:
    """A block has about as many unknowns inside as one of its elements has."""
    quarters = np.vstack([_quarters(matrix.grid.places + parity, np.array(shape)) for shape, parity in _SQUARES])
    table = np.append(matrix.group_of, -1)[quarters]
    distinct = table[[rows[0] for rows in equal_rows(table)]]
    sizes = np.array([*(len(group.matrix) for group in matrix.groups), 0])[distinct].mean(axis=1)
    return float(sizes @ sizes) / 2 <= _FREE_ENTRIES + _ENTRIES_PER_ENTRY * matrix.entries


class BlockSweeps:
    """`held` says by node whether it is left to the coarse level. `covered`, whether some block solves for it."""

    def __init__(self, matrix: GroupMatrix, held: Array) -> None:
        self._matrix = matrix
        self._blocks: dict[tuple[tuple[int, bytes], ...], _Block] = {}
        self._row_of = np.zeros(len(matrix.grid.places), np.int64)
        for group in matrix.groups:
            self._row_of[group.elements] = np.arange(len(group.elements))
        lowest, highest = self._places_around_nodes()
        self.covered = np.zeros(matrix.node_count, bool)
        self._colours = []
        for shape, parity in np.array(_SQUARES if _squares_pay(matrix) else _PAIRS, np.int32):
            first_block = (lowest + parity[:, None]) >> (shape[:, None] - 1)
            last_block = (highest + parity[:, None]) >> (shape[:, None] - 1)
            inside = (first_block == last_block).all(axis=0) & ~held
            self.covered |= inside
            self._colours.append(self._find_copies(inside, _quarters(matrix.grid.places + parity, shape)))
        self._responses = self._factorize()
        self._rest = [self._elements_of_rare_blocks(colour) for colour in self._colours]

    def _factorize(self) -> dict[_Block, tuple[Array, Array]]:
        """Returns the `responses` of the blocks that have many copies."""
        blocks = self._blocks.values()
        check_memory(sum(4.0 * block.size**2 for block in blocks), f"a part with {len(blocks):,} kinds of neighbours")
        copy_counts: Counter[_Block] = Counter()
        for copies in itertools.chain(*self._colours):
            copy_counts[copies.block] += len(copies.inner)
        with serial_blas():
            for block in blocks:
                block.factorize()
            return {block: block.responses() for block in blocks if copy_counts[block] >= _MANY_BLOCKS}

    def _places_around_nodes(self) -> tuple[Array, Array]:
        """(2, nodes) each: the lowest and the highest steps of the elements that have the node."""
        lowest = np.full((2, self._matrix.node_count), np.iinfo(np.int32).max - 1, np.int32)
        highest = np.zeros_like(lowest)
        for group in self._matrix.groups:
            for axis, steps in enumerate(self._matrix.grid.places[group.elements].T.astype(np.int32)):
                by_slot = np.repeat(steps, group.nodes.shape[1])
                np.minimum.at(lowest[axis], group.nodes.ravel(), by_slot)
                np.maximum.at(highest[axis], group.nodes.ravel(), by_slot)
        return lowest, highest

    def _find_copies(self, inside: Array, quarters: Array) -> list[_Copies]:
        """The blocks of one colour."""
        corners, corner_of = self._classify_elements(inside)
        table = np.append(corner_of, -1)[quarters]
        found = []
        for blocks in equal_rows(table):
            kinds = table[blocks[0]]
            if (kinds < 0).all():
                continue
            own = [corners[kind] for kind in kinds[kinds >= 0]]
            elements = quarters[blocks][:, kinds >= 0]
            nodes = np.hstack([corner.group.nodes[self._row_of[column]] for corner, column in zip(own, elements.T)])
            key = tuple((id(corners[k].group), corners[k].inside.tobytes()) if k >= 0 else (0, b"") for k in kinds)
            if key not in self._blocks:
                self._blocks[key] = _Block(own, nodes[0], self._matrix.d)
            block = self._blocks[key]
            found.append(_Copies(block, elements, nodes.take(block.inner, axis=1), nodes.take(block.outer, axis=1)))
        return found

    def _classify_elements(self, inside: Array) -> tuple[list[_Corner], Array]:
        """The kinds of corner, and that of each element; -1 for one without nodes inside its block."""
        corners: list[_Corner] = []
        corner_of = np.full(len(self._row_of), -1)
        for group in self._matrix.groups:
            patterns = inside[group.nodes]
            for rows in equal_rows(patterns):
                if patterns[rows[0]].any():
                    corner_of[group.elements[rows]] = len(corners)
                    corners.append(_Corner(group, patterns[rows[0]].copy()))
        return corners, corner_of

    def _elements_of_rare_blocks(self, colour: list[_Copies]) -> list[tuple[Array, Array]]:
        """By group: its matrix, and the nodes of those of its elements whose blocks are rare."""
        rare = np.zeros(len(self._row_of), bool)
        for copies in colour:
            rare[copies.elements] = copies.block not in self._responses
        chosen = [(group, rare[group.elements]) for group in self._matrix.groups]
        return [(group.matrix, group.nodes[rows]) for group, rows in chosen if rows.any()]

    def sweep(self, x: Array, residual: Array, backwards: bool = False) -> None:
        """Improve x, colour by colour. `residual` follows it; going backwards, but for the last colour."""
        for colour in range(3, -1, -1) if backwards else range(4):
            self._relax(colour, x, residual, follow=not (backwards and colour == 0))

    def _relax(self, colour: int, x: Array, residual: Array, follow: bool) -> None:
        d = self._matrix.d
        rare = [copies for copies in self._colours[colour] if copies.block not in self._responses]
        for copies in self._colours[colour]:
            if copies.block in self._responses:
                self._relax_common(copies, x, residual, follow)
        # Minus the step in the rare blocks, whose forces are then found element by element.
        back = np.zeros(len(x))
        with serial_blas():
            for copies in rare:
                step = copies.block.solve(gather(residual, copies.inner, d))
                scatter(step, copies.inner, d, x)
                by_node(back, d)[copies.inner] = by_node(-step, d)
        for matrix, nodes in self._rest[colour] if follow else []:
            for rows in chunks(len(nodes), len(matrix)):
                scatter(gather(back, nodes[rows], d) @ matrix, nodes[rows], d, residual)

    def _relax_common(self, copies: _Copies, x: Array, residual: Array, follow: bool) -> None:
        d = self._matrix.d
        to_step, to_outer = self._responses[copies.block]
        for rows in chunks(len(copies.inner), copies.block.size):
            inner = copies.inner[rows].astype(np.intp)
            loads = gather(residual, inner, d)
            scatter(loads @ to_step, inner, d, x)
            if follow:
                by_node(residual, d)[inner] = 0
                scatter(loads @ to_outer, copies.outer[rows], d, residual)
