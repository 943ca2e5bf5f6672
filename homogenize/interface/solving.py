"""The entry point: from a geometry and its materials to a `Result`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from homogenize.control import Progress, Sampler
from homogenize.materials import Material, check_plane
from homogenize.problems import CellProblem, Setup, Solution, plane_problem
from homogenize.results import Correctors, SolvedMesh, tensor_fields
from homogenize.tensors import measure
from meshing.mesh import Mesh
from meshing.support import Array, checks, warn
from meshing.unit_cell import Cell

from .preparing import prepare
from .request import Request
from .result import Result
from .running import memory_errors_explained, run
from .summary import common_fields
from .voids import warn_of_soft_voids

ROOM_TEMPERATURE = 293.15


def solve(
    geometry: Cell | Mesh,
    materials: Material | Mapping[str, Material | None],
    *,
    plane: str,
    size: float | None = None,
    rtol: float | None = None,
    weighting: str = "mass",
    temperature: float = ROOM_TEMPERATURE,
    max_dofs: int = 10_000_000,
    only: Collection[str] | None = None,
    max_degree: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Homogenize a periodic cell.

    Parameters
    ----------
    geometry : a `Cell`, or a `Mesh`.
    materials : a material for each phase name, or one `Material` for a single phase. None makes a phase a pore.
    plane : `"stress"` or `"strain"`.
    size : the largest edge length of the mesh of a `Cell`; with `rtol`, that of the first mesh.
    rtol : refine until every tensor has at most this error, and fill in `result.error`. With neither `size` nor
        `rtol`, a `Cell` is solved to 1e-3 and a `Mesh` as it is.
    weighting : `"mass"` or `"volume"`: what body forces and the mean displacement are weighted with.
    temperature : the absolute reference temperature, which enters `a` alone.
    max_dofs : the most elastic unknowns. A larger mesh is refused; refinement stops there with a warning.
    only : the names of the tensors to compute, and to hold to `rtol`. The others are None.
    max_degree : the highest degree of the elements in a solve to `rtol`, from 2 to the default of 10.
    progress : by default, a solve that passes a few seconds shows how it gets on. True always does, and False never.

    >>> from meshing import Circle
    >>> cell = Cell((1, 1), [Circle((0.5, 0.5), 0.25)])
    >>> result = solve(cell, Material.isotropic(E=1.0, nu=0.3), plane="stress")
    >>> round(result.youngs_modulus(), 2)
    0.62
    """
    temperature = checks.positive(temperature, "temperature (absolute)")
    request = Request(
        geometry=geometry,
        materials=materials,
        state=check_plane(plane),
        size=size,
        rtol=rtol,
        only=only,
        weighting=weighting,
        max_dofs=max_dofs,
        max_degree=max_degree,
    )
    with Progress(progress) as shown:
        return solve_request(request, temperature, shown).result


@dataclass(frozen=True, eq=False)
class Solved:
    """A result, and what it was made from."""

    setup: Setup
    problem: CellProblem
    solution: Solution
    result: Result


def solve_request(request: Request, temperature: float, progress: Progress, keeps_factors: bool = False) -> Solved:
    """With `keeps_factors`, the solution has all that its derivatives need."""
    with memory_errors_explained():
        setup = prepare(request)
        problem, remark = problem_of(setup, request.target is not None, keeps_factors)
        problem = replace(problem, least_expansion=request.least_expansion)
        solution, errors = run(request, problem, setup.solid, progress)
    if remark:
        warn(remark)
    if "D" in solution.matrices:
        warn_of_soft_voids(problem.blocks[-1], solution.parts[-1])
    common = common_fields(request, setup.phases, solution, errors)
    area = setup.solid.mesh.cell_area
    sampler = Sampler(problem, _without_factors(solution), request.target)
    result = Result(
        **fields_from(solution.matrices, problem.wanted, area, common["heat_capacity"], temperature),
        **common,
        mesh=partial(sampler.mesh),
        correctors=partial(_correctors, sampler),
        _solved=SolvedMesh.of(sampler),
        plane=request.state,
        weighting=request.weighting,
        _remark=remark,
    )
    return Solved(setup, problem, solution, result)


def problem_of(setup: Setup, is_estimated: bool, keeps_factors: bool) -> tuple[CellProblem, str | None]:
    """`plane_problem`, with the auxiliary correctors that an estimate or the derivatives need."""
    if not keeps_factors:
        heat_gradients = is_estimated and setup.gamma_has_own_adjoint
        return plane_problem(setup, heat_gradients=heat_gradients, inertia_adjoint=is_estimated)
    problem, remark = plane_problem(setup, heat_gradients=True, inertia_adjoint=True)
    return replace(problem, blocks=[replace(block, keeps_factor=True) for block in problem.blocks]), remark


def _without_factors(solution: Solution) -> Solution:
    """A result must not hold on to them."""
    return replace(solution, parts=[replace(part, averages=None) for part in solution.parts])


def fields_from(
    matrices: Mapping[str, Array], wanted: Collection[str], area: float, heat_capacity: float | None, temperature: float
) -> dict[str, Any]:
    """Those of a `Result` that follow from the matrices of a solution."""
    chosen = {name: matrices[name] for name in wanted if name in matrices}
    parents = {name: float(np.abs(matrices[name]).max()) for name in measure.PARENTS if name in matrices}
    a = thermal_coefficient(matrices, heat_capacity, temperature)
    return tensor_fields(chosen, area, parents) | {"a": a, "temperature": temperature}


def thermal_coefficient(matrices: Mapping[str, Array], heat_capacity: float | None, temperature: float) -> float | None:
    """a = ⟨ρ c⟩ / T − ⟨β : ∇P⟩"""
    if heat_capacity is None or "beta" not in matrices:
        return None
    return heat_capacity / temperature - matrices["beta_grad_P"].item()


def _correctors(sampler: Sampler) -> Correctors:
    return Correctors({name: field for block in reversed(sampler.correctors()) for name, field in block.items()})
