"""Identities that hold for any correct solution."""

from dataclasses import replace

import numpy as np
import pytest

import homogenize as hz
import meshing
from tests.support import (
    ALUMINIUM,
    CUT_FREE,
    METALS,
    MIXED,
    PLAIN,
    PORE,
    REFERENCES,
    STEEL,
    TENSORS,
    assert_agree,
    assert_close,
    count_factorizations,
    mixed_result,
)

SKEW = [(1.3, 0.4), (-0.5, 0.9)]


@pytest.mark.parametrize("plane, modulus, beta", [("stress", 84165.638, 2.6417910), ("strain", 111123.397, 5.2058824)])
@pytest.mark.parametrize(
    "geometry",
    [
        lambda: meshing.structured((1, 1), 1),
        lambda: meshing.structured(SKEW, (1, 3)),
        lambda: meshing.structured(SKEW[::-1], 2, origin=(5, -7)),
        lambda: hz.Cell(SKEW),
        lambda: hz.Cell((1, 1), [hz.Circle((0.1, 0.4), 0.3, "other")]),
    ],
)
def test_a_homogeneous_cell_returns_its_material(geometry, plane, modulus, beta):
    cell = geometry()
    result = hz.solve(
        cell, dict.fromkeys(["matrix", *["other"] * len(getattr(cell, "shapes", ()))], ALUMINIUM), plane=plane
    )
    shear = 75e3 / 2.66
    C = [[modulus, modulus - 2 * shear, 0], [modulus - 2 * shear, modulus, 0], [0, 0, shear]]
    assert_agree(result, {"C": C, "beta": beta * np.eye(2), "kappa": 247 * np.eye(2)}, 1e-7, ["C", "beta", "kappa"])
    for name in set(TENSORS) - {"C", "beta", "kappa"}:
        assert np.abs(result.voigt(name)).max() < 1e-11 * (beta if "gamma" in name else modulus)
    assert result.a == pytest.approx(2.43 / 293.15)
    assert not result.D_is_positive_definite


def test_a_centre_of_symmetry_leaves_no_G_or_gamma():
    def phase(x, y):
        return None if abs(x - 0.5) + abs(y - 0.5) < 0.2 else "steel" if abs(x - y) < 0.2 else "matrix"

    result = hz.solve(meshing.structured((1, 1), 12, phase), METALS, plane="strain")
    assert np.abs(result.G).max() < 1e-12 * result.C.max()
    assert np.abs(result.gamma).max() < 1e-12 * result.beta.max()
    assert np.abs(result.D).max() > 1e-3 * result.C.max()


def test_repeating_changes_nothing():
    tile = np.array([[0, 1, 1, 1], [1, 1, 2, 2], [1, 1, 1, 2], [1, 1, 1, 1]])
    one, six = (
        hz.solve(meshing.from_image(np.tile(tile, (n, m)), [None, *METALS], extent=(m, n)), METALS, plane="strain")
        for n, m in [(1, 1), (2, 3)]
    )
    assert_agree(six, one, 1e-10)


def test_a_repeated_cell_is_the_same_material():
    repeated = hz.solve(MIXED.repeated(2, 1), METALS, plane="strain", size=0.025)
    assert_agree(repeated, REFERENCES["steel_and_pores"]["expected"], 1e-5)


def test_the_cut_changes_only_the_papers_higher_order_parameters():
    shifted = hz.solve(MIXED.shifted((0.31, 0.62)), METALS, plane="strain", size=0.08)
    assert_agree(shifted, mixed_result(), 2e-4, CUT_FREE)
    for name in ("G", "D", "gamma"):
        assert np.abs(shifted.voigt(name) - mixed_result().voigt(name)).max() > 0.3 * np.abs(shifted.voigt(name)).max()


def test_D_positive_is_the_mean_of_D_over_all_cuts():
    def cut_at(y):
        cell = hz.cells.laminate({"steel": 0.25, "matrix": 0.75}).shifted((0, y))
        return hz.solve(cell, METALS, plane="stress", size=0.5)

    # Within a layer D is at most a cubic in the cut, so Simpson's rule is exact.
    mean = sum((b - a) / 6 * (cut_at(a).D + 4 * cut_at((a + b) / 2).D + cut_at(b).D) for a, b in [(0, 0.25), (0.25, 1)])
    assert_close(cut_at(0).invariant.D_positive, mean, 1e-9)


def test_pascals_and_micrometres():
    shapes = [
        replace(shape, center=1e-6 * np.array(shape.center), radius=1e-6 * shape.radius) for shape in MIXED.shapes
    ]
    materials = {
        name: replace(m, stiffness=1e6 * m.stiffness, density=1e12 * m.density, specific_heat=1e-6 * m.specific_heat)
        for name, m in METALS.items()
    }
    result = hz.solve(hz.Cell((1e-6, 1e-6), shapes), materials, plane="strain", size=0.08e-6, temperature=400)
    factors = {"C": 1e6, "G": 1, "D": 1e-6, "beta": 1e6, "gamma": 1, "kappa": 1}
    assert_agree(result, {n: factors[n.partition("_")[0]] * mixed_result().voigt(n) for n in TENSORS}, 1e-9)
    assert result.dofs == mixed_result().dofs
    assert result.a == pytest.approx(1e6 * mixed_result().a)


