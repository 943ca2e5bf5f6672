"""The supports and the loads on the surface of a submodel, and the singular points that they make."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fem2d.elements import gauss
from homogenize.parts.places import EdgeLoad
from homogenize.parts.tiling import Stretches
from homogenize.recovery import KINDS, Body, Sites
from meshing.mesh import NODES, as_complex, corner_angles, edge_nodes
from meshing.support import Array

from .excerpt import Excerpt

# The strength of the corner of a clamp rises from nothing at this angle to that of a crack on a straight edge.
_LEAST_CLAMPED_ANGLE = math.radians(55)
# That of the jump of a load, which makes a logarithm at worst; and that where two supports meet.
_LOAD_STRENGTH = 0.1
_MEETING_STRENGTH = 0.3
# Angles that differ by less are equal.
_SAME_ANGLE = math.radians(1)
# Of the largest load on an edge: a smaller jump is that of its interpolation.
_LEAST_JUMP = 0.02


@dataclass(frozen=True, eq=False)
class EdgeRule:
    """Gauss points on parts of some of the `rows` of a surface.

    Attributes
    ----------
    shares : (parts, points) of the part's whole edges.
    elements, reference : where the points lie in the submodel.
    tangents : complex, and as long as the lengths that the points stand for.
    """

    rows: Array
    shares: Array
    elements: Array
    reference: Array
    tangents: Array


class Surface:
    """The free half-edges of a submodel: its `edges`, which are these `stretches` of the part's or are cuts.

    `holders` is (edges, components): the number of the place that holds each, or -1.
    """

    def __init__(self, excerpt: Excerpt, body: Body, components: int) -> None:
        self._body = body
        self._conditions = excerpt.conditions
        self.edges, self.stretches, self.is_cut = excerpt.surface(body.region.solid)
        self.holders = np.full((len(self.edges), components), -1)
        for held in self._conditions.held:
            self.holders[self.stretches.overlaps(held.stretches)[1], held.component] = held.place

    def rule(self, within: Stretches | None = None) -> tuple[EdgeRule, Array]:
        """On all edges; or on what they share with other stretches, whose numbers come second."""
        region = self._body.region
        own = self.stretches
        rows = others = np.arange(len(own))
        shared = own
        if within is not None:
            shared, rows, others = own.matches(within)
        points, weights = gauss(region.degree + 2)
        shares = shared.shares(points)
        lengths = (own.end - own.start)[rows, None]
        elements, sides = np.divmod(self.edges[rows], 3)
        directions = NODES[(sides + 1) % 3] - NODES[sides]
        reference = NODES[sides, None] + ((shares - own.start[rows, None]) / lengths)[..., None] * directions[:, None]
        tangents = region.tangents(elements, reference, directions)
        tangents *= weights * (shared.end - shared.start)[:, None] / lengths
        return EdgeRule(rows, shares, elements, reference, tangents), others

    def unbalanced(self) -> Array:
        """By half-edge of the submodel."""
        is_free = ~self.is_cut & (self.holders < 0).all(axis=1)
        for load in self._conditions.edge_loads:
            is_free[self.stretches.overlaps(load.stretches)[1]] = False
        for convection in self._conditions.convection:
            is_free[self.stretches.overlaps(convection.stretches)[1]] = False
        unbalanced = np.zeros(3 * self._body.region.count, bool)
        unbalanced[self.edges[~is_free]] = True
        return unbalanced

    def sites(self) -> Sites:
        """Those of the geometry, of supports, and of the ends of loads. The cut makes none."""
        region = self._body.region
        mesh = region.mesh
        starts, ends = mesh.master[edge_nodes(mesh, self.edges)[:, :2]].T
        leaving = np.zeros(len(mesh.points), np.int64)
        leaving[starts] = np.arange(len(starts))
        # Each edge arrives at a vertex, and this one leaves it.
        after = leaving[ends]
        angles = np.bincount(mesh.master[mesh.triangles[:, :3]].ravel(), corner_angles(mesh).ravel())[ends]
        strength = np.zeros(len(mesh.points))
        kind = np.zeros(len(mesh.points), np.int64)
        self._mark_loads(after, angles, strength, kind)
        self._mark_supports(ends, after, angles, strength, kind)
        own = self._body.sites
        is_mirrored = self._is_mirrored(after, angles) & (
            np.abs(region.solid.corners.angle[ends] - math.pi / 2) < _SAME_ANGLE
        )
        sites = own.where(~np.isin(mesh.master[own.node], ends[is_mirrored]))
        sites = sites.overruled_by(Sites.at_nodes(region.solid, strength, kind))
        return sites.where(~np.isin(mesh.master[sites.node], [starts[self.is_cut], ends[self.is_cut]]))

    def _is_mirrored(self, after: Array, angles: Array) -> Array:
        """By edge: whether it ends within a line of symmetry, which an interface may cross at a right angle."""
        is_held = self.holders >= 0
        is_straight = np.abs(angles - math.pi) < _SAME_ANGLE
        return (is_held.sum(axis=1) == 1) & (is_held == is_held[after]).all(axis=1) & is_straight

    def _mark_supports(self, ends: Array, after: Array, angles: Array, strength: Array, kind: Array) -> None:
        holders = self.holders
        is_held = holders >= 0
        changes = (is_held != is_held[after]).any(axis=1)
        is_clamp = (is_held.sum(axis=1) == 2) | (is_held[after].sum(axis=1) == 2)
        # A roller, or a fixed temperature, mirrors the wedge to twice its angle.
        of_mirror = 1 - math.pi / 2 / np.maximum(angles, math.pi / 2)
        of_clamp = np.interp(angles, [_LEAST_CLAMPED_ANGLE, math.pi / 2, math.pi, math.tau], [0, 0.27, 0.5, 0.75])
        meet = (is_held & is_held[after] & (holders != holders[after])).any(axis=1)
        found = np.maximum(changes * np.where(is_clamp, of_clamp, of_mirror), meet * _MEETING_STRENGTH)
        is_site = found > 1e-3
        strength[ends[is_site]] = found[is_site]
        kind[ends[is_site]] = np.where(is_clamp, KINDS.index("a clamp"), KINDS.index("the end of a support"))[is_site]

    def _mark_loads(self, after: Array, angles: Array, strength: Array, kind: Array) -> None:
        """Where a load jumps. At a convex corner, a load that is normal to its edge may."""
        own = self.stretches
        mesh = self._body.region.mesh
        at_ends = sum((self._at_ends(load) for load in self._conditions.edge_loads), np.zeros((len(own), 2), complex))
        if not at_ends.any():
            return
        least = _LEAST_JUMP * np.abs(at_ends).max()
        jumps = at_ends[after, 0] - at_ends[:, 1]
        # The shears on the two edges of a right angle balance if they are opposite in these frames.
        is_unbalanced = np.abs(at_ends[after, 0].real + at_ends[:, 1].real) > least
        is_right = np.abs(angles - math.pi / 2) < _SAME_ANGLE
        is_blunt = angles > math.pi / 2 + _SAME_ANGLE
        is_held = self.holders.max(axis=1) >= 0
        nodes = mesh.master[edge_nodes(mesh, self.edges)[:, :2]]
        at_vertex = ((is_right & is_unbalanced) | (is_blunt & (np.abs(jumps) > least))) & ~is_held & ~is_held[after]
        marked = [
            nodes[at_vertex, 1],
            *(nodes[self._ends_within(load)].ravel() for load in self._conditions.edge_loads),
        ]
        strength[np.concatenate(marked)] = _LOAD_STRENGTH
        kind[np.concatenate(marked)] = KINDS.index("the end of a load, or a step in it")

    def _at_ends(self, load: EdgeLoad) -> Array:
        """(edges, 2): a load at the start and the end of each, as shear + i × pressure."""
        own = self.stretches
        _, rows, others = own.matches(load.stretches)
        shares = own[rows].shares([0, 1])
        tangents = own[rows].tangents(shares)
        values = load.take(others).at(shares, tangents)
        in_frame = 1j * values[..., 0] if values.shape[2] == 1 else values @ (1, 1j) * np.abs(tangents) / tangents
        loaded = load.stretches[others]
        is_loaded = (loaded.start[:, None] - 1e-9 <= shares) & (shares <= loaded.end[:, None] + 1e-9)
        at_ends = np.zeros((len(own), 2), complex)
        np.add.at(at_ends, rows, in_frame * is_loaded)
        return at_ends

    def _ends_within(self, load: EdgeLoad) -> Array:
        """By edge: whether a load covers a part of it alone."""
        shared, rows = self.stretches.overlaps(load.stretches)
        covered = np.bincount(rows, shared.end - shared.start, len(self.edges))
        return np.abs(covered / (self.stretches.end - self.stretches.start) - 0.5) < 0.5 - 1e-6


def point_sites(body: Body, elements: Array, points: Array, kinds: Array) -> Sites:
    """At the corner of each of the `elements` that is nearest to its complex point."""
    mesh = body.region.mesh
    corners = mesh.triangles[elements, :3]
    nearest = np.abs(as_complex(mesh.points)[corners] - points[:, None]).argmin(axis=1)
    vertices = mesh.master[corners[np.arange(len(elements)), nearest]]
    strength = np.zeros(len(mesh.points))
    kind = np.zeros(len(mesh.points), np.int64)
    strength[vertices] = 1
    kind[vertices] = kinds
    position = np.zeros(len(mesh.points), complex)
    position[vertices] = points
    sites = Sites.at_nodes(body.region.solid, strength, kind)
    return replace(sites, position=position[mesh.master[sites.node]])
