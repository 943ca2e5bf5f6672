"""Element kernels. The element index comes last in their arrays, so that the inner loops vectorize.

A basis (3, 6, points, elements) holds the x derivatives, the y derivatives and the values of the shape functions.
A row (r, k, i) of `terms` says that row r of a field has the term `basis[k]` times component i.
"""

import numpy as np

from meshing.support import Array, vector_kernel

from .quadrature import AREA

# Loads and matrices use the area rule, whose length is then known to the compiler.
POINTS = len(AREA.weights)


@vector_kernel
def fill_basis(
    points: Array, triangles: Array, shapes: Array, rule_weights: Array, basis: Array, weights: Array, positions: Array
) -> None:
    m = len(triangles)
    x, y, jacobian = np.empty((6, m)), np.empty((6, m)), np.empty((4, m))
    for e in range(m):
        for a in range(6):
            # From the first corner, so that small elements far from the origin lose no digits.
            x[a, e] = points[triangles[e, a], 0] - points[triangles[e, 0], 0]
            y[a, e] = points[triangles[e, a], 1] - points[triangles[e, 0], 1]
    for q in range(len(shapes)):
        for e in range(m):
            xs = xt = ys = yt = 0.0
            for a in range(1, 6):
                xs, xt = xs + shapes[q, 0, a] * x[a, e], xt + shapes[q, 1, a] * x[a, e]
                ys, yt = ys + shapes[q, 0, a] * y[a, e], yt + shapes[q, 1, a] * y[a, e]
            determinant = xs * yt - xt * ys
            weights[q, e], scale = rule_weights[q] * determinant, 1 / determinant
            jacobian[0, e], jacobian[1, e], jacobian[2, e], jacobian[3, e] = (
                yt * scale,
                ys * scale,
                xt * scale,
                xs * scale,
            )
        for e in range(m):
            positions[0, q, e], positions[1, q, e] = points[triangles[e, 0], 0], points[triangles[e, 0], 1]
        for a in range(6):
            ds, dt, value = shapes[q, 0, a], shapes[q, 1, a], shapes[q, 2, a]
            for e in range(m):
                basis[0, a, q, e] = ds * jacobian[0, e] - dt * jacobian[1, e]
                basis[1, a, q, e] = dt * jacobian[3, e] - ds * jacobian[2, e]
                basis[2, a, q, e] = value
            for e in range(m):
                positions[0, q, e] += value * x[a, e]
                positions[1, q, e] += value * y[a, e]


@vector_kernel
def interpolate(nodal: Array, nodes: Array, basis: Array, terms: Array, out: Array) -> None:
    """Add to `out` (fields, rows, points, elements) from `nodal` (nodes, components, fields)."""
    m = len(nodes)
    local = np.empty((nodal.shape[1], 6, m))
    for f in range(nodal.shape[2]):
        for i in range(nodal.shape[1]):
            for e in range(m):
                for a in range(6):
                    local[i, a, e] = nodal[np.uintp(nodes[e, a]), i, f]
        for t in range(len(terms)):
            shapes, values = basis[terms[t, 1]], local[terms[t, 2]]
            for q in range(basis.shape[2]):
                row = out[f, terms[t, 0], q]
                for e in range(m):
                    total = row[e]
                    for a in range(6):
                        total += shapes[a, q, e] * values[a, e]
                    row[e] = total


@vector_kernel
def element_loads(field: Array, basis: Array, weights: Array, terms: Array, out: Array) -> None:
    """The transpose of `interpolate`, with weights: add to `out` (6, components, fields, elements)."""
    weighted = np.empty((POINTS, weights.shape[1]))
    for f in range(len(field)):
        for t in range(len(terms)):
            values = field[f, terms[t, 0]]
            for q in range(POINTS):
                for e in range(weights.shape[1]):
                    weighted[q, e] = values[q, e] * weights[q, e]
            for a in range(6):
                row, shapes = out[a, terms[t, 2], f], basis[terms[t, 1], a]
                for e in range(len(row)):
                    total = row[e]
                    for q in range(POINTS):
                        total += shapes[q, e] * weighted[q, e]
                    row[e] = total


@vector_kernel
def scatter(local: Array, nodes: Array, nodal: Array) -> None:
    """Add `local` (6, columns, elements) to `nodal` (nodes, columns)."""
    for e in range(len(nodes)):
        for a in range(6):
            node = np.uintp(nodes[e, a])
            for j in range(nodal.shape[1]):
                nodal[node, j] += local[a, j, e]


@vector_kernel
def inner_products(first: Array, second: Array, weights: Array, out: Array) -> None:
    """Add to out[f, g] the weighted sum of first[f] · second[g], for fields (count, rows, points)."""
    last = len(second) - 1
    for r in range(first.shape[1]):
        for f in range(len(first)):
            # Three sums at a time share their loads.
            for g in range(0, len(second), 3):
                row, x, y, z = first[f, r], second[g, r], second[min(g + 1, last), r], second[min(g + 2, last), r]
                sum_x = sum_y = sum_z = 0.0
                for p in range(len(weights)):
                    value = weights[p] * row[p]
                    sum_x, sum_y, sum_z = sum_x + value * x[p], sum_y + value * y[p], sum_z + value * z[p]
                for k in range(min(3, len(second) - g)):
                    out[f, g + k] += (sum_x, sum_y, sum_z)[k]


@vector_kernel
def fill_matrices(basis: Array, weights: Array, coefficients: Array, phase: Array, out: Array) -> None:
    """out[e, (a, i), (b, j)] = ∫ basis[k, a] coefficients[phase[e], i, k, j, l] basis[l, b]."""
    d, kinds, m = coefficients.shape[1], coefficients.shape[2], len(phase)
    moments, entry, local = np.empty((kinds, kinds, m)), np.empty(m), np.empty((d, kinds, d, kinds, m))
    flat, table = local.reshape(-1, m), coefficients.reshape(len(coefficients), -1)
    for k in range(len(flat)):
        for e in range(m):
            flat[k, e] = table[np.uintp(phase[e]), k]
    for a in range(6):
        for b in range(a + 1):
            for k in range(kinds):
                for l in range(kinds):
                    for e in range(m):
                        total = 0.0
                        for q in range(POINTS):
                            total += weights[q, e] * basis[k, a, q, e] * basis[l, b, q, e]
                        moments[k, l, e] = total
            for i in range(d):
                for j in range(d):
                    for e in range(m):
                        entry[e] = 0
                    for k in range(kinds):
                        for l in range(kinds):
                            for e in range(m):
                                entry[e] += local[i, k, j, l, e] * moments[k, l, e]
                    row, column = np.uintp(d * a + i), np.uintp(d * b + j)
                    for e in range(m):
                        out[e, row, column] = out[e, column, row] = entry[e]
