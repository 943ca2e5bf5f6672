"""Reading a solved part: its cells are read in turn, as submodels, until none that is left can pass what was found."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from homogenize.parts.fields import Contender, Screening, State, Walls
from homogenize.parts.tiling import UnitCell
from homogenize.recovery import (
    DEFAULT_RTOL,
    Extremes,
    PointValues,
    Quantity,
    Question,
    find_extremes,
    locking,
    phase_means,
    values_at,
)
from homogenize.results import Source
from meshing.mesh import Mesh
from meshing.support import Array, warn

from .conditions import Conditions
from .excerpt import Excerpt
from .fine_loads import hidden_peaks
from .submodel import Submodel

_MAX_DOFS = 2_000_000
# Of the peak: the search may skip cells that pass it by less, or by less than the error of the solve.
_LEAST_SLACK = 1e-7
# Of the tolerance: a cell that cannot pass the peak by more is not solved again. The rest is for the submodels.
_SHARE_FOR_SKIPPING = 0.3
# One peak takes so many submodels at most.
_MOST_SUBMODELS = 100
# Until it is known better, an extreme is taken to lie no more than this share below that of the part's own mesh.
_FIRST_DROP = 0.1
# Between two cells with one mesh, the exact fields differ by what the solved ones do, to within this share.
_DOUBT_OF_DIFFERENCE = 0.25
# After so many submodels, others are taken to gain no more than twice what those did; but this share of the allowance.
_LEARNED_AFTER = 4
_LEAST_ALLOWANCE = 0.1
# A cell of so few elements is read as a whole, and a larger one only where it may hold an extreme.
_SMALL_CELL = 1500
# A submodel has the error of the part's solve on its cut, so it holds no tolerance below this multiple of that.
_LEAST_TOLERANCE_RATIO = 3


class Reader:
    """`rtol` is that of the part's meshes, or None if they are fixed. `error` is that of its solve on them."""

    def __init__(self, state: State, conditions: Conditions, rtol: float | None, error: float | None) -> None:
        self.state = state
        self.rtol = rtol
        self._conditions = conditions
        self._slack = max(_LEAST_SLACK, error or 0)

    def submodel(
        self, cell: int, core: Array | None = None, radius: float | None = None, *, is_solved: bool
    ) -> Submodel:
        """Around some elements of a cell, or all. One that `is_solved` again can be refined."""
        if core is None:
            ((family, _, _),) = self.state.by_family(np.array([cell]))
            core = family.elements
        submodel = Submodel(self.state, Excerpt(self.state, self._conditions, cell, core, radius or 0, is_solved))
        return submodel.with_higher_degrees(_MAX_DOFS) if is_solved else submodel

    def extremes(self, question: Question, cell: int | None = None) -> Extremes:
        """In one cell, or in all."""
        question.check_radius(self.state.domain.arrangement.length)
        if question.quantity.source not in self.state.physics.fields:
            question = replace(question, rtol=None)
        slack = self._slack if question.rtol is None else _SHARE_FOR_SKIPPING * question.rtol
        hidden = hidden_peaks(self.state, self._conditions, question) if question.rtol else {}
        if cell is not None:
            hidden = {own: gains for own, gains in hidden.items() if own == cell}
        screening = Screening(self.state, question, self._slack, cell, hidden)
        return _Contest(self, question, screening, slack).run()

    def doubts(self, quantity: Quantity, cell: int | None = None) -> list[str]:
        """Whether the part's own mesh locks: in one cell, or in that with the most energy."""
        if quantity.source != "stress" or not self.state.physics.has_incompressible_phase:
            return []
        cell = int(self.state.energies().argmax()) if cell is None else cell
        way_out = "read them with peak" if self.rtol else "give Part a Cell without a size"
        return locking(self.submodel(cell, is_solved=False), f"refine it, or {way_out}")


