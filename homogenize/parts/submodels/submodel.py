"""An excerpt of a part as a problem of its own: the part's solution is prescribed on the cut, and its loads act.

Prescribed values are held by stiff springs along their edges, as convection is by soft ones.
"""

from functools import cached_property

import numpy as np

from fem2d.assembly import FreeSpace
from fem2d.elements import SCALAR, VECTOR, Layout, Patch, area_rule, count_rows, monomials, nodal_polynomials
from homogenize.parts.fields import Physics, State
from homogenize.problems import check_unknowns, pivots_explained
from homogenize.recovery import Body, LocalSolution, Region, Sites, find_places
from meshing.mesh import NODES, Solid, as_complex, points_within, shape_functions
from meshing.support import Array, TooLargeError

from .excerpt import Excerpt
from .surface import EdgeRule, Surface, point_sites

# The stiffness of a holding spring over that of its element, and so the inverse of the error that it leaves.
_HOLDING = 1e8
# That of the springs on all other edges, over the modulus and the cell's length. They only stop rigid motions.
_STEADYING = 1e-8
# Of the force that the stress around it makes across the cell: a smaller one on a point is no singular point.
_LEAST_POINT_LOAD = 1e-4
# Quadratics lose the true curves, and lower degrees than the second of these lock.
_LEAST_DEGREE = 3
_LEAST_DEGREE_WITHOUT_LOCKING = 4


class Submodel(LocalSolution):
    """The part's own solution on an excerpt. `on` solves a refinement of it."""

    is_smooth = True

    def __init__(self, state: State, excerpt: Excerpt, region: Region | None = None) -> None:
        region = region or Region(excerpt.solid, Layout.nodal(excerpt.solid.mesh))
        self._physics: Physics = state.physics
        super().__init__(Body(region, self._physics.flux_law(region.mesh).medium))
        self._state = state
        self._excerpt = excerpt
        self._lineage = region.solid.lineage
        self._surface = Surface(excerpt, self.body, self._physics.components)
        self._points = find_places(region, excerpt.conditions.points, None)
        self.flux = self._physics.flux
        self.strain_scale = self._physics.strain_scale(excerpt.elements.values, excerpt.elements.temperatures, region)
        self.core = excerpt.is_core[self._lineage.parent]
        self.trusted = excerpt.is_trusted[self._lineage.parent]

    def _inherited(self, at_nodes: Array) -> Array:
        """From values (…, elements of the excerpt, 6) to the polynomials of its own elements."""
        shapes = shape_functions(self._lineage.nodes().reshape(-1, 2))[:, 2].reshape(-1, 6, 6)
        return nodal_polynomials(np.einsum("ena,...ea->...en", shapes, at_nodes[..., self._lineage.parent, :]))

    def _polynomials(self, name: str, shift: complex) -> Array:
        own = self._excerpt.elements
        at_nodes = None
        for cell in self._excerpt.cells:
            ((family, _, nodal),) = self._state.nodal(np.array([cell]))
            values = self._physics.at_nodes(name, family.unit.region, nodal)[:, 0]
            at_nodes = np.empty((len(values), len(own.cell), 6)) if at_nodes is None else at_nodes
            at_nodes[:, own.cell == cell] = values[:, own.number[own.cell == cell]]
        assert at_nodes is not None
        return self._inherited(at_nodes)

    def unbalanced_edges(self) -> Array:
        return self._surface.unbalanced()

    def point_loaded(self) -> Array:
        return self.sites.element[self.sites.strength == 1]

    @cached_property
    def sites(self) -> Sites:  # type: ignore[override]
        conditions = self._excerpt.conditions
        found = np.flatnonzero(self._points.element >= 0)
        typical = np.abs(self.field(self.flux)[..., 0]).max(axis=0) @ self.region.areas / self.region.areas.sum()
        least = _LEAST_POINT_LOAD * typical * self._state.domain.arrangement.length
        found = found[np.abs(conditions.at_points[found]).max(axis=1) > least]
        at_points = point_sites(
            self.body, self._points.element[found], conditions.points[found], conditions.point_kinds[found]
        )
        return self._surface.sites().overruled_by(at_points)

    def on(self, solid: Solid, degrees: Array, max_dofs: int) -> "SolvedSubmodel":
        check_unknowns(self._physics.components * count_rows(solid, degrees), max_dofs)
        return SolvedSubmodel(self._state, self._excerpt, FreeSpace(solid, degrees))

    def with_higher_degrees(self, max_dofs: int) -> "Submodel":
        """The first solution from which to refine; or itself, if that does not fit."""
        is_incompressible = self.body.medium.is_incompressible[self.region.mesh.phase]
        degrees = np.where(is_incompressible, _LEAST_DEGREE_WITHOUT_LOCKING, _LEAST_DEGREE)
        try:
            return self.on(self.region.solid, degrees, max_dofs)
        except (TooLargeError, MemoryError):
            return self


