"""The shapes, the lattice and the materials of a trial, as one vector of changes from a trial that was solved."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from homogenize.interface import Solved
from homogenize.materials import Phases, stack
from meshing.support import Array, InputError

from .family import Trial

_CONSTANTS = ("C", "beta", "kappa", "density", "specific_heat")


class OtherKindError(InputError):
    """A trial has other parts than the solved one."""


class Parts(NamedTuple):
    """The changes of the flattened `Handles.fractions`; the gradient of the lattice's motion; and the materials'."""

    handles: Array
    stretch: Array
    constants: Array


class Coordinates:
    """They have no units: each of the materials' constants is measured against its own size."""

    def __init__(self, base: Trial, solved: Solved) -> None:
        self.base = base
        self._plane = solved.result.plane
        self._phases = solved.setup.phases
        self._values = _constants_of(self._phases)
        self._sizes = {name: _sizes(values) for name, values in self._values.items()}

    def of(self, trial: Trial) -> Array:
        base = self.base
        if trial.handles.kinds != base.handles.kinds:
            raise OtherKindError("the cell gains or loses a shape, a corner or a phase")
        handles = trial.handles.fractions - base.handles.fractions
        stretch = np.linalg.solve(base.cell.lattice, trial.cell.lattice - base.cell.lattice).T
        values = self._values if trial.materials is base.materials else self._constants(trial)
        constants = [(values[name] - self._values[name]) / size for name, size in self._sizes.items()]
        return np.concatenate([part.ravel() for part in (handles, stretch, *constants)])

    def _constants(self, trial: Trial) -> dict[str, Array]:
        phases = stack(self._phases.names, trial.materials, self._plane)
        values = _constants_of(phases)
        if phases.solids != self._phases.solids or values.keys() != self._values.keys():
            raise OtherKindError("the materials gain or lose a constant")
        return values

    def parts(self, change: Array) -> Parts:
        count = self.base.handles.fractions.size
        return Parts(change[:count], change[count : count + 4].reshape(2, 2), change[count + 4 :])

    def phases_after(self, constants: Array) -> Phases:
        if not constants.any():
            return self._phases
        changed = {}
        for name, values in self._values.items():
            own, constants = np.split(constants, [values.size])
            changed[name] = values + own.reshape(values.shape) * self._sizes[name]
        return replace(self._phases, **changed)  # type: ignore[arg-type]


def _constants_of(phases: Phases) -> dict[str, Array]:
    return {name: getattr(phases, name) for name in _CONSTANTS if getattr(phases, name) is not None}


def _sizes(values: Array) -> Array:
    """By phase. One that is zero is measured against the others."""
    sizes = np.abs(values).max(axis=tuple(range(1, values.ndim)), keepdims=True)
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)
