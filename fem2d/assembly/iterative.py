"""Conjugate gradients on a matrix of large elements, with a two-level preconditioner and an estimate of the error."""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from meshing.support import Array

from .blocks import BlockSweeps
from .coarse import CoarseLevel, Interpolation
from .direct import Equilibrium, Restraints
from .groups import GroupMatrix

# The error is taken to be so many times the steps that are forecast. Less saves steps (benchmarks/random_parts.py).
_SAFETY = 3.0
# The steps are forecast to fall no faster than by this factor, as a slow mode may hide behind the first few.
_LEAST_RATE = 0.4
# Nor than by this power of the rate that has shown: where one mode is slow, slower ones are still to show.
_RATE_POWER = 0.25
# A rate needs so many steps to show.
_LEAST_STEPS = 2
# After a step with this share of its energy, the energies of x are found again.
_NOTABLE_STEP = 0.1
# Of the energy that the displacements alone would store: a free expansion is solved as if this share were left.
_LEAST_ENERGY_SHARE = 1e-8
# Of the largest value: smaller differences are round-off.
_RESOLUTION = 1e-13
# The same for a field that is nearly uniform, whose changes then count against this and not against its range.
_LEAST_RANGE = 1e-6


class Iterate(NamedTuple):
    """The estimated errors of x, which the next step overwrites.

    `error` is the larger of two: in the energy norm, and the largest error of any value over the range of all.
    `local_error` is the energy norm in the worst element, over that of the most strained one.
    """

    x: Array
    error: float
    local_error: float


