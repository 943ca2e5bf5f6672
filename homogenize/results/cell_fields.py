"""The local fields of a result: from its own correctors on a fixed mesh, and from a solve for them otherwise."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, cast
from weakref import WeakKeyDictionary

import numpy as np

from fem2d.elements import MAX_DEGREE, Layout, monomials
from homogenize.materials import assign, plane_laws
from homogenize.problems import PrecisionError, Setup, extruded_problem, plane_problem
from homogenize.recovery import (
    CONTINUOUS,
    OF_HEAT,
    Body,
    Extremes,
    LocalSolution,
    Medium,
    NodalSolution,
    PointValues,
    Quantities,
    Quantity,
    Question,
    Region,
    find_extremes,
    locking,
    phase_means,
    refined_for_loads,
    refined_for_plots,
    values_at,
)
from meshing.mesh import NODES, Lineage, Mesh, Solid, load_paths_within, only_elements
from meshing.support import Array, TooLargeError, collected_warnings

from .cell_solution import ROWS_IN_SPACE, CellBasis, FluxLaw, Load, LoadedCell
from .homogenized import Homogenized
from .local_fields import Source
from .parameters import Parameters

# A solve to a tighter tolerance than this has accurate stresses without one degree more.
_SHARP_RTOL = 2e-6
# By kind of basis: the tensors whose cell problems it needs, and their correctors.
_TENSORS = {"elastic": ("C",), "gradient": ("C", "D_invariant"), "conduction": ("kappa",)}
_CORRECTORS = {"elastic": ("phi", "P"), "gradient": ("phi", "P", "psi"), "conduction": ("R",)}

_SHARED: "WeakKeyDictionary[Homogenized, Bases]" = WeakKeyDictionary()


class Bases:
    """What all loads on one result share. None depends on a load, so no value depends on what was read before it."""

    def __init__(self, result: Homogenized) -> None:
        solved = result._solved
        if solved is None:
            self.mesh, self._own_correctors = result._fields()
            self.correctors: Collection[str] = tuple(self._own_correctors)
            self._degrees = np.full(len(self.mesh.phase), 2)
        else:
            self.mesh = solved.mesh
            self.correctors = solved.correctors
            self._degrees = solved.degrees
        self.max_dofs = result._max_dofs
        self.is_adaptive = result.rtol is not None
        self._is_sharp = solved is not None and (result.rtol or 1) < _SHARP_RTOL
        self._phases = result._phases()
        self.materials = assign(self.mesh.phase_names, result.materials)
        self.plane = result.plane if isinstance(result, Parameters) else None
        self._weighting = result.weighting if isinstance(result, Parameters) else "mass"
        self._made: dict[tuple[str, bool], CellBasis] = {}

    @staticmethod
    def of(result: Homogenized) -> "Bases":
        if result not in _SHARED:
            _SHARED[result] = Bases(result)
        return _SHARED[result]

    @cached_property
    def bearing(self) -> Solid | None:
        """What carries load. Fluids, and the grains that float in them, have no strain and no stress."""
        return self._solid(self._phases.solids) if "phi" in self.correctors else None

    @cached_property
    def _whole(self) -> Solid:
        return self._solid(self._phases.names)

    def _solid(self, names: tuple[str, ...]) -> Solid:
        with collected_warnings():  # The solve has given them.
            return load_paths_within(self.mesh, names)

    def solid_of(self, kind: str) -> Solid:
        return self._whole if kind == "conduction" else cast(Solid, self.bearing)

    @cached_property
    def idle(self) -> Body | None:
        """What carries no load, if anything."""
        is_idle = np.ones(len(self.mesh.phase), bool)
        if self.bearing is not None:
            is_idle[self.bearing.source] = False
        if not is_idle.any():
            return None
        mesh = only_elements(self.mesh, is_idle)
        ones = np.ones(len(mesh.phase_names))
        return Body(Region.quadratic(mesh), Medium(np.arange(len(ones)), ones, ones, ones))

    def basis(self, kind: str, is_refined: bool, load: Load) -> CellBasis:
        """`load` only gives the sizes of the vectors."""
        key = kind, is_refined or self.is_adaptive
        if key not in self._made:
            self._made[key] = self._refined(kind, load) if key[1] else self._as_solved(kind)
        return self._made[key]

    def _law(self, kind: str) -> FluxLaw:
        names = self.solid_of(kind).mesh.phase_names
        phases = self._phases.subset(names)
        if kind == "conduction":
            return FluxLaw(np.asarray(phases.kappa), None)
        if self.plane is not None:
            return FluxLaw(*plane_laws([self.materials[name] for name in names], self.plane))
        beta = np.zeros((len(names), 6)) if phases.beta is None else phases.beta
        return FluxLaw(phases.C[:, ROWS_IN_SPACE], beta[:, ROWS_IN_SPACE])

    def _as_solved(self, kind: str) -> CellBasis:
        solid = self.solid_of(kind)
        law = self._law(kind)
        layout = Layout.nodal(solid.mesh).with_rows(self.mesh.triangles[solid.source], len(self.mesh.points))
        nodal = {name: self._own_correctors[name] for name in _CORRECTORS[kind] if name in self.correctors}
        return CellBasis(Body(Region(solid, layout), law.medium), law, nodal, {})

    def _refined(self, kind: str, load: Load) -> CellBasis:
        """Values at points converge only as the root of the tensors' error, so they need more than those did."""
        solid = self.solid_of(kind)
        law = self._law(kind)
        heat = ("beta",) if kind != "conduction" and "P" in self.correctors else ()
        setup = Setup(solid, self._phases.subset(solid.mesh.phase_names), self._weighting, _TENSORS[kind] + heat)
        problem = extruded_problem(setup) if self.plane is None else plane_problem(setup)[0]
        degrees = self._degrees[solid.source]
        basis = None
        if not self._is_sharp:
            with suppress(TooLargeError, MemoryError, PrecisionError):
                basis = CellBasis.solved(problem, law, solid, np.minimum(degrees + 1, MAX_DEGREE), self.max_dofs)
        # The solve has had room for these, which max_dofs may have counted otherwise.
        basis = basis or CellBasis.solved(problem, law, solid, degrees, 3 * self.max_dofs)
        unloaded = LoadedCell(basis, replace(load, stress=None))
        best = refined_for_loads(unloaded, lambda cell: cast(LoadedCell, cell).principal_loads(), self.max_dofs)
        return cast(LoadedCell, best).basis


