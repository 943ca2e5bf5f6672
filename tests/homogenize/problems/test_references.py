"""Against numbers from elsewhere: converged tensors, the paper's print, and published tables."""

import numpy as np
import pytest

import homogenize as hz
from benchmarks.printed import PRINTED
from tests.support import REFERENCES, assert_agree, assert_close, errors, solve_reference


@pytest.mark.parametrize("name", REFERENCES)
def test_reference_cells(name):
    result, expected = solve_reference(name, size=0.01), REFERENCES[name]["expected"]
    assert_agree(result, expected, 1e-5)
    for number in ("a", "density", "heat_capacity", "solid_fraction"):
        assert getattr(result, number) == pytest.approx(expected[number], rel=1e-6, abs=0)
    assert result.specific_heat == pytest.approx(expected["heat_capacity"] / expected["density"], rel=1e-6)


@pytest.mark.parametrize("name", ["single_pore", "four_uniform_pores"])
def test_the_papers_print(name):
    result = solve_reference(name, size=0.04)
    for tensor in ("C", "D", "beta", "kappa"):
        assert_close(result.voigt(tensor), PRINTED[name][tensor], 5e-3)
    assert result.specific_heat == pytest.approx(PRINTED[name]["specific_heat"])


def test_fourth_order_on_the_single_pore():
    sizes = [0.1, 0.05, 0.025]
    found = [errors(solve_reference("single_pore", size=size), REFERENCES["single_pore"]["expected"]) for size in sizes]
    for name in ("C", "D"):
        assert np.polyfit(np.log(sizes), np.log([error[name] for error in found]), 1)[0] > 3.7


@pytest.mark.parametrize(
    "ligament, expected",
    [(0.05, (0.1200, 0.0264, 0.0068)), (0.2, (0.3, 0.0606, 0.0695)), (0.5, (0.6168, 0.0814, 0.4177))],
)
def test_slots_perforated_plates(ligament, expected):
    """T. Slot, Stress Analysis of Thick Perforated Plates (1972), table B.2: E*/E, ν* and G*/G for ν = 0."""
    cell = hz.Cell((1, 1), [hz.Circle((0.5, 0.5), (1 - ligament) / 2)])
    result = hz.solve(cell, hz.Material.isotropic(1, 0), plane="stress", size=0.04)
    found = result.youngs_modulus(), result.poissons_ratio(), 2 * result.shear_modulus()
    assert found == pytest.approx(expected, abs=1e-4)


def conductivity(shape, ratio):
    materials = {name: hz.Material.isotropic(1, 0.3, conductivity=k) for name, k in [("matrix", 1), ("b", ratio)]}
    return hz.solve(hz.Cell((1, 1), [shape]), materials, plane="stress", size=0.04).kappa


@pytest.mark.parametrize("ratio", [0.01, 10])
def test_obnosovs_square(ratio):
    exact = np.sqrt((1 + 3 * ratio) / (3 + ratio))
    assert_close(conductivity(hz.Rectangle((0.5, 0.5), (0.5, 0.5), phase="b"), ratio), exact * np.eye(2), 1e-5)


def test_conducting_discs():
    assert_close(conductivity(hz.Circle((0.5, 0.5), 0.3, "b"), 10), 1.602942 * np.eye(2), 3e-6)


def test_kellers_duality():
    shape = hz.Ellipse((0.9, 0.3), (0.4, 0.15), 25, "b")
    kappa, dual = conductivity(shape, 7), conductivity(shape, 1 / 7)
    assert_close(dual, kappa / np.linalg.det(kappa), 1e-5)
