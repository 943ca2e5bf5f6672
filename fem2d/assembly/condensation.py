"""Eliminating the interior of a mesh, once for all its copies."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fem2d.elements import Layout
from fem2d.solver import Cholesky, Connectivity, ElementMatrices, bytes_to_factorize, dissect
from meshing.mesh import Mesh, opposite_half_edges
from meshing.support import Array, check_memory

from .space import element_centers, element_matrices

# A dense extension with more entries takes more memory than its speed is worth.
_MOST_EXTENSION_ENTRIES = 30e6


class Additions(NamedTuple):
    """Matrices that are added to those of some `elements`, each of which is listed once."""

    elements: Array
    matrices: Array


def _connectivity(mesh: Mesh) -> Connectivity:
    return Connectivity(
        nodes=mesh.triangles.ravel(),
        node_at=6 * np.arange(len(mesh.phase) + 1),
        node_count=len(mesh.points),
        centers=element_centers(mesh),
        neighbours=opposite_half_edges(mesh).reshape(-1, 3) // 3,
    )


class Condensation:
    """An operator on a mesh without periodic images, as some unknowns on its boundary feel it.

    Parameters
    ----------
    spread : sparse (nodes, boundary nodes). The nodes that have entries follow the boundary; the others are interior.
    keep : whether the factor of the interior stays in memory, or is made again for each use.

    Attributes
    ----------
    matrix : the boundary's dense matrix, with the components of a node side by side.
    """

    def __init__(self, mesh: Mesh, coefficients: Array, spread: Any, additions: Additions, keep: bool) -> None:
        self._layout = Layout.nodal(mesh)
        self._coefficients = coefficients
        self._additions = additions
        self._d = coefficients.shape[1]
        self._following = np.flatnonzero(np.diff(spread.indptr))
        self._spread = spread[self._following]
        factor = self._factorize()
        self._kept = factor if keep else None
        self.matrix = self._boundary_matrix(factor[0].remainder)
        factor[0].remainder = np.empty((0, 0))

    def _boundary_matrix(self, remainder: Array) -> Array:
        """With U the upper triangle of the remainder and half its diagonal, the whole is U + Uᵀ."""
        upper = np.triu(remainder)
        upper.flat[:: len(upper) + 1] /= 2
        half = self._gathered(self._gathered(upper).T)
        return half + half.T

    def _factorize(self) -> tuple[Cholesky, Array]:
        """The factor, and its number for each node."""
        mesh = self._layout.mesh
        tree, number = dissect(_connectivity(mesh), self._following, mesh.lattice, condense=True)
        count = self._d * len(self._following)
        needed = bytes_to_factorize(tree, self._d) + 5 * 8 * count**2
        check_memory(needed, f"condensing a cell with {count:,} unknowns on its edges")
        return Cholesky(tree, self._d, self._element_matrices), number[:-1]

    def _element_matrices(self, elements: Array) -> ElementMatrices:
        matrices = element_matrices(self._layout, elements, self._coefficients)
        if len(self._additions.elements):
            _, here, added = np.intersect1d(elements, self._additions.elements, return_indices=True)
            matrices.values.reshape(len(elements), *self._additions.matrices.shape[1:])[here] += (
                self._additions.matrices[added]
            )
        return matrices

    def _gathered(self, on_following: Array) -> Array:
        """From rows for the unknowns of the nodes that follow the boundary, to rows for the boundary's own."""
        by_node = self._spread.T @ on_following.reshape(len(self._following), -1)
        return by_node.reshape(self._d * len(by_node), -1)

    def reduce(self, loads: Array) -> Array:
        """From loads (nodes, d, cases) to those that the boundary feels, (unknowns, cases)."""
        factor, number = self._kept or self._factorize()
        ordered = np.empty_like(loads)
        ordered[number] = loads
        return self._gathered(factor.condensed(ordered))

    def extend(self, boundary: Array, loads: Array | None = None) -> Array:
        """The field (nodes, d, cases) under values (unknowns, cases) on the boundary, and under loads inside."""
        cases = boundary.shape[1]
        factor, number = self._kept or self._factorize()
        ordered = np.zeros((len(number), self._d, cases))
        if loads is not None:
            ordered[number] = loads
        held = self._spread @ boundary.reshape(self._spread.shape[1], -1)
        return factor.solve(ordered, held.reshape(-1, self._d, cases))[number]

    def extend_many(self, boundary: Array) -> Array:
        """`extend` without loads, as one product where the matrix for that is small."""
        if self._d * self._layout.size * len(boundary) > _MOST_EXTENSION_ENTRIES:
            return self.extend(boundary)
        return (self._extension @ boundary).reshape(self._layout.size, self._d, -1)

    @cached_property
    def _extension(self) -> Array:
        return self.extend(np.eye(len(self.matrix))).reshape(-1, len(self.matrix))
