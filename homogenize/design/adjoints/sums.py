"""Solving the adjoints of one block on its own factor, and summing the derivatives of its matrices."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from fem2d.elements import MAX_DEGREE, ON_SIDES, VECTOR, Operator, Patch, outline_functions, side_rule
from fem2d.runtime import serial_numpy
from homogenize.problems import BlockSolution
from meshing.mesh import as_pairs, edge_chords
from meshing.support import Array, check_memory

from .integrands import GRADIENT, LEVER, Integrands
from .lagrangians import OF_HIGHER_ORDER, FirstOrder, Lagrangian, Load, Means, WithLevers
from .strains import Rows, Strains, correctors_of
from .walls import Walls, steps_across_seam

# Loads, their solutions and the solver's own copy are in memory together.
_COPIES = 3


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

    @property
    def spans(self) -> list[slice]:
        """By Lagrangian: its entries."""
        return _spans(one.entries.count for one in self.lagrangians)

    def matrices(self, entries: Array) -> dict[str, Array]:
        """By name, from rows of entries."""
        found: dict[str, Array] = {}
        for lagrangian, span in zip(self.lagrangians, self.spans):
            found |= lagrangian.matrices(lagrangian.entries.unfolded(entries[:, span]))
        return found


def _spans(counts: Iterable[int]) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise(accumulate(counts, initial=0))]


def sensitivities(part: BlockSolution, names: Collection[str], walls: Walls | None, by_laws: bool) -> Sensitivities:
    """Of the first-order matrices and those in `names`: by motions if there are `walls`, and `by_laws` if asked."""
    summation = _Summation(part, names)
    # NumPy's products are small, and its threads would only contend with those of the patches.
    with serial_numpy():
        summation.solve_adjoints(lambda lagrangian, f: lagrangian.first_loads(f))
        summation.solve_adjoints(lambda lagrangian, f: lagrangian.second_loads(f))
        return summation.total(walls, by_laws)


class _Summation:
    def __init__(self, part: BlockSolution, names: Collection[str]) -> None:
        assert part.averages is not None
        self.cell = part.averages
        self.space = self.cell.space
        self.mesh = self.space.mesh
        self.rows = Rows(self.cell.block.law)
        self.nodal = correctors_of(part)
        self.means = Means.of(part, self.cell.mean_mass)
        kinds = dict.fromkeys(kind for name, kind in OF_HIGHER_ORDER.items() if name in names and name in part.matrices)
        self.lagrangians: list[Lagrangian] = [FirstOrder(self.rows, self.means, self.cell.block.tensor)]
        self.lagrangians += [kind(self.rows, self.means) for kind in kinds]
        self.adjoints = sum(lagrangian.adjoints for lagrangian in self.lagrangians)
        if self.adjoints:
            check_memory(_COPIES * 8 * 2 * self.space.size * self.adjoints, f"solving for {self.adjoints} adjoints")

    def strains(self, patch: Patch, shift: Array | float = 0.0) -> Strains:
        y = patch.positions - self.mesh.center[:, None] + shift
        return Strains(patch, self.rows, self.nodal, self.cell.block.mass, y)

    def solve_adjoints(self, loads_of: Callable[[Lagrangian, Strains], dict[str, Load]]) -> None:
        counts: dict[str, int] = {}

        def form(patch: Patch) -> dict[str, Array]:
            f = self.strains(patch)
            loads = {name: load for one in self.lagrangians for name, load in loads_of(one, f).items()}
            on_elements = {name: self._element_loads(patch, load) for name, load in loads.items()}
            counts.update({name: part.shape[1] for name, part in on_elements.items()})
            return {"loads": np.concatenate(list(on_elements.values()), axis=1)} if loads else {}

        # One substitution for all passes through the factor only once.
        loads = self.space.assemble(form).get("loads") if self.adjoints else None
        if loads is None:
            return
        (one,) = self.space.constants
        loads /= -self.mesh.cell_area
        # A stress loads no constant field, so this is −⟨f⟩.
        resultants = np.einsum("n,nif->if", one, loads)
        loads -= self.cell.w * resultants
        adjoints = self.cell.centred(self.cell.factor.solve(loads))
        for name, span in zip(counts, _spans(counts.values())):
            self.means.forces[name] = -resultants.T[span]
            self.nodal[name] = adjoints[:, :, span].copy()

    def _element_loads(self, patch: Patch, load: Load) -> Array:
        parts = [(self.rows.law.operator, load.stress), (VECTOR, load.force)]
        return patch.loads(*((op, part.reshape(-1, *part.shape[-2:])) for op, part in parts if part is not None))

    def total(self, walls: Walls | None, by_laws: bool) -> Sensitivities:
        count = sum(lagrangian.entries.count for lagrangian in self.lagrangians)
        wall_edges = np.empty(0, np.int64) if walls is None else walls.half_edges
        wall_of = np.full((len(self.mesh.phase), 3), -1)
        wall_of.flat[wall_edges] = np.arange(len(wall_edges))
        corners = np.zeros((0 if walls is None else len(wall_of), 3, 2, count))
        modes = np.zeros((len(wall_edges), MAX_DEGREE - 1, 2, count))
        laws_shape = (len(self.mesh.phase_names) if by_laws else 0, self.rows.count**2 + 1, count)

        def add_up(patches: Iterator[Patch]) -> Sensitivities:
            # Threads share the arrays by element, and each has its own sums.
            sums = Sensitivities(self.lagrangians, corners, modes, np.zeros((2, 2, count)), np.zeros(laws_shape))
            for patch in patches:
                f = self.strains(patch)
                for lagrangian, span in zip(self.lagrangians, sums.spans):
                    terms = Integrands(f, lagrangian.entries, None if walls is None else lagrangian.operator, by_laws)
                    lagrangian.add_terms(f, terms)
                    if terms.motion is not None:
                        _add_motion(sums, span, f, lagrangian.operator, terms.motion, wall_of[patch.elements])
                    if terms.laws is not None:
                        phases, by_phase = sum_by_label(self.mesh.phase[patch.elements], terms.laws.T)
                        sums.laws[phases, :, span] += by_phase
            return sums

        shares = self.space.share_out(add_up)
        if walls is not None:
            self._restore_seam(shares[0])
        total, *others = shares
        for other in others:
            total.stretch[:] += other.stretch
            total.laws[:] += other.laws
        for array in (total.corners, total.modes, total.stretch, total.laws):
            array /= self.mesh.cell_area
        return total

    def _restore_seam(self, sums: Sensitivities) -> None:
        """What moves out over the cell's edge with the lattice vector a counts at y − a. Each side brings half of

        ∫ (integrand(y − a) − integrand(y)) V · n = −∫ a · lever(y − a / 2) V · n
        """
        with_levers = [(one, span) for one, span in zip(self.lagrangians, sums.spans) if isinstance(one, WithLevers)]
        if not with_levers:
            return
        steps = steps_across_seam(self.mesh).reshape(-1, 3)
        element, side = np.nonzero(steps)
        normals = -1j * edge_chords(self.mesh)[element, side]
        degrees = self.space.layout.degrees[element]
        for degree in np.unique(degrees):
            chosen = degrees == degree
            patch = self.space.layout.patch(element[chosen], ON_SIDES)
            step = np.tile(steps[element[chosen], side[chosen]], len(side_rule().weights))
            a = as_pairs(step).T
            f = self.strains(patch, -a / 2)
            for lagrangian, span in with_levers:
                terms = Integrands(f, lagrangian.entries, lagrangian.operator, by_laws=False)
                lagrangian.add_levers(f, terms)
                assert terms.motion is not None
                jumps = -np.einsum("ocp,cp->op", terms.motion[:, LEVER], a) / 2
                np.add.at(sums.corners[..., span], patch.elements, _on_corners(jumps, side[chosen], normals[chosen]))


def _add_motion(
    sums: Sensitivities, span: slice, f: Strains, operator: Operator, motion: Array, wall_of: Array
) -> None:
    """`wall_of` is (elements of the patch, 3), with -1 for a side that is no wall."""
    patch = f.patch
    functions = outline_functions(patch.degree)
    no_rows = np.empty((len(patch.elements), len(functions.odd)), np.int64)
    loads = patch.with_functions(functions, no_rows).loads((operator, motion)).transpose(3, 2, 0, 1)
    sums.corners[patch.elements, ..., span] = loads[:, :3]
    element, side = np.nonzero(wall_of >= 0)
    by_side = loads[element[:, None], 3 + (patch.degree - 1) * side[:, None] + np.arange(patch.degree - 1)]
    sums.modes[wall_of[element, side], : patch.degree - 1, :, span] = by_side
    # A stretch changes all areas alike, which leaves means as they are.
    by_stretch = (motion[:, GRADIENT] @ patch.weights).reshape(-1, 2, 2)
    if operator.rows > LEVER.start:
        by_stretch += motion[:, LEVER] @ (f.y * patch.weights).T
    sums.stretch[..., span] += by_stretch.transpose(1, 2, 0)


def sum_by_label(labels: Array, values: Array) -> tuple[Array, Array]:
    """The labels in use, and for each the sum of its `values`, along their first axis."""
    from scipy.sparse import csc_array  # Its import would slow every start-up.

    used, row = np.unique(labels, return_inverse=True)
    picks = csc_array((np.ones(len(row)), row, np.arange(len(row) + 1)), shape=(len(used), len(row)))
    return used, (picks @ values.reshape(len(row), -1)).reshape(len(used), *values.shape[1:])


def _on_corners(values: Array, side: Array, normals: Array) -> Array:
    """(elements, 3, 2, entries): ∫ values V · n along one straight `side` of each element, for linear V.

    `values` is (entries, points of the side rule), and the complex `normals` are as long as the sides.
    """
    points, weights = side_rule()
    linear = np.column_stack([1 - points.sum(axis=1), points])
    is_on_side = np.arange(len(weights))[:, None] * 3 // len(weights) == side
    weighted = values.reshape(len(values), -1, len(side)) * (weights[:, None] * is_on_side)
    return np.einsum("oqe,qa,ei->eaio", weighted, linear, as_pairs(normals), optimize=True)
