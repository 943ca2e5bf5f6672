"""The bands, as a task for the loop that solves to a tolerance."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fem2d.assembly import OpenSpace
from fem2d.elements import count_rows
from fem2d.runtime import overlapped
from homogenize.control import LEAST_ERROR, Estimate, Forecast, Target
from homogenize.problems import PrecisionError, check_unknowns, pivots_explained
from meshing.mesh import Solid, edge_chords
from meshing.support import Array, check_memory

from .modes import Medium, ModeErrors, Spectrum, Waves, singularities_of
from .zones import Zone, spread_out

# Of the tolerance, for the basis. More makes the basis smaller, and the mesh finer (benchmarks/bands.py).
_BASIS_SHARE = 0.25
# Up to so many wave vectors, the error is estimated at each.
_MOST_SAMPLES = 10
# Of more, it is estimated at so many that lie far apart, and at two long waves (benchmarks/random_bands.py).
_SPREAD_SAMPLES = 6
# So many bands more are then held to the tolerance, as they may cross the last one between the samples.
_SPARE_BANDS = 2
# In turns. A longer wave has the error of one of this length, and its strains would drown in round-off.
_LEAST_SAMPLE = 1e-6
# On the phase across an element's longest edge. More makes the first mesh finer, and a second one rarer.
_GUESSED_PHASE = 1.35


@dataclass(frozen=True, eq=False)
class Samples:
    """Where the error is estimated: at these `wave_vectors`, for so many `bands`."""

    wave_vectors: Array
    bands: int

    @classmethod
    def standing_for(cls, coordinates: Array, zone: Zone, count: int) -> "Samples":
        if len(coordinates) > _MOST_SAMPLES:
            chosen = dict.fromkeys([*spread_out(coordinates, _SPREAD_SAMPLES), *_longest_waves(coordinates)])
            coordinates = coordinates[list(chosen)]
            count += _SPARE_BANDS
        lengths = np.abs(coordinates).max(axis=1, keepdims=True)
        stretches = np.maximum(1, _LEAST_SAMPLE / np.where(lengths > 0, lengths, 1))
        return cls(stretches * coordinates @ zone.reciprocal, count)


def _longest_waves(coordinates: Array) -> list[int]:
    """The places of the longest wave, and of the longest in another direction. They strain what short ones may not."""
    lengths = np.abs(coordinates).max(axis=1)
    order = np.argsort(lengths)[np.count_nonzero(lengths == 0) :]
    directions = coordinates[order] / lengths[order, None]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    is_other = np.abs(directions @ directions[0]) < 0.9
    return [order[0], order[is_other.argmax()]]


class Solved(NamedTuple):
    spectrum: Spectrum
    estimate: Estimate

    @property
    def error(self) -> float:
        """That which the mesh leaves in the frequencies."""
        return self.estimate.errors["frequencies"]


@dataclass(frozen=True, eq=False)
class BandTask:
    medium: Medium
    samples: Samples
    count: int
    target: Target

    def guess(self, solid: Solid) -> Forecast:
        """By Weyl's law, a polarization with the wavenumber κ has κ² / 4π modes to each unit of area."""
        mesh = solid.mesh
        # By element: (κ / ω)² of each polarization, the slowest first.
        slownesses = self.medium.squared_slownesses()[mesh.phase]
        modes = slownesses.sum(axis=1) * mesh.element_areas() / (4 * math.pi)
        highest_eigenvalue = (self.count + _SPARE_BANDS) / modes.sum()
        phases = np.sqrt(highest_eigenvalue * slownesses[:, 0]) * np.abs(edge_chords(mesh)).max(axis=1)
        static = Forecast.guess(mesh, singularities_of(solid, self.medium).likely)
        return static.with_waves(_GUESSED_PHASE * phases, modes / modes.sum())

    def step(self, solid: Solid, degrees: Array) -> "_BandStep":
        return _BandStep(self, solid, degrees)

    def checked(self, spectrum: Spectrum) -> Solved:
        """The estimate's shares leave room for the error of the basis."""
        mode_errors = ModeErrors(spectrum.space.for_another_thread(), self.medium)
        envelope = np.full(len(spectrum.space.layout.degrees), 1e-200)
        worst = 1e-200
        round_off = LEAST_ERROR
        waves = (self._waves_at(spectrum, k) for k in self.samples.wave_vectors)
        for errors, imbalances in overlapped(waves, mode_errors.estimate):
            envelope = np.maximum(envelope, errors.max(axis=1))
            worst = max(worst, float(errors.sum(axis=0).max()))
            round_off = max(round_off, float(imbalances.max()))
        shares = envelope * (worst / (1 - _BASIS_SHARE) / envelope.sum())
        return Solved(spectrum, Estimate({"frequencies": max(worst, round_off)}, shares, round_off))

    def _waves_at(self, spectrum: Spectrum, k: Array) -> Waves:
        problem, modes = spectrum.solve(k)
        # Uniform motions have no error.
        moving = np.arange(0 if k.any() else spectrum.acoustic_count, len(modes.eigenvalues))
        if not modes.eigenvalues[moving].all():
            raise PrecisionError("the longest waves have no stiffness left in double precision", "leave them out")
        return Waves(
            k=k,
            eigenvalues=modes.eigenvalues[moving],
            fields=problem.fields(modes, moving),
            driving=problem.in_basis(modes, moving),
            weights=self._weights(modes.eigenvalues)[moving],
        )

    def _weights(self, eigenvalues: Array) -> Array:
        """By mode. One above the bands need only be accurate enough to stay above them."""
        highest = eigenvalues[: self.samples.bands].max()
        margins = 1 - np.sqrt(highest / np.maximum(eigenvalues, max(highest, 1e-300)))
        return self.target.rtol / (self.target.rtol + margins / 2)


class _BandStep:
    """It is refused at once if it is too large."""

    def __init__(self, task: BandTask, solid: Solid, degrees: Array) -> None:
        self._task = task
        medium = task.medium
        self.dofs = medium.components * count_rows(solid, degrees)
        job = check_unknowns(self.dofs, task.target.max_dofs)
        self._space = OpenSpace(solid, degrees, medium.law.firmness)
        check_memory(Spectrum.bytes_needed(self._space, medium, task.count), job)

    def solve(self) -> Solved:
        task = self._task
        with pivots_explained(self._space):
            # An eigenvalue errs twice as much as its frequency.
            return task.checked(Spectrum(self._space, task.medium, task.count, 2 * _BASIS_SHARE * task.target.rtol))

    def estimate(self, solution: Solved) -> Estimate:
        return solution.estimate
