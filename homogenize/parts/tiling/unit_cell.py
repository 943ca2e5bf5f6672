"""One kind of cell of a part: its mesh cut open, and the seams along which it is joined to others."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem2d.elements import Layout, Operator, Patch
from homogenize.recovery import Region
from meshing.mesh import (
    Mesh,
    Refinement,
    as_complex,
    bounding_circles,
    corner_angles,
    cut_open,
    edge_nodes,
    fractions_of,
    has_other_outline,
    only_elements,
    opposite_half_edges,
)
from meshing.support import Array

# Nodes this near to a side of the cell, in lattice vectors, lie on it: files keep six digits.
ON_SIDE = 3e-5


@dataclass(frozen=True, eq=False)
class Seams:
    """Quadratic edges on the cell's outline. Two cells are joined where seams have one key, and opposite offsets.

    A seam runs as the mesh's half-edges do, and is covered by one of them or by several. The field along it is one
    parabola even so, which the other cell shares.

    Attributes
    ----------
    of_edge : by half-edge, its seam or -1.
    span : (half-edges, 2) where it starts and ends, as shares of its seam.
    offset, key, middle : by seam, the step to the cell that it faces, its key, and its complex middle.
    """

    of_edge: Array
    span: Array
    offset: Array
    key: Array
    middle: Array


def sides_faced(mesh: Mesh, fractions: Array, tolerance: float = ON_SIDE) -> Array:
    """(half-edges, 2): the step to the cell beyond the side of the parallelogram that each lies on, or zero.

    `fractions` is (half-edges, 3, 2), at their `edge_nodes`.
    """
    on_low = (np.abs(fractions) < tolerance).all(axis=1)
    on_high = (np.abs(fractions - 1) < tolerance).all(axis=1)
    steps = on_high.astype(int) - on_low
    # The wall of a pore that nearly touches the side lies there too, and faces inwards.
    outwards = (fractions[:, 1] - fractions[:, 0])[:, ::-1] * (1, -1) * np.sign(np.linalg.det(mesh.lattice))
    return np.where(steps * outwards > 0, steps, 0)


@dataclass(frozen=True, eq=False)
class UnitCell:
    """`mesh` has no periodic images, and may fall into pieces, which `piece` numbers by element."""

    mesh: Mesh
    piece: Array
    seams: Seams

    @classmethod
    def periodic(cls, periodic: Mesh) -> "UnitCell":
        """A cell that is joined to its own copies, whatever its outline."""
        across = opposite_half_edges(periodic)
        mesh, piece = cut_open(periodic)
        free = np.flatnonzero(opposite_half_edges(mesh) < 0)
        has_partner = across[free] >= 0
        middles = edge_nodes(mesh, free)[:, 2]
        fractions = fractions_of(mesh)
        to_partner = np.rint(fractions[middles] - fractions[edge_nodes(mesh, across[free])[:, 2]]).astype(int)
        to_pore = 0 if has_other_outline(mesh) else sides_faced(mesh, fractions[edge_nodes(mesh, free)])
        offset = np.where(has_partner[:, None], to_partner, to_pore)
        key = np.where(has_partner, np.minimum(free, across[free]), free)
        is_seam = offset.any(axis=1)
        of_edge = np.full(len(across), -1)
        of_edge[free[is_seam]] = np.arange(np.count_nonzero(is_seam))
        span = np.tile([0.0, 1.0], (len(across), 1))
        middle = as_complex(mesh.points)[middles[is_seam]]
        return cls(mesh, piece, Seams(of_edge, span, offset[is_seam], key[is_seam], middle))

    def only(self, kept: Array) -> "UnitCell":
        """The elements where `kept` is true. The seams keep their numbers, though some may lose their edges."""
        if kept.all():
            return self
        edges = np.repeat(kept, 3)
        seams = replace(self.seams, of_edge=self.seams.of_edge[edges], span=self.seams.span[edges])
        return UnitCell(*cut_open(only_elements(self.mesh, kept)), seams)

    def refined(self, refinement: Refinement) -> "UnitCell":
        """The same seams and pieces, on finer elements."""
        parents, shares = refinement.edges()
        start, end = self.seams.span[parents].T
        of_edge = np.append(self.seams.of_edge, -1)[parents]
        span = (start[:, None] * (1 - shares) + end[:, None] * shares) * (parents >= 0)[:, None]
        return UnitCell(refinement.mesh, self.piece[refinement.parent], replace(self.seams, of_edge=of_edge, span=span))

    @property
    def z(self) -> Array:
        """The nodes, as complex numbers."""
        return as_complex(self.mesh.points)

    @cached_property
    def layout(self) -> Layout:
        return Layout.nodal(self.mesh)

    @cached_property
    def region(self) -> Region:
        return Region.quadratic(self.mesh)

    @cached_property
    def element_circles(self) -> tuple[Array, Array]:
        return bounding_circles(self.z[self.mesh.triangles])

    @cached_property
    def piece_areas(self) -> Array:
        return np.bincount(self.piece, self.mesh.element_areas())

    @cached_property
    def node_piece(self) -> Array:
        piece = np.empty(len(self.mesh.points), np.int64)
        piece[self.mesh.triangles] = self.piece[:, None]
        return piece

    @cached_property
    def angles(self) -> Array:
        """(elements, 3), at their corners."""
        return corner_angles(self.mesh)

    @cached_property
    def free_edges(self) -> Array:
        """The half-edges on seams and on the walls of pores."""
        return np.flatnonzero(opposite_half_edges(self.mesh) < 0)

    @cached_property
    def seam_edges(self) -> Array:
        """(seams, 2): the first and the last half-edge of each, or -1."""
        edges = np.flatnonzero(self.seams.of_edge >= 0)
        edges = edges[np.argsort(self.seams.span[edges, 0])]
        found = np.full((len(self.seams.key), 2), -1)
        found[self.seams.of_edge[edges[::-1]], 0] = edges[::-1]
        found[self.seams.of_edge[edges], 1] = edges
        return found

    @property
    def has_seam(self) -> Array:
        return self.seam_edges[:, 0] >= 0

    @cached_property
    def seam_nodes(self) -> Array:
        """(seams, 3): the start, the end, and a node that stands for the middle. Valid where `has_seam`."""
        nodes = edge_nodes(self.mesh, self.seam_edges[:, 0])
        nodes[:, 1] = edge_nodes(self.mesh, self.seam_edges[:, 1])[:, 1]
        return nodes

    @property
    def seam_phases(self) -> Array:
        """Their names."""
        return np.array(self.mesh.phase_names)[self.mesh.phase[self.seam_edges[:, 0] // 3]]

    @property
    def is_homogeneous(self) -> bool:
        """Of one phase, without pores and cracks."""
        has_walls = (self.seams.of_edge[self.free_edges] < 0).any()
        is_full = self.piece_areas.sum() > (1 - 1e-9) * self.mesh.cell_area
        return len(self.mesh.phase_names) == 1 and is_full and not has_walls

    def patches(self) -> Iterator[Patch]:
        return map(self.layout.patch, self.layout.batches())

    def nodal_loads(self, form: Callable[[Patch], tuple[Operator, Array]]) -> Array:
        """(nodes, components, cases): ∫ (operator of each shape function) · field."""
        total = np.zeros(0)
        for patch in self.patches():
            loads = patch.loads(form(patch))
            total = total if total.size else np.zeros((self.layout.size, *loads.shape[:2]))
            patch.add_loads(loads, total)
        return total
