"""Cubic B-splines in the lattice coordinates, with one span to a cell. Control point (i, j) is at corner (i, j)."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from meshing.support import Array

from .operators import Operator
from .quadrature import gauss

# The four pieces on a span, by powers of its coordinate.
_PIECES = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
# Where a field is sampled along each side of a cell.
_SAMPLES = np.linspace(0, 1, 4)
# How much a cell has to say on each of its control points: little on the outer ones, which it hardly feels.
_SAY = np.array([1.0, 30, 30, 1])
# Where the spline is compared with the field, between the samples.
_PROBES = np.array([0.15, 0.5, 0.85])


def _along(t: Array, low: int, high: int) -> Array:
    """(3, points, high − low + 3): values and two derivatives, for the spans from `low` up to `high`."""
    span = np.clip(np.floor(t), low, high - 1).astype(int)
    table = np.zeros((3, len(t), high - low + 3))
    for order in range(3):
        pieces = np.polynomial.polynomial.polyval(t - span, np.polynomial.polynomial.polyder(_PIECES, order))
        table[order, np.arange(len(t)), span - low + np.arange(4)[:, None]] = pieces
    return table


class Window:
    """The splines that reach some points of cell (0, 0), which are given as `fractions` of the lattice vectors.

    Attributes
    ----------
    offsets : (splines, 2), their control points.
    values, slopes : (points, splines) and (points, 2, splines).
    """

    def __init__(self, fractions: Array, lattice: Array, spans: tuple[Array, Array] | None = None) -> None:
        low, high = ((0, 0), (1, 1)) if spans is None else spans
        u = _along(fractions[:, 0], low[0], high[0])
        v = _along(fractions[:, 1], low[1], high[1])
        self.offsets = np.array(list(itertools.product(*(range(a - 1, b + 2) for a, b in zip(low, high)))))

        def derivative(along_u: int, along_v: int) -> Array:
            return (u[along_u][:, :, None] * v[along_v][:, None, :]).reshape(len(fractions), -1)

        inverse = np.linalg.inv(lattice)
        mixed = derivative(1, 1)
        self.values = derivative(0, 0)
        self.slopes = inverse @ np.stack([derivative(1, 0), derivative(0, 1)], axis=1)
        along_lattice = np.array([[derivative(2, 0), mixed], [mixed, derivative(0, 2)]])
        self._curvatures = np.einsum("ca,eb,abns->nces", inverse, inverse, along_lattice, optimize=True)

    def apply(self, operator: Operator) -> Array:
        """(points, rows, splines · components): an operator of first derivatives, under each control value."""
        return _applied(operator, self.slopes)

    def slopes_of(self, operator: Operator) -> Array:
        """(points, rows · 2, splines · components): ∂x and ∂y of each row of `apply`."""
        slopes = np.stack([_applied(operator, self._curvatures[:, c]) for c in (0, 1)], axis=2)
        return slopes.reshape(len(slopes), 2 * operator.rows, -1)

    @property
    def displacements(self) -> Array:
        """(points, 2, 2 · splines)"""
        return np.kron(self.values[:, None, :], np.eye(2)[None])


def _applied(operator: Operator, slopes: Array) -> Array:
    found = np.zeros((len(slopes), operator.rows, slopes.shape[2], operator.components))
    for row, kind, component in operator.terms:
        found[:, row, :, component] += slopes[:, kind]
    return found.reshape(len(slopes), operator.rows, -1)


def square_rule() -> tuple[Array, Array]:
    """Gauss points in the unit square, and their weights: exact for products of two splines."""
    points, weights = gauss(4)
    return _grid_of(points), np.outer(weights, weights).ravel()


def _grid_of(samples: Array) -> Array:
    return np.array(list(itertools.product(samples, samples)))


def control_values(field: Callable[[Array], Array], cells: Array, margin: int) -> tuple[Array, float]:
    """The spline of a field over the `cells`, as a grid of control values that starts at (−margin, −margin).

    `field(fractions)` is (cells, points). Each cell's own bicubic proposes values, which are averaged: so cubics are
    exact, and no point outside the cells is used. Also returns by how much of its range the spline misses the field.
    """
    window = Window(_grid_of(_SAMPLES), np.eye(2))
    samples = field(_grid_of(_SAMPLES))
    proposals = samples @ np.linalg.inv(window.values).T
    shape = tuple(cells.max(axis=0) + 2 * margin + 1)
    # (cells, 16): the place of each cell's control points in the flat grid.
    places = np.ravel_multi_index(tuple((cells[:, None] + window.offsets + margin).transpose(2, 0, 1)), shape)
    controls = _average_proposals(proposals, places, math.prod(shape))
    probes = field(_grid_of(_PROBES))
    fitted = controls[places] @ Window(_grid_of(_PROBES), np.eye(2)).values.T
    scale = max(np.ptp(samples), np.ptp(probes), 1e-6 * np.abs(samples).max(), 1e-300)
    return controls.reshape(shape), float(np.abs(fitted - probes).max() / scale)


def _average_proposals(proposals: Array, places: Array, count: int) -> Array:
    say = np.broadcast_to(np.outer(_SAY, _SAY).ravel(), places.shape)
    sums = np.bincount(places.ravel(), (say * proposals).ravel(), count)
    says = np.bincount(places.ravel(), say.ravel(), count)
    return sums / np.maximum(says, 1e-300)
