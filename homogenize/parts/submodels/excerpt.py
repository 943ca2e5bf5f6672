"""The elements of a part around some of one cell, as one conforming mesh."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from homogenize.parts.fields import State
from homogenize.parts.tiling import Domain, Stretches
from meshing.mesh import (
    Arcs,
    Mesh,
    Refinement,
    Solid,
    as_complex,
    as_pairs,
    compact_mesh,
    cut_free_edges,
    edge_chords,
    edge_nodes,
    opposite_half_edges,
    remeshed,
)
from meshing.support import Array, connected_labels, runs

from .conditions import Conditions
from .fine_loads import graded_to_narrow_loads, sampling_errors

# Of the cell's length: so far the excerpt reaches beyond what is read. A wider one costs more, and forgets more of the
# error that the part's own mesh has on the cut (benchmarks/part_peaks.py).
_MARGIN = 0.4
# Within this share of the margin the field is that of the part. Beyond it, it feels the cut.
_TRUSTED = 0.5
# Of a seam: vertices of its two sides that are nearer are the same.
_SAME_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class Elements:
    """By element of an excerpt, before any is cut.

    Attributes
    ----------
    cell, number : where it lies in the part, and its number in that cell's mesh.
    distance : from the elements that are read.
    values, temperatures, sources : (elements, 6, …) the part's unknown field at its nodes, the ΔT, and the heat made.
    is_surface, seam, span : by edge, whether it is a surface of the part; the key of its seam, as (lower cell, upper
        cell, number), or -1; and its span there, as the lower cell runs through it.
    """

    cell: Array
    number: Array
    distance: Array
    values: Array
    temperatures: Array
    sources: Array
    is_surface: Array
    seam: Array
    span: Array


class Excerpt:
    """`solid` comes from its `elements` by cuts that make the cells meet vertex to vertex. Cells share no nodes: those
    on a seam have one master.

    Attributes
    ----------
    is_core, is_trusted : by entry of `elements`, whether it is to be read, and whether it is far from the cut.
    """

    def __init__(
        self, state: State, conditions: Conditions, cell: int, core: Array, radius: float, is_solved: bool
    ) -> None:
        """`core` holds the numbers of the elements of `cell` that are to be read, over discs of this `radius`.

        `is_solved` says whether it will be solved again.
        """
        domain = state.domain
        margin = _MARGIN * domain.arrangement.length
        chosen = _chosen_elements(domain, cell, core, radius + margin)
        self.cells = np.array(list(chosen))
        self.conditions = conditions.within(self.cells)
        parts = [_elements_of(state, conditions, own, *found) for own, found in chosen.items()]
        self.elements = Elements(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Elements)))
        self.is_core = (self.elements.cell == cell) & np.isin(self.elements.number, core)
        self.is_trusted = self.elements.distance <= radius + _TRUSTED * margin
        self.uncut = _side_by_side(domain, {own: numbers for own, (numbers, _) in chosen.items()})
        first = Refinement.none(self.uncut)
        if is_solved:
            first = graded_to_narrow_loads(self.uncut, self.conditions, domain.arrangement.length, radius)
        self.solid = _joined(first, self.elements)
        self._physics = state.physics

    @cached_property
    def load_errors(self) -> Array:
        """By entry of `elements`: that of the flux, as the part has its ΔT and its source at the nodes alone."""
        law = self._physics.flux_law(self.uncut)
        medium = law.medium
        phase = self.uncut.phase
        if law.beta is None:
            samples = self.elements.sources
            factors = np.abs(edge_chords(self.uncut)).max(axis=1)
        else:
            samples = self.elements.temperatures
            # The shear modulus bounds the stress of a local ΔT, however large the bulk modulus is.
            factors = (np.abs(law.beta).max(axis=1) * np.minimum(1, 2 / medium.bulk_ratio))[phase]
        if not np.ptp(samples):
            return np.zeros(len(phase))
        return factors * sampling_errors(self.uncut, samples)

    def surface(self, solid: Solid) -> tuple[Array, Stretches, Array]:
        """The free half-edges of a refinement, the stretches of the part's edges that they are, and which are cuts."""
        edges = np.flatnonzero(solid.across < 0)
        parents, spans = (column[edges] for column in solid.lineage.edges())
        element, side = np.divmod(parents, 3)
        nodes = edge_nodes(self.uncut, parents)
        own = self.elements
        curve = as_complex(self.uncut.points)[nodes]
        stretches = Stretches(own.cell[element], 3 * own.number[element] + side, nodes, curve, *spans.T)
        return edges, stretches, ~own.is_surface[element, side]