class SolvedSubmodel(Submodel):
    """It is solved without the rigid motion of the excerpt, which would cost digits."""

    def __init__(self, state: State, excerpt: Excerpt, space: FreeSpace) -> None:
        super().__init__(state, excerpt, Region(space.solid, space.layout))
        own = excerpt.elements
        self._temperatures = self._inherited(own.temperatures)
        self._sources = self._inherited(own.sources)
        z = as_complex(excerpt.uncut.points)[excerpt.uncut.triangles].ravel()
        motions = self._physics.orthonormal_motions(z)
        self._rigid = (motions @ (own.values.ravel() @ motions)).reshape(own.values.shape)
        self._values = self._solve(space)

    def _polynomials(self, name: str, shift: complex) -> Array:
        if name == self._physics.fields[0]:
            field = self.region.fitted(lambda patch: patch.evaluate(SCALAR, self._values.swapaxes(1, 2))[:, 0])
            field[..., :6] += self._inherited(np.moveaxis(self._rigid, 2, 0))
            return field
        return self._physics.derived(name, self.region, self._values, self._temperatures[None])[:, 0]

    def load_errors(self) -> Array:
        return self._excerpt.load_errors[self._lineage.parent]

    def _solve(self, space: FreeSpace) -> Array:
        law = self._physics.law(self.region.mesh)
        loads = space.assemble(lambda patch: {"loads": self._body_loads(patch)})["loads"][:, :, 0]
        springs = [self._holding_springs(), *self._convection()]
        for rule, stiffness, targets in springs:
            _add_along(space, loads, rule, stiffness[:, None] * targets)
        for load in self._excerpt.conditions.edge_loads:
            rule, rows = self._surface.rule(load.stretches)
            _add_along(space, loads, rule, load.take(rows).at(rule.shares, rule.tangents))
        found = self._points.element >= 0
        at_points = self._excerpt.conditions.at_points[found, None]
        space.add_at_points(loads, self._points.element[found], self._points.reference[found, None], at_points)
        masses = [
            (rule.elements, rule.reference, np.abs(rule.tangents)[..., None] * k[:, None]) for rule, k, _ in springs
        ]
        with pivots_explained(space):
            factor = space.factorize_with_springs(law.operator.coefficients(law.moduli), masses)
        return factor.solve(np.ascontiguousarray(loads[:, :, None]))

    def _body_loads(self, patch: Patch) -> Array:
        table = monomials(2, area_rule(patch.degree).points)

        def at_points(polynomials: Array) -> Array:
            return (polynomials[patch.elements] @ table).T.reshape(1, 1, -1)

        mesh = self.region.mesh
        law = self._physics.law(mesh)
        if self._physics.components == 1:
            return patch.loads((SCALAR, at_points(self._sources)))
        density = self._physics.phases.subset(mesh.phase_names).density
        weights = np.outer(np.zeros(len(law.moduli)) if density is None else density, self._excerpt.conditions.gravity)
        parts = [(VECTOR, patch.field(weights[:, None]))]
        if law.beta is not None:
            parts.append((law.operator, patch.field(law.beta[:, None]) * at_points(self._temperatures)))
        return patch.loads(*parts)

    def _of_excerpt(self, at_nodes: Array, rule: EdgeRule) -> Array:
        """(parts, points, components), from values at the nodes of the excerpt's elements."""
        reference = points_within(self._lineage.corners[rule.elements], rule.reference)
        shapes = shape_functions(reference.reshape(-1, 2))[:, 2].reshape(*reference.shape[:2], len(NODES))
        return shapes @ at_nodes[self._lineage.parent[rule.elements]]

    def _holding_springs(self) -> tuple[EdgeRule, Array, Array]:
        """Their rule, their stiffness (edges, components), and the values that they pull towards."""
        surface = self._surface
        rule, _ = surface.rule()
        medium = self.body.medium
        phase = self.region.mesh.phase[rule.elements]
        holding = _HOLDING * medium.stiffest[phase] / self.region.sizes[rule.elements]
        steadying = _STEADYING * medium.softest[phase] / self.region.length
        is_held = (surface.holders >= 0) | surface.is_cut[:, None]
        stiffness = np.where(is_held, holding[:, None], steadying[:, None])
        return rule, stiffness, self._of_excerpt(self._excerpt.elements.values - self._rigid, rule)

    def _convection(self) -> list[tuple[EdgeRule, Array, Array]]:
        """As `_holding_springs`."""
        springs = []
        for convection in self._excerpt.conditions.convection:
            rule, rows = self._surface.rule(convection.stretches)
            ambient = convection.stretches[rows].interpolated(convection.ambient[rows], rule.shares)[..., None]
            springs.append(
                (rule, np.full((len(rows), 1), convection.film), ambient - self._of_excerpt(self._rigid, rule))
            )
        return springs


def _add_along(space: FreeSpace, loads: Array, rule: EdgeRule, densities: Array) -> None:
    """Of loads per length, (parts, points, components)."""
    space.add_at_points(loads, rule.elements, rule.reference, np.abs(rule.tangents)[..., None] * densities)
