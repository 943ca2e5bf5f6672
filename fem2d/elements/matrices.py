"""The kernel of element matrices. Arrays at points, and the kinds of derivatives, are as in `kernels`."""

import math

from fem2d.runtime import ONE, PLAIN, TRANSPOSED, ZERO, Arguments, address, product
from meshing.support import Array, lean_kernel, vector_helper

from .kernels import Geometry, Unknowns


@vector_helper
def _curved_moments(
    shapes: Array, geometry: Geometry, e: int, basis: Array, moments: Array, arguments: Arguments
) -> None:
    """The integrals over element e of the products of two kinds.

    `basis` (kinds, points, functions) is room for the kinds in x and y, each times the root of its point's weight.
    """
    kinds, points, n = basis.shape
    m = len(geometry.curved)
    for q in range(points):
        root = math.sqrt(geometry.weights[q * m + e])
        for k in range(kinds):
            of_s = geometry.inverse[2 * k, q * m + e] * root if k < 2 else 0.0
            of_t = geometry.inverse[2 * k + 1, q * m + e] * root if k < 2 else 0.0
            of_value = root if k == 2 else 0.0
            for a in range(n):
                basis[k, q, a] = of_s * shapes[0, q, a] + of_t * shapes[1, q, a] + of_value * shapes[2, q, a]
    for k in range(kinds):
        for l in range(kinds):
            first = (address(basis, l * points * n), n)
            second = (address(basis, k * points * n), n)
            target = (address(moments[k * kinds + l], 0), n)
            product(target, ZERO, ONE, first, second, TRANSPOSED, (n, n, points), arguments)


@vector_helper
def _to_reference(coefficients: Array, geometry: Geometry, e: int, out: Array) -> None:
    """The coefficients (pairs of components, kinds, kinds) of a straight element, for reference derivatives.

    They are det J · J⁻¹ coefficients J⁻ᵀ: first the columns are turned, and then the rows. The value's kind stays.
    """
    kinds = out.shape[1]
    inverse = geometry.inverse
    a = inverse[0, e]
    b = inverse[1, e]
    c = inverse[2, e]
    d = inverse[3, e]
    determinant = 1 / (a * d - b * c)
    for pair in range(len(out)):
        for k in range(kinds):
            x = determinant * coefficients[pair, k, 0]
            y = determinant * coefficients[pair, k, 1]
            out[pair, k, kinds - 1] = determinant * coefficients[pair, k, kinds - 1]
            out[pair, k, 0] = a * x + c * y
            out[pair, k, 1] = b * x + d * y
        for l in range(kinds):
            x = out[pair, 0, l]
            y = out[pair, 1, l]
            out[pair, 0, l] = a * x + c * y
            out[pair, 1, l] = b * x + d * y


@lean_kernel
def fill_matrices(
    shapes: Array,
    reference: Array,
    geometry: Geometry,
    unknowns: Unknowns,
    coefficients: Array,
    phase: Array,
    room: tuple[Array, Array, Array],
    values: Array,
    starts: Array,
    arguments: Arguments,
) -> None:
    """From `starts[e]` on, values[(i, j), a, b] = ∫ (kind k of a) coefficients[phase[e], (i, j), k, l] (kind l of b).

    A straight element takes the `reference` moments. `room` is for a basis, moments and coefficients.
    """
    basis, moments, turned = room
    pairs = coefficients.shape[1]
    n = shapes.shape[2]
    products = len(reference)
    for e in range(len(phase)):
        if geometry.curved[e]:
            _curved_moments(shapes, geometry, e, basis, moments, arguments)
            table = address(moments, 0)
            factors = address(coefficients[phase[e]], 0)
        else:
            _to_reference(coefficients[phase[e]], geometry, e, turned)
            table = address(reference, 0)
            factors = address(turned, 0)
        matrix = values[starts[e] :]
        target = (address(matrix, 0), n * n)
        product(target, ZERO, ONE, (table, n * n), (factors, products), PLAIN, (n * n, pairs, products), arguments)
        # Odd modes change their sign on an edge that the element runs through backwards.
        for a in range(n):
            if unknowns.backwards[e] & unknowns.odd[a]:
                for pair in range(pairs):
                    for b in range(n):
                        matrix[(pair * n + a) * n + b] *= -1
                        matrix[(pair * n + b) * n + a] *= -1