class _Contest:
    """`_found` holds what the submodels so far have given."""

    def __init__(self, reader: Reader, question: Question, screening: Screening, slack: float) -> None:
        self._reader = reader
        self._question = question
        self._screening = screening
        shape = screening.highs.shape
        self._found = Extremes.regular(screening.names, np.full(shape, -np.inf), np.zeros(shape, complex))
        self._first_levels = question.levels(screening.highs)
        largest = np.abs(screening.highs).max(axis=0)
        self._scales = question.scales(self._first_levels, largest, screening.highs) + 1e-300
        self._slack = slack * self._scales
        # By mesh: each cell that was read, its elements that were, and what these held at most.
        self._read: dict[UnitCell, list[tuple[Contender, Array, Array]]] = {}
        self._gains: list[float] = []

    def run(self) -> Extremes:
        floors = self._first_levels - _FIRST_DROP * np.abs(self._first_levels)
        self._sweep(floors)
        if (self._question.levels(self._found.highs) < floors).any():
            self._sweep(np.minimum(floors, self._question.levels(self._found.highs)))
        return self._found

    def _sweep(self, floors: Array) -> None:
        """Read the contenders, the highest first, while any can pass both the `floors` and what was found."""
        contenders = self._screening.contenders(floors)
        while contenders:
            levels = np.maximum(self._question.levels(self._found.highs) + self._slack, floors)
            # A singular peak has no value to improve on. It is still to be named in the cell where it is highest.
            levels = np.where(self._found.is_singular(self._question), np.maximum(levels, self._first_levels), levels)
            excesses = [self._excess(contender, levels) for contender in contenders]
            left = [(own, excess) for own, excess in zip(contenders, excesses) if (excess >= 0).any()]
            contenders = [own for own, _ in left]
            if len(self._gains) >= _MOST_SUBMODELS and left:
                self._give_up(max(excess.max() for _, excess in left))
                return
            if left:
                best, excess = max(left, key=lambda pair: self._rank(*pair))
                self._read_cell(best, np.flatnonzero((excess >= 0).any(axis=0)))

    def _rank(self, contender: Contender, excess: Array) -> float:
        columns = contender.columns
        return float(((contender.highs - self._first_levels[:, columns]) / self._scales[:, columns])[excess >= 0].max())

    def _excess(self, contender: Contender, levels: Array) -> Array:
        """(sides, elements): by what share the exact field may pass the `levels`."""
        share = 1.0
        if len(self._gains) >= _LEARNED_AFTER:
            share = min(1.0, max(_LEAST_ALLOWANCE, 2 * max(self._gains)))
        # A phase whose peak is singular gains nothing from more such points.
        is_open = ~self._found.is_singular(self._question)[:, contender.columns]
        bounds = contender.highs + share * contender.allowance + is_open * contender.hidden
        for other, core, most in self._read.get(contender.unit, []):
            if other.cell == contender.cell:
                bounds[:, core] = -np.inf
                continue
            differences = contender.highs[:, core] - other.highs[:, core]
            beside = most[:, contender.columns[core]] + differences + _DOUBT_OF_DIFFERENCE * np.abs(differences)
            beside += (is_open * np.maximum(contender.hidden - other.hidden, 0))[:, core]
            bounds[:, core] = np.fmin(bounds[:, core], beside)
        return (bounds - levels[:, contender.columns]) / self._scales[:, contender.columns]

    def _read_cell(self, contender: Contender, hot: Array) -> None:
        """`hot` holds the elements that may pass what was found."""
        question = self._question
        core = np.flatnonzero(contender.highs[0] > -np.inf) if len(contender.columns) <= _SMALL_CELL else hot
        submodel = self._reader.submodel(contender.cell, core, question.radius, is_solved=question.rtol is not None)
        own = find_extremes(submodel, question, _MAX_DOFS, self._found).for_phases(self._found.names)
        self._found = self._found.merged(own)
        # Values far below the extreme were left with an error of up to half the gap.
        most = (own.highs + question.levels(self._found.highs)) / 2
        self._read.setdefault(contender.unit, []).append((contender, core, most))
        self._gains.append(self._gain(contender, core, own))

    def _gain(self, contender: Contender, core: Array, own: Extremes) -> float:
        """The largest share of its allowance that a leading value of a cell has taken."""
        solved, allowed = np.full((2, *own.highs.shape), -np.inf)
        np.maximum.at(solved.T, contender.columns[core], contender.highs.T[core])
        np.maximum.at(
            allowed.T, contender.columns[core], (contender.highs + contender.allowance + contender.hidden).T[core]
        )
        leads = (allowed >= self._question.levels(self._found.highs)) & (allowed > solved)
        return float(((own.highs[leads] - solved[leads]) / (allowed[leads] - solved[leads])).max(initial=0))

    def _give_up(self, excess: float) -> None:
        if self._question.rtol is not None and excess > (1 - _SHARE_FOR_SKIPPING) * self._question.rtol:
            np.maximum(self._found.shortfall, excess + self._question.rtol, out=self._found.shortfall)


class CellOfPart(Source):
    """Its arrays and means are those of the part's mesh. Its peaks and values at points come from submodels."""

    def __init__(self, reader: Reader, cell: int) -> None:
        self._reader = reader
        self._cell = cell
        self._walls = Walls(reader.state, np.array([cell]))
        self.quantities = reader.state.physics.quantities_in_cell()
        self.is_adaptive = reader.rtol is not None

    def mesh(self) -> Mesh:
        return self._walls.mesh

    def rows(self, name: str) -> Array:
        return self._walls.rows(name)

    def means(self, quantity: Quantity) -> dict[str, Any]:
        return phase_means([self._walls.solution], quantity, self.mesh().phase_names)

    def energy(self) -> float:
        return self._walls.energy()

    def extremes(self, question: Question) -> Extremes:
        of_part = self._reader.rtol
        least = min(_LEAST_TOLERANCE_RATIO * of_part, DEFAULT_RTOL) if of_part else np.inf
        if question.rtol is not None and question.rtol < least:
            warn(
                f"rtol={question.rtol:g} holds against the part's solution around this cell, whose own error may be "
                f"larger: solve the part with a tenth of that rtol{'' if of_part else ', from a Cell without a size'}"
            )
        return self._reader.extremes(question, self._cell)

    @cached_property
    def _submodel(self) -> Submodel:
        return self._reader.submodel(self._cell, is_solved=self.is_adaptive)

    def values(self, quantity: Quantity, points: Array) -> PointValues:
        if quantity.source not in self._reader.state.physics.fields:
            return values_at(self._walls.solution, quantity, points, None)
        return values_at(self._submodel, quantity, points, _MAX_DOFS if self.is_adaptive else None)

    def doubts(self, quantity: Quantity) -> list[str]:
        return self._reader.doubts(quantity, self._cell)
