"""From layouts of densities to real outlines that have been solved."""

from collections.abc import Sequence
from functools import partial
from itertools import islice

import numpy as np

from meshing.support import Array, InputError

from .densities import Grid, Layout
from .outlines import Contours, Outline, Shape, Shaper, Symmetry

# The spacing of the grid on which outlines are traced, in radii of the filter.
_SPACING = 0.15
# A field is traced at these levels. The lower ones keep hinges that were grey.
_LEVELS = (0.5, 0.45, 0.4)


class Tracer:
    """The least `width` and the filter's `radius` are in lengths of the cell."""

    def __init__(self, symmetry: Symmetry, width: float, radius: float, shaper: Shaper) -> None:
        self._symmetry = symmetry
        self._width = width
        self._shaper = shaper
        self._grid = Grid(symmetry, _SPACING * radius, radius)
        self._contours = Contours(symmetry, self._grid.shape)

    def shapes(self, layouts: Sequence[Layout], count: int) -> list[Shape]:
        """Of the first so many layouts that give a cell. If none runs through in both directions, bars are added."""
        for floor in (np.zeros(self._grid.shape), self._bars()):
            shapes = filter(None, (self._likest(layout, floor) for layout in layouts))
            found = list(islice(shapes, count))
            if found:
                return found
        raise InputError("no layout could be drawn with this min_width", "make it smaller, or try another seed")

    def _likest(self, layout: Layout, floor: Array) -> Shape | None:
        """Of its outlines at several levels, the one whose quantities are nearest to those of the densities."""
        solid, *second = self._grid.taken_from(layout.fields)
        borders = self._contours.loops(second[0] - 0.5) if second else []
        is_second = bool(second and second[0].mean() > 0.5)
        shapes = []
        for level in _LEVELS:
            pores = self._contours.pores(np.maximum(solid, floor) - level)
            if pores is not None:
                shapes.append(self._shaper.traced(Outline(self._symmetry, self._width, pores, borders, is_second)))
        return min(filter(None, shapes), key=partial(_unlikeness, layout), default=None)

    def _bars(self) -> Array:
        """A field that is above one half on bars along the cell's edges, and along their images."""
        fractions = self._grid.fractions @ self._symmetry.operations[:, None]
        distances = (np.abs(fractions - np.rint(fractions)) * self._symmetry.heights).min(axis=(0, -1))
        return self._grid.symmetric(1 - distances / max(self._width, self._grid.radius / 2))


def _unlikeness(layout: Layout, shape: Shape) -> float:
    grey = layout.assessment
    real = shape.assessment
    assert grey is not None
    # The guards of the densities have no counterparts: their last limit, and an objective that is not the user's.
    kept = slice(0 if real.goal.objective else 1, len(real.values))
    return float(np.linalg.norm((real.values[kept] - grey.values[kept]) / grey.scales[kept]))
