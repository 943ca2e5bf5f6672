"""The cell of a part: its mesh cut open, its correctors, and what its copies all share."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fem2d.assembly import Condensation
from fem2d.elements import SCALAR, Layout, Operator, Patch, Window
from homogenize.control import Progress
from homogenize.interface import Request, check_balance, prepare, run
from homogenize.materials import assign, check_plane
from homogenize.problems import Discretization, Setup, plane_problem, symmetric
from meshing.mesh import Mesh, as_complex, cut_open, has_other_outline, opposite_half_edges
from meshing.support import Array, InputError, warn

# Without a size, the mesh is refined to this estimate for C, which leaves about a third of it.
_RTOL_OF_C = 2e-3
# Nodes this near to a side of the cell, in lattice vectors, lie on it: files keep six digits.
_ON_SIDE = 3e-5


@dataclass(frozen=True, eq=False)
class Sides:
    """The element edges on the cell's outline. `nodes` holds their starts, ends and middles.

    Edge k faces the cell at `offset[k]`, and there the edge `partner[k]`; or for -1, a pore.
    """

    nodes: Array
    offset: Array
    partner: Array
    piece: Array
    length: Array


class UnitCell:
    """`mesh` has no periodic images, and may fall into pieces, which `piece` numbers by element.

    `image` and `step` say, by node, which periodic node it is, and in which cell.
    """

    def __init__(self, geometry: Any, materials: Any, plane: str, size: float | None) -> None:
        self.plane = check_plane(plane)
        setup = _setup(geometry, materials, plane, size)
        problem = plane_problem(setup, heat_gradients=True)[0]
        solid = problem.domains(setup.solid)[-1]
        block = problem.blocks[-1]
        if solid.path_count > 1:
            raise InputError(f"the cell has {solid.path_count} separate load paths, and a part needs one", "join them")
        (solved,) = Discretization.quadratic(problem, setup.solid).solve().parts
        check_balance(solved.round_off)
        self.matrices = solved.matrices
        self.law = block.law
        self.direction = solid.direction
        self.mesh, self.piece = cut_open(solid.mesh)
        by_name = materials if isinstance(materials, Mapping) else {self.mesh.phase_names[0]: materials}
        self.materials = assign(self.mesh.phase_names, by_name)
        self.density = setup.phases.subset(self.mesh.phase_names).density
        if self.density is not None and np.asarray(setup.phases.density).sum() > self.density.sum():
            warn("the weight of fluids, and of what floats in them, is left out of the part")
        self.layout = Layout.nodal(self.mesh)
        self.is_tile = has_other_outline(self.mesh)
        self.node_piece = self._by_node(self.piece[:, None])
        self.image = self._by_node(solved.layout.rows)
        self.correctors = {name: field[self.image] for name, field in solved.correctors.items()}
        self.step = self._steps_from_masters(solid.mesh)
        self.fractions = (self.mesh.points - self.mesh.origin) @ np.linalg.inv(self.mesh.lattice)
        self.sides = self._find_sides(solid.across)
        self.boundary = np.unique(self.sides.nodes)

    def _by_node(self, by_element: Array) -> Array:
        """From whole numbers at the six nodes of each element, which agree where elements meet."""
        values = np.empty(len(self.mesh.points), np.int64)
        values[self.mesh.triangles] = by_element
        return values

    def _steps_from_masters(self, periodic: Mesh) -> Array:
        master = periodic.master[self._by_node(periodic.triangles)]
        return np.rint((self.mesh.points - periodic.points[master]) @ np.linalg.inv(self.mesh.lattice)).astype(int)

    def _sides_faced(self, nodes: Array) -> Array:
        """(edges, 2): the step to the cell beyond the side of the parallelogram that each edge lies on, or zero."""
        if self.is_tile:
            return np.zeros((len(nodes), 2), int)
        on_low = (np.abs(self.fractions[nodes]) < _ON_SIDE).all(axis=1)
        on_high = (np.abs(self.fractions[nodes] - 1) < _ON_SIDE).all(axis=1)
        return on_high.astype(int) - on_low

    def _find_sides(self, across: Array) -> Sides:
        free = np.flatnonzero(opposite_half_edges(self.mesh) < 0)
        element, side = np.divmod(free, 3)
        nodes = self.mesh.triangles[element[:, None], np.column_stack([side, (side + 1) % 3, side + 3])]
        facing = self.mesh.triangles[across[free] // 3, 3 + across[free] % 3]
        to_partner = self.step[nodes[:, 2]] - self.step[facing]
        offset = np.where(across[free, None] >= 0, to_partner, self._sides_faced(nodes))
        kept = offset.any(axis=1)
        partner = np.where(across[free[kept]] >= 0, np.searchsorted(free[kept], across[free[kept]]), -1)
        start, end, middle = as_complex(self.mesh.points)[nodes[kept]].T
        length = np.abs(middle - start) + np.abs(end - middle)
        return Sides(nodes[kept], offset[kept], partner, self.piece[element[kept]], length)

    @property
    def spans(self) -> tuple[Array, Array] | None:
        """For a tile, the first and the last cell, excluded, that its nodes reach into."""
        low = np.floor(self.fractions.min(axis=0) + _ON_SIDE)
        high = np.ceil(self.fractions.max(axis=0) - _ON_SIDE)
        return (np.minimum(low, 0).astype(int), np.maximum(high, 1).astype(int)) if self.is_tile else None

    @cached_property
    def window(self) -> Window:
        """The splines at the nodes."""
        return Window(self.fractions, self.mesh.lattice, self.spans)

    def nodal_basis(self, gradients: bool) -> Array:
        """(nodes, 2, 3 · splines): u = U + φ ε + ψ ∇ε − P ΔT + Q ∇ΔT, under the control values of U and then of ΔT."""
        window = self.window
        correctors = self.correctors
        moved = window.displacements + correctors["phi"] @ window.apply(self.law.operator)
        heated = -correctors["P"] * window.values[:, None] if "P" in correctors else 0 * window.slopes
        if gradients:
            moved += correctors["psi"] @ window.slopes_of(self.law.operator)
        if gradients and "Q" in correctors:
            heated += correctors["Q"] @ window.slopes
        return np.concatenate([moved, heated], axis=2)

    def patches(self) -> Iterator[Patch]:
        return map(self.layout.patch, self.layout.batches())

    @cached_property
    def free_energy(self) -> Array:
        """By phase, β : C⁻¹ : β: twice the energy of a unit ΔT at no strain."""
        beta = self.law.beta
        if beta is None:
            return np.zeros(len(self.law.moduli))
        alpha = np.linalg.solve(self.law.moduli, beta[:, :, None])[:, :, 0]
        return np.einsum("pr,pr->p", beta, alpha)

    def energy_form(self, displacements: Array, temperatures: Array) -> Array:
        """Twice the elastic energy, as a matrix over the fields of these nodal arrays."""
        form = np.zeros((displacements.shape[2],) * 2)
        for patch in self.patches():
            strain = self.elastic_strain(patch, displacements, temperatures)
            form += patch.integrate(strain, self.law.moduli[patch.phase] @ strain)
        return symmetric(form)

    def elastic_strain(self, patch: Patch, displacements: Array, temperatures: Array) -> Array:
        """ε − α ΔT, with the apparent α of the plane state."""
        strain = patch.evaluate(self.law.operator, displacements)
        if self.law.beta is None:
            return strain
        alpha = np.linalg.solve(self.law.moduli[patch.phase], self.law.beta[patch.phase])
        return strain - alpha[:, None] * patch.evaluate(SCALAR, temperatures[:, None])

    def nodal_loads(self, form: Callable[[Patch], tuple[Operator, Array]]) -> Array:
        total = np.zeros(0)
        for patch in self.patches():
            loads = patch.loads(form(patch))
            total = total if total.size else np.zeros((self.layout.size, *loads.shape[:2]))
            patch.add_loads(loads, total)
        return total

    @cached_property
    def nodal_masses(self) -> Array:
        density = np.zeros(len(self.law.moduli)) if self.density is None else self.density
        return self.nodal_loads(lambda patch: (SCALAR, density[patch.phase].reshape(1, 1, 1)))[:, 0, 0]

    def thermal_loads(self, temperatures: Array) -> Array:
        """From (nodes, cases) to (nodes, 2, cases)."""
        beta = np.asarray(self.law.beta)
        return self.nodal_loads(
            lambda patch: (
                self.law.operator,
                beta[patch.phase][:, None] * patch.evaluate(SCALAR, temperatures[:, None]),
            )
        )

    @cached_property
    def condensed(self) -> Condensation:
        return Condensation(self.mesh, self.law.operator.coefficients(self.law.moduli), self.boundary)


def _setup(geometry: Any, materials: Any, plane: str, size: float | None) -> Setup:
    """For the elastic block alone, on a mesh of quadratic elements."""
    if isinstance(geometry, Mesh) and size is not None:
        raise InputError("size is for a Cell", "to refine a Mesh, use meshing.refine")
    rtol = _RTOL_OF_C if size is None and not isinstance(geometry, Mesh) else None
    request = Request(geometry=geometry, materials=materials, state=plane, size=size, rtol=rtol, max_degree=2, only="C")
    setup = prepare(request)
    if rtol is not None:
        problem, _ = plane_problem(setup)
        with Progress(None) as progress:
            solution, _ = run(request, problem, setup.solid, progress)
        setup = replace(setup, solid=solution.solid)
    only = ("D_invariant",) if setup.phases.beta is None else ("D_invariant", "beta")
    return replace(setup, only=only)
