"""The entry point: from a geometry and its materials to a `Result`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from homogenize.materials import Material, check_plane, stack
from homogenize.problems import PRECISION_ADVICE, CellProblems, Solution, solve_to_tolerance
from homogenize.results import Correctors, tensor_fields
from meshing.delaunay import triangulate
from meshing.geometry import Cell
from meshing.mesh import Mesh, Solid, load_paths
from meshing.support import checks

from .result import Result

_DEFAULT_RTOL = 1e-3


def solve(
    geometry: Cell | Mesh,
    materials: Material | Mapping[str, Material],
    *,
    plane: str,
    size: float | None = None,
    rtol: float | None = None,
    weighting: str = "mass",
    temperature: float = 293.15,
    max_dofs: int = 10_000_000,
) -> Result:
    """Homogenize a periodic cell.

    Parameters
    ----------
    geometry : a `Cell`, or a `Mesh`.
    materials : a material for each phase name, or one `Material` for a single phase.
    plane : `"stress"` or `"strain"`.
    size : the largest edge length of the mesh of a `Cell`; with `rtol`, that of the first mesh.
    rtol : refine until every tensor has at most this error, and fill in `result.error`. With neither `size` nor
        `rtol`, a `Cell` is solved to 1e-3 and a `Mesh` as it is.
    weighting : `"mass"` or `"volume"`: what body forces and the mean displacement are weighted with.
    temperature : the absolute reference temperature, which enters `a` alone.
    max_dofs : the most elastic unknowns. A larger mesh is refused; refinement stops there with a warning.

    >>> from meshing import Circle
    >>> cell = Cell((1, 1), [Circle((0.5, 0.5), 0.25)])
    >>> result = solve(cell, Material.isotropic(E=1.0, nu=0.3), plane="stress")
    >>> round(result.youngs_modulus(), 2)
    0.62
    """
    check_plane(plane)
    if not isinstance(weighting, str) or weighting not in ("mass", "volume"):
        raise ValueError(f'weighting must be "mass" or "volume", got {weighting!r}')
    temperature = checks.positive(temperature, "temperature (absolute)")
    max_dofs = checks.whole_number(max_dofs, "max_dofs")
    size = None if size is None else checks.positive(size, "size")
    if rtol is not None and not 1e-12 <= (rtol := checks.positive(rtol, "rtol")) < 1:
        raise ValueError(f"rtol must lie between 1e-12 and 1, got {rtol:g}")
    if isinstance(geometry, Cell):
        rtol = _DEFAULT_RTOL if size is None and rtol is None else rtol
        mesh = _first_mesh(geometry, size, max_dofs)
    elif not isinstance(geometry, Mesh):
        raise ValueError(f"geometry must be a Cell or a Mesh, got {type(geometry).__name__}")
    elif size is not None:
        raise ValueError("size is for a Cell: to refine a Mesh, give rtol")
    else:
        mesh = geometry

    solid = load_paths(mesh)
    phases = stack(solid.mesh.phase_names, materials, plane)
    if (dofs := _dofs(solid.mesh)) > max_dofs:
        raise checks.TooLargeError(
            f"the mesh has {dofs:,} unknowns, past max_dofs={max_dofs:,}: coarsen it, or raise max_dofs"
        )
    if solid.path_count > 1:
        checks.warn(
            f"the solid forms {solid.path_count} separate load paths, which can move apart at no cost: "
            "G, D and gamma are not defined, and are None"
        )

    def solve_on(solid: Solid) -> Solution:
        return CellProblems(solid, phases, weighting).solve()

    solution, error = (solve_on(solid), None) if rtol is None else solve_to_tolerance(solid, solve_on, rtol, max_dofs)
    _check_balance(solution.round_off)
    cell = geometry if isinstance(geometry, Cell) else None
    inputs = {"plane": plane, "weighting": weighting, "cell": cell, "size": size, "rtol": rtol}
    return _result(solution, temperature, error=error, **inputs)


def _dofs(mesh: Mesh) -> int:
    return 2 * int(np.count_nonzero(mesh.master == np.arange(len(mesh.master))))


def _first_mesh(cell: Cell, size: float | None, max_dofs: int) -> Mesh:
    """The mesh of `size`; or a coarse one to start refinement from, with room to split it once if there can be."""
    # A triangle brings at least four unknowns.
    limit = max(1, max_dofs // 4)
    for trial in [size] if size else [math.sqrt(cell.area) / 5, math.sqrt(cell.area)]:
        try:
            with checks.collected_warnings() as messages:
                mesh: Mesh | None = triangulate(cell, trial, max_triangles=limit)
        except checks.TooLargeError:
            mesh = None
        if mesh and 4 * _dofs(mesh) <= max_dofs:
            break
    if mesh is None:
        cause, advice = (f"size={size:g}", "use a larger size, or ") if size else ("even the coarsest mesh", "")
        raise checks.TooLargeError(f"{cause} would pass max_dofs={max_dofs:,} unknowns: {advice}raise max_dofs")
    for message in messages:
        checks.warn(message)
    return mesh


def _check_balance(round_off: float) -> None:
    message = f"the cell problems are out of balance by {round_off:.1g} through round-off"
    if not round_off < 1e-2:
        raise ValueError(f"{message}, so no result can be trusted: {PRECISION_ADVICE}")
    if round_off > 1e-5:
        checks.warn(f"{message}, and the results can be that far off: {PRECISION_ADVICE}")


def _result(solution: Solution, temperature: float, **inputs: Any) -> Result:
    phases, fractions, mesh = solution.phases, solution.fractions, solution.solid.mesh
    density = heat_capacity = specific_heat = a = None
    if phases.density is not None:
        density = float(fractions @ phases.density)
        if phases.specific_heat is not None:
            heat_capacity = float(fractions @ (phases.density * phases.specific_heat))
            specific_heat = heat_capacity / density
            if solution.beta_grad_P is not None:
                a = heat_capacity / temperature - solution.beta_grad_P
    return Result(
        **tensor_fields(solution.matrices, mesh.cell_area),
        a=a,
        density=density,
        heat_capacity=heat_capacity,
        specific_heat=specific_heat,
        solid_fraction=float(fractions.sum()),
        phase_fractions=dict(zip(mesh.phase_names, fractions.tolist())),
        dofs=solution.dofs,
        lattice=mesh.lattice,
        load_direction=solution.solid.direction,
        mesh=mesh,
        correctors=Correctors(solution.correctors),
        materials=phases.materials,
        temperature=temperature,
        **inputs,
    )
