import numpy as np
import pytest

import homogenize as hz
from tests.support import ALUMINIUM, mixed_result, solve_reference

DIRECTION, WAVELENGTHS = np.degrees(0.4), 2 * np.pi / np.array([0.8, 0.4, 0.2])


def last_order(errors):
    return np.log2(errors[-2] / errors[-1])


def test_the_single_pore_against_an_independent_computation():
    study = hz.size_effect(solve_reference("single_pore", size=0.05), DIRECTION, WAVELENGTHS)
    assert study.errors["classical"] == pytest.approx([4.90e-3, 1.21e-3, 3.02e-4], rel=0.02)
    assert study.errors["paper"] == pytest.approx([6.80e-3, 1.73e-3, 4.36e-4], rel=0.02)
    assert study.errors["invariant"] == pytest.approx([2.06e-4, 1.29e-5, 8.09e-7], rel=0.02)
    assert last_order(study.errors["invariant"]) == pytest.approx(4, abs=0.05)
    assert set(study.limits.values()) == {None}


def test_orders_without_a_centre_of_symmetry():
    study = hz.size_effect(mixed_result(), DIRECTION, WAVELENGTHS * 8)
    assert last_order(study.errors["invariant"]) > 2.95
    assert last_order(study.thermal_errors["classical"]) == pytest.approx(1, abs=0.15)
    assert last_order(study.thermal_errors["invariant"]) == pytest.approx(2, abs=0.05)


def test_each_model_has_the_chosen_error_at_its_limit():
    result = solve_reference("single_pore", size=0.15)
    study = hz.size_effect(result, 20, [2, 4, 8], tolerance=1e-3)
    assert study.limits["invariant"] < 8 < study.limits["classical"]
    for model, limit in study.limits.items():
        assert hz.size_effect(result, 20, limit).errors[model] == pytest.approx([1e-3], rel=0.01)
    assert f"{study.limits['paper']:.4g}" in str(study)
    assert [ax.get_xlabel() for ax in study.plot().axes] == ["wavelength"] * 2


def test_a_homogeneous_cell_has_no_size_effect():
    study = hz.size_effect(hz.solve(hz.Cell((1, 1)), ALUMINIUM, plane="stress", size=0.3), 30, [3, 3000])
    assert max(errors.max() for errors in study.errors.values()) < 1e-8
