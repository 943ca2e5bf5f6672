"""Many starts, of which fewer go on after each stage: as densities first, and then as real outlines."""

import itertools
from contextlib import suppress
from typing import ClassVar

import numpy as np

from meshing.support import Array, InputError

from .densities import GreyCell, Grid, Layout, Sample, Stage, guarded
from .outlines import RTOL, Shape, Shaper, Symmetry
from .tracing import Tracer

# The constants of this file were set with benchmarks/topology.py. More starts and steps give better cells, later.
# The filter's radius in least widths; and, in lengths of the cell, its least and its greatest.
_RADIUS = 3
_RADII = (0.06, 0.15)
# The grid's spacing in radii.
_SPACING = 0.52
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
# A contestant within this share of its limits counts as keeping them.
_NEAR = 0.01
# An expansion below this share of the materials' has vanished, and its design is solved to the looser tolerance.
_VANISHING = 1e-3
_LOOSE_RTOL = 1e-3


class Contest:
    """`width` is in lengths of the cell. It is a `Search`."""

    way_out: ClassVar[str] = "relax the limit, or try another symmetry, seed or min_width"

    def __init__(self, symmetry: Symmetry, width: float, sample: Sample, shaper: Shaper, seed: int) -> None:
        self.record = shaper.record
        self.solver = shaper.solver
        self._sample = sample
        self._shaper = shaper
        radius = float(np.clip(_RADIUS * width, *_RADII))
        self._tracer = Tracer(symmetry, width, radius, shaper)
        goal = guarded(self.record.goal, sample.template.phases, min(width, _RADII[0]))
        cell = GreyCell(Grid(symmetry, _SPACING * radius, radius), sample, goal)
        # The best first, as of the last round that each took part in.
        self._layouts = _starts(cell, len(shaper.names), seed)

    def run(self) -> None:
        for count, stages in _ROUNDS:
            entrants = self._layouts[:count]
            for layout, stage in itertools.product(entrants, stages):
                layout.advance(stage, self._note)
            self._layouts[:count] = sorted(entrants, key=self._standing)
        shapes = self._tracer.shapes(self._layouts, _HEATS[0][0])
        for count, steps in _HEATS:
            shapes = sorted((self._shaper.improved(shape, steps) for shape in shapes[:count]), key=self._standing)
        self._shaper.corrected(shapes[0])

    def settle(self) -> None:
        """A real cell from the best densities so far, if there is none yet."""
        if self.record.best is None:
            begun = [layout for layout in self._layouts if layout.assessment]
            with suppress(InputError):
                self._tracer.shapes(sorted(begun, key=self._standing), 1)

    def last_rtol(self) -> float:
        """A solve holds beta and alpha to a share of themselves. If they vanish, that refines all far past RTOL."""
        assert self.record.best is not None
        if not {"alpha", "beta"} & set(self.solver.only or ()):
            return RTOL
        matrices = self.solver.solve(self.record.best.trial, _LOOSE_RTOL)[0].solution.matrices
        expansion = np.abs(matrices["beta"]).max() / matrices["C"].max()
        return _LOOSE_RTOL if expansion < _VANISHING * self._sample.least_expansion else RTOL

    def _note(self, values: Array) -> None:
        self.record.note("densities", values[: 1 + len(self.record.goal.limits)])

    def _standing(self, contestant: Layout | Shape) -> tuple[float, float]:
        assessment = contestant.assessment
        assert assessment is not None and self.record.weights is not None
        # All are measured with one set of weights. The load path's is that of its logarithm.
        weights = np.append(self.record.weights, 1.0)[: len(assessment.goal.limits)]
        distance = float(np.linalg.norm(assessment.goal.misses(assessment.values) / weights))
        return max(distance, _NEAR), assessment.cost


def _starts(cell: GreyCell, materials: int, seed: int) -> list[Layout]:
    random = np.random.default_rng(seed)
    noises = [cell.grid.noise(materials, wavelength, random) for wavelength in np.resize(_WAVELENGTHS, _ROUNDS[0][0])]
    return [Layout(cell, np.clip(0.5 + _NOISE * noise, 0, 1)) for noise in noises]
