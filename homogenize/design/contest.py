"""Many starts, of which fewer go on after each stage: as densities first, and then as real outlines."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from homogenize.interface import Result
from meshing.support import Array, InputError

from .densities import GreyCell, Grid, Layout, Sample, Stage
from .goals import Assessment, Goal, Limit, Quantity
from .outlines import RTOL, Contours, Outline, Shape, Shaper, Symmetry

# The constants of this file were set with benchmarks/topology.py. More starts and steps give better cells, later.
# The filter's radius in least widths; and, in lengths of the cell, its least and its greatest.
_RADIUS = 3
_RADII = (0.06, 0.15)
# The grid's spacing in radii, and that of the grid on which outlines are traced.
_SPACING = 0.52
_FINE_SPACING = 0.15
# Starts are noise of this deviation about one half. They take these wavelengths in turn, in lengths of the cell.
_NOISE = 0.35
_WAVELENGTHS = (1.0, 0.6, 0.4)
# By round: how many take part, and their stages.
_ROUNDS = (
    (12, [Stage(20, 2, 20)]),
    (6, [Stage(15, 2, 30), Stage(15, 4, 30)]),
    (4, [Stage(15, 8, 30), Stage(15, 16, 30)]),
)
# Likewise for outlines, with their numbers of steps.
_HEATS = ((3, 12), (1, 36))
# A field is traced at these levels. The lower ones keep hinges that were grey.
_LEVELS = (0.5, 0.45, 0.4)
# A contestant within this share of its limits counts as keeping them.
_NEAR = 0.01
# Densities keep this share of the stiffness of one bar of the least width, in every direction.
_LEAST_BAR = 0.5
# An expansion below this share of the materials' has vanished, and its design is solved to the looser tolerance.
_VANISHING = 1e-3
_LOOSE_RTOL = 1e-3


class Contest:
    """`width` is in lengths of the cell. It is a `Search`."""

    way_out: ClassVar[str] = "relax the limit, or try another symmetry, seed or min_width"

    def __init__(self, symmetry: Symmetry, width: float, sample: Sample, shaper: Shaper, seed: int) -> None:
        self.symmetry = symmetry
        self.width = width
        self.sample = sample
        self.shaper = shaper
        self.seed = seed
        self.record = shaper.record
        self.solver = shaper.solver
        # The best first, as of the last round that each took part in.
        self._layouts: list[Layout] = []

    @property
    def _goal(self) -> Goal:
        return self.record.goal

    @property
    def _radius(self) -> float:
        return float(np.clip(_RADIUS * self.width, *_RADII))

    def run(self) -> None:
        self._lay_out()
        shapes = self._traced(_HEATS[0][0])
        for count, steps in _HEATS:
            shapes = [self.shaper.improved(shape, steps) for shape in shapes[:count]]
            shapes.sort(key=lambda shape: self._standing(shape.assessment))
        self.shaper.corrected(shapes[0])

    def settle(self) -> None:
        """After an interruption: a real cell from the best densities so far, if there is none yet."""
        self._layouts = [layout for layout in self._layouts if layout.assessment]
        if self.record.best is None and self._layouts:
            self._sort_layouts()
            with suppress(InputError):
                self._traced(1)

    def last_rtol(self) -> float:
        """A solve holds beta and alpha to a share of themselves. If they vanish, that refines all far past RTOL."""
        assert self.record.best is not None
        if not {"alpha", "beta"} & set(self.solver.only or ()):
            return RTOL
        matrices = self.solver.solve(self.record.best.trial, _LOOSE_RTOL)[0].solution.matrices
        expansion = np.abs(matrices["beta"]).max() / matrices["C"].max()
        return _LOOSE_RTOL if expansion < _VANISHING * self.sample.least_expansion else RTOL

    def _lay_out(self) -> None:
        grid = Grid(self.symmetry, _SPACING * self._radius, self._radius)
        cell = GreyCell(grid, self.sample, self._guarded_goal())
        random = np.random.default_rng(self.seed)
        count = len(self.shaper.names)
        wavelengths = np.resize(_WAVELENGTHS, _ROUNDS[0][0])
        self._layouts = [
            Layout(cell, np.clip(0.5 + _NOISE * grid.noise(count, one, random), 0, 1)) for one in wavelengths
        ]
        for count, stages in _ROUNDS:
            for layout in self._layouts[:count]:
                for stage in stages:
                    layout.advance(stage, self._note)
            self._sort_layouts(count)

    def _sort_layouts(self, count: int | None = None) -> None:
        self._layouts[:count] = sorted(self._layouts[:count], key=lambda layout: self._standing(layout.assessment))

    def _note(self, values: Array) -> None:
        self.record.note("densities", values[: 1 + len(self._goal.limits)])

    def _guarded_goal(self) -> Goal:
        """The user's, with a load path in every direction; and, if it has no objective, as stiff as can be."""
        goal = self._goal
        softest = float(self.sample.template.phases.C[:, [0, 1], [0, 1]].min())
        least = _LEAST_BAR * min(self.width, _RADII[0]) * softest
        path = Limit(Quantity(partial(_log_of_path_stiffness, least), "the load path"), 0, np.inf)
        goal = replace(goal, limits=[*goal.limits, path])
        return (
            goal if goal.objective else replace(goal, objective=Quantity(_log_of_stiffness, "the stiffness"), sense=-1)
        )

    def _standing(self, assessment: Assessment | None) -> tuple[float, float]:
        assert assessment is not None and self.record.weights is not None
        # All are measured with one set of weights. The load path's is that of its logarithm.
        weights = np.append(self.record.weights, 1.0)[: len(assessment.goal.limits)]
        distance = float(np.linalg.norm(assessment.goal.misses(assessment.values) / weights))
        return max(distance, _NEAR), assessment.cost

    def _traced(self, count: int) -> list[Shape]:
        """Of so many of the best layouts that give a cell."""
        grid = Grid(self.symmetry, _FINE_SPACING * self._radius, self._radius)
        contours = Contours(self.symmetry, grid.shape)
        shapes = []
        for with_bars in (False, True):
            for layout in self._layouts:
                shape = self._likest(layout, grid, contours, with_bars)
                if shape is not None:
                    shapes.append(shape)
                if len(shapes) == count:
                    return shapes
            if shapes:
                return shapes
        raise InputError("no layout could be drawn with this min_width", "make it smaller, or try another seed")

    def _likest(self, layout: Layout, grid: Grid, contours: Contours, with_bars: bool) -> Shape | None:
        """Of its outlines at several levels, the one whose quantities are nearest to those of the densities."""
        solid, *second = grid.taken_from(layout.fields)
        if with_bars:
            solid = np.maximum(solid, self._bars(grid))
        borders = contours.loops(second[0] - 0.5) if second else []
        is_second = bool(second and second[0].mean() > 0.5)
        shapes = []
        for level in _LEVELS:
            pores = contours.pores(solid - level)
            if pores is not None:
                shapes.append(self.shaper.traced(Outline(self.symmetry, self.width, pores, borders, is_second)))
        return min(filter(None, shapes), key=partial(_unlikeness, layout), default=None)

    def _bars(self, grid: Grid) -> Array:
        """A field that is above one half on bars along the cell's edges, and along their images."""
        fractions = grid.fractions @ self.symmetry.operations[:, None]
        heights = 1 / np.linalg.norm(np.linalg.inv(self.symmetry.lattice), axis=0)
        distances = (np.abs(fractions - np.rint(fractions)) * heights).min(axis=(0, -1))
        return grid.symmetric(1 - distances / max(self.width, self._radius / 2))


def _unlikeness(layout: Layout, shape: Shape) -> float:
    assert layout.assessment is not None
    # Without an objective of the user's, that of the densities has no counterpart.
    kept = slice(0 if shape.assessment.goal.objective else 1, len(shape.assessment.values))
    return float(
        np.linalg.norm(
            (shape.assessment.values[kept] - layout.assessment.values[kept]) / layout.assessment.scales[kept]
        )
    )


def _log_of_path_stiffness(least: float, result: Result) -> float:
    """C_ikjk is singular exactly if no solid runs through in some direction."""
    return -float(np.log(least * np.trace(np.linalg.inv(np.einsum("ikjk->ij", result.C)))))  # type: ignore[arg-type]


def _log_of_stiffness(result: Result) -> float:
    return float(np.linalg.slogdet(result._needed("C"))[1])