def _chosen_elements(domain: Domain, cell: int, core: Array, reach: float) -> dict[int, tuple[Array, Array]]:
    """By cell: the numbers of its elements that come within `reach` of the core, and their distances."""
    from scipy.spatial import KDTree  # Its import would slow every start-up.

    arrangement = domain.arrangement
    unit = domain.unit_of(cell)
    tree = KDTree(as_pairs(unit.z[np.unique(unit.mesh.triangles[core])] + arrangement.shifts(cell)))
    spans = reach * np.linalg.norm(np.linalg.inv(arrangement.lattice), axis=0) + np.abs(domain.reach).max(axis=0)
    first, second = (min(math.floor(span), most) for span, most in zip(spans, arrangement.present.shape))
    offsets = np.mgrid[-first : first + 1, -second : second + 1].reshape(2, -1).T
    near = arrangement.number_of(arrangement.cells[cell] + offsets)
    chosen = {}
    for other in np.sort(near[near >= 0]).tolist():
        centers, radii = domain.unit_of(other).element_circles
        points = as_pairs(centers + arrangement.shifts(other))
        distances = tree.query(points, distance_upper_bound=reach + radii.max())[0] - radii
        is_kept = domain.kept(np.array([other]))[0, domain.unit_of(other).piece]
        numbers = np.flatnonzero((distances <= reach) & is_kept)
        if len(numbers):
            chosen[other] = numbers, distances[numbers]
    return chosen


def _elements_of(state: State, conditions: Conditions, cell: int, numbers: Array, distances: Array) -> Elements:
    domain = state.domain
    unit = domain.unit_of(cell)
    cells = np.array([cell])
    ((_, _, nodal),) = state.nodal(cells)
    nodes = unit.mesh.triangles[numbers]
    edges = 3 * numbers[:, None] + np.arange(3)
    seam = unit.seams.of_edge[edges]
    is_joined = domain.joined(cells)[0, seam]
    other = np.append(domain.arrangement.at(unit.seams.offset, cells)[0], -1)[seam]
    keys = np.stack([np.minimum(cell, other), np.maximum(cell, other), np.append(unit.seams.key, -1)[seam]], axis=2)
    span = unit.seams.span[edges]
    return Elements(
        np.full(len(numbers), cell),
        numbers,
        distances,
        nodal.values[nodes, :, 0],
        nodal.temperatures[nodes, 0],
        conditions.source_in(cell, unit.layout.size)[nodes],
        np.isin(edges, unit.free_edges) & ~is_joined,
        np.where(is_joined[..., None], keys, -1),
        np.where((cell < other)[..., None], span, 1 - span),
    )


def _side_by_side(domain: Domain, chosen: dict[int, Array]) -> Mesh:
    """These elements of these cells, in turn and not joined."""
    meshes = [domain.unit_of(cell).mesh for cell in chosen]
    shifts = as_pairs(domain.arrangement.shifts(np.array(list(chosen))))
    names = list(dict.fromkeys(name for mesh in meshes for name in mesh.phase_names))
    number_of = {name: number for number, name in enumerate(names)}
    curves = [mesh._arcs or Arcs(np.empty((0, 6)), np.full(len(mesh.points), -1)) for mesh in meshes]
    first_nodes = np.cumsum([0, *(len(mesh.points) for mesh in meshes)])
    first_ovals = np.cumsum([0, *(len(arcs.ovals) for arcs in curves)])
    points = np.concatenate([mesh.points + shift for mesh, shift in zip(meshes, shifts)])
    triangles = [mesh.triangles[own] + first for mesh, own, first in zip(meshes, chosen.values(), first_nodes)]
    numbers = [np.array([number_of[name] for name in mesh.phase_names]) for mesh in meshes]
    phase = [number[mesh.phase[own]] for mesh, own, number in zip(meshes, chosen.values(), numbers)]
    ovals = np.concatenate([arcs.ovals + np.pad(shift, (0, 4)) for arcs, shift in zip(curves, shifts)])
    of_node = [np.where(arcs.of_node < 0, -1, arcs.of_node + first) for arcs, first in zip(curves, first_ovals)]
    return compact_mesh(
        points,
        np.concatenate(triangles),
        np.concatenate(phase),
        names,
        *domain.arrangement.frame(np.array(list(chosen))),
        np.arange(len(points)),
        Arcs(ovals, np.concatenate(of_node)) if len(ovals) else None,
        max(mesh._pixel or 0 for mesh in meshes) or None,
    )


