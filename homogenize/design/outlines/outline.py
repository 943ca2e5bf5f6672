"""The loops of a whole design, their corners as flat arrays, and their motion along the normals."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from meshing.support import Array

from .loops import Loop
from .symmetry import Images, Symmetry

# The finest detail is the least width, but within these shares of the cell's length. A finer one takes more corners.
_DETAILS = (0.01, 0.03)
# A loop that is shorter than so many details is dropped, as it is about to vanish.
_SHORTEST_LOOP = 4.5


@dataclass(frozen=True, eq=False)
class Outline:
    """`pores` have the solid on their left, and `borders` the second material, which the pores are painted over.

    Without borders, `is_second` says whether that material is everywhere. Lengths are in units of the cell's.
    """

    symmetry: Symmetry
    width: float
    pores: list[Loop]
    borders: list[Loop]
    is_second: bool = False
    # Those of the pores' corners and of the borders', if they are known from before a move.
    _images: list[Images] | None = None

    @property
    def detail(self) -> float:
        return float(np.clip(self.width, *_DETAILS))

    @cached_property
    def loops(self) -> list[Loop]:
        return [*self.pores, *self.borders]

    @cached_property
    def counts(self) -> Array:
        return np.array([len(loop.points) for loop in self.loops], int)

    @cached_property
    def loop_of(self) -> Array:
        """By corner."""
        return np.repeat(np.arange(len(self.loops)), self.counts)

    @cached_property
    def points(self) -> Array:
        return np.concatenate([np.empty(0, complex), *(loop.points for loop in self.loops)])

    @cached_property
    def sides(self) -> Array:
        """From each corner to the `following` one."""
        return np.concatenate([np.empty(0, complex), *(loop.sides for loop in self.loops)])

    @cached_property
    def following(self) -> Array:
        following = np.arange(len(self.points)) + 1
        following[np.cumsum(self.counts) - 1] -= self.counts
        return following

    @cached_property
    def preceding(self) -> Array:
        return np.argsort(self.following)

    @cached_property
    def normals(self) -> Array:
        """By corner: the unit vector that halves its angle, into the region on the left."""
        headings = self.sides / np.abs(self.sides)
        mean = headings + headings[self.preceding]
        return 1j * mean / np.abs(mean)

    @cached_property
    def is_of_pore(self) -> Array:
        return self.loop_of < len(self.pores)

    def _by_kind(self, values: Array) -> list[Array]:
        return np.split(values, [np.count_nonzero(self.is_of_pore)])

    @cached_property
    def images(self) -> list[Images]:
        return self._images or [self.symmetry.images(kind) for kind in self._by_kind(self.fractions)]

    @cached_property
    def fractions(self) -> Array:
        return self.symmetry.fractions_of(self.points)

    @cached_property
    def orbit(self) -> Array:
        """By corner: the variable that moves it, and all its images."""
        of_pores, of_borders = (images.orbit for images in self.images)
        return np.append(of_pores, of_pores.max(initial=-1) + 1 + of_borders)

    @cached_property
    def representatives(self) -> Array:
        """One corner of each orbit."""
        return np.unique(self.orbit, return_index=True)[1]

    @property
    def variable_count(self) -> int:
        return int(self.orbit.max(initial=-1)) + 1

    def moved(self, step: Array) -> "Outline":
        """`step` has a distance along the normals for each variable."""
        fractions = self.symmetry.fractions_of(self.points + step[self.orbit] * self.normals)
        exact = [images.symmetric(kind) for images, kind in zip(self.images, self._by_kind(fractions))]
        points = self.symmetry.points_at(np.concatenate(exact))
        spans = pairwise([0, *np.cumsum(self.counts)])
        loops = [Loop(points[start:stop], loop.wrap) for loop, (start, stop) in zip(self.loops, spans)]
        return replace(self, pores=loops[: len(self.pores)], borders=loops[len(self.pores) :], _images=self.images)

    def resampled(self, is_dense: bool = False) -> "Outline":
        """With new corners, and without tiny loops. One that `is_dense` has points enough to need no spline."""

        def anew(loops: list[Loop]) -> list[Loop]:
            kept = [loop for loop in loops if loop.length > _SHORTEST_LOOP * self.detail]
            return [(loop if is_dense else loop.smoothed()).resampled(self.symmetry, self.detail) for loop in kept]

        fresh = Outline(self.symmetry, self.width, anew(self.pores), anew(self.borders), self.background_is_second)
        return fresh.moved(np.zeros(fresh.variable_count))

    @property
    def background_is_second(self) -> bool:
        """It is the first material outside of bands, and otherwise what lies outside of the largest border."""
        if not self.borders:
            return self.is_second
        if any(loop.wrap for loop in self.borders):
            return False
        return max((loop.area for loop in self.borders), key=abs) < 0
