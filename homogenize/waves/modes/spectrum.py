"""The lowest modes of any wave vector on one mesh. The basis grows until they are accurate, and none is missed."""

import copy
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy import linalg

from fem2d.assembly import BlochCount, BlochOperator, Closure, OpenSpace
from fem2d.runtime import map_threads, thread_count
from homogenize.problems import PRECISION_ADVICE, PrecisionError, pivots_explained
from meshing.support import Array

from .basis import Basis, bytes_of_basis
from .medium import Medium
from .reduced import Modes, ReducedProblem

T = TypeVar("T")

# All modes are counted up to a level this far above the highest eigenvalue that is wanted. A higher one takes more
# modes, and a lower one more accurate ones.
_LEVEL = 1.25
# The level is raised when it lies less far above.
_LEAST_LEVEL = 1.12
# On the misfits, which random probes measure. More takes a larger basis (benchmarks/random_bands.py).
_PROBE_SAFETY = 2
# The misfit of the modes between the wanted ones and the level, which only have to be there.
_GUARD_MISFIT = 4e-3
# Once one was missed, that is this share of the tolerance instead: it may only have seemed to lie above the level.
_SCOUTING_SHARE = 0.01
# Of the tolerance: a mode so little above the level is not told from one below it.
_TIE = 0.1
# Round-off may count a mode that lies this little above the level. The level then moves on, where a mode that is truly
# missed still shows.
_NEAR = 0.005
# More than the missed modes are sought, as the nearest to the level come last.
_SPARE_SCOUTS = 4
# When the basis grows, it takes what exceeds this share of the misfit allowed, so that the next wave vectors need none.
_FORESIGHT = 0.3
# The basis is compressed when it has grown by this factor (benchmarks/bands.py).
_GROWTH = 1.5
# Each round gains a digit or so. More than these mean that round-off stands in the way.
_MOST_ROUNDS = 60
# Each holds the matrices of a seam, and more would wait for the interpreter.
_MOST_THREADS = 2


