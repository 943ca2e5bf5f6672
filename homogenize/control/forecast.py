"""What error each element would have at each degree, on this mesh or a finer one.

A forecast starts as a guess from the mesh alone, and each estimate corrects it. It only steers: a poor one costs time.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem2d.elements import MAX_DEGREE
from meshing.mesh import Mesh, Refinement, as_complex, edge_ovals
from meshing.support import Array

# The columns of a forecast's tables.
DEGREES = np.arange(2, MAX_DEGREE + 1)

# All constants here are fitted for speed (benchmarks/speed.py tolerances).
# The estimate for cubic elements on a first mesh, without its corners.
_SMOOTH_ERROR = 4e-3
# The same for corners, if each element had one with the exponent λ, over (1 − λ)².
_CORNER_ERROR = 0.5
# A cubic layer around a corner has this share of the error of a tip of its size.
_LAYER_SHARE = 0.05
# The factor on a smooth error from one degree to the next.
_SMOOTH_RATE = 0.09
# The same in a layer, from cubic elements on.
_LAYER_RATE = 0.18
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
    """

    mesh: Mesh
    smooth: Array
    singular: Array
    exponents: Array
    measured: Array

    @classmethod
    def guess(cls, mesh: Mesh, exponents: Array) -> "Forecast":
        """The mesher gives each element about the same error. Without curves and corners, cubics are exact."""
        m = len(mesh.phase)
        is_singular = np.isfinite(exponents)
        is_layered = not is_singular.any() and (edge_ovals(mesh) < 0).all()
        rate = 1e-9 if is_layered else _SMOOTH_RATE
        smooth = _SMOOTH_ERROR * _SMOOTH_RATE**-1 / m * rate ** (DEGREES - 2)
        singular = is_singular * _CORNER_ERROR / m * (1 - np.minimum(exponents, 1 / exponents)) ** 2
        return cls(mesh, np.tile(smooth, (m, 1)), singular, exponents, np.zeros(m, np.int64))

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
        corners = as_complex(self.mesh.points)[self.mesh.triangles[:, :3]]
        edges = corners[:, [1, 2, 0]] - corners
        heights = (np.conj(edges[:, 0]) * edges[:, 1]).imag / 2 / np.abs(edges).max(axis=1)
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
        return replace(self, smooth=smooth, singular=self.singular * ratios[:, None], measured=degrees)

    def after(self, refinement: Refinement) -> "Forecast":
        """The forecast for the children."""
        parent = refinement.parent
        corners = refinement.corners
        area = refinement.areas()[:, None]
        # [child, its corner, its parent's corner]: the share of the way to the parent's opposite edge.
        distances = np.stack([corners.sum(axis=2), 1 - corners[:, :, 0], 1 - corners[:, :, 1]], axis=2)
        touches = distances < 1e-15
        # Around a corner, the density of the error falls as r^(2λ − 2).
        exponents = self.exponents[parent]
        powers = 2 * np.minimum(exponents, 2) - 2
        shares = self.singular[parent] * area * distances.max(axis=1) ** powers
        in_layer = _LAYER_SHARE * (shares * ~touches.any(axis=1)).sum(axis=1, keepdims=True)
        layer_falls = np.where(DEGREES < 3, 1 / _SMOOTH_RATE, _LAYER_RATE ** (DEGREES - 3.0))
        # A smooth error falls as h^(2p), in the mean over the area.
        smooth = self.smooth[parent] * area * _squared_sizes(corners) ** DEGREES + in_layer * layer_falls
        return Forecast(
            refinement.mesh,
            smooth,
            (touches * shares[:, None]).sum(axis=2),
            np.where(touches, exponents[:, None], np.inf).min(axis=2),
            np.where(area[:, 0] < 1, 0, self.measured[parent]),
        )


def _squared_sizes(corners: Array) -> Array:
    """(children, 1): the mean square of their sides, if their parents were equilateral with sides of 1."""
    s, t = (corners[:, [1, 2, 0]] - corners).T
    return (s * s + s * t + t * t).mean(axis=0)[:, None]
