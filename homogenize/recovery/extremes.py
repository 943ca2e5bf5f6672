"""What a search for the extreme values of a field has found, and the doubts that go with it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from meshing.mesh import as_pairs
from meshing.support import MOST_NAMED, Array, InputError, checks, place

from .maxima import opposite
from .quantities import Quantity
from .refining import DEFAULT_RTOL
from .sites import KINDS, TRACED

# Tighter tolerances drown in the round-off of derivatives.
_LEAST_RTOL = 1e-8
# Of the size of the cell. Smaller discs drown in the round-off of positions.
_LEAST_RADIUS = 1e-7
# Of the largest component in a phase: a smaller peak is held to the tolerance of this one.
_LEAST_PEAK = 0.01
# The same for a least or a greatest value, which is often zero.
_LEAST_END = 0.1
# Of a temperature: a smaller range is held to the tolerance of this one.
_LEAST_RANGE = 1e-3
# Of the tolerance: where a positive and a negative extreme agree so well, as by symmetry, the peak is the positive one.
_TIE = 0.3
ROUGH = (
    "delta_T or the source varies too fast for the nodes at which the part samples it. "
    "Solve with a tighter rtol, or give Part a small size"
)


@dataclass(frozen=True, eq=False)
class Question:
    """The peak of a quantity; or with `both_ends`, its least and greatest values. Without `rtol` none is refined."""

    quantity: Quantity
    both_ends: bool
    radius: float | None
    rtol: float | None

    @classmethod
    def checked(cls, quantity: Quantity, both_ends: bool, radius: Any, rtol: Any, is_adaptive: bool) -> "Question":
        """From a user's arguments. What `is_adaptive` has a tolerance by default."""
        radius = None if radius is None else checks.positive(radius, "radius")
        if rtol is None:
            return cls(quantity, both_ends, radius, DEFAULT_RTOL if is_adaptive else None)
        rtol = checks.positive(rtol, "rtol")
        if not _LEAST_RTOL <= rtol < 1:
            raise InputError(f"rtol must be at least {_LEAST_RTOL:g} and below 1, got {rtol:g}")
        return cls(quantity, both_ends, radius, rtol)

    def check_radius(self, length: float) -> None:
        """Against that of the cell."""
        if self.radius and self.radius < _LEAST_RADIUS * length:
            raise InputError(f"radius={self.radius:g} is too small for a cell of this size", "leave it out")

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for equal questions."""
        return self.quantity.name, self.quantity.channel, self.both_ends, self.radius, self.rtol

    @property
    def tolerance(self) -> float:
        """What counts as a difference. A loose `rtol` hides no singular point."""
        return min(self.aim, DEFAULT_RTOL)

    @property
    def aim(self) -> float:
        """The relative error that a search works to, on a fixed mesh too."""
        return self.rtol or DEFAULT_RTOL

    def scales(self, levels: Array, largest: Array, highs: Array) -> Array:
        """What the tolerances of `levels` are relative to. `largest` is by phase: the size of any component."""
        scales = np.maximum(np.abs(levels), (_LEAST_END if self.both_ends else _LEAST_PEAK) * largest)
        if self.quantity.source != "temperature":
            return scales
        # Its zero is arbitrary.
        return np.clip(highs.max(axis=1).sum(), _LEAST_RANGE * scales, scales)

    def levels(self, highs: Array) -> Array:
        """By side: the value that it must pass to change the answer."""
        return highs if self.both_ends else np.maximum(highs, opposite(highs))


@dataclass(frozen=True, eq=False)
class Extremes:
    """Arrays are by side and by phase of `names`.

    Attributes
    ----------
    highs, positions : the greatest values, and the complex points where they lie.
    reach, kinds, sites : the value that a singular point would give on a far finer mesh, or −∞; its kind and position.
    shortfall : the estimated relative error where that is past the tolerance, or zero.
    blurred : what the value may be for the errors of the loads, where those are past the tolerance; or −∞.
    """

    names: tuple[str, ...]
    highs: Array
    positions: Array
    reach: Array
    kinds: Array
    sites: Array
    shortfall: Array
    blurred: Array

    @classmethod
    def regular(cls, names: Sequence[str], highs: Array, positions: Array) -> "Extremes":
        shape = highs.shape
        no_sites = np.full(shape, -np.inf), np.zeros(shape, np.int64), np.zeros(shape, complex)
        return cls(tuple(names), highs, positions, *no_sites, np.zeros(shape), np.full(shape, -np.inf))

    def for_phases(self, names: Sequence[str]) -> "Extremes":
        """With other phases, which have no values yet if they are new."""
        shape = (len(self.highs), len(names))
        other = Extremes.regular(names, np.full(shape, -np.inf), np.zeros(shape, complex))
        own = {name: column for column, name in enumerate(self.names)}
        shared = [column for column, name in enumerate(names) if name in own]
        for field in fields(self)[1:]:
            getattr(other, field.name)[:, shared] = getattr(self, field.name)[:, [own[names[k]] for k in shared]]
        return other

    def merged(self, other: "Extremes") -> "Extremes":
        """With those of another region, for its own phases."""
        other = other.for_phases(self.names)
        is_higher = other.highs > self.highs
        is_sharper = other.reach > self.reach
        return Extremes(
            self.names,
            np.maximum(self.highs, other.highs),
            np.where(is_higher, other.positions, self.positions),
            np.maximum(self.reach, other.reach),
            np.where(is_sharper, other.kinds, self.kinds),
            np.where(is_sharper, other.sites, self.sites),
            np.maximum(self.shortfall, other.shortfall),
            np.maximum(self.blurred, other.blurred),
        )

    def is_singular(self, question: Question) -> Array:
        """By side and phase: whether a singular point decides the answer that it belongs to."""
        passes = self._passes(question)
        return passes if question.both_ends else passes | opposite(passes)

    def _passes(self, question: Question) -> Array:
        return (self.reach >= question.levels(self.highs)) & (self.reach > -np.inf)

    def _is_positive(self, question: Question) -> Array:
        """By channel and phase: whether the peak is the greatest value, and not the least."""
        above, below = np.split(self.highs, 2)
        return above >= below - (_TIE * question.rtol if question.rtol else 1e-9) * np.abs(below)

    def peaks(self, question: Question) -> dict[str, Any]:
        above, below = np.split(self.highs, 2)
        return question.quantity.by_phase(self.names, np.where(self._is_positive(question), above, -below) + 0.0)

    def peak_positions(self, question: Question) -> dict[str, Array]:
        chosen = np.where(self._is_positive(question), *np.split(self.positions, 2))
        return dict(zip(self.names, as_pairs(question.quantity.arranged(chosen))))

    def ends(self, question: Question) -> dict[str, tuple[Any, Any]]:
        above, below = np.split(self.highs, 2)
        least = question.quantity.by_phase(self.names, 0.0 - below)
        greatest = question.quantity.by_phase(self.names, above + 0.0)
        return {name: (least[name], greatest[name]) for name in self.names}

    def doubts(self, question: Question) -> list[str]:
        """Why the answer is no result, or falls short of its tolerance."""
        subject = f"{'an extreme' if question.both_ends else 'the peak'} of {question.quantity.name}"
        doubts = []
        spots = self._singular_spots(question)
        if spots:
            way_out = "a larger radius=" if question.radius else "radius="
            is_traced = (self.kinds[self._passes(question)] == KINDS.index(TRACED)).all()
            cause = "Pixels do not fix a curvature" if is_traced else "The field is singular there"
            doubts.append(
                f"{subject} depends on the mesh, and grows as that is refined: {spots}. "
                f"{cause}: give {way_out} for its mean over a disc"
            )
        if self.shortfall.any():
            doubts.append(
                f"{subject} has an estimated error of {self.shortfall.max():.2g}, short of rtol={question.rtol:g}: "
                "refinement has reached its limit of unknowns or of steps, or that of double precision"
            )
        levels = question.levels(self.highs)
        is_blurred = (self.blurred > levels + question.tolerance * np.abs(levels)) & ~self.is_singular(question)
        if is_blurred.any():
            gap = (self.blurred[is_blurred] - levels[is_blurred]).max()
            doubts.append(f"{subject} may be off by {gap:.2g} or more: {ROUGH}")
        return doubts

    def _singular_spots(self, question: Question) -> str:
        """Such as "that of 'matrix' lies at a clamp, at (0, 1)", once for each phase."""
        reach = np.where(self._passes(question), self.reach, -np.inf)
        phases = np.flatnonzero((reach > -np.inf).any(axis=0))
        spots = [
            f"that of {self.names[phase]!r} lies at {KINDS[self.kinds[side, phase]]}, "
            f"at {place(self.sites[side, phase])}"
            for side, phase in zip(reach[:, phases].argmax(axis=0), phases[:MOST_NAMED])
        ]
        if len(phases) > MOST_NAMED:
            spots.append(f"and those of {len(phases) - MOST_NAMED} more phases")
        return "; ".join(spots)