class Spectrum:
    """`count` eigenvalues are wanted, with a relative error of `tolerance` against those of the mesh."""

    def __init__(self, space: OpenSpace, medium: Medium, count: int, tolerance: float) -> None:
        self.space = space
        self.medium = medium
        self._operator = BlochOperator(space, medium.stiffness)
        self._basis = Basis(self._operator, medium)
        # The modes whose frequencies vanish with k.
        self.acoustic_count = self._operator.uniform.shape[1]
        # One mode more than those keeps the level clear of round-off.
        self._count = max(count, self.acoustic_count + 1)
        self._tolerance = tolerance
        self._level = 0.0
        self._counter: BlochCount | None = None
        # The modes that the basis grew for, as mixtures of its fields, over the root of the misfit allowed.
        self._needed = np.empty((0, 0))
        self._compressed_size = 0
        self._add_noise(2 * self._count + 8)

    @staticmethod
    def bytes_needed(space: OpenSpace, medium: Medium, count: int) -> int:
        """The count of modes and the estimate of their errors each take about as much as the operator."""
        d = medium.components
        return 3 * BlochOperator.bytes_needed(space, d) + bytes_of_basis(d * space.size, count)

    def fork(self) -> "Spectrum":
        """One that grows a basis of its own. Arrays are replaced and never changed, so none is copied."""
        other = copy.copy(self)
        other._basis = copy.copy(self._basis)
        return other

    def solve(self, k: Array) -> tuple[ReducedProblem, Modes]:
        """All the modes below the level, which are at least the `count`."""
        problem = ReducedProblem(self._operator, self._basis, k)
        below = self._count_below_level(k)
        # Modes beyond those, which lead to any that are missed.
        scouts = 0
        has_missed = False
        has_grown = False
        for _ in range(_MOST_ROUNDS):
            modes = problem.lowest(below + scouts)
            allowed = self._allowed_misfits(modes.eigenvalues, has_missed)
            missed = self._missed(modes, below)
            if scouts and not missed:
                scouts = 0
            elif self._grow_for(problem, modes, allowed):
                has_grown = True
            elif not self._is_well_below_level(modes):
                self._raise_level(_LEVEL * modes.eigenvalues[self._count - 1])
                below = self._count_below_level(k)
            elif (
                missed
                and scouts
                and len(modes.eigenvalues) >= below
                and self._is_near_level(modes.eigenvalues[below - 1])
            ):
                self._raise_level(self._level * (1 + 2 * _NEAR))
                below = self._count_below_level(k)
            elif missed:
                scouts += missed + _SPARE_SCOUTS
                self._add_noise(missed + _SPARE_SCOUTS)
                has_missed = True
                has_grown = True
            elif has_grown and self._remember(modes, allowed):
                has_grown = False
            else:
                return problem, modes
        raise PrecisionError("the modes cannot be found in double precision", PRECISION_ADVICE)

    def solve_each(self, wave_vectors: Array, measure: Callable[[ReducedProblem, Modes], T]) -> list[T]:
        """What `measure` makes of each. Threads share those for which the basis will do as it is."""

        def attempt(k: Array) -> list[T]:
            problem = ReducedProblem(self._operator, self._basis, k)
            below = self._count_below_level(k)
            modes = problem.lowest(below)
            is_accurate = (modes.misfits <= self._allowed_misfits(modes.eigenvalues)).all()
            is_done = is_accurate and self._is_well_below_level(modes) and not self._missed(modes, below)
            return [measure(problem, modes)] if is_done else []

        with pivots_explained(self.space):
            attempts = map_threads(attempt, list(wave_vectors), min(thread_count(), _MOST_THREADS))
            return [found[0] if found else measure(*self.solve(k)) for k, found in zip(wave_vectors, attempts)]

    def _count_below_level(self, k: Array) -> int:
        """Until there is a level, a guess."""
        return self._count + 2 if self._counter is None else max(self._count, self._counter.at(k))

    def _is_well_below_level(self, modes: Modes) -> bool:
        return _LEAST_LEVEL * modes.eigenvalues[self._count - 1] <= self._level

    def _is_near_level(self, eigenvalue: float) -> bool:
        return eigenvalue < self._level * (1 + _NEAR)

    def _missed(self, modes: Modes, below: int) -> int:
        """How many more modes were counted below the level than were found there, but for ties with it."""
        found = np.count_nonzero(modes.eigenvalues <= self._level * (1 + _TIE * self._tolerance))
        return max(0, below - int(found))

    def errors_of(self, modes: Modes) -> Array:
        """The relative ones of the eigenvalues that are wanted, against those of the mesh."""
        wanted = slice(self._count)
        errors = modes.misfits[wanted] / self._distances_from_level(modes.eigenvalues)[wanted]
        # Where the probes go beyond the tolerance, the true misfits were found to be within it.
        return np.minimum(_PROBE_SAFETY * errors, self._tolerance)

    def _distances_from_level(self, eigenvalues: Array) -> Array:
        """As no mode below the level is missed, an eigenvalue's error is at most its misfit over this."""
        return 1 - eigenvalues / max(self._level, _LEAST_LEVEL * eigenvalues[self._count - 1])

    def _allowed_misfits(self, eigenvalues: Array, has_missed: bool = False) -> Array:
        allowed = self._tolerance / _PROBE_SAFETY * self._distances_from_level(eigenvalues)
        allowed[self._count :] = _SCOUTING_SHARE * self._tolerance if has_missed else _GUARD_MISFIT
        return np.minimum(allowed, _GUARD_MISFIT)

    def _grow_for(self, problem: ReducedProblem, modes: Modes, allowed: Array) -> bool:
        """Add what the modes have beyond the basis, if that is too much."""
        if (modes.misfits <= allowed).all():
            return False
        chosen = np.flatnonzero(modes.misfits > _FORESIGHT * allowed)
        beyond = problem.fields(modes, chosen) - problem.in_basis(modes, chosen)
        weighted = np.ascontiguousarray(beyond / np.sqrt(allowed[chosen]))
        return self._basis.add(weighted.view(float), _FORESIGHT) > 0

    def _add_noise(self, count: int) -> None:
        """The cell's response to random loads has a part of every mode, whatever its symmetry and its multiplicity."""
        loads = self._operator.condense(self._basis.white_noise(count))
        closure = Closure(self._operator, np.linalg.solve(self.space.mesh.lattice, (2.1, 1.3)))
        G, _ = closure.split(loads.seam)
        seam = closure.deviation(G, np.zeros((self.acoustic_count, G.shape[1])))
        self._basis.add(self._operator.extend(loads.interior, seam.real + seam.imag))

    def _raise_level(self, level: float) -> None:
        self._level = level
        self._counter = BlochCount(self.space, self.medium.dynamic_stiffness(self._level))

    def _remember(self, modes: Modes, allowed: Array) -> bool:
        """Returns whether the basis was then compressed."""
        size = self._basis.size
        earlier = np.pad(self._needed, ((0, size - len(self._needed)), (0, 0)))
        weighted = np.ascontiguousarray(modes.mixtures / np.sqrt(allowed))
        self._needed = np.hstack([earlier, weighted.view(float)])
        if size < _GROWTH * self._compressed_size:
            return False
        # The uniform fields come first, and stay.
        others = self._needed[self.acoustic_count :]
        directions, weights, _ = linalg.svd(others, full_matrices=False)
        kept = directions[:, weights**2 > _FORESIGHT / 2]
        mixing = linalg.block_diag(np.eye(self.acoustic_count), kept)
        self._basis.keep(mixing)
        self._needed = mixing.T @ self._needed
        self._compressed_size = self._basis.size
        return True
