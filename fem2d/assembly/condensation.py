"""Eliminating the interior of a mesh, once for all its copies."""

from typing import Any

import numpy as np

from fem2d.elements import Layout
from fem2d.solver import Cholesky, Connectivity, bytes_to_factorize, dissect
from meshing.mesh import Mesh, as_complex, opposite_half_edges
from meshing.support import Array, check_memory

from .space import element_matrices


def sparse_matrix(layout: Layout, coefficients: Array) -> Any:
    """The operator on a nodal layout of quadratic elements, with the components of a node side by side."""
    from scipy.sparse import csr_array

    d = coefficients.shape[1]
    size = layout.size
    unknowns = d * layout.rows[:, None, :] + np.arange(d)[:, None]
    rows, columns = np.broadcast_arrays(unknowns[:, :, None, :, None], unknowns[:, None, :, None, :])
    values = element_matrices(layout, np.arange(len(layout.rows)), coefficients).values
    return csr_array((values, (rows.ravel(), columns.ravel())), shape=(d * size, d * size))


def _connectivity(mesh: Mesh) -> Connectivity:
    return Connectivity(
        nodes=mesh.triangles.ravel(),
        node_at=6 * np.arange(len(mesh.phase) + 1),
        node_count=len(mesh.points),
        centers=as_complex(mesh.points)[mesh.triangles[:, :3]].mean(axis=1),
        neighbours=opposite_half_edges(mesh).reshape(-1, 3) // 3,
    )


class Condensation:
    """An operator on a mesh without periodic images, as its `boundary` nodes feel it.

    Attributes
    ----------
    operator : the sparse matrix of all unknowns.
    extension : from the boundary's unknowns to all, with no load inside.
    matrix : the boundary's dense matrix.
    """

    def __init__(self, mesh: Mesh, coefficients: Array, boundary: Array) -> None:
        layout = Layout.nodal(mesh)
        self._d = coefficients.shape[1]
        tree, number = dissect(_connectivity(mesh), boundary, mesh.lattice)
        unknowns = (self._d * boundary[:, None] + np.arange(self._d)).ravel()
        needed = bytes_to_factorize(tree, self._d) + 4 * 8 * self._d * layout.size * len(unknowns)
        check_memory(needed, f"condensing a cell with {len(unknowns):,} unknowns on its edges")
        self._number = number[:-1]
        self.operator = sparse_matrix(layout, coefficients)
        self._interior = Cholesky(tree, self._d, lambda elements: element_matrices(layout, elements, coefficients))
        self.extension = self.interior_response((-self.operator[unknowns].T).toarray(order="C"))
        self.extension[unknowns] = np.eye(len(unknowns))
        # In this form, the error of the extension enters squared.
        matrix = self.extension.T @ (self.operator @ self.extension)
        self.matrix = (matrix + matrix.T) / 2

    def interior_response(self, loads: Array) -> Array:
        """To the columns of `loads`, with the boundary held."""
        ordered = np.empty((len(self._number), self._d, loads.shape[1]))
        ordered[self._number] = loads.reshape(ordered.shape)
        return self._interior.solve(ordered)[self._number].reshape(loads.shape)
