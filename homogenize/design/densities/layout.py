"""A layout of densities on its way from noise to black and white."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from homogenize.design.goals import Assessment
from meshing.support import Array

from .asymptotes import Asymptotes
from .grey import GreyCell


class Stage(NamedTuple):
    """So many steps, with this sharpness of the projection, and this `most_pull` of `Asymptotes.step`."""

    steps: int
    sharpness: float
    most_pull: float


@dataclass(eq=False)
class Layout:
    """`variables` is (materials, rows, columns). They are filtered, and then projected towards 0 and 1."""

    cell: GreyCell
    variables: Array
    assessment: Assessment | None = None

    def __post_init__(self) -> None:
        self._asymptotes: Asymptotes | None = None

    @property
    def fields(self) -> Array:
        return self.cell.grid.filtered(self.variables)

    def advance(self, stage: Stage, note: Callable[[Array], None]) -> None:
        """`note` is told the values of each step."""
        for _ in range(stage.steps):
            self.assessment, slopes = self._assessed(stage.sharpness)
            note(self.assessment.values)
            goal = self.assessment.goal
            slopes[0] *= goal.sense
            limited = self.assessment.values[1:]
            x = self.variables.ravel()
            self._asymptotes = self._asymptotes or Asymptotes(len(x), len(limited))
            step = self._asymptotes.step(x, slopes, goal.lows - limited, goal.highs - limited, stage.most_pull)
            self.variables = self.cell.grid.symmetric((x + step).reshape(self.variables.shape))

    def _assessed(self, sharpness: float) -> tuple[Assessment, Array]:
        grid = self.cell.grid
        steep = np.tanh(sharpness * (grid.at_triangles(self.fields) - 0.5))
        span = 2 * np.tanh(sharpness / 2)
        assessment, slopes = self.cell.assessed(np.clip(0.5 + steep / span, 0, 1))
        by_fields = grid.from_triangles(slopes * sharpness * (1 - steep**2) / span)
        return assessment, grid.symmetric(grid.filtered(by_fields)).reshape(len(slopes), -1)
