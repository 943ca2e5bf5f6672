import numpy as np
import pytest
import scipy.linalg

import homogenize as hz
import meshing
from tests.support import (
    ALUMINIUM,
    PLAIN,
    PORE,
    REFERENCES,
    TENSORS,
    assert_agree,
    errors,
    reference_cell,
    solve_reference,
)


@pytest.mark.parametrize("rtol", [1e-3, 1e-4, 1e-5])
def test_the_references_meet_rtol_and_the_estimate_is_close(rtol):
    ratios, worst = [], 0
    for name, case in REFERENCES.items():
        result = solve_reference(name, rtol=rtol)
        true = errors(result, case["expected"])
        assert max(true.values()) < rtol, name
        assert max(result.error.values()) <= rtol
        ratios.append(max(result.error.values()) / max(true.values()))
        worst = max(worst, *true.values())
    print(
        f"\nrtol {rtol:g}: largest error {worst:.1e}; estimate over error", np.percentile(ratios, [0, 50, 100]).round(1)
    )
    assert min(ratios) > 1 and np.median(ratios) < 10


def test_the_default_is_a_tolerance():
    result = hz.solve(PORE, ALUMINIUM, plane="stress")
    assert result.rtol == 1e-3 and set(result.error) == {*TENSORS, "alpha"}
    assert f"error {result.error['D']:.1e}" in str(result)


def contrast(ratio):
    return {n: hz.Material.isotropic(E, 0.3, expansion=1 / E, conductivity=E) for n, E in [("matrix", 1), ("b", ratio)]}


@pytest.mark.parametrize(
    "cell, materials",
    [
        (hz.cells.square_lattice(1, 0.02), ALUMINIUM),
        (hz.Cell((1, 1), [hz.Polygon([(0.1, 0.1), (0.9, 0.3), (0.4, 0.8)], "b")]), contrast(1e4)),
        (hz.Cell((1, 1), [hz.Circle((0.2, 0.3), 0.495, "b")]), contrast(1e6)),
        (hz.Cell((1, 1), [hz.Rectangle((0.4, 0.5), (0.7, 0.01), 20, "b")]), contrast(1e-6)),
    ],
)
def test_slender_and_high_contrast_cells_against_a_finer_solve(cell, materials):
    result, fine = (hz.solve(cell, materials, plane="stress", rtol=rtol) for rtol in (2e-3, 1e-4))
    assert_agree(result, fine, 2e-3)
    for name in ("C", "kappa"):
        assert np.abs(scipy.linalg.eigvalsh(result.voigt(name), fine.voigt(name)) - 1).max() < 2e-3


def test_a_mesh_is_refined_too():
    mesh = meshing.structured((1, 1), 10, lambda x, y: "matrix" if max(abs(x - 0.5), abs(y - 0.5)) > 0.4 else None)
    assert_agree(hz.solve(mesh, ALUMINIUM, plane="stress", rtol=1e-3), REFERENCES["square_hole"]["expected"], 1e-3)
    coarse = meshing.triangulate(PORE, 0.5)
    assert_agree(hz.solve(coarse, ALUMINIUM, plane="stress", rtol=1e-4), REFERENCES["single_pore"]["expected"], 1e-4)


def test_max_dofs_gives_the_best_result_and_its_error():
    with pytest.warns(UserWarning, match="stopped at an estimated error of .*max_dofs"):
        result = hz.solve(reference_cell("square_hole"), ALUMINIUM, plane="stress", rtol=1e-7, max_dofs=20_000)
    assert 10_000 < result.dofs <= 20_000
    assert 1e-7 < max(errors(result, REFERENCES["square_hole"]["expected"]).values()) < max(result.error.values())


def test_a_mesh_at_max_dofs_is_solved_with_a_warning():
    mesh = meshing.triangulate(PORE, 0.1)
    with pytest.warns(UserWarning, match="no room to refine"):
        result = hz.solve(mesh, PLAIN, plane="stress", rtol=1e-6, max_dofs=5000)
    assert len(result.mesh.triangles) == len(mesh.triangles)


@pytest.mark.parametrize("curved, low, high", [(True, 3.6, 4.2), (False, 1.8, 2.2)])
def test_a_convergence_study_finds_the_order(curved, low, high):
    reference = hz.solve(PORE, PLAIN, plane="stress", rtol=1e-5)
    study = hz.convergence(PORE, PLAIN, plane="stress", sizes=[0.14, 0.1, 0.07], curved=curved, reference=reference)
    assert low < study.orders["C"] < high
    assert f"{study.orders['C']:.2f}" in str(study)
    assert [ax.get_xlabel() for ax in study.plot().axes] == ["mesh size", "unknowns"]


def test_a_convergence_study_makes_its_own_reference():
    study = hz.convergence(PORE, ALUMINIUM, plane="stress", rtols=[1e-3, 2e-4])
    assert_agree(study.reference, REFERENCES["single_pore"]["expected"], 1e-5)
    assert study.errors["D"][1] < study.errors["D"][0] < 1e-3