class CellFields(Source):
    def __init__(self, result: Homogenized, load: Load, quantities: Quantities) -> None:
        """The `load` has the strain that gives its stress by the result's own tensors."""
        self._result = result
        self._bases = Bases.of(result)
        self._load = load
        self.quantities = quantities
        self.is_adaptive = self._bases.is_adaptive
        self._loaded: dict[CellBasis, LoadedCell] = {}
        self._for_plots: dict[str, LocalSolution] = {}

    def mesh(self) -> Mesh:
        return self._result._fields()[0]

    def _kind(self, name: str) -> str:
        if name in OF_HEAT:
            return "conduction"
        return "gradient" if self._load.gradient.any() else "elastic"

    def _solution(self, name: str, is_refined: bool = False) -> LoadedCell | None:
        """That which has a field, if any elements do."""
        kind = self._kind(name)
        if kind != "conduction" and self._bases.bearing is None:
            return None
        basis = self._bases.basis(kind, is_refined, self._load)
        if basis not in self._loaded:
            self._loaded[basis] = LoadedCell(basis, self._load)
        return self._loaded[basis]

    def _idle(self, name: str) -> LocalSolution | None:
        body = None if name in OF_HEAT else self._bases.idle
        if body is None:
            return None
        mesh = body.region.mesh
        moved = self._load.displacement(mesh.points - mesh.center, {}).T[:, mesh.triangles]
        zero = np.zeros((6, *mesh.triangles.shape))
        return NodalSolution(body, {"displacement": moved, "strain": zero, "stress": zero}, "stress", 0, mesh.lattice)

    def _solutions(self, name: str) -> list[LocalSolution]:
        return [solution for solution in (self._solution(name), self._idle(name)) if solution is not None]

    def rows(self, name: str) -> Array:
        mesh, correctors = self._result._fields()
        if name in CONTINUOUS:
            at_nodes = self._load.displacement if name == "displacement" else self._load.temperature
            return at_nodes(mesh.points - mesh.center, correctors).T
        solution: LocalSolution | None = self._solution(name)
        if solution is None:
            return np.zeros((6, *mesh.triangles.shape))
        solved = self._result._solved
        sample = Lineage.unchanged(len(mesh.phase)) if solved is None else solved.sample
        numbers = np.full(len(self._bases.mesh.phase), -1)
        source = self._bases.solid_of(self._kind(name)).source
        numbers[source] = np.arange(len(source))
        inside = np.flatnonzero(numbers[sample.parent] >= 0)
        if self.is_adaptive:
            solution = self._shown(solution)
        field = solution.field(name)
        rows = np.zeros((len(field), *mesh.triangles.shape))
        if self.is_adaptive:
            rows[:, inside] = _sampled(solution.region, field, numbers[sample.parent[inside]], sample.nodes()[inside])
        else:
            rows[:, inside] = field @ monomials(2, NODES)
        return rows

    def _shown(self, solution: LocalSolution) -> LocalSolution:
        if solution.flux not in self._for_plots:
            self._for_plots[solution.flux] = refined_for_plots(solution, self._bases.max_dofs)
        return self._for_plots[solution.flux]

    def means(self, quantity: Quantity) -> dict[str, Any]:
        return phase_means(self._solutions(quantity.source), quantity, self._bases.mesh.phase_names)

    def energy(self) -> float:
        solution = self._solution("stress")
        return 0.0 if solution is None else solution.energy()

    def extremes(self, question: Question) -> Extremes:
        name = question.quantity.source
        solution = self._solution(name, is_refined=question.rtol is not None)
        idle = self._idle(name)
        found = [] if solution is None else [find_extremes(solution, question, self._bases.max_dofs)]
        if idle is None:
            return found[0]
        at_rest = find_extremes(idle, replace(question, rtol=None), 0).for_phases(self._bases.mesh.phase_names)
        return at_rest.merged(found[0]) if found else at_rest

    def values(self, quantity: Quantity, points: Array) -> PointValues:
        first, *others = self._solutions(quantity.source)
        can_refine = self.is_adaptive and isinstance(first, LoadedCell)
        found = values_at(first, quantity, points, self._bases.max_dofs if can_refine else None)
        for idle in others:
            found = found.completed_by(values_at(idle, quantity, points, None))
        return found

    def doubts(self, quantity: Quantity) -> list[str]:
        solution = self._solution(quantity.source) if quantity.source == "stress" else None
        return [] if solution is None else locking(solution, "refine it, or solve to a tolerance with rtol=")


def _sampled(region: Region, field: Array, parents: Array, nodes: Array) -> Array:
    """(rows, elements, 6), at the reference `nodes` of elements that lie in `parents` of the region's first solid."""
    if not region.solid.steps:
        return region.values(field, parents, nodes)
    rows = np.empty((len(field), len(parents), 6))
    for part in region.chunks(60, len(parents)):
        centers = np.repeat(nodes[part, :3].mean(axis=1), 6, axis=0)
        own = np.repeat(parents[part], 6)
        elements, reference = region.solid.lineage.children_at(own, nodes[part].reshape(-1, 2), centers)
        rows[:, part] = region.values(field, elements, reference[:, None]).reshape(len(field), -1, 6)
    return rows
