"""The waves of one cell: on a mesh that is refined for some wave vectors, and again if others need more."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fem2d.elements import count_rows
from fem2d.runtime import serial_blas, serial_numpy
from homogenize.control import Progress, solve_to_tolerance
from homogenize.interface import Request, check_balance, memory_errors_explained, refusals_explained
from homogenize.problems import check_unknowns
from meshing.mesh import Solid, load_paths, refine
from meshing.support import Array, check_memory

from .basis import bytes_of_basis
from .gaps import Search
from .medium import Medium
from .reduced import Modes, ReducedProblem
from .spectrum import Spectrum
from .task import BandTask, Samples, Solved
from .zone import Zone, distinct

# The first mesh has so many unknowns of quadratic elements to a band, so that it holds them all.
_UNKNOWNS_PER_BAND = 8
# Progress is shown after so many wave vectors.
_WAVES_TO_A_RUN = 8


class WaveSolver:
    """It is made for the waves at these `coordinates` of the `zone`. `error` is that of their frequencies."""

    def __init__(
        self, request: Request, solid: Solid, medium: Medium, count: int, coordinates: Array, progress: Progress
    ) -> None:
        assert request.target is not None
        self._target = request.target
        self._medium = medium
        self._count = count
        self.zone = Zone.of(solid)
        self._first_solid = self._with_room_for_bands(solid)
        with _solving():
            self._solved = self._refined_for(self._task(coordinates), progress)

    @property
    def spectrum(self) -> Spectrum:
        return self._solved.spectrum

    @property
    def dofs(self) -> int:
        return self._medium.components * count_rows(self.spectrum.space.solid, self.spectrum.space.layout.degrees)

    @property
    def error(self) -> float:
        return self._solved.estimate.errors["frequencies"]

    def _with_room_for_bands(self, solid: Solid) -> Solid:
        least = _UNKNOWNS_PER_BAND * self._count
        check_unknowns(least, self._target.max_dofs)
        check_memory(bytes_of_basis(least, self._count), f"count={self._count:,}")
        while self._medium.components * count_rows(solid, np.full(len(solid.path), 2)) < least:
            solid = load_paths(refine(solid.mesh))
        return solid

    def _task(self, coordinates: Array) -> BandTask:
        samples = Samples.standing_for(distinct(coordinates).coordinates, self.zone, self._count)
        return BandTask(self._medium, samples, self._count, self._target.rtol, self._target.max_dofs)

    def _refined_for(self, task: BandTask, progress: Progress) -> Solved:
        with refusals_explained():
            solved, _ = solve_to_tolerance(task, self._first_solid, self._target, progress)
        check_balance(solved.estimate.round_off, "the modes")
        return solved

    def dispersion(self, coordinates: Array, progress: Progress) -> tuple[Array, Array]:
        """The frequencies (waves, count), and the group velocities (waves, count, 2)."""
        with _solving():
            return self._dispersion(self.spectrum, coordinates, progress)

    def _dispersion(self, spectrum: Spectrum, coordinates: Array, progress: Progress) -> tuple[Array, Array]:
        waves = distinct(coordinates)
        wave_vectors = waves.coordinates @ self.zone.reciprocal
        found: list[tuple[Array, Array]] = []
        for start in range(0, len(wave_vectors), _WAVES_TO_A_RUN):
            if len(wave_vectors) > _WAVES_TO_A_RUN:
                progress.update(f"wave vector {start + 1} of {len(wave_vectors)}")
            found += spectrum.solve_each(wave_vectors[start : start + _WAVES_TO_A_RUN], self._measured)
        frequencies, velocities = (np.array(part)[waves.source] for part in zip(*found))
        return frequencies, waves.signs[:, None, None] * velocities

    def _measured(self, problem: ReducedProblem, modes: Modes) -> tuple[Array, Array]:
        """ω / 2π, and dω/dk = (dλ/dk) / 2ω. What does not oscillate does not travel."""
        omega = np.sqrt(modes.eigenvalues[: self._count])
        velocities = problem.slopes(modes)[: self._count] / np.where(omega > 0, 2 * omega, np.inf)[:, None]
        return omega / math.tau, velocities

    def mode(self, point: Array, band: int) -> Array:
        """At these coordinates, as a complex nodal array of the spectrum's space."""
        with _solving():
            problem, modes = self.spectrum.solve(point @ self.zone.reciprocal)
            return problem.fields(modes, np.array([band])).reshape(self.spectrum.space.size, -1)

    def gaps(self, known: Array, progress: Progress) -> list[tuple[float, float]]:
        """`known` holds the frequencies found so far."""
        if not Search(known, max(self.error, self._target.rtol)).candidates():
            return []
        with _solving():
            solved = self._for_whole_zone(progress)
            error = max(self.error, solved.estimate.errors["frequencies"], self._target.rtol)
            progress.update("searching the zone for gaps")

            def dispersion(coordinates: Array) -> tuple[Array, Array]:
                frequencies, velocities = self._dispersion(solved.spectrum, coordinates, progress)
                return frequencies, velocities @ self.zone.reciprocal.T / math.tau

            return Search(known, error).gaps(dispersion, self.zone)

    def _for_whole_zone(self, progress: Progress) -> Solved:
        """The mesh at hand if that will do. If it fell short of the tolerance already, no other would do better."""
        if self.error > self._target.rtol:
            return self._solved
        task = self._task(self.zone.grid(2).reshape(-1, len(self.zone.periods)))
        checked = task.checked(self.spectrum)
        return checked if checked.estimate.worst <= self._target.rtol else self._refined_for(task, progress)


@contextmanager
def _solving() -> Iterator[None]:
    """Threads take whole wave vectors, so those of BLAS would only get in their way."""
    with memory_errors_explained(), serial_blas(), serial_numpy():
        yield
