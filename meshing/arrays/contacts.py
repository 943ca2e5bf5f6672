"""Where the free edges of a mesh lie on each other, directly or after a lattice step."""

import itertools
from functools import cached_property
from typing import Any

import numpy as np

from meshing.geometry import points_in_boxes
from meshing.mesh import Mesh, as_complex, opposite_half_edges, shape_functions
from meshing.support import Array

from .elements import tolerances

_NEAREST_ELEMENTS = 6


class Outline:
    """The edges that lack a neighbour. `nodes[k]` holds the start, the end and the middle of edge k."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.z = as_complex(mesh.points)
        self.element, self.side = np.divmod(np.flatnonzero(opposite_half_edges(mesh) < 0), 3)
        places = np.column_stack([self.side, (self.side + 1) % 3, self.side + 3])
        self.nodes = mesh.triangles[self.element[:, None], places]
        self.tolerance = tolerances(self.z, mesh.triangles)

    def steps(self) -> Array:
        """The lattice steps, as complex numbers, after which the mesh can touch itself. The first is zero."""
        fractions = self.mesh.points[self.mesh.triangles[:, :3].ravel()] @ np.linalg.inv(self.mesh.lattice)
        i, j = np.floor(np.ptp(fractions, axis=0) + 1e-3).astype(int)
        if (2 * i + 1) * (2 * j + 1) > 1000:
            raise ValueError(f"the mesh spans {i} by {j} cells of lattice {self.mesh.lattice.tolist()}: check its unit")
        counts = sorted(itertools.product(range(-i, i + 1), range(-j, j + 1)), key=any)
        return np.array(counts) @ self.mesh.lattice @ (1, 1j)

    def on_edges(self, spots: Array, reach: Array) -> tuple[Array, Array, Array]:
        """For `spots` within their `reach` of an edge: the edge, the spot, and the share of the way along."""
        at = self.z[self.nodes]
        boxes = np.column_stack([at.real.min(1), at.imag.min(1), at.real.max(1), at.imag.max(1)])
        edge, spot = points_in_boxes(spots, boxes, float(reach.max(initial=0))).T
        start, end, middle = at[edge].T
        t = (spots[spot] - start) / (end - start)
        bulge = ((middle - start) / (end - start)).imag
        gap = np.abs(t.imag - 4 * bulge * t.real * (1 - t.real)) * np.abs(end - start)
        near = (0 <= t.real) & (t.real <= 1) & (gap <= np.minimum(reach[spot], self.tolerance[self.nodes[edge, 2]]))
        return edge[near], spot[near], t.real[near]

    def touching(self, step: complex) -> Array:
        """The edges whose middles, moved by `step`, lie on an edge that faces them."""
        start, end, middle = self.z[self.nodes].T
        # Within the mesh, so narrow a gap can be meant; across the cell, round-off is all that parts two edges.
        edge, other, _ = self.on_edges(middle + step, self.tolerance[self.nodes[:, 2]] * (1 if step else 0.1))
        chord = (end - start)[edge]
        turn = (end - start)[other] / chord
        bulge = ((middle - start)[edge] / chord).imag
        return other[(turn.real < 0) & (np.abs(turn.imag) < (1e-3 + 4 * np.abs(bulge)) * np.abs(turn))]

    def buried(self, step: complex) -> Array:
        """The nodes that, moved by `step`, lie inside an element."""
        nodes = np.unique(self.nodes)
        triangles = self.mesh.triangles
        spots = self.z[nodes] + step
        count = min(_NEAREST_ELEMENTS, len(triangles))
        near = self._centres.query(np.column_stack([spots.real, spots.imag]), count)[1].ravel()
        nodes = np.repeat(nodes, count)
        at = self.z[triangles[near]] - np.repeat(spots, count)[:, None]
        # Newton's method finds each node's place in the reference triangle.
        reference = np.full((len(at), 2), 1 / 3)
        miss = at[:, 0]
        for _ in range(7):
            ds, dt, miss = np.einsum("nka,na->kn", shape_functions(reference), at)
            area = (np.conj(ds) * dt).imag
            change = np.column_stack([(np.conj(miss) * dt).imag, (np.conj(ds) * miss).imag])
            reference = np.clip(reference - change / np.where(area > 0, area, np.inf)[:, None], -0.5, 1.5)
        heights = np.abs(area)[:, None] / np.abs(at[:, [2, 0, 1]] - at[:, [1, 2, 0]])
        depth = (np.column_stack([1 - reference.sum(axis=1), reference]) * heights).min(axis=1)
        return nodes[(depth > self.tolerance[nodes] * (1 if step else 0.1)) & (np.abs(miss) < 0.01 * depth)]

    @cached_property
    def _centres(self) -> Any:
        from scipy.spatial import cKDTree

        return cKDTree(self.mesh.points[self.mesh.triangles[:, :3]].mean(axis=1))
