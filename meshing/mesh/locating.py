"""Which element holds a point."""

from typing import NamedTuple

import numpy as np

from meshing.support import Array

from .mesh import Mesh
from .quadratic import as_complex, shape_functions

# So many elements with the nearest centres are tried first. The points that none of them holds try all.
_NEAREST = 12
# Newton's method reaches round-off in fewer steps on any valid element.
_NEWTON_STEPS = 8
# Of the element's size: a point that is missed by less lies in it.
_INSIDE = 1e-9


class Located(NamedTuple):
    """By point: an element, the values of its six shape functions, and the complex position that these give."""

    element: Array
    shapes: Array
    position: Array


def bounding_circles(nodes: Array) -> tuple[Array, Array]:
    """The centre and the radius of a circle around each element, from its complex `nodes` (elements, 6)."""
    centers = nodes[:, :3].mean(axis=1)
    return centers, np.abs(nodes - centers[:, None]).max(axis=1)


def locate(mesh: Mesh, points: Array) -> Located:
    """Of complex `points`. One that lies just outside the mesh gets a place on the edge beside it."""
    from scipy.spatial import KDTree

    nodes = as_complex(mesh.points)[mesh.triangles]
    centers, radii = bounding_circles(nodes)
    tree = KDTree(centers.view(float).reshape(-1, 2))
    nearest = tree.query(np.column_stack([points.real, points.imag]), min(_NEAREST, len(centers)))[1]
    found = _best_of(nodes, nearest.reshape(len(points), -1), points)
    for k in np.flatnonzero(np.abs(found.position - points) > _INSIDE * radii[found.element]):
        # A large element beside small ones has a distant centre.
        reaching = np.flatnonzero(np.abs(centers - points[k]) <= radii + abs(found.position[k] - points[k]))
        better = _best_of(nodes, np.append(reaching, found.element[k])[None], points[k : k + 1])
        for column, value in zip(found, better):
            column[k] = value[0]
    return found


def _best_of(nodes: Array, candidates: Array, points: Array) -> Located:
    """`candidates` is (points, elements to try)."""
    tried = nodes[candidates.ravel()]
    targets = np.repeat(points, candidates.shape[1])
    shapes = _shapes_towards(tried - targets[:, None])
    positions = (shapes * tried).sum(axis=1)
    best = np.abs(positions - targets).reshape(candidates.shape).argmin(axis=1)
    best += candidates.shape[1] * np.arange(len(points))
    return Located(candidates.ravel()[best], shapes[best], positions[best])


def _shapes_towards(nodes: Array) -> Array:
    """The shape functions where each element of these complex nodes maps to zero, or on its edge towards that."""
    reference = np.full((len(nodes), 2), 1 / 3)
    for _ in range(_NEWTON_STEPS):
        along_s, along_t, position = np.einsum("nka,na->kn", shape_functions(reference), nodes)
        determinant = np.maximum((np.conj(along_s) * along_t).imag, 1e-300)
        step = np.column_stack([(np.conj(along_t) * position).imag, (np.conj(position) * along_s).imag])
        with np.errstate(over="ignore"):
            reference = np.clip(reference + step / determinant[:, None], 0, 1e6)
        reference /= np.maximum(reference.sum(axis=1, keepdims=True), 1)
    return shape_functions(reference)[:, 2]
