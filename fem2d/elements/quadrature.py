"""Sets of points in the reference triangle, with the shape functions there."""

from functools import cache
from typing import NamedTuple

import numpy as np

from meshing.mesh import NODES
from meshing.support import Array

from .basis import orthogonal_polynomials, shape_table


class Rule(NamedTuple):
    points: Array
    weights: Array


def _radon() -> Rule:
    points = [(1 / 3, 1 / 3)]
    weights = [9 / 80]
    for root in (np.sqrt(15), -np.sqrt(15)):
        a = (6 + root) / 21
        points += [(a, a), (1 - 2 * a, a), (a, 1 - 2 * a)]
        weights += [(155 + root) / 2400] * 3
    return Rule(np.array(points), np.array(weights))


def gauss(count: int, power: int = 0) -> tuple[Array, Array]:
    """Points and weights on [0, 1] for the weight (1 − x)^power, with a power of 0 or 1, after Golub and Welsch."""
    n = np.arange(count)
    # The points are the eigenvalues of the tridiagonal matrix of the polynomials' recurrence.
    if power:
        diagonal = -1 / ((2 * n + 1) * (2 * n + 3))
        beside = np.sqrt(n * (n + 1)) / (2 * n + 1)
    else:
        diagonal = np.zeros(count)
        beside = n / np.sqrt(np.abs(4 * n * n - 1))
    points, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[1:], -1))
    return (points + 1) / 2, vectors[0] ** 2 / (1 + power)


@cache
def area_rule(degree: int) -> Rule:
    """Exact up to twice the degree and one more: Radon's rule, or a product rule on the square, collapsed."""
    if degree == 2:
        return _radon()
    u, along = gauss(degree + 1)
    t, up = gauss(degree + 1, 1)
    return Rule(np.column_stack([np.outer(1 - t, u).ravel(), np.repeat(t, len(u))]), np.outer(up, along).ravel())


# The nodes, drawn in a hair's breadth, because the Jacobian can vanish at the tip of a cusp.
_AT_NODES = Rule(NODES + 1e-9 * (1 / 3 - NODES), np.full(6, 0.5 / 6))
AT_NODES = 0


class Table(NamedTuple):
    """A rule, and the `shape_table` of one degree at its points."""

    points: Array
    weights: Array
    shapes: Array


@cache
def table(degree: int, rule_degree: int) -> Table:
    """`rule_degree` is that of an `area_rule`, or AT_NODES."""
    rule = _AT_NODES if rule_degree == AT_NODES else area_rule(rule_degree)
    return Table(*rule, shape_table(degree, rule.points))


@cache
def reference_moments(degree: int, kinds: int) -> Array:
    """(kinds², functions²): the integrals of products of the first so many kinds of the shape table."""
    _, weights, shapes = table(degree, degree)
    return np.einsum("q,kqa,lqb->klab", weights, shapes[:kinds], shapes[:kinds]).reshape(kinds**2, -1).copy()


@cache
def spectral_filter(degree: int) -> Array:
    """Rows that take values at the area rule to orthonormal coefficients: of `degree` − 1, and then of `degree` − 2."""
    points, weights = area_rule(degree)
    rows = np.concatenate([orthogonal_polynomials(n, points) for n in (degree - 1, degree - 2)])
    return rows * (2 * weights) / np.sqrt(rows**2 @ (2 * weights))[:, None]
