"""The waves of one cell: on a mesh that is refined for some wave vectors, and again if the gaps need more."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from fem2d.assembly import OpenSpace
from fem2d.elements import count_rows
from fem2d.runtime import serial_blas, serial_numpy
from homogenize.control import Progress, Target, solve_to_tolerance
from homogenize.interface import check_balance, memory_errors_explained, refusals_explained
from homogenize.problems import check_unknowns
from meshing.mesh import Solid, load_paths, refine
from meshing.support import Array, check_memory

from .modes import Medium, Modes, ReducedProblem, Spectrum, bytes_of_basis
from .task import BandTask, Samples, Solved
from .zones import Ranges, Zone, distinct, search_for_gaps

# The first mesh has so many unknowns of quadratic elements to a band, so that it holds them all.
_UNKNOWNS_PER_BAND = 8
# Threads share so many wave vectors, and then progress is shown. More fail together where the basis must grow.
_WAVES_TO_A_RUN = 10
# Modes and gaps are found later, on forks of the spectrum, which an interruption cannot spoil. These share the room
# that the kernels work in, so they take turns.
_later_work = threading.RLock()


class Dispersion(NamedTuple):
    """By wave and band: ω/2π, the vector dω/dk, and the relative error that the basis leaves in ω."""

    frequencies: Array
    velocities: Array
    errors: Array


class WaveSolver:
    """Its mesh is refined for `count` bands of the `wave_vectors`."""

    def __init__(
        self, solid: Solid, medium: Medium, wave_vectors: Array, count: int, target: Target, progress: Progress
    ) -> None:
        self._medium = medium
        self._count = count
        self._target = target
        self._zone = Zone.of(solid)
        self._first_solid = self._with_room_for_bands(solid)
        with _solving():
            self._solved = self._refined_for(self._task(self._zone.coordinates(wave_vectors)), progress)

    @property
    def space(self) -> OpenSpace:
        return self._solved.spectrum.space

    @property
    def dofs(self) -> int:
        return self._medium.components * count_rows(self.space.solid, self.space.layout.degrees)

    @property
    def error_of_mesh(self) -> float:
        return self._solved.error

    def _with_room_for_bands(self, solid: Solid) -> Solid:
        least = _UNKNOWNS_PER_BAND * self._count
        check_memory(bytes_of_basis(least, self._count), f"count={self._count:,}")
        check_unknowns(least, self._target.max_dofs)
        while self._medium.components * count_rows(solid, np.full(len(solid.path), 2)) < least:
            solid = load_paths(refine(solid.mesh))
        return solid

    def _task(self, coordinates: Array) -> BandTask:
        samples = Samples.standing_for(distinct(coordinates).coordinates, self._zone, self._count)
        return BandTask(self._medium, samples, self._count, self._target)

    def _refined_for(self, task: BandTask, progress: Progress) -> Solved:
        with refusals_explained():
            solved, _ = solve_to_tolerance(task, self._first_solid, self._target, progress)
        are_strips = self._first_solid.direction is not None
        check_balance(solved.estimate.round_off, "the longest bending waves" if are_strips else "the modes")
        return solved

    def dispersion(self, wave_vectors: Array, progress: Progress) -> Dispersion:
        with _solving():
            return self._dispersion(self._solved.spectrum, self._zone.coordinates(wave_vectors), progress)

    def _dispersion(self, spectrum: Spectrum, coordinates: Array, progress: Progress) -> Dispersion:
        waves = distinct(coordinates)
        wave_vectors = waves.coordinates @ self._zone.reciprocal
        found: dict[int, Dispersion] = {}
        for run in _interleaved_runs(len(wave_vectors)):
            if len(run) < len(wave_vectors):
                progress.update(f"{len(found):,} of {len(wave_vectors):,} wave vectors")
            found |= zip(run, spectrum.solve_each(wave_vectors[run], partial(self._measured, spectrum)))
        frequencies, velocities, errors = map(np.array, zip(*(found[source] for source in waves.source)))
        return Dispersion(frequencies, waves.signs[:, None, None] * velocities, errors)

    def _measured(self, spectrum: Spectrum, problem: ReducedProblem, modes: Modes) -> Dispersion:
        """dω/dk = (dλ/dk) / 2ω, and what does not oscillate does not travel."""
        bands = slice(self._count)
        omega = np.sqrt(modes.eigenvalues[bands])
        velocities = problem.slopes(modes)[bands] / np.where(omega > 0, 2 * omega, np.inf)[:, None]
        return Dispersion(omega / math.tau, velocities, spectrum.errors_of(modes)[bands] / 2)

    def mode(self, k: Array, band: int) -> tuple[Array, Array]:
        """A complex nodal array of the `space`, and the one of the equivalent wave vectors that it was solved for."""
        solved_for = self._zone.coordinates(k) @ self._zone.reciprocal
        with _later_work, _solving():
            problem, modes = self._solved.spectrum.fork().solve(solved_for)
            return problem.fields(modes, np.array([band])).reshape(self.space.size, -1), solved_for

    def gaps(self, frequencies: Array, progress: Progress) -> list[tuple[float, float]]:
        """No gap holds one of these `frequencies`."""
        if not Ranges(frequencies, self._target.rtol).gaps():
            return []
        with _later_work, _solving():
            solved = self._for_whole_zone(progress)

            def dispersion(points: Array) -> tuple[Array, Array]:
                progress.update("searching the zone for gaps")
                found = self._dispersion(solved.spectrum, self._zone.reduced(points), progress)
                return found.frequencies, found.velocities @ self._zone.reciprocal.T / math.tau

            ranges = Ranges(frequencies, max(self._target.rtol, solved.error))
            search_for_gaps(ranges, dispersion, self._zone)
        return ranges.gaps()

    def _for_whole_zone(self, progress: Progress) -> Solved:
        """The mesh at hand if that will do. If it fell short of the tolerance already, no other would do better."""
        spectrum = self._solved.spectrum.fork()
        if self._solved.estimate.worst > self._target.rtol:
            return Solved(spectrum, self._solved.estimate)
        task = self._task(self._zone.grid(2).reshape(-1, len(self._zone.periods)))
        checked = task.checked(spectrum)
        return checked if checked.estimate.worst <= self._target.rtol else self._refined_for(task, progress)


def _interleaved_runs(count: int) -> list[Array]:
    """Each run spans the whole path, so that after the first the basis has grown to what all need."""
    runs = math.ceil(count / _WAVES_TO_A_RUN)
    return [np.arange(first, count, runs) for first in range(runs)]


@contextmanager
def _solving() -> Iterator[None]:
    """Threads take whole wave vectors, so those of BLAS would only get in their way."""
    with memory_errors_explained(), serial_blas(), serial_numpy():
        yield