def _joined(refinement: Refinement, elements: Elements) -> Solid:
    """Edges are cut until the two sides of each seam have the same vertices."""
    while True:
        edges, ends, vertices, positions = _on_seams(refinement, elements)
        row, step = runs(np.abs(vertices[:, 1] - vertices[:, 0]) - 1)
        if not len(row):
            break
        shares = (positions[vertices[row].min(axis=1) + step + 1] - ends[row, 0]) / (ends[row, 1] - ends[row, 0])
        # An element in a corner lies on two seams, and can be cut on one at a time.
        _, first, element = np.unique(edges[row] // 3, return_index=True, return_inverse=True)
        now = edges[row] == edges[row][first][element]
        refinement = refinement.then(cut_free_edges(refinement.mesh, edges[row][now], shares[now]))
    mesh = refinement.mesh
    order = np.argsort(vertices.min(axis=1), kind="stable")
    pairs = np.flatnonzero(np.diff(vertices.min(axis=1)[order]) == 0)
    here = edge_nodes(mesh, edges[order[pairs]])
    there = edge_nodes(mesh, edges[order[pairs + 1]])[:, [1, 0, 2]]
    _, group = connected_labels(len(mesh.points), here.ravel(), there.ravel())
    mesh = remeshed(mesh, mesh.points, mesh.triangles, mesh.phase, group.astype(np.int64), mesh._arcs)
    across = opposite_half_edges(mesh)
    is_cut = (across < 0) & ~elements.is_surface.ravel()[refinement.edges()[0]]
    count = len(mesh.phase)
    return Solid(
        _with_parabolas(mesh, is_cut), across, np.zeros(count, np.int64), None, np.arange(count), (refinement,)
    )


def _on_seams(refinement: Refinement, elements: Elements) -> tuple[Array, Array, Array, Array]:
    """The half-edges on seams, the shares of their seams at their ends, and the numbers of these ends.

    Ends are numbered along each seam in turn. The last array has the share of each.
    """
    parents, spans = refinement.edges()
    seams = elements.seam.reshape(-1, 3)[parents]
    edges = np.flatnonzero((parents >= 0) & (seams[:, 0] >= 0))
    start, end = elements.span.reshape(-1, 2)[parents[edges]].T
    ends = start[:, None] + spans[edges] * (end - start)[:, None]
    seam = np.unique(seams[edges], axis=0, return_inverse=True)[1].ravel()
    along = (ends + 2 * seam[:, None]).ravel()
    order = np.argsort(along)
    is_new = np.diff(along[order], prepend=-1) > _SAME_SHARE
    vertices = np.empty(len(along), np.int64)
    vertices[order] = np.cumsum(is_new) - 1
    return edges, ends, vertices.reshape(-1, 2), ends.ravel()[order[is_new]]


def _with_parabolas(mesh: Mesh, is_cut: Array) -> Mesh:
    """A cut along a curve keeps the shape that its displacements were solved on."""
    if mesh._arcs is None:
        return mesh
    of_node = mesh._arcs.of_node.copy()
    of_node[mesh.triangles[:, 3:].ravel()[is_cut]] = -1
    return replace(mesh, _arcs=Arcs(mesh._arcs.ovals, of_node))
