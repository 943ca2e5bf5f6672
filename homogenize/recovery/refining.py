"""Refining a solution until what is read from it is accurate, as a task for the loop of all solves to a tolerance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Protocol, TypeVar

import numpy as np

from fem2d.elements import MAX_DEGREE, count_rows
from fem2d.runtime import serial_numpy
from homogenize.control import Estimate, Forecast, Target, refine_to_tolerance
from meshing.mesh import Solid
from meshing.support import Array

from .jumps import Jumps
from .solution import LocalSolution

F = TypeVar("F")

DEFAULT_RTOL = 1e-2
# A value that is not met after so many solves is held back by round-off, or by a point that is nearly singular.
_MOST_STEPS = 10
# One reading may grow a solution to so many unknowns, or by this factor. More would look like a hang.
_MOST_DOFS = 500_000
_MOST_GROWTH = 8
# No site is graded for a lower exponent. A point load has zero, which no layers would mend.
_LEAST_EXPONENT = 0.25
# No weaker site is graded. It is that of a kink of about three degrees.
_LEAST_GRADED = 0.03
# The share of a corner in the error of its cubic element, over that of the smooth rest: at a site, and at a weak point.
_AT_SITE = 30
_AT_WEAK_POINT = 0.3
# The error at a point, over the largest jump of its element. More is safer and slower (benchmarks/peaks.py).
_ERROR_PER_JUMP = 1.5
# Before any load is known, a field gets the default tolerance where it peaks, and this share of the gap more elsewhere.
# Less makes a first load slower, and leaves fewer of the further ones to be refined (benchmarks/peaks.py).
_SHARE_OF_GAP = 0.1
# A field that is shown is refined so often at most.
_MOST_STEPS_FOR_PLOTS = 3
# Within so many of their sizes from a site, elements are left to the readings that need them.
_SITE_REACH = 2


@dataclass(frozen=True, eq=False)
class Verdict(Generic[F]):
    """What was read from a solution. By element, `ratios` is its error over what it may have.

    `spread` is its share of the error that reaches all places. These may sum to one.
    """

    solution: LocalSolution
    findings: F
    ratios: Array
    spread: Array

    @classmethod
    def of(
        cls,
        solution: LocalSolution,
        findings: F,
        jumps: Jumps,
        name: str,
        room: Array,
        rtol: float,
        ignored: Array | None = None,
    ) -> "Verdict[F]":
        """`room` is the error that the field `name` may have in each element. The edges of `ignored` ones may jump."""
        by_edge = _ERROR_PER_JUMP * jumps.of_flux * (jumps.factors(name) / (room + 1e-300))[:, None]
        if ignored is not None:
            by_edge[solution.region.edges_around(ignored)] = 0
        # A jump can be the fault of the element on either side.
        beyond = np.append(by_edge, 0)[solution.region.solid.across].reshape(-1, 3)
        ratios = np.minimum(np.maximum(by_edge, beyond).max(axis=1), 1 / rtol)
        return cls(solution, findings, ratios, jumps.energy_shares / rtol * np.isfinite(room).any())

    @cached_property
    def excess(self) -> float:
        """The estimated error, over the tolerance."""
        return float(max(self.ratios.max(), self.spread.sum()))


class Goal(Protocol[F]):
    @property
    def rtol(self) -> float: ...

    def judge(self, solution: LocalSolution, step: int) -> Verdict[F]:
        """`step` counts the refinements so far."""


def refined(goal: Goal[F], solution: LocalSolution, max_dofs: int, most_steps: int = _MOST_STEPS) -> Verdict[F]:
    """The verdict on the first refinement of the solution that meets the goal, or else on the best one."""
    region = solution.region
    dofs = 2 * region.layout.size
    # Errors at points fall as the root of those in energy, which the loop plans for.
    target = Target(goal.rtol**2, min(max_dofs, max(_MOST_DOFS, _MOST_GROWTH * dofs)), MAX_DEGREE)
    task = _Task(goal, solution, target.max_dofs)
    # The products are small, and idle threads would slow the solves between them.
    with serial_numpy():
        first = _Step(goal.judge(solution, 0), dofs, goal.rtol)
        return refine_to_tolerance(task, region.solid, region.layout.degrees, first, target, most_steps)


@dataclass(eq=False)
class _Task(Generic[F]):
    goal: Goal[F]
    first: LocalSolution
    max_dofs: int
    steps: int = 0

    def guess(self, solid: Solid) -> Forecast:
        # Layers at a slight kink would only bring out its slow growth.
        sites = self.first.sites.where(self.first.sites.strength > _LEAST_GRADED)
        strength = np.zeros(len(solid.mesh.points))
        strength[sites.node] = sites.strength
        strength = strength[solid.mesh.triangles[:, :3]]
        # Where the stress is bounded, its error falls with one power of the size less than the displacement's.
        of_geometry = self.first.body.exponents
        exponents = np.where(strength > 0, 1 - strength, np.where(of_geometry > 1, of_geometry - 1, np.inf))
        exponents = np.maximum(exponents, _LEAST_EXPONENT)
        smooth = Forecast.guess(solid.mesh, np.full_like(exponents, np.inf))
        cubic = np.maximum(smooth.smooth[:, 1:2], smooth.smooth[:, 1].max() / 10)
        singular = cubic * np.where(strength > 0, _AT_SITE, _AT_WEAK_POINT * np.isfinite(exponents))
        return replace(smooth, singular=singular, exponents=exponents)

    def step(self, solid: Solid, degrees: Array) -> "_Step[F]":
        solution = self.first.on(solid, degrees, self.max_dofs)
        self.steps += 1
        verdict = self.goal.judge(solution, self.steps)
        return _Step(verdict, 2 * count_rows(solid, degrees), self.goal.rtol)


@dataclass(eq=False)
class _Step(Generic[F]):
    verdict: Verdict[F]
    dofs: int
    rtol: float

    def solve(self) -> Verdict[F]:
        return self.verdict

    def estimate(self, solution: Verdict[F]) -> Estimate:
        """The loop brings a sum down, so the shares are scaled to sum to the worst."""
        squares = solution.ratios**2
        shares = squares * (squares.max() / (squares.sum() + 1e-300)) + solution.spread + 1e-100
        worst = max(squares.max(), solution.spread.sum())
        return Estimate({}, shares * (worst / shares.sum() * self.rtol**2), 0.0)


def refined_for_loads(
    solution: LocalSolution, load_cases: Callable[[LocalSolution], Sequence[LocalSolution]], max_dofs: int
) -> LocalSolution:
    """One step towards what the peaks under its `load_cases` need. What is left is mended where a reading needs it."""
    return refined(_Everywhere(load_cases, _SHARE_OF_GAP), solution, max_dofs, most_steps=1).solution


def refined_for_plots(solution: LocalSolution, max_dofs: int) -> LocalSolution:
    """Until its flux is within the default tolerance of its peak everywhere, away from the sites."""
    return refined(_Everywhere(lambda own: [own], 0), solution, max_dofs, _MOST_STEPS_FOR_PLOTS).solution


@dataclass(frozen=True, eq=False)
class _Everywhere:
    load_cases: Callable[[LocalSolution], Sequence[LocalSolution]]
    share_of_gap: float
    rtol: float = DEFAULT_RTOL

    def judge(self, solution: LocalSolution, step: int) -> Verdict[None]:
        region = solution.region
        is_regular = ~near_sites(solution)
        verdicts = []
        for case in self.load_cases(solution):
            jumps = Jumps(case)
            peaks = region.greatest(jumps.sizes * is_regular)[region.mesh.phase]
            room = np.where(is_regular, self.rtol * peaks + self.share_of_gap * (peaks - jumps.sizes), np.inf)
            verdicts.append(Verdict.of(case, None, jumps, case.flux, room, self.rtol))
        ratios = np.max([verdict.ratios for verdict in verdicts], axis=0)
        return Verdict(solution, None, ratios, np.max([verdict.spread for verdict in verdicts], axis=0))


def near_sites(solution: LocalSolution) -> Array:
    """By element."""
    region = solution.region
    mesh = region.mesh
    sites = solution.sites.felt_at(DEFAULT_RTOL)
    if not len(sites.node):
        return np.zeros(region.count, bool)
    from scipy.spatial import KDTree  # Its import would slow every start-up.

    steps = np.mgrid[-1:2, -1:2].reshape(2, -1).T @ mesh.lattice
    copies = (mesh.points[np.unique(sites.node), None] + steps).reshape(-1, 2)
    distances, _ = KDTree(copies).query(mesh.points[mesh.triangles[:, :3]].mean(axis=1))
    return distances < _SITE_REACH * region.sizes
