"""The error of a field at points, as the jumps of its solution between elements show it.

The exact stress is continuous within a phase, and so is its traction at interfaces and free surfaces.
"""

from functools import cached_property

import numpy as np

from meshing.mesh import as_complex
from meshing.support import Array, listed

from .quantities import CONTINUOUS, ROW_OF, von_mises
from .solution import LocalSolution

# Of the stresses that cancel to make a field: smaller jumps are round-off.
_ROUND_OFF = 1e-12
# The mean square of the error in an element, over the square of its largest jump.
_MEAN_SQUARE = 0.1
# A fixed mesh locks if the smoothed stress still jumps by this share of the von Mises stress, in the mean square.
_LOCKED = 0.05
# Or if in a phase beside it, one jump is this share of the largest von Mises stress.
_SPOILED = 0.3
# With a smaller ratio of the bulk modulus to the shear modulus, such a mesh is merely coarse.
_LOCKING_RATIO = 40


class Jumps:
    """`of_flux` is (elements, 3): at each edge, the largest jump of a component of the stress or of the heat flux."""

    def __init__(self, solution: LocalSolution) -> None:
        self._solution = solution
        self._region = region = solution.region
        medium = solution.body.medium
        self._modulus = medium.softest[region.mesh.phase]
        cancelling = medium.stiffest[region.mesh.phase] * solution.strain_scale
        self.round_off = _ROUND_OFF * cancelling * (1 + region.length / region.sizes)
        self._on_sides = region.on_sides(solution.field(solution.flux))
        jumps = self._largest_jumps().reshape(-1, 3)
        across = region.solid.across.reshape(-1, 3)
        round_off = np.maximum(self.round_off[:, None], np.append(self.round_off, 0)[across // 3] * self._is_inner)
        self.of_flux = np.maximum(jumps - round_off, 0)

    @cached_property
    def _is_inner(self) -> Array:
        """(elements, 3): whether the element across an edge has the same law."""
        kinds = self._solution.body.kinds
        return np.append(kinds, -1)[self._region.solid.across.reshape(-1, 3) // 3] == kinds[:, None]

    def _largest_jumps(self) -> Array:
        solution = self._solution
        across = self._region.solid.across
        differences = self._on_sides - self._on_sides[:, across, ::-1] * (across >= 0)[:, None]
        jumps = np.abs(differences).max(axis=0).max(axis=1)
        outer = np.flatnonzero(~self._is_inner)
        # At an interface, the stiffer phase has most of the imbalance.
        beyond = np.append(self._modulus, 0)[across[outer] // 3]
        shares = self._modulus[outer // 3] / np.maximum(self._modulus[outer // 3], beyond)
        jumps[outer] = shares * _largest_traction(differences[:, outer], self._region.normals[outer], solution.flux)
        unbalanced = solution.unbalanced_edges()
        if unbalanced is not None:
            jumps[unbalanced] = 0
        if solution.lattice is not None and not solution.repeats(solution.flux):
            middles = as_complex(self._region.mesh.points)[self._region.mesh.triangles[:, 3:]].ravel()
            jumps[(across >= 0) & (middles != middles[across])] = 0
        return jumps

    def factors(self, name: str) -> Array:
        """By element: from an error of the flux to that of a field."""
        if name == self._solution.flux:
            return np.ones(self._region.count)
        if name in CONTINUOUS:
            return self._region.sizes / (4 * self._modulus)
        return 1 / self._modulus

    @cached_property
    def sizes(self) -> Array:
        """By element: the largest component of the flux on its edges."""
        return np.abs(self._on_sides).max(axis=0).reshape(self._region.count, -1).max(axis=1)

    @cached_property
    def energy_shares(self) -> Array:
        """By element: the energy of the error, over that of the solution. It spreads to all values."""
        weights = self._region.areas / self._modulus
        squares = (self._on_sides**2).sum(axis=0).reshape(self._region.count, -1).mean(axis=1)
        jumps = np.where(self._region.edges_around(self._solution.point_loaded()), 0, self.of_flux)
        errors = _MEAN_SQUARE * jumps.max(axis=1) ** 2 * weights / (squares @ weights + 1e-300)
        return errors if self._solution.trusted is None else errors * self._solution.trusted

    def locked_phases(self) -> list[str]:
        region = self._region
        shears = (von_mises(self._on_sides)[0] ** 2).reshape(region.count, -1).mean(axis=1)
        squares = np.where(region.edges_around(self._solution.sites.felt_at(None).element), 0, self.of_flux**2)
        if self._solution.trusted is not None:
            squares *= self._solution.trusted[:, None]
        is_off = region.total(squares.mean(axis=1) * region.areas) > _LOCKED**2 * region.total(shears * region.areas)
        is_rubber = self._solution.body.medium.bulk_ratio > _LOCKING_RATIO
        # The pressure that oscillates on an interface loads the other phase too, where nothing smooths it.
        is_spoiled = region.greatest(squares.max(axis=1)) > _SPOILED**2 * region.greatest(shears)
        phase = region.mesh.phase
        touches = np.append(is_rubber[phase], False)[region.solid.across.reshape(-1, 3) // 3].any(axis=1)
        is_locked = np.where(is_rubber, is_off, (is_off | is_spoiled) & region.greatest(touches))
        return [region.mesh.phase_names[phase] for phase in np.flatnonzero(is_locked)]


def locking(solution: LocalSolution, way_out: str) -> list[str]:
    """The warning, if the quadratic elements of a solution lock."""
    phases = Jumps(solution).locked_phases() if solution.body.may_lock else []
    if not phases:
        return []
    return [
        "the mesh locks, or is too coarse, for a nearly incompressible phase, "
        f"so the stresses in {listed(phases)} can be far off: {way_out}"
    ]


def _largest_traction(flux: Array, normals: Array, name: str) -> Array:
    """By edge, of the rows of a stress or of a heat flux at its points."""
    if name == "stress":
        rows = ROW_OF[: 2 if len(flux) == 4 else 3]
        tractions = flux[rows[:, 0]] * normals.real + flux[rows[:, 1]] * normals.imag
    else:
        tractions = flux[:1] * normals.real + flux[1:2] * normals.imag
    return np.sqrt((tractions**2).sum(axis=0).max(axis=1))
