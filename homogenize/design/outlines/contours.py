"""From a field on a periodic grid to the loops round the region where it is positive."""

import numpy as np

from meshing.mesh import GridTriangles, halved_cells
from meshing.support import Array, connected_labels, cycles

from .loops import Loop
from .symmetry import Symmetry

# A contour keeps this share of an edge away from the nodes, so that no two of its points coincide.
_CLEAR = 1e-3


def grid_triangles(symmetry: Symmetry, shape: tuple[int, int]) -> tuple[GridTriangles, Array]:
    """Those of the structured mesher; and (triangles, 3), the places of their corners in a flattened field."""
    rows, columns = shape
    triangles = halved_cells(symmetry.lattice, np.zeros(shape, int), np.ones(shape, bool))
    return triangles, triangles.corners[..., 0] % columns + columns * (triangles.corners[..., 1] % rows)


class Contours:
    """Of fields that are linear on the triangles of the structured mesher, with `shape` = (rows, columns) nodes."""

    def __init__(self, symmetry: Symmetry, shape: tuple[int, int]) -> None:
        self._symmetry = symmetry
        triangles, self._nodes = grid_triangles(symmetry, shape)
        self._corners = symmetry.points_at(triangles.corners / shape[::-1])

    def loops(self, field: Array) -> list[Loop]:
        values = field.ravel()[self._nodes]
        is_inside = values > 0
        is_next_inside = is_inside[:, [1, 2, 0]]
        # With the region on its left, a contour enters a triangle by the edge that leaves the region anticlockwise.
        triangle, entry = np.nonzero(is_inside & ~is_next_inside)
        _, exit = np.nonzero(~is_inside & is_next_inside)
        starts = self._crossings(values, triangle, entry)
        links = self._crossings(values, triangle, exit) - starts
        entered = dict(zip(self._edges(triangle, entry, (entry + 1) % 3), range(len(triangle))))
        following = [entered[edge] for edge in self._edges(triangle, (exit + 1) % 3, exit)]
        return [self._loop(starts[chain[0]], links[chain]) for chain in cycles(following)]

    def _crossings(self, values: Array, triangle: Array, edge: Array) -> Array:
        first = values[triangle, edge]
        share = np.clip(first / (first - values[triangle, (edge + 1) % 3]), _CLEAR, 1 - _CLEAR)
        return (1 - share) * self._corners[triangle, edge] + share * self._corners[triangle, (edge + 1) % 3]

    def _edges(self, triangle: Array, inner: Array, outer: Array) -> list[tuple[int, int]]:
        return list(zip(self._nodes[triangle, inner].tolist(), self._nodes[triangle, outer].tolist()))

    def _loop(self, start: complex, links: Array) -> Loop:
        steps = np.rint(self._symmetry.fractions_of(links.sum()))
        return Loop(start + np.cumsum(links) - links, complex(self._symmetry.points_at(steps)))

    def pores(self, field: Array) -> list[Loop] | None:
        """Those of the part of the region that runs through in both directions, without islands; None if none does."""
        is_inside = field.ravel() > 0
        first = self._nodes.ravel()
        second = self._nodes[:, [1, 2, 0]].ravel()
        is_link = is_inside[first] & is_inside[second]
        _, part = connected_labels(field.size, first[is_link], second[is_link])
        for label in np.unique(part[is_inside]):
            loops = self.loops(np.where(is_inside & (part != label), -1.0, field.ravel()))
            if all(not loop.wrap and loop.area < 0 for loop in loops):
                return loops
        return None