class IterativeSystem:
    """`interpolate` gives the coarse space, in which the nodes that it is told of must be coarse nodes."""

    def __init__(
        self, matrix: GroupMatrix, restraints: Restraints, interpolate: Callable[[Array], list[Interpolation]]
    ) -> None:
        self.matrix = matrix
        self.restraints = restraints
        held = np.zeros(matrix.node_count, bool)
        held[np.concatenate([restraints.fixed, restraints.ties.indices]) // matrix.d] = True
        self._sweeps = BlockSweeps(matrix, held)
        self._coarse = CoarseLevel(matrix, restraints, interpolate(~self._sweeps.covered))

    def _precondition(self, residual: Array) -> Array:
        """It takes the reactions out of `residual`, as they would drown the rest of it in round-off."""
        residual[self.restraints.fixed] = 0
        z = np.zeros(len(residual))
        left = residual.copy()
        self._sweeps.sweep(z, left)
        coarse, tie_forces = self._coarse.correction(left)
        self._add_tie_forces(residual, tie_forces)
        z += coarse
        self.matrix.add_forces(np.negative(coarse, out=coarse), left)
        del coarse
        self._sweeps.sweep(z, left, backwards=True)
        return z

    def _add_tie_forces(self, residual: Array, tie_forces: Array) -> None:
        ties = self.restraints.ties.tocoo()
        np.add.at(residual, ties.col, ties.data * tie_forces[ties.row])

    def iterates(
        self, loads: Array, fixed_values: Array, tie_values: Array, energies: Callable[[Array], Array] | None = None
    ) -> Generator[Iterate, None, None]:
        """Step after step, until round-off ends them.

        `energies(x)` is twice the elastic energy of each element, where that is not x · K x.
        """
        x, _, tie_forces, _ = self._coarse.solve(loads, fixed_values, tie_values)
        residual, stored = self.matrix.forces_and_energies(x)
        np.subtract(loads, residual, out=residual)
        self._add_tie_forces(residual, tie_forces)
        gauge = _Gauge(self.matrix, x, stored)
        # The last step, and its length along the direction of search.
        step = np.zeros(len(x))
        length = 1.0
        gain_before = math.inf
        while True:
            z = self._precondition(residual)
            gain = float(residual @ z)
            if not gain > 0:
                yield Iterate(x, *gauge.at_round_off(z))
                return
            step *= gain / gain_before / length
            step += z
            del z
            length, step_energies = self._advance(x, residual, step, gain)
            gauge.note_step(length, gain / gain_before, step_energies)
            gauge.measure(x, energies)
            yield Iterate(x, *gauge.errors(max(step.max(), -step.min()), step_energies))
            gain_before = gain

    def _advance(self, x: Array, residual: Array, direction: Array, gain: float) -> tuple[float, Array]:
        """Scale the direction to the best step, and take that. Returns the factor, and the step's energies."""
        forces, energies = self.matrix.forces_and_energies(direction)
        length = gain / max(float(energies.sum()), gain * 1e-16)
        direction *= length
        forces *= length
        x += direction
        residual -= forces
        return length, np.maximum(length**2 * energies, 0)

    def finish(self, loads: Array, last: Iterate) -> Equilibrium:
        """A last coarse solve gives forces on the restraints that balance the loads exactly."""
        unmoved = np.zeros(len(self.restraints.fixed)), np.zeros(self.restraints.ties.shape[0])
        found = self._coarse.solve(loads - self.matrix.forces(last.x), *unmoved)
        x = last.x + found.x
        # The residual that the steps carried along has drifted from the true one by round-off, which shows here.
        drift = float(np.abs(found.x).max() / (np.abs(x).max() or 1))
        return found._replace(x=x, error=max(last.error, drift))


class _Gauge:
    """Turns the sizes of the steps into errors: those still to come are forecast as a geometric series."""

    def __init__(self, matrix: GroupMatrix, x: Array, stored: Array) -> None:
        self._matrix = matrix
        largest = float(np.abs(x).max())
        stiffness = max(np.trace(group.matrix) for group in matrix.groups)
        noise = stiffness * (_RESOLUTION * largest) ** 2
        self._floors = _LEAST_ENERGY_SHARE * stored + noise + 1e-300
        self._stored = np.maximum(stored, self._floors)
        self._range = self._range_of(x)
        self._lengths: list[float] = []
        self._ratios: list[float] = []
        self._step_norms: list[float] = []

    def _range_of(self, x: Array) -> float:
        largest = max(float(x.max()), -float(x.min()))
        spread = max(float(np.ptp(x[k :: self._matrix.d])) for k in range(self._matrix.d))
        return min(largest, max(spread, _LEAST_RANGE * largest)) or 1e-300

    def note_step(self, length: float, ratio: float, step_energies: Array) -> None:
        """`ratio` is its gain over that of the step before."""
        self._lengths.append(length)
        self._ratios.append(ratio)
        self._step_norms.append(max(math.sqrt(step_energies.sum()), 1e-300))

    def measure(self, x: Array, energies: Callable[[Array], Array] | None) -> None:
        """The sizes of x that errors count against."""
        self._range = self._range_of(x)
        if energies is not None:
            self._stored = np.maximum(energies(x), self._floors)
        elif self._step_norms[-1] ** 2 > _NOTABLE_STEP * self._stored.sum():
            self._stored = np.maximum(self._matrix.forces_and_energies(x)[1], self._floors)

    def _slowest_rate(self) -> float:
        """(√κ − 1) / (√κ + 1). The largest eigenvalue is one, and Lanczos's matrix gives the least that has shown."""
        lengths = np.array(self._lengths)
        ratios = np.array(self._ratios[1:])
        diagonal = 1 / lengths + np.append(0, ratios / lengths[:-1])
        beside = np.sqrt(ratios) / lengths[:-1]
        least = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside, -1))[0]
        root = math.sqrt(min(1.0, max(least, 1e-16)))
        return (1 - root) / (1 + root)

    def errors(self, largest_change: float, step_energies: Array) -> tuple[float, float]:
        if len(self._step_norms) < _LEAST_STEPS:
            return math.inf, math.inf
        shown = self._slowest_rate()
        rate = max(_LEAST_RATE, shown**_RATE_POWER)
        # A single step may be short by chance, so the one before counts too, as far as it would have fallen since.
        by_chance = max(1.0, shown * self._step_norms[-2] / self._step_norms[-1])
        to_come = _SAFETY * rate / (1 - rate) * by_chance
        in_energy = self._step_norms[-1] / math.sqrt(self._stored.sum())
        locally = math.sqrt(step_energies.max() / self._stored.max())
        return to_come * max(in_energy, largest_change / self._range), to_come * locally

    def at_round_off(self, z: Array) -> tuple[float, float]:
        """The preconditioned residual is then all that tells of the error."""
        error = _SAFETY * float(np.abs(z).max()) / self._range
        return error, error