@pytest.mark.parametrize("length", [1e-29, 1e29])
@pytest.mark.parametrize("unit", [1e-39, 1e39])
def test_the_most_extreme_units_that_are_accepted(length, unit):
    def solve(length, unit):
        material = hz.Material.isotropic(unit, 0.3, expansion=unit, conductivity=unit, density=unit, specific_heat=unit)
        cell = hz.Cell((length, length), [hz.Circle((0.3 * length, 0.4 * length), 0.25 * length)])
        return hz.solve(cell, material, plane="stress")

    result, plain = solve(length, unit), solve(1, 1)
    factors = {"C": 1, "G": length, "D": length**2, "beta": unit, "gamma": unit * length, "kappa": 1}
    assert_agree(result, {n: unit * factors[n.partition("_")[0]] * plain.voigt(n) for n in TENSORS}, 1e-9)
    assert result.error == pytest.approx(plain.error, rel=1e-3, abs=1e-11)


def test_tensors_rotate_with_the_cell_and_its_materials():
    ply = hz.Material.orthotropic(
        9e4, 2e4, 0.3, 8e3, expansion=(1e-6, 3e-5), conductivity=(70, 8), density=1e-9, specific_heat=1e9
    )
    materials = {"matrix": ply, "steel": STEEL}
    before = hz.solve(MIXED, materials, plane="stress", size=0.15)
    after = hz.solve(MIXED.rotated(37), {n: m.rotated(37) for n, m in materials.items()}, plane="stress", size=0.15)
    c, s = np.cos(np.radians(37)), np.sin(np.radians(37))
    Q = np.array([[c, -s], [s, c]])
    assert_close(after.G, np.einsum("ia,jb,kd,le,mf,abdef->ijklm", Q, Q, Q, Q, Q, before.G))
    rotated = before.rotated(37)
    assert_agree(rotated, after, 1e-9, [*TENSORS, "alpha"])
    assert_close(rotated.mesh.points, after.mesh.points)
    for name in ("phi", "psi", "P", "R"):
        assert_close(getattr(rotated.correctors, name), getattr(after.correctors, name), 1e-9)


def test_one_expansion_coefficient():
    materials = METALS | {"steel": replace(STEEL, expansion=ALUMINIUM.expansion)}
    result, alpha = hz.solve(MIXED, materials, plane="stress", size=0.15), 2.36e-5 * np.eye(2)
    assert_close(result.alpha, alpha)
    assert_close(result.beta, np.tensordot(result.C, alpha))
    assert_close(result.gamma, -np.tensordot(alpha, result.G))


def test_levins_relation():
    cell = hz.Cell((1, 1), [hz.Ellipse((0.2, 0.9), (0.4, 0.2), 20, "steel")])
    result = hz.solve(cell, METALS, plane="stress", size=0.15)
    first, second = (m.in_plane_stiffness("stress") for m in METALS.values())
    beta_1, beta_2 = first @ (2.36e-5, 2.36e-5, 0), second @ (1.2e-5, 1.2e-5, 0)
    # The strain at which both phases have one stress is uniform in the cell.
    strain = np.linalg.solve(first - second, beta_1 - beta_2)
    assert_close(result.beta[[0, 1, 0], [0, 1, 1]], (result.voigt("C") - first) @ strain + beta_1)


def test_full_index_arrays_have_their_symmetries_and_matrix_order():
    r = mixed_result()
    assert_close(r.D, r.D.transpose(3, 4, 5, 0, 1, 2))
    assert_close(r.G, r.G.transpose(1, 0, 3, 2, 4))
    assert_close(r.invariant.G, -r.invariant.G.transpose(2, 3, 0, 1, 4))
    assert r.voigt("D")[1, 4] == r.D[0, 0, 1, 0, 1, 0]
    assert r.voigt("G")[2, 3] == r.G[0, 1, 1, 1, 1]
    assert r.invariant.voigt("gamma")[2, 0] == r.invariant.gamma[1, 0, 0]


def test_each_block_is_factorized_once(monkeypatch):
    calls = count_factorizations(monkeypatch)
    hz.solve(MIXED, METALS, plane="strain", size=0.2)
    assert sorted(d for _, d in calls) == [1, 2]
    assert len({tree for tree, _ in calls}) == 1


def test_what_has_no_data_is_none():
    result = hz.solve(PORE, PLAIN, plane="stress", size=0.2)
    for name in ("beta", "gamma", "kappa", "alpha", "a", "density", "heat_capacity", "specific_heat", "error"):
        assert getattr(result, name) is None
    assert result.invariant.gamma is None and result.voigt("beta") is None and result.correctors.P is None
    assert result.D.shape == (2,) * 6


def test_without_densities_the_weighting_is_by_volume():
    light = {name: replace(m, density=None, specific_heat=None) for name, m in METALS.items()}
    by_volume = hz.solve(MIXED, METALS, plane="stress", size=0.2, weighting="volume")
    assert_agree(hz.solve(MIXED, light, plane="stress", size=0.2), by_volume, 1e-12)
