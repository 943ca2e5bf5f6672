"""All the unknowns of a part under one model, and their matrix."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from fem2d.assembly import Group, GroupMatrix, scatter
from homogenize.parts.fields import Physics, State
from homogenize.parts.tiling import Arrangement, Domain
from homogenize.problems import symmetric
from meshing.support import Array, equal_rows

from .cells import Cells
from .condensed import CondensedCell, Demands
from .loading import Loading
from .numbering import TIED, Numbering
from .resolved import ResolvedCells
from .smooth import SmoothCell, SmoothCells
from .unknowns import RimUnknowns, TiedUnknowns


class CellSpace:
    """Each cell of the domain is in one of `parts`. `positions` (complex) and `body` are by node."""

    def __init__(self, domain: Domain, physics: Physics, parts: Sequence[Cells], positions: Array, body: Array) -> None:
        self.domain = domain
        self.physics = physics
        self.parts = parts
        self.positions = positions
        self.body = body

    @cached_property
    def matrix(self) -> GroupMatrix:
        groups = [part.group for part in self.parts if part.group.nodes.size]
        return GroupMatrix(groups, len(self.positions), self.physics.components, self.domain.arrangement.grid)

    def load(self, loading: Loading) -> tuple[Array, Callable[[Array], State]]:
        """The loads on the unknowns, and the way from their values to the solved part."""
        total = np.zeros(self.matrix.size)
        ways = []
        for part in self.parts:
            loads, solved = part.loaded(loading)
            scatter(loads, part.group.nodes, self.matrix.d, total)
            ways.append(solved)
        return total, lambda x: State(self.domain, self.physics, [solved(x) for solved in ways])


def mesh_space(
    physics: Physics, demands: Demands, condensed: list[CondensedCell], smooth: SmoothCell | None
) -> tuple[CellSpace, Numbering]:
    """The cells without a variant are `smooth`. The control points of their splines are the last nodes."""
    domain = demands.domain
    numbering = Numbering(domain, [cell.rim for cell in condensed], demands.of_cell)
    positions = numbering.positions
    parts: list[Cells] = []
    if smooth is not None:
        inner = np.flatnonzero(demands.of_cell < 0)
        controls, corners = _control_points(domain.arrangement, smooth, inner, len(positions))
        positions = np.concatenate([positions, corners])
        parts.append(SmoothCells(smooth, inner, controls[inner], domain.kept(inner[:1])[0], np.eye(smooth.count)))
    for cell, cells, by_slot in _alike_cells(numbering, condensed):
        free = by_slot[0] >= 0
        unknowns = RimUnknowns(free, physics.components)
        nodes = by_slot.compress(free, axis=1)
        if smooth is not None and (by_slot[0] == TIED).any():
            unknowns = TiedUnknowns(free, by_slot[0] == TIED, cell.rim, smooth)
            nodes = np.hstack([nodes, controls[cells][:, unknowns.reaching]])
        group = Group(cells, nodes, *_matrix_and_motions(physics, cell, unknowns, positions[nodes[0]]))
        parts.append(ResolvedCells(physics, cell, unknowns, group, domain.kept(cells[:1])[0]))
    body = np.pad(numbering.body, (0, len(positions) - len(numbering.body)), constant_values=-1)
    return CellSpace(domain, physics, parts, positions, body), numbering


def _alike_cells(numbering: Numbering, condensed: list[CondensedCell]) -> Iterator[tuple[CondensedCell, Array, Array]]:
    """Copies of a condensed cell with the same slots absent and the same tied; and their nodes by slot."""
    for cell, members in zip(condensed, numbering.members):
        nodes = numbering.nodes_of(members)
        for rows in equal_rows(np.minimum(nodes, 0).astype(np.int8)):
            yield cell, members[rows], nodes[rows]


def _matrix_and_motions(
    physics: Physics, cell: CondensedCell, unknowns: RimUnknowns, positions: Array
) -> tuple[Array, Array]:
    matrix = cell.condensation.matrix
    if not unknowns.is_whole:
        matrix = symmetric(unknowns.gathered(unknowns.gathered(matrix).T))
    if cell.has_film or not len(matrix):
        return matrix, np.empty((len(matrix), 0))
    return matrix, physics.orthonormal_motions(positions)


def _control_points(arrangement: Arrangement, smooth: SmoothCell, inner: Array, first: int) -> tuple[Array, Array]:
    """(cells, splines): their nodes, from `first` on, or -1 for one that reaches no inner cell. And their positions."""
    offsets = smooth.periodic.window.offsets
    places = arrangement.cells[:, None] + offsets - offsets.min(axis=0)
    number = np.full(places.max(axis=(0, 1)) + 1, -1)
    number[places[inner, :, 0], places[inner, :, 1]] = 0
    corners = np.argwhere(number == 0)
    number[tuple(corners.T)] = first + np.arange(len(corners))
    positions = (arrangement.origin + (corners + offsets.min(axis=0)) @ arrangement.lattice) @ (1, 1j)
    return number[places[..., 0], places[..., 1]], positions
