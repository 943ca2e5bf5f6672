"""The search for the extreme values of a field in each phase: to a tolerance, or flagged where they are singular."""

from dataclasses import dataclass

import numpy as np

from fem2d.runtime import serial_numpy
from meshing.support import Array

from .discs import Discs
from .extremes import Extremes, Question
from .jumps import Jumps
from .maxima import Samples, opposite, sample, sharpen
from .quantities import CONTINUOUS
from .refining import Verdict, near_sites, refined
from .sites import KINDS, TRACED, Sites, approach_factors
from .solution import LocalSolution

# On a mesh that is read as it is, maxima are found to this share.
_EXACTLY = 1e-5
# A site that holds the peak is plainly singular if the field jumps there by this share of its value times its strength.
_PLAIN_JUMP = 0.1
# Any other site is flagged only if it stays suspect after so many refinements, each of which aims at this gain.
_CONFIRMING_STEPS = 2
_CONFIRMING_GAIN = 4
# A disc must span so many pixels to hide the waves of a traced outline.
_LEAST_PIXELS = 2
# On a fixed mesh, a disc that is so many times smaller than the element at a site sees the site as a point does.
_MOST_RADII = 4


def find_extremes(
    solution: LocalSolution, question: Question, max_dofs: int, known: Extremes | None = None
) -> Extremes:
    """What cannot pass the `known` values of other regions is neither refined nor flagged."""
    question.check_radius(solution.region.length)
    floors = -np.inf if known is None else known.for_phases(solution.region.mesh.phase_names).highs
    goal = _Peaks(question, floors)
    if question.rtol is None:
        with serial_numpy():
            return goal.judge(solution, _CONFIRMING_STEPS).findings
    verdict = refined(goal, solution, max_dofs)
    if verdict.excess > 1:
        np.maximum(verdict.findings.shortfall, verdict.excess * question.rtol, out=verdict.findings.shortfall)
    return verdict.findings


@dataclass(frozen=True, eq=False)
class _Peaks:
    question: Question
    floors: Array | float

    @property
    def rtol(self) -> float:
        return self.question.aim

    def judge(self, solution: LocalSolution, step: int) -> Verdict[Extremes]:
        search = _Search(solution, self.question, self.floors)
        found, room = search.over_discs() if self.question.radius else search.at_points()
        search.flag_traced_outlines(found)
        suspects, harmless = search.flag_sites(found, step)
        search.flag_rough_loads(found, room)
        if self.question.radius:
            # The error waves within an element, and a disc keeps the share of about one wave.
            waves = solution.region.sizes / (solution.region.layout.degrees - 1)
            room /= np.minimum(1, waves / self.question.radius) ** 2
        is_singular = found.is_singular(self.question)
        room = np.where((is_singular | search.is_zero)[:, search.phase], np.inf, room).min(axis=0)
        if is_singular.any() and np.isfinite(room).any():
            # Beside the points that a warning names, no refinement would settle the other sides either.
            room[is_singular[:, search.phase].any(axis=0) & near_sites(solution)] = np.inf
        name = self.question.quantity.source
        verdict = Verdict.of(solution, found, search.jumps, name, room, self.rtol, ignored=harmless)
        verdict.ratios[suspects] = np.maximum(verdict.ratios[suspects], _CONFIRMING_GAIN)
        return verdict


