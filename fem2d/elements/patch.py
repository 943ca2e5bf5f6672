"""Fields at the quadrature points of a batch of elements.

Nodal arrays are (nodes, components, fields). Arrays at points are (fields, rows, points). The rows of a strain are
ε11, ε22 and 2ε12.
"""

import numpy as np

from meshing.mesh import Mesh
from meshing.support import Array

from . import kernels
from .quadrature import AREA, Rule

# Operators as tables of terms (see `kernels`). The last term has the highest row and the highest component.
SCALAR = np.array([(0, 2, 0)])
VECTOR = np.array([(0, 2, 0), (1, 2, 1)])
GRADIENT = np.array([(0, 0, 0), (1, 1, 0)])
STRAIN = np.array([(0, 0, 0), (1, 1, 1), (2, 1, 0), (2, 0, 1)])

_BATCH = 1024


class Patch:
    """Some elements of a mesh. `numbering` maps the mesh's nodes to the rows of nodal arrays, if they differ.

    Point p lies in element `p % len(elements)`. `phase` is that of the first element.
    """

    def __init__(self, mesh: Mesh, elements: Array, rule: Rule = AREA, numbering: Array | None = None) -> None:
        triangles = mesh.triangles.take(elements, axis=0)
        shape = len(rule.weights), len(elements)
        self.elements, self.phase = elements, int(mesh.phase[elements[0]])
        self.nodes = triangles if numbering is None else numbering.take(triangles)
        self._least_rows = len(mesh.points) if numbering is None else int(self.nodes.max()) + 1
        self.basis, self._weights, positions = np.empty((3, 6, *shape)), np.empty(shape), np.empty((2, *shape))
        kernels.fill_basis(mesh.points, triangles, rule.shapes, rule.weights, self.basis, self._weights, positions)
        # For callers to keep what they compute from this patch.
        self.memo: dict[str, Array] = {}
        self.weights, self.positions = self._weights.ravel(), positions.reshape(2, -1)

    def evaluate(self, terms: Array, nodal: Array) -> Array:
        """SCALAR or VECTOR values, the GRADIENT of scalars, or the STRAIN of vectors."""
        if nodal.ndim != 3 or len(nodal) < self._least_rows or nodal.shape[1] != terms[-1, 2] + 1:
            raise ValueError(f"a nodal array of shape {nodal.shape} does not fit this mesh and operator")
        out = np.zeros((nodal.shape[2], terms[-1, 0] + 1, *self._weights.shape))
        kernels.interpolate(np.ascontiguousarray(nodal, float), self.nodes, self.basis, terms, out)
        return out.reshape(*out.shape[:2], -1)

    def loads(self, *parts: tuple[Array, Array]) -> Array:
        """Element vectors of ∫ (terms of the test function) · field, summed over the `(terms, field)` parts."""
        out = np.zeros((6, parts[0][0][-1, 2] + 1, len(parts[0][1]), len(self.elements)))
        for terms, field in parts:
            full = self._spread(field).reshape(out.shape[2], terms[-1, 0] + 1, kernels.POINTS, len(self.elements))
            kernels.element_loads(full, self.basis, self._weights, terms, out)
        return out

    def integrate(self, first: Array, second: Array | None = None) -> Array:
        """∫ first[f] · second[g] as a matrix; or, without `second`, ∫ first[f, r]."""
        first = self._spread(first)
        if second is None:
            return np.einsum("frp,p->fr", first, self.weights)
        if first.shape[1] != second.shape[1]:
            raise ValueError(f"fields of shapes {first.shape} and {second.shape} have no inner product")
        out = np.zeros((len(first), len(second)))
        kernels.inner_products(first, self._spread(second), self.weights, out)
        return out

    def matrices(self, coefficients: Array, phase: Array) -> Array:
        """Element matrices for `coefficients` (phases, d, k, d, k): k runs over ∂x, ∂y and, if it is 3, the value."""
        out = np.empty((len(self.elements), 6 * coefficients.shape[1], 6 * coefficients.shape[1]))
        kernels.fill_matrices(self.basis, self._weights, coefficients, phase, out)
        return out

    def _spread(self, field: Array) -> Array:
        """A field with a value at every point, from one that may be constant."""
        if field.shape[2] == len(self.weights):
            return np.ascontiguousarray(field, float)
        out = np.empty((*field.shape[:2], len(self.weights)))
        out[:] = field
        return out


def batches(mesh: Mesh, order: Array | None = None) -> list[Array]:
    """The elements, in `order` within each phase, as batches of one phase that fit the processor's cache."""
    order = np.arange(len(mesh.phase)) if order is None else order
    order = order[np.argsort(mesh.phase[order], kind="stable")]
    found, start = [], 0
    for count in np.bincount(mesh.phase).tolist():
        # An even number shares out evenly between threads.
        parts = min(count, 1) if count <= _BATCH else 2 * -(-count // (2 * _BATCH))
        found += [order[start + k * count // parts : start + (k + 1) * count // parts] for k in range(parts)]
        start += count
    return found
