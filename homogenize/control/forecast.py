"""What error each element would have at each degree, on this mesh or a finer one.

A forecast starts as a guess from the mesh alone, and each estimate corrects it. It only steers: a poor one costs time.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem2d.elements import MAX_DEGREE
from meshing.mesh import Lineage, Mesh, Refinement, as_complex, corner_angles, edge_chords, edge_ovals, jacobian_ratios
from meshing.support import Array

# The columns of a forecast's tables.
DEGREES = np.arange(2, MAX_DEGREE + 1)

# All constants here are fitted for speed (benchmarks/speed.py tolerances).
# The estimate for cubic elements on a first mesh, from those at curves.
_CURVE_ERROR = 4.5e-3
# The same from those that touch no curve and no corner.
_PLAIN_ERROR = 3e-4
# The same from corners with the exponent λ, over (1 − λ)³.
_CORNER_ERROR = 3.0
# A cubic layer with an angle of 60° at its corner has this share of the error of a tip of its size.
_LAYER_SHARE = 0.04
# The factor on a smooth error from one degree to the next.
_SMOOTH_RATE = 0.09
# The same in such a layer.
_LAYER_RATE = 0.145
# No element is forecast to gain more slowly.
_WORST_RATE = 0.7
# Elements stay this much larger than their coordinates, so that round-off cannot distort them.
_LEAST_HEIGHT = 1e-12
# Keeps quotients of errors finite.
_TINY = 1e-200


@dataclass(frozen=True, eq=False)
class Forecast:
    """An element's error has a smooth part, and one for each singular corner.

    Attributes
    ----------
    smooth : (elements, DEGREES) the smooth part.
    singular : (elements, 3) the part of each corner, at degree 3. It falls as (degree + 1)^(−4λ).
    exponents : (elements, 3) each corner's λ, or infinity.
    measured : by element, the degree at which its error was last estimated, or 0 if it is a guess.
    inherited : the same, or that of its parent. Below it, a finer mesh could lose what the last one held.
    steps : the refinements since the last estimate.
    """

    mesh: Mesh
    smooth: Array
    singular: Array
    exponents: Array
    measured: Array
    inherited: Array
    steps: tuple[Lineage, ...] = ()

    @classmethod
    def guess(cls, mesh: Mesh, exponents: Array) -> "Forecast":
        """From the errors that first meshes usually have. Without curves and corners, cubics are exact."""
        is_singular = np.isfinite(exponents)
        weights = is_singular * (1 - np.minimum(exponents, 1 / exponents)) ** 3
        singular = _CORNER_ERROR * weights * weights.max() / (weights.sum() + _TINY)
        at_curve = _with_neighbours(mesh, edge_ovals(mesh).max(axis=1) >= 0)
        near_corner = _with_neighbours(mesh, exponents.min(axis=1) < 1)
        is_layered = not (is_singular.any() or at_curve.any())
        cubic = np.where(at_curve, _CURVE_ERROR, 0 if is_layered else _PLAIN_ERROR) / len(mesh.phase)
        cubic += near_corner * _LAYER_SHARE / 4 * singular.sum() / max(1, near_corner.sum())
        rates = np.where(near_corner, (_SMOOTH_RATE + _LAYER_RATE) / 2, _SMOOTH_RATE)
        smooth = (cubic[:, None] + _TINY) * rates[:, None] ** (DEGREES - 3)
        never = np.zeros(len(mesh.phase), np.int64)
        return cls(mesh, smooth, singular, exponents, never, never)

    def with_waves(self, phases: Array, shares: Array) -> "Forecast":
        """With a wave as well, whose phase turns by so many radians across each element, which holds a share of it.

        Its error at degree p is ½ (p! / (2p)!)² phase²ᵖ / (2p + 1), after Ainsworth.
        """
        factors = np.array([(math.factorial(p) / math.factorial(2 * p)) ** 2 / (4 * p + 2) for p in DEGREES])
        errors = shares[:, None] * factors * phases[:, None] ** (2 * DEGREES)
        # The formula holds once the wave is resolved. No element is forecast to lose with a higher degree.
        return replace(self, smooth=self.smooth + np.maximum.accumulate(errors[:, ::-1], axis=1)[:, ::-1])

    @cached_property
    def errors(self) -> Array:
        """(elements, DEGREES)"""
        element, corner = np.nonzero(self.singular)
        falls = (4 / (DEGREES + 1)) ** (4 * self.exponents[element, corner, None])
        errors = self.smooth.copy()
        np.add.at(errors, element, self.singular[element, corner, None] * falls)
        return errors

    def at(self, degrees: Array) -> Array:
        return self.errors[np.arange(len(degrees)), degrees - 2]

    @cached_property
    def halvings_left(self) -> Array:
        """How often each element can still be halved in double precision."""
        edges = edge_chords(self.mesh)
        heights = (np.conj(edges[:, 0]) * edges[:, 1]).imag / 2 / np.abs(edges).max(axis=1)
        # The tip of a cusp is thinner still.
        heights *= jacobian_ratios(as_complex(self.mesh.points), self.mesh.triangles)
        return np.log2(np.maximum(heights, _TINY) / (_LEAST_HEIGHT * np.abs(self.mesh.points).max()))

    def corrected(self, degrees: Array, errors: Array) -> "Forecast":
        """The forecast that agrees with these `errors`. An element that gained less than foreseen goes on so."""
        ratios = (errors + _TINY) / (self.at(degrees) + _TINY)
        raised = np.where(self.measured > 0, degrees - self.measured, 0)
        slowing = np.where(raised > 0, np.maximum(ratios, 1) ** (1 / np.maximum(raised, 1)), 1)
        rates = (self.smooth[:, 1:] + _TINY) / (self.smooth[:, :-1] + _TINY)
        rates = np.clip(rates * slowing[:, None], _SMOOTH_RATE**2, _WORST_RATE)
        falls = np.cumprod(np.column_stack([np.ones(len(rates)), rates]), axis=1)
        here = np.arange(len(degrees)), degrees - 2
        smooth = falls * (ratios * (self.smooth[here] + _TINY) / falls[here])[:, None]
        return Forecast(self.mesh, smooth, self.singular * ratios[:, None], self.exponents, degrees, degrees)

    def after(self, refinement: Refinement) -> "Forecast":
        """The forecast for the children."""
        parent = refinement.parent
        corners = refinement.corners
        area = refinement.areas()[:, None]
        # [child, its corner, its parent's corner]: the share of the way to the parent's opposite edge.
        distances = np.stack([corners.sum(axis=2), 1 - corners[:, :, 0], 1 - corners[:, :, 1]], axis=2)
        touches = distances < 1e-15
        reach = distances.max(axis=1)
        # Within the distance r of a corner lies the share r^(2λ) of its error. A child has a part of that ring.
        exponents = self.exponents[parent]
        within = reach ** (2 * np.minimum(exponents, 2))
        of_ring = area / reach**2
        # A smooth error falls as h^(2p), in the mean over the area.
        smooth = self.smooth[parent] * area * _squared_sizes(corners) ** DEGREES
        # The two triangles of a layer are unequal, but do best with one degree.
        in_layers = within * np.minimum(4 * of_ring, 0.5) * ~touches.any(axis=1)
        smooth += np.einsum("kc,kcp->kp", in_layers, self._layer_errors()[parent])
        return Forecast(
            refinement.mesh,
            smooth,
            (touches * (self.singular[parent] * within * of_ring)[:, None]).sum(axis=2),
            np.where(touches, exponents[:, None], np.inf).min(axis=2),
            np.where(area[:, 0] < 1, 0, self.measured[parent]),
            self.inherited[parent],
            (*self.steps, Lineage(parent, corners)),
        )

    def _layer_errors(self) -> Array:
        """(elements, 3, DEGREES): of an outermost layer at each corner. A wide one passes close by the corner."""
        errors = np.zeros((*self.singular.shape, len(DEGREES)))
        at = np.nonzero(self.singular)
        vertex = self.mesh.master[self.mesh.triangles[at]]
        mean = np.bincount(vertex, self.singular[at])[vertex] / np.bincount(vertex)[vertex]
        width = np.maximum(corner_angles(self.mesh)[at][:, None] / (math.pi / 3), 0.5)
        errors[at] = _LAYER_SHARE * mean[:, None] * width**3 * (_LAYER_RATE * width) ** (DEGREES - 3)
        return errors


def _with_neighbours(mesh: Mesh, chosen: Array) -> Array:
    """By element: whether it shares a vertex with one of the `chosen`."""
    vertex = mesh.master[mesh.triangles[:, :3]]
    is_touched = np.zeros(len(mesh.points), bool)
    is_touched[vertex[chosen]] = True
    return is_touched[vertex].any(axis=1)


def _squared_sizes(corners: Array) -> Array:
    """(children, 1): the mean square of their sides, if their parents were equilateral with sides of 1."""
    s, t = (corners[:, [1, 2, 0]] - corners).T
    return (s * s + s * t + t * t).mean(axis=0)[:, None]
