"""How a trial differs from one that was solved."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from homogenize.interface import Solved
from homogenize.materials import Phases, stack
from meshing.support import Array, InputError

from .family import Trial

# What a constant that was zero counts as having changed by, as there is nothing to measure it against.
_FROM_ZERO = 1e-6


@dataclass(frozen=True, eq=False)
class Change:
    """`handles` is that of the flattened `Handles.fractions`, and `stretch` the gradient of the lattice's motion.

    `phases` are the new ones, and `constants` the changes of all their numbers, each over its own size.
    """

    trial: Trial
    handles: Array
    stretch: Array
    phases: Phases
    constants: Array

    @classmethod
    def between(cls, base: Trial, solved: Solved, trial: Trial) -> "Change":
        if trial.handles.kinds != base.handles.kinds:
            raise InputError("the cell gains or loses a shape, a corner or a phase")
        handles = (trial.handles.fractions - base.handles.fractions).ravel()
        stretch = np.linalg.solve(base.cell.lattice, trial.cell.lattice - base.cell.lattice).T
        before = solved.setup.phases
        is_same = trial.materials is base.materials
        after = before if is_same else stack(before.names, trial.materials, solved.result.plane)
        return cls(trial, handles, stretch, after, _relative_changes(before, after))

    @cached_property
    def vector(self) -> Array:
        """All changes, without units."""
        return np.concatenate([self.handles, self.stretch.ravel(), self.constants])

    @cached_property
    def size(self) -> float:
        return float(np.abs(self.vector).max())

    @property
    def motion(self) -> float:
        """The largest of a shape against the cell."""
        return float(np.abs(self.handles).max(initial=0))


def _relative_changes(before: Phases, after: Phases) -> Array:
    if before.solids != after.solids:
        raise InputError("a solid becomes a fluid, or a fluid a solid")
    changes = []
    for name in ("C", "beta", "kappa", "density", "specific_heat"):
        old = getattr(before, name)
        new = getattr(after, name)
        if (old is None) != (new is None):
            raise InputError("the materials gain or lose a constant")
        if old is not None:
            changes.append(_relative(old.reshape(len(old), -1), new.reshape(len(old), -1)).ravel())
    return np.concatenate(changes)


def _relative(old: Array, new: Array) -> Array:
    """Rows are phases. One that was zero is measured against the others."""
    if not old.any():
        return _FROM_ZERO * np.sign(new)
    sizes = np.abs(old).max(axis=1, keepdims=True)
    return (new - old) / np.where(sizes > 0, sizes, sizes.max())
