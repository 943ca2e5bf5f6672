import numpy as np
import pytest

import homogenize as hz
from tests.support import METALS, PLAIN, assert_close, mixed_result, solve_reference


def test_constants_in_any_direction_come_from_the_turned_compliance():
    result = mixed_result()
    S = np.linalg.inv(result.rotated(-25).voigt("C"))
    found = result.youngs_modulus(25), result.poissons_ratio(25), result.shear_modulus(25)
    assert found == pytest.approx((1 / S[0, 0], -S[0, 1] / S[0, 0], 1 / S[2, 2]))


def test_a_hexagonal_array_is_isotropic():
    result = solve_reference("hexagonal_fibres", size=0.05)
    E = result.youngs_modulus(np.arange(0, 180, 15))
    assert np.ptp(E) < 1e-5 * E[0]
    assert result.shear_modulus(10) == pytest.approx(E[0] / 2 / (1 + result.poissons_ratio()), rel=1e-5)


def test_thin_honeycombs_approach_beam_theory():
    """L. J. Gibson and M. F. Ashby, Cellular Solids: E*/E = (4/√3) (t/l)³, and ν = ±1."""
    regular = hz.solve(hz.cells.honeycomb(1, 0.01), PLAIN, plane="stress")
    assert regular.youngs_modulus() == pytest.approx(4 / 3**0.5 * 1e-6, rel=0.03)
    assert regular.poissons_ratio() == pytest.approx(1, abs=1e-3)
    auxetic = hz.solve(hz.cells.reentrant_honeycomb(1, 0.02), PLAIN, plane="stress")
    assert auxetic.poissons_ratio() == pytest.approx(-1, abs=0.03)


@pytest.mark.parametrize("name", ["C", "kappa"])
def test_results_lie_between_the_bounds(name):
    solid = hz.solve(hz.Cell((1, 1), [hz.Ellipse((0, 0), (0.4, 0.2), 30, "steel")]), METALS, plane="strain", size=0.1)
    for result in (solid, mixed_result()):
        reuss, voigt = result.bounds(name)
        assert np.linalg.eigvalsh(voigt - result.voigt(name)).min() > 0
        assert np.linalg.eigvalsh(result.voigt(name) - reuss).min() > 0
    assert not mixed_result().bounds(name).reuss.any()


def test_a_laminate_attains_the_bounds():
    result = hz.solve(hz.cells.laminate({"matrix": 0.3, "steel": 0.7}), METALS, plane="stress", size=0.5)
    reuss, voigt = result.bounds("kappa")
    assert_close(result.kappa, np.diag([voigt[0, 0], reuss[1, 1]]))
    assert result.bounds("C").reuss[2, 2] == pytest.approx(result.C[0, 1, 0, 1])


def test_voigt_and_mandel_forms_give_the_energy_of_the_tensors():
    result, random = mixed_result(), np.random.default_rng(0)
    strain, gradient = (a + a.swapaxes(0, 1) for a in (random.normal(size=(2, 2)), random.normal(size=(2, 2, 2))))
    for form, factor in ((result.voigt, 2), (result.mandel, 2**0.5)):
        e = np.array([strain[0, 0], strain[1, 1], factor * strain[0, 1]])
        g = np.concatenate([gradient[0, 0], gradient[1, 1], factor * gradient[0, 1]])
        assert e @ form("C") @ e == pytest.approx(np.einsum("abde,ab,de", result.C, strain, strain))
        assert e @ form("G") @ g == pytest.approx(np.einsum("abdef,ab,def", result.G, strain, gradient))
        assert g @ form("D") @ g == pytest.approx(np.einsum("abcdef,abc,def", result.D, gradient, gradient))
        assert g @ form("gamma").ravel() == pytest.approx(np.einsum("abc,abc", result.gamma, gradient))
        assert_close(form("beta"), result.beta)
    assert_close(np.linalg.eigvalsh(result.rotated(20).mandel("D")), np.linalg.eigvalsh(result.mandel("D")))


def test_the_result_says_which_D_is_positive_definite():
    result = mixed_result()
    assert (result.D_is_positive_definite, result.invariant.D_is_positive_definite) == (False, False)
    assert result.invariant.D_positive_is_positive_definite