class _Search:
    """On one solution. Arrays are by side, and by phase or by element."""

    def __init__(self, solution: LocalSolution, question: Question, floors: Array | float) -> None:
        self._solution = solution
        self._region = region = solution.region
        self._question = question
        self._floors = floors
        self._outside = 0 if solution.core is None else np.where(solution.core, 0, np.inf)
        self.phase = region.mesh.phase
        self.jumps = Jumps(solution)
        self._factors = self.jumps.factors(question.quantity.source)
        self._samples: Samples = sample(solution, question.quantity)
        self._largest = np.maximum(region.greatest(self._samples.sizes - self._outside), 0)
        self._magnitudes = np.maximum(self._samples.highs, opposite(self._samples.highs))
        # Such as σ33 in plane stress.
        self.is_zero = region.greatest(self._magnitudes - self.jumps.round_off * self._factors) <= 0

    def _highs(self) -> Array:
        return self._samples.highs - self._outside

    def _levels(self, highs: Array) -> Array:
        """A phase that has no element in the core, and no value elsewhere, has nothing to pass."""
        levels = self._question.levels(np.maximum(highs, self._floors))
        return np.where(levels > -np.inf, levels, 0)

    def _scales(self, levels: Array) -> Array:
        """What tolerances are relative to."""
        return self._question.scales(levels, self._largest, self._samples.highs)

    def at_points(self) -> tuple[Extremes, Array]:
        """The extremes; and the error that each side may have in each element."""
        region = self._region
        question = self._question
        levels = self._levels(region.greatest(self._highs()))
        sharpen(self._solution, question.quantity, self._samples, levels[:, self.phase], question.rtol or _EXACTLY)
        highs = self._highs()
        holders = region.holders(highs)
        reference = np.take_along_axis(self._samples.reference, holders[..., None], axis=1)
        positions = region.positions(holders.ravel(), reference.reshape(-1, 1, 2)).reshape(holders.shape)
        found = Extremes.regular(region.mesh.phase_names, region.greatest(highs), positions)
        levels = self._levels(found.highs)
        # Far below the peak an element may be far off. It gets half the gap, as its estimate is rough too.
        gaps = (levels[:, self.phase] - highs) / 2
        return found, question.aim * self._scales(levels)[:, self.phase] + gaps

    def over_discs(self) -> tuple[Extremes, Array]:
        """As `at_points`."""
        region = self._region
        question = self._question
        assert question.radius is not None
        rtol = question.aim
        # The scales of the averages are not known yet. The mean magnitude is mostly below them.
        scales = self._scales(region.total(self._magnitudes * region.areas) / region.total(region.areas))
        for _ in range(2):
            discs = Discs(self._solution, question.quantity, question.radius, rtol * np.minimum(*np.split(scales, 2)))
            found = self._greatest_averages(discs, rtol)
            scales = self._scales(self._levels(found.highs))
            errors = np.tile(discs.error, (2, 1)) / (scales + 1e-300) * ~self.is_zero
            if (errors <= rtol).all():
                break
        if question.rtol:
            found.shortfall[errors > rtol] = errors[errors > rtol]
        room = rtol * scales[:, self.phase]
        return found, room if self._solution.trusted is None else np.where(self._solution.trusted, room, np.inf)

    def _greatest_averages(self, discs: Discs, rtol: float) -> Extremes:
        """A side whose values stay below the peak of its opposite gets no more than a lower bound."""
        bounds = self._region.greatest(self._samples.highs)
        found = Extremes.regular(self._region.mesh.phase_names, np.full_like(bounds, -np.inf), bounds * 0j)
        count = len(bounds) // 2
        for side in np.argsort(-bounds.max(axis=1), kind="stable").tolist():
            other = (side + count) % (2 * count)
            if not self._question.both_ends and (bounds[side] < (1 - rtol) * found.highs[other]).all():
                found.highs[side], found.positions[side] = -found.highs[other], found.positions[other]
            else:
                found.highs[side], found.positions[side] = discs.maxima(side % count, 1 if side < count else -1, rtol)
        return found

    def flag_sites(self, found: Extremes, step: int) -> tuple[Array, Array]:
        """Note the singular points that would pass the extremes.

        Returns the elements of those that are still to be confirmed, and of those that cannot change the answer.
        """
        region = self._region
        question = self._question
        sites = self._solution.sites.felt_at(question.rtol and question.tolerance)
        if question.radius:
            sites = sites.where((region.sizes[sites.element] > _MOST_RADII * question.radius) & (not question.rtol))
        is_continuous = question.quantity.source in CONTINUOUS
        if is_continuous:
            sites = sites.where(sites.kind == KINDS.index("a point load"))
        if not len(sites.element):
            return sites.element[:0], sites.element[:0]
        phase = self.phase[sites.element]
        highs = self._highs()[:, sites.element]
        jumps = (self.jumps.of_flux.max(axis=1) * self._factors)[sites.element]
        sizes = region.sizes[sites.element] / region.length
        growth = self._log_growth(sites, sizes, jumps) if is_continuous else sites.growth(sizes, highs, jumps)
        levels = self._levels(found.highs)
        tolerances = (question.tolerance * self._scales(levels))[:, phase]
        levels = levels[:, phase]
        is_suspect = (highs + growth >= levels) & (growth > tolerances) & ~self.is_zero[:, phase]
        is_suspect &= found.reach[:, phase] == -np.inf
        is_plain = (highs >= levels - tolerances) & (is_continuous | (jumps > _PLAIN_JUMP * sites.strength * highs))
        side, entry = np.nonzero(is_suspect & (is_plain | (step >= _CONFIRMING_STEPS)))
        # The site with the highest value is written last, and so is the one that is named.
        order = np.argsort(highs[side, entry], kind="stable")
        side, entry = side[order], entry[order]
        np.maximum.at(found.reach, (side, phase[entry]), (highs + growth)[side, entry])
        found.kinds[side, phase[entry]] = sites.kind[entry]
        found.sites[side, phase[entry]] = sites.position[entry]
        is_open = ~(found.is_singular(question) | self.is_zero)[:, phase]
        is_near = highs + growth >= levels - tolerances
        # No refinement would bring the jumps at a singular point down.
        is_sharp = jumps > _PLAIN_JUMP * sites.strength * np.abs(highs).max(axis=0)
        is_harmless = is_continuous | (is_sharp & ~(is_near & is_open).any(axis=0))
        return sites.element[(is_suspect & is_open).any(axis=0)], sites.element[is_harmless]

    def _log_growth(self, sites: Sites, sizes: Array, jumps: Array) -> Array:
        """As `Sites.growth`, for the logarithm that a point load gives the sides that peak at it."""
        region = self._region
        reference = self._samples.reference[:, sites.element].swapaxes(0, 1)
        distances = np.abs(region.positions(sites.element, reference).T - sites.position)
        return (distances < region.sizes[sites.element] / 2) * jumps * np.log(approach_factors(sizes))

    def flag_rough_loads(self, found: Extremes, room: Array) -> None:
        """`room` is the error that each side may have in each element."""
        errors = self._solution.load_errors() * self._factors
        if not errors.any():
            return
        ratios = self._region.greatest(errors / (room + 1e-300))
        levels = self._levels(found.highs)
        is_rough = (ratios > 1) & ~self.is_zero
        found.blurred[is_rough] = (levels + ratios * self._question.tolerance * self._scales(levels))[is_rough]

    def flag_traced_outlines(self, found: Extremes) -> None:
        """Such an outline waves from pixel to pixel, and each wave is a notch. Only a uniform field feels none."""
        question = self._question
        pixel = self._region.mesh._pixel
        if not pixel or (question.radius or 0) >= _LEAST_PIXELS * pixel or question.quantity.source in CONTINUOUS:
            return
        levels = self._levels(found.highs)
        varies = found.highs + opposite(found.highs) > question.tolerance * self._scales(levels)
        is_flagged = varies & (found.highs >= levels) & ~self.is_zero
        found.reach[is_flagged] = (levels + np.abs(levels))[is_flagged]
        found.kinds[is_flagged] = KINDS.index(TRACED)
        found.sites[is_flagged] = found.positions[is_flagged]
