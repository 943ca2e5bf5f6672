"""What `solve` and `solve_extruded` share: from the user's arguments to a first mesh, and on to a solution."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem2d.elements import MAX_DEGREE
from homogenize.control import Progress, Target, solve_to_tolerance
from homogenize.materials import assign, pores_among, stack
from homogenize.problems import LEAST_BYTES_PER_UNKNOWN, PRECISION_ADVICE, CellProblem, Discretization, Setup, Solution
from homogenize.tensors import measure
from meshing.delaunay import triangulate
from meshing.geometry import Cell, Polygon, thinned, with_pores
from meshing.mesh import Mesh, Solid, load_paths, only_phases
from meshing.support import InputError, OutOfMemoryError, TooLargeError, available_memory, checks, warn

_DEFAULT_RTOL = 1e-3
# The size of the first mesh over √(cell area): for quadratic elements alone, and for higher degrees.
_FIRST_SIZES = {True: 0.2, False: 0.4}
# A polygon with more points may lose those that lie within this share of rtol, times √(cell area), of the rest.
_MANY_POINTS, _POLYGON_SHARE = 5000, 1e-4
# A quadratic triangle brings at least so many elastic unknowns.
_UNKNOWNS_PER_TRIANGLE = 4


@dataclass(kw_only=True)
class Request:
    """The arguments of `solve` with these names, checked. `plane` is None for an extruded cell."""

    geometry: Any
    materials: Any
    plane: str | None
    size: float | None = None
    rtol: float | None = None
    only: Any = None
    weighting: str = "mass"
    max_dofs: int = 10_000_000
    max_degree: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.weighting, str) or self.weighting not in ("mass", "volume"):
            raise InputError(f'weighting must be "mass" or "volume", got {self.weighting!r}')
        self.max_dofs = checks.whole_number(self.max_dofs, "max_dofs")
        self.size = None if self.size is None else checks.positive(self.size, "size")
        if self.rtol is not None:
            self.rtol = checks.positive(self.rtol, "rtol")
            if not 1e-12 <= self.rtol < 1:
                raise InputError(f"rtol must lie between 1e-12 and 1, got {self.rtol:g}")
        if self.max_degree is not None:
            self.max_degree = checks.whole_number(self.max_degree, "max_degree", least=2)
            if self.max_degree > MAX_DEGREE:
                raise InputError(f"max_degree must lie between 2 and {MAX_DEGREE}, got {self.max_degree}")
        if self.only is not None:
            names = measure.NAMES if self.plane else ("C", "beta", "kappa", "alpha")
            self.only = tuple(self.only) if isinstance(self.only, list | tuple | set | frozenset) else (self.only,)
            if not self.only or not all(isinstance(name, str) and name in names for name in self.only):
                raise InputError(f"only must name some of the tensors {list(names)}, got {self.only!r}")
        if not isinstance(self.geometry, Cell | Mesh):
            raise InputError(f"geometry must be a Cell or a Mesh, got {type(self.geometry).__name__}")
        if isinstance(self.geometry, Mesh) and self.size is not None:
            raise InputError("size is for a Cell: to refine a Mesh, give rtol")
        if isinstance(self.geometry, Cell) and self.size is None and self.rtol is None:
            self.rtol = _DEFAULT_RTOL

    @property
    def target(self) -> Target | None:
        return None if self.rtol is None else Target(self.rtol, self.max_dofs, self.max_degree or MAX_DEGREE)

    def setup(self) -> Setup:
        """Mesh the geometry, without the phases that are pores, and find what is joined and what it is made of."""
        pores = pores_among(self.materials)
        if isinstance(self.geometry, Cell):
            mesh = self._first_mesh(self._simplified(with_pores(self.geometry, pores)))
            present = {self.geometry.background, *(shape.phase for shape in self.geometry.shapes)} & pores
        else:
            mesh = only_phases(self.geometry, set(self.geometry.phase_names) - pores)
            present = set(self.geometry.phase_names)
        solid = load_paths(mesh)
        if self.plane is None and len(solid.source) < len(mesh.phase):
            warn("drawn out along z, the islands that are left out would carry load and heat along z: add their share")
        phases = stack(solid.mesh.phase_names, self.materials, self.plane)
        if isinstance(self.materials, Mapping):
            if unused := [name for name in self.materials if name not in {*present, *mesh.phase_names}]:
                warn(
                    f"the materials of {unused} are not used, as the geometry has only the phases "
                    f"{list(mesh.phase_names)}. "
                    "A shape without phase= is a pore"
                )
        return Setup(solid, phases, self.weighting, self.only)

    def _simplified(self, cell: Cell) -> Cell:
        shapes = list(cell.shapes)
        for index, shape in enumerate(shapes):
            if self.rtol and isinstance(shape, Polygon) and len(shape.points) > _MANY_POINTS and not shape.fillet:
                tolerance = _POLYGON_SHARE * self.rtol * math.sqrt(cell.area)
                fewer = thinned(shape, tolerance)
                if len(fewer.points) < len(shape.points) / 2:
                    shapes[index] = fewer
                    warn(
                        f"shapes[{index}] is meshed with {len(fewer.points):,} of its {len(shape.points):,} points, "
                        f"which moves its outline by at most {tolerance:.1g}"
                    )
        return Cell(cell.lattice, shapes, background=cell.background, origin=cell.origin)

    def _first_mesh(self, cell: Cell) -> Mesh:
        """The mesh of `size`; or a coarse one to start refinement from."""
        length = math.sqrt(cell.area)
        by_dofs = max(1, self.max_dofs // _UNKNOWNS_PER_TRIANGLE)
        # Asking for the free memory takes as long as meshing a small cell.
        small = len(cell.shapes) < 100 and (self.size or length) > length / 50
        by_memory = math.inf if small else available_memory() / (_UNKNOWNS_PER_TRIANGLE * LEAST_BYTES_PER_UNKNOWN)
        try:
            return triangulate(
                cell,
                self.size or _FIRST_SIZES[self.max_degree == 2] * length,
                max_triangles=max(1, int(min(by_dofs, by_memory))),
            )
        except TooLargeError as error:
            cause, advice = (
                (f"size={self.size:g}", "use a larger size")
                if self.size
                else ("even the coarsest mesh", "use fewer shapes")
            )
            if by_memory < by_dofs:
                raise OutOfMemoryError(f"{cause} would not fit in the free memory: {advice}") from error
            raise TooLargeError(
                f"{cause} would pass max_dofs={self.max_dofs:,} unknowns: {advice}, or raise max_dofs"
            ) from error

    def solve(self, problem: CellProblem, solid: Solid, progress: Progress) -> tuple[Solution, dict[str, float] | None]:
        try:
            step = Discretization(problem, solid, np.full(len(solid.mesh.phase), 2), self.max_dofs)
        except TooLargeError as error:
            raise type(error)(
                f"{error}", f"coarsen the mesh{', or raise max_dofs' * ('max_dofs' in str(error))}"
            ) from None
        progress.update("solving", step.dofs)
        solution, errors = (
            (step.solve(), None) if self.target is None else solve_to_tolerance(step, self.target, progress)
        )
        check_balance(solution.round_off)
        if "alpha" in problem.wanted and solution.round_off_of_alpha > (self.rtol or 1e-3):
            warn(
                f"round-off can move alpha by {solution.round_off_of_alpha:.1g} of its size, as C is nearly singular: "
                "thicken the thinnest part"
            )
        return solution, errors

    def common_fields(self, setup: Setup, solution: Solution, errors: dict[str, float] | None) -> dict[str, Any]:
        """What every kind of result holds beside its tensors and its correctors."""
        phases = setup.phases
        fractions = solution.fractions()
        mesh = solution.solid.mesh
        density = heat_capacity = specific_heat = None
        if phases.density is not None:
            density = float(fractions @ phases.density)
            if phases.specific_heat is not None:
                heat_capacity = float(fractions @ (phases.density * phases.specific_heat))
                specific_heat = heat_capacity / density
        return {
            "density": density,
            "heat_capacity": heat_capacity,
            "specific_heat": specific_heat,
            "solid_fraction": float(fractions[phases.C.any(axis=(1, 2))].sum()),
            "phase_fractions": dict(zip(mesh.phase_names, fractions.tolist())),
            "dofs": solution.dofs,
            "error": errors,
            "lattice": mesh.lattice,
            "load_direction": solution.parts[-1].solid.direction,
            "materials": assign(mesh.phase_names, self.materials)
            | dict.fromkeys(sorted(pores_among(self.materials), key=str)),
            "cell": self.geometry if isinstance(self.geometry, Cell) else None,
            "size": self.size,
            "rtol": self.rtol,
        }


@contextmanager
def memory_errors_explained() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise OutOfMemoryError(
            "the job does not fit in the free memory", "coarsen the mesh, or use fewer shapes"
        ) from None


def check_balance(round_off: float, subject: str = "the cell problems") -> None:
    message = f"{subject} are out of balance by {round_off:.1g} through round-off"
    if not round_off < 1e-2:
        raise InputError(f"{message}, so no result can be trusted: {PRECISION_ADVICE}")
    if round_off > 1e-5:
        checks.warn(f"{message}, and the results can be that far off: {PRECISION_ADVICE}")
