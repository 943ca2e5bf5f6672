"""Which blocks a plane cell and an extruded one need, and how their matrices make the tensors."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from homogenize.materials import Phases
from homogenize.tensors import constants, measure, spatial, voigt
from meshing.mesh import NoLoadPathError, Solid, has_other_outline, load_paths_within
from meshing.support import Array, InputError

from .block import Block, BlockSolution
from .cell_problem import CellProblem
from .conduction import Conduction
from .elasticity import Elasticity
from .law import PLANE_STRAINS, Law, Rows

_FIRST_ORDER = ("C", "beta", "alpha", "kappa")
_OF_GRADIENTS = tuple(name for name in measure.NAMES if name not in (*_FIRST_ORDER, "inertia"))


@dataclass(frozen=True, eq=False)
class Setup:
    """What a problem is made from. `only` names the tensors that are wanted; None, all that there are data for."""

    solid: Solid
    phases: Phases
    weighting: str
    only: Collection[str] | None

    def __post_init__(self) -> None:
        if self.phases.beta is None:
            self._refuse_if_asked(measure.THERMAL, "an expansion")
        if self.phases.kappa is None:
            self._refuse_if_asked(("kappa",), "a conductivity")
        if not self.is_by_mass:
            self._refuse_if_asked(("inertia",), 'a density, and weighting="mass"')

    def _refuse_if_asked(self, names: Collection[str], needed: str) -> None:
        asked = [name for name in self.only or () if name in names]
        if asked:
            raise InputError(f"only asks for {asked}, which need materials with {needed}")

    def wants(self, names: Collection[str]) -> bool:
        return self.only is None or any(name in names for name in self.only)

    @cached_property
    def bearing(self) -> Solid | None:
        """What carries load, if any tensor that is wanted needs that."""
        if not self.wants(set(measure.NAMES) - {"kappa"}):
            return None
        if self.phases.solids == self.phases.names:
            return self.solid
        with suppress(NoLoadPathError):
            if self.phases.solids:
                return load_paths_within(self.solid.mesh, self.phases.solids)
        raise NoLoadPathError(
            "there is no load path, as fluids carry no load", 'for the conductivity alone, pass only=("kappa",)'
        )

    @property
    def is_by_mass(self) -> bool:
        """Whether the solids are weighted with their densities."""
        return self.weighting == "mass" and self.phases.subset(self.phases.solids).has_mass

    @property
    def gamma_has_own_adjoint(self) -> bool:
        """Whether the error of gamma takes Q to estimate. In one material, Q is a multiple of ψ."""
        return self.wants(("gamma", "gamma_invariant")) and len(self.phases.solids) > 1

    def mass(self, phases: Phases) -> Array:
        by_mass = self.weighting == "mass" and phases.has_mass
        return np.asarray(phases.density) if by_mass else np.ones(len(phases.names))

    def conduction(self) -> list[Block]:
        kappa = self.phases.kappa
        if kappa is None or not self.wants(["kappa"]):
            return []
        gradients = tuple((j,) for j in range(kappa.shape[1]))
        return [Conduction(Law(gradients, kappa), self.mass(self.phases))]

    def elasticity(self, rows: Rows, places: Sequence[int], **options: bool) -> Elasticity:
        """On the `places` of the phases' matrices, which stand for the strains `rows`."""
        assert self.bearing is not None
        phases = self.phases.subset(self.bearing.mesh.phase_names)
        beta = phases.beta[:, places] if phases.beta is not None and self.wants(measure.THERMAL) else None
        moduli = np.ascontiguousarray(phases.C[:, places][:, :, places])
        return Elasticity(Law(rows, moduli, beta), self.mass(phases), **options)

    def problem(self, blocks: list[Block], combine: Any, lacking: Collection[str] = ()) -> CellProblem:
        bearing = None if self.bearing in (None, self.solid) else self.phases.solids
        wanted = [name for name in measure.NAMES if self.wants([name]) and name not in lacking]
        return CellProblem(blocks, bearing, combine, wanted)


def plane_problem(
    setup: Setup, heat_gradients: bool = False, inertia_adjoint: bool = False
) -> tuple[CellProblem, str | None]:
    """The problem; and why some of its higher-order tensors will be None, if they will."""
    blocks = setup.conduction()
    if setup.bearing is None:
        return setup.problem(blocks, _plane_tensors), None
    gradients = setup.wants(_OF_GRADIENTS)
    inertia = setup.wants(["inertia"]) and setup.is_by_mass
    paths = setup.bearing.path_count
    reason = None
    lacking: tuple[str, ...] = ()
    if (gradients or inertia) and paths > 1:
        undefined = "G, D, gamma and the inertia" if inertia else "G, D and gamma"
        gradients = inertia = False
        reason = (
            f"the solid forms {paths} separate load paths, which can move apart at no cost: "
            f"{undefined} are not defined, and are None"
        )
    elif setup.wants(measure.CUT_DEPENDENT) and has_other_outline(setup.solid.mesh):
        lacking = measure.CUT_DEPENDENT
        reason = (
            "the mesh's outline is no parallelogram, and the paper's G, D and gamma depend on the outline: "
            "they are None, and the invariant ones hold"
        )
    elasticity = setup.elasticity(
        PLANE_STRAINS,
        [0, 1, 2],
        gradients=gradients,
        heat_gradients=heat_gradients,
        inertia=inertia,
        inertia_adjoint=inertia_adjoint,
    )
    return setup.problem([*blocks, elasticity], _plane_tensors, lacking), reason


def _plane_tensors(parts: list[BlockSolution]) -> dict[str, Array]:
    matrices = {name: matrix for part in parts for name, matrix in part.matrices.items()}
    if "beta" in matrices:
        if parts[-1].solid.direction is None:
            matrices["alpha"] = constants.expansion(matrices["C"], matrices["beta"])
        matrices["beta"] = voigt.to_tensor(matrices["beta"])
    return matrices


def extruded_problem(setup: Setup) -> CellProblem:
    groups = _strain_groups(setup)
    elastic = [setup.elasticity(tuple(spatial.PAIRS[k] for k in places), places) for places in groups]
    return setup.problem([*setup.conduction(), *elastic], partial(_spatial_tensors, groups))


def _strain_groups(setup: Setup) -> list[list[int]]:
    """The places of the strains of each elastic block. Unless a phase couples them, 13 and 23 are a scalar one."""
    if setup.bearing is None:
        return []
    if spatial.couples_to_z(setup.phases.C):
        return [list(range(6))]
    return [spatial.ANTIPLANE, spatial.IN_PLANE]


def _spatial_tensors(groups: list[list[int]], parts: list[BlockSolution]) -> dict[str, Array]:
    """`parts` holds conduction, if that was solved, and then one part for each of the `groups`."""
    first_elastic = len(parts) - len(groups)
    matrices = dict(parts[0].matrices) if first_elastic else {}
    if not groups:
        return matrices
    C = np.zeros((6, 6))
    beta = np.zeros(6)
    for places, part in zip(groups, parts[first_elastic:]):
        C[np.ix_(places, places)] = part.matrices["C"]
        beta[places] = part.matrices.get("beta", 0)
    matrices["C"] = C
    if "beta" in parts[-1].matrices:
        matrices["beta"] = beta[spatial.PAIR_OF]
        if parts[-1].solid.direction is None:
            matrices["alpha"] = (np.linalg.solve(C, beta) / spatial.ENGINEERING)[spatial.PAIR_OF]
    return matrices
