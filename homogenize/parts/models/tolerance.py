"""The default model: the resolved part, reached to a tolerance by whichever solver is the cheaper."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

from fem2d.assembly import DirectSystem, Equilibrium, IterativeSystem, Restraints
from homogenize.control import Progress
from homogenize.parts.bases import CellSpace, Demands, port_interpolations
from meshing.support import available_memory, warn

from .meshed import LEAST_ERROR, Equations, MeshModel, solve_directly

# A factorization is taken if it has no more operations than these, and so many for each entry of the cells' matrices:
# iterations would take about as long (benchmarks/parts.py).
_FREE_OPERATIONS = 1e10
_OPERATIONS_PER_ENTRY = 300
# Nor may it take more bytes.
_MOST_BYTES = 2e9
# With more unknowns, it is not worth asking.
_MOST_UNKNOWNS = 1_000_000
# The error in the worst cell may be so many times rtol. Less takes more steps (benchmarks/random_parts.py).
_LOCAL_ALLOWANCE = 3.0
# Iterations that have not arrived after so many steps give way to a factorization of up to so many operations.
_PATIENCE = 30
_BEARABLE_OPERATIONS = 2e12
_MOST_STEPS = 400


class _Solvers:
    """Each is made when it is first needed."""

    def __init__(self, space: CellSpace, restraints: Restraints) -> None:
        self._space = space
        self.restraints = restraints
        matrix = space.matrix
        affordable = _FREE_OPERATIONS + _OPERATIONS_PER_ENTRY * matrix.entries
        self.is_direct = matrix.size <= _MOST_UNKNOWNS and self.can_factorize(affordable, _MOST_BYTES)

    def can_factorize(self, operations: float, most_bytes: float) -> bool:
        if self.direct.operations <= operations and self.direct.bytes <= min(most_bytes, 0.7 * available_memory()):
            return True
        del self.direct
        return False

    @cached_property
    def direct(self) -> DirectSystem:
        return DirectSystem(self._space.matrix, self.restraints)

    @cached_property
    def iterative(self) -> IterativeSystem:
        return IterativeSystem(self._space.matrix, self.restraints, partial(port_interpolations, self._space))


@dataclass(frozen=True)
class ToTolerance(MeshModel):
    rtol: float
    name = "multiscale"

    def _check_size(self, demands: Demands, components: int) -> None:
        """Each step checks its own memory."""

    def _system(self, space: CellSpace, restraints: Restraints) -> _Solvers:
        return _Solvers(space, restraints)

    def _balance(self, system: _Solvers, equations: Equations, progress: Progress) -> Equilibrium:
        equilibrium = None if system.is_direct else self._iterate(system, equations, progress)
        if equilibrium is None:
            equilibrium = solve_directly(system.direct, equations.loads, equations.holding, self.rtol)
        error = max(equilibrium.error, LEAST_ERROR)
        if error > self.rtol:
            warn(
                f"stopped at an estimated error of {error:.2g}, short of rtol={self.rtol:g}: "
                "round-off is in the way, or the part is too slender, or its moduli lie too far apart"
            )
        return equilibrium

    def _iterate(self, system: _Solvers, equations: Equations, progress: Progress) -> Equilibrium | None:
        """None if it has given way to the factorization."""
        holding = equations.holding
        energies = (lambda x: equations.solved(x).energies()) if equations.case.body.heated else None
        progress.update("preparing to iterate")
        iterates = system.iterative.iterates(equations.loads, holding.fixed_values, holding.tie_values, energies)
        progress.update("solving on ports")
        for step, latest in enumerate(iterates, 1):
            progress.update(f"iterating, step {step}", error=latest.error)
            worst = max(latest.error, latest.local_error / _LOCAL_ALLOWANCE)
            if worst <= self.rtol:
                break
            if step == _MOST_STEPS:
                latest = latest._replace(error=worst)
                break
            if step == _PATIENCE and system.can_factorize(_BEARABLE_OPERATIONS, math.inf):
                system.is_direct = True
                iterates.close()
                del system.iterative
                return None
        iterates.close()
        return system.iterative.finish(equations.loads, latest)
