from math import factorial

import numpy as np
import pytest

import meshing
from fem2d.elements.patch import GRADIENT, STRAIN, Patch
from fem2d.elements.quadrature import AREA
from meshing.mesh.quadratic import NODES


def whole(mesh):
    return Patch(mesh, np.arange(len(mesh.phase)))


@pytest.fixture(scope="module")
def curved():
    return meshing.triangulate(meshing.Cell((1, 1), [meshing.Circle((0.5, 0.5), 0.3)]), 0.1)


def test_the_rule_has_degree_five():
    s, t = (AREA.shapes[:, 2] @ NODES).T
    for i, j in [(p, q) for p in range(6) for q in range(6 - p)]:
        assert AREA.weights @ (s**i * t**j) == pytest.approx(factorial(i) * factorial(j) / factorial(i + j + 2))


def test_quadratic_fields_are_exact_on_straight_elements():
    mesh = meshing.structured([(1, 0), (0.4, 1)], 2)
    patch, (x, y) = whole(mesh), mesh.points.T
    X, Y = patch.positions
    assert patch.evaluate(GRADIENT, (x * x + 3 * x * y)[:, None, None])[0] == pytest.approx(
        np.array([2 * X + 3 * Y, 3 * X])
    )
    assert patch.evaluate(STRAIN, np.column_stack([x * y, x * x])[:, :, None])[0] == pytest.approx(
        np.array([Y, 0 * X, 3 * X])
    )


def test_curved_elements_integrate_over_the_true_shape(curved):
    patch = whole(curved)
    assert patch.weights.sum() == pytest.approx(1 - np.pi * 0.3**2, rel=1e-5)
    assert patch.weights @ (patch.positions[0] - 0.5) ** 2 == pytest.approx(1 / 12 - np.pi * 0.3**4 / 4, rel=1e-5)


def test_matrices_loads_and_integrals_agree(curved):
    patch, random = whole(curved), np.random.default_rng(0)
    u, v = random.normal(size=(2, len(curved.points), 1, 1))
    kappa = np.array([[2.0, 0.5], [0.5, 1]])
    flux = kappa @ patch.evaluate(GRADIENT, u)
    energy = patch.integrate(patch.evaluate(GRADIENT, v), flux).item()
    u, v = u[curved.triangles, 0, 0], v[curved.triangles, 0, 0]
    assert np.einsum("ea,eab,eb", v, patch.matrices(kappa.reshape(1, 1, 2, 1, 2), curved.phase), u) == pytest.approx(
        energy
    )
    assert np.einsum("ea,ae", v, patch.loads((GRADIENT, flux))[:, 0, 0]) == pytest.approx(energy)
