"""Fields that jump between elements, as a polynomial of the reference coordinates in each.

Their arrays are (…, elements, monomials). The monomials of one degree are the first of those of the next, so elements
of all degrees share an array. They are centred in the triangle, which keeps their round-off small.
"""

from functools import cache

import numpy as np

from meshing.mesh import NODES, as_complex
from meshing.support import Array

from .basis import function_count, orthogonal_polynomials, shape_values
from .layout import Layout
from .patch import Patch
from .quadrature import area_rule


@cache
def _powers(degree: int) -> tuple[Array, Array]:
    """Of the two coordinates, by monomial."""
    first, second = np.array([(n - k, k) for n in range(degree + 1) for k in range(n + 1)]).T
    return first, second


def _ladders(degree: int, reference: Array) -> Array:
    """(degree + 1, 2, …): the powers of each centred coordinate."""
    centred = np.moveaxis(2 * reference - 2 / 3, -1, 0)
    ladders = np.ones((degree + 1, *centred.shape))
    for n in range(degree):
        np.multiply(ladders[n], centred, out=ladders[n + 1])
    return ladders


def monomials(degree: int, reference: Array) -> Array:
    """(monomials, …), at the reference points (…, 2)."""
    ladders = _ladders(degree, reference)
    first, second = _powers(degree)
    return ladders[first, 0] * ladders[second, 1]


def monomial_slopes(degree: int, reference: Array) -> Array:
    """(2, monomials, points): their derivatives along each reference coordinate."""
    ladders = _ladders(degree, reference)
    first, second = _powers(degree)
    along_first = first[:, None] * ladders[first - 1, 0] * ladders[second, 1]
    along_second = second[:, None] * ladders[first, 0] * ladders[second - 1, 1]
    return 2 * np.array([along_first, along_second])


@cache
def reference_lattice(parts: int) -> Array:
    """The reference points that divide each side into so many parts."""
    return np.array([(i, j) for i in range(parts + 1) for j in range(parts + 1 - i)]) / parts


@cache
def _fit(degree: int) -> Array:
    """(points of the area rule, monomials): the L² projection on the reference triangle."""
    points, weights = area_rule(degree)
    # Through orthogonal polynomials, as the normal equations of monomials would lose all digits.
    orthogonal = np.vstack([orthogonal_polynomials(n, points) for n in range(degree + 1)])
    moments = orthogonal * weights / (orthogonal**2 @ weights)[:, None]
    expansions = np.linalg.lstsq(monomials(degree, points).T, orthogonal.T, rcond=None)[0]
    return moments.T @ expansions.T


def fitted_polynomials(patch: Patch, values: Array) -> Array:
    """The polynomials of the patch's degree that fit `values` (…, points), and have their integral in each element."""
    count = len(patch.elements)
    weights = patch.weights.reshape(-1, count).T
    shares = weights / weights.sum(axis=1, keepdims=True)
    by_element = np.swapaxes(values.reshape(*values.shape[:-1], -1, count), -1, -2)
    means = (by_element * shares).sum(axis=-1)
    # Without its mean, a constant stays exact.
    polynomials = (by_element - means[..., None]) @ _fit(patch.degree)
    moments = shares @ _at_rule(patch.degree).T
    polynomials[..., 0] += means - (polynomials * moments).sum(axis=-1)
    return polynomials


@cache
def projection_to(degree: int, lower: int) -> Array:
    """(monomials, monomials) of `degree`: the L² projection, on the reference triangle, on to a `lower` one."""
    points, weights = area_rule(degree)
    orthogonal = np.vstack([orthogonal_polynomials(n, points) for n in range(lower + 1)])
    moments = orthogonal * weights / (orthogonal**2 @ weights)[:, None]
    return _at_rule(degree) @ moments.T @ orthogonal @ _fit(degree)


@cache
def _at_rule(degree: int) -> Array:
    return monomials(degree, area_rule(degree).points)


@cache
def _from_shape_functions(degree: int) -> Array:
    """(shape functions, monomials)"""
    return shape_values(degree, *area_rule(degree).points.T).T @ _fit(degree)


def nodal_polynomials(values: Array) -> Array:
    """The quadratics that have these `values` (…, 6) at the nodes."""
    first = values[..., :1]
    polynomials = (values - first) @ np.linalg.inv(monomials(2, NODES))
    polynomials[..., :1] += first
    return polynomials


def offset_polynomials(layout: Layout) -> Array:
    """(elements, monomials): the complex position in each element, less that of its first node."""
    nodes = as_complex(layout.mesh.points)[layout.mesh.triangles]
    degree = int(layout.degrees.max())
    offsets = np.zeros((len(nodes), function_count(degree)), complex)
    offsets[:, :6] = nodal_polynomials(nodes - nodes[:, :1])
    if degree > 2:
        along_x, along_y = layout.bends(np.arange(len(nodes)), degree)
        offsets += (along_x + 1j * along_y).T @ _from_shape_functions(degree)
    return offsets
