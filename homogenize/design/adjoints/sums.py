"""Summing the derivatives of one block's matrices over its elements."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from fem2d.elements import MAX_DEGREE, Operator, Patch, outline_functions
from fem2d.runtime import serial_numpy
from homogenize.problems import BlockSolution
from meshing.support import Array, sum_by_label

from .integrands import GRADIENT, LEVER, Integrands
from .lagrangians import Lagrangian
from .seam import add_seam
from .solving import Adjoints, spans_of
from .strains import Strains
from .walls import Walls


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """The derivatives of the independent entries of a block's matrices, which run along the last axis.

    Attributes
    ----------
    corners : (elements, 3, 2, ·), by the motion of each corner.
    modes : (walls, MAX_DEGREE − 1, 2, ·), by the coefficients of the edge modes of each wall's motion.
    stretch : (2, 2, ·), by the gradient of an affine motion of the whole cell.
    laws : (phases, columns, ·), by the `law_table`.
    """

    lagrangians: list[Lagrangian]
    corners: Array
    modes: Array
    stretch: Array
    laws: Array

    def matrices(self, entries: Array) -> dict[str, Array]:
        """By name, from rows of entries."""
        found: dict[str, Array] = {}
        for lagrangian, span in zip(self.lagrangians, spans_of(one.entries.count for one in self.lagrangians)):
            found |= lagrangian.matrices(lagrangian.entries.unfolded(entries[:, span]))
        return found


def sensitivities(part: BlockSolution, names: Collection[str], walls: Walls | None, by_laws: bool) -> Sensitivities:
    """Of the first-order matrices and those in `names`: by motions if there are `walls`, and `by_laws` if asked."""
    adjoints = Adjoints(part, names)
    summation = _Summation(adjoints, walls, by_laws)
    # NumPy's products are small, and its threads would only contend with those of the patches.
    with serial_numpy():
        adjoints.solve()
        stretches, laws = zip(*adjoints.space.share_out(summation.add_up))
        if walls is not None:
            add_seam(adjoints, summation.corners)
    totals = [summation.corners, summation.modes, np.sum(stretches, axis=0), np.sum(laws, axis=0)]
    for total in totals:
        total /= adjoints.space.mesh.cell_area
    return Sensitivities(adjoints.lagrangians, *totals)


class _Summation:
    """Threads share its arrays, in which each element has its own place. What is not wanted is empty."""

    def __init__(self, adjoints: Adjoints, walls: Walls | None, by_laws: bool) -> None:
        self._adjoints = adjoints
        self._mesh = adjoints.space.mesh
        self._by_motion = walls is not None
        self._by_laws = by_laws
        half_edges = np.empty(0, np.int64) if walls is None else walls.half_edges
        # By element and side: its number among the walls, or -1.
        self._wall_of = np.full((len(self._mesh.phase), 3), -1)
        self._wall_of.flat[half_edges] = np.arange(len(half_edges))
        self.corners = np.zeros((len(self._mesh.phase) if self._by_motion else 0, 3, 2, adjoints.count))
        self.modes = np.zeros((len(half_edges), MAX_DEGREE - 1, 2, adjoints.count))

    def add_up(self, patches: Iterator[Patch]) -> tuple[Array, Array]:
        """Returns their sums for the `stretch` and the `laws`."""
        adjoints = self._adjoints
        stretch = np.zeros((2, 2, adjoints.count))
        laws = np.zeros(
            (len(self._mesh.phase_names) if self._by_laws else 0, adjoints.rows.count**2 + 1, adjoints.count)
        )
        for patch in patches:
            f = adjoints.strains(patch)
            for lagrangian, span in zip(adjoints.lagrangians, adjoints.spans):
                terms = Integrands(
                    f, lagrangian.entries, lagrangian.operator if self._by_motion else None, self._by_laws
                )
                lagrangian.add_terms(f, terms)
                if terms.motion is not None:
                    self._store_loads(span, patch, lagrangian.operator, terms.motion)
                    stretch[..., span] += _by_stretch(f, terms.motion)
                if terms.laws is not None:
                    phases, by_phase = sum_by_label(self._mesh.phase[patch.elements], terms.laws.T)
                    laws[phases, :, span] += by_phase
        return stretch, laws

    def _store_loads(self, span: slice, patch: Patch, operator: Operator, motion: Array) -> None:
        functions = outline_functions(patch.degree)
        no_rows = np.empty((len(patch.elements), len(functions.odd)), np.int64)
        loads = patch.with_functions(functions, no_rows).loads((operator, motion)).transpose(3, 2, 0, 1)
        self.corners[patch.elements, ..., span] = loads[:, :3]
        wall_of = self._wall_of[patch.elements]
        element, side = np.nonzero(wall_of >= 0)
        per_side = patch.degree - 1
        of_walls = loads[element[:, None], 3 + per_side * side[:, None] + np.arange(per_side)]
        self.modes[wall_of[element, side], :per_side, :, span] = of_walls


def _by_stretch(f: Strains, motion: Array) -> Array:
    """(2, 2, entries). A stretch changes all areas alike, which leaves means as they are."""
    weights = f.patch.weights
    by_stretch = (motion[:, GRADIENT] @ weights).reshape(-1, 2, 2)
    has_levers = motion.shape[1] > LEVER.start
    if has_levers:
        by_stretch += motion[:, LEVER] @ (f.y * weights).T
    return by_stretch.transpose(1, 2, 0)
