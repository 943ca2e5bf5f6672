"""The predicates against whole-number arithmetic, on points that are degenerate or a last bit from it."""

import numba
import numpy as np

from meshing.delaunay.predicates import in_circle, orientation


@numba.njit
def signs(a, b, c, d):
    return np.sign(orientation(a, b, c)), np.sign(in_circle(a, b, c, d))


def exact_signs(points):
    (ax, ay), (bx, by), (cx, cy) = [(x - points[3][0], y - points[3][1]) for x, y in points[:3]]
    ab, bc, ca = ax * by - ay * bx, bx * cy - by * cx, cx * ay - cy * ax
    circle = (ax * ax + ay * ay) * bc + (bx * bx + by * by) * ca + (cx * cx + cy * cy) * ab
    return tuple((value > 0) - (value < 0) for value in (ab + bc + ca, circle))


def test_nearly_degenerate_points():
    random, seen = np.random.default_rng(0), set()
    for trial in range(2000):
        start, (x, y) = random.integers(-(2**50), 2**50, (2, 2)) >> random.integers(0, 30)
        steps = [(0, 0), (x, y), (x - y, y + x), (-y, x)] if trial % 2 else [(0, 0), (x, y), (2 * x, 2 * y), (y, x)]
        points = start + np.array(steps) + random.integers(-1, 2, (4, 2)) * (random.random() < 0.7)
        expected = exact_signs(points.tolist())
        assert signs(*(points @ (1, 1j) * 2.0**-50)) == expected
        seen.add(expected)
    assert {signs[0] for signs in seen} == {signs[1] for signs in seen} == {-1, 0, 1}
