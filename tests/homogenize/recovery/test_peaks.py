"""Peaks of smooth cells, against an independent code, closed forms and invariances. Any warning fails a test."""

import json
from functools import cache

import numpy as np
import pytest

import homogenize as hz
import meshing
from benchmarks.peaks import hole, peaks_of, random_case
from tests.support import DATA, METALS, MIXED, PLAIN, assert_close, count_factorizations, reference_cell, with_remarks

PEAKS = json.loads((DATA / "peaks.json").read_text())
PULL = {"stress": (1, 0, 0)}
LOAD = {"stress": (30, -10, 20), "delta_T": 25}
# Of σ11 around a pore of radius 0.3 in a unit square, under PULL.
HOLE = 3.608


@cache
def mixed():
    return hz.solve(MIXED, METALS, plane="strain")


def solve_case(name, **options):
    materials = {phase: hz.Material.isotropic(**data) for phase, data in PEAKS[name]["materials"].items()}
    return hz.solve(reference_cell(name, PEAKS), materials, plane=PEAKS[name]["plane"], **options)


@pytest.mark.parametrize("name", PEAKS)
def test_the_references_are_met(name):
    result = solve_case(name)
    for load in PEAKS[name]["loads"]:
        local = result.localize(stress=load["stress"], delta_T=load["delta_T"])
        assert local.peak("von_mises") == pytest.approx(load["peak"], rel=1e-2)
        assert local.peak("von_mises", rtol=1e-3) == pytest.approx(load["peak"], rel=1e-3)


@pytest.mark.parametrize("options", [{"size": 0.2}, {"rtol": 0.05}, {"max_degree": 2, "rtol": 1e-2}], ids=str)
def test_a_coarse_solve_is_refined_to_the_rtol_of_a_peak(options):
    load = PEAKS["slender_ellipse"]["loads"][1]
    local = solve_case("slender_ellipse", **options).localize(stress=load["stress"])
    assert local.peak("von_mises", rtol=1e-3) == pytest.approx(load["peak"], rel=1e-3)


def test_a_small_ellipse_has_the_concentration_of_inglis():
    cell = hz.Cell((1, 1), [hz.Ellipse((0.5, 0.5), (0.001, 0.005))])
    local = hz.solve(cell, PLAIN, plane="stress").localize(**PULL)
    assert local.peak("stress", "11", rtol=1e-4)["matrix"] == pytest.approx(11, rel=2e-4)
    assert abs(local.peak_position("stress", "11")["matrix"] - 0.5) == pytest.approx([0, 0.005], abs=3e-5)
    least, greatest = local.extremes("principal_stress")["matrix"]
    assert (least[2], greatest[0]) == pytest.approx((-1, 11), rel=1e-2)


@pytest.mark.parametrize("options", [{}, {"size": 0.05}], ids=str)
@pytest.mark.parametrize("overlap", [0, 1e-9, 1e-5, 1e-3, -1e-3])
def test_a_pore_that_grazes_the_edge_has_the_peak_of_a_central_one(overlap, options):
    cell = hz.Cell((1, 1), [hz.Circle((0.5, 0.25 - overlap), 0.25)])
    result = hz.solve(cell, hz.Material.isotropic(200e3, 0.3), plane="stress", **options)
    local = result.localize(strain=(1e-3, 0, 0))
    tolerance = 0.03 if options else 0.01
    assert local.peak("von_mises")["matrix"] == pytest.approx(413.7, rel=tolerance)
    assert local.von_mises.max() == pytest.approx(413.7, rel=tolerance)


def test_fibres_that_graze_the_edge_keep_their_peak():
    cell = hz.random_circles((1, 1), 25, 0.58, seed=6, phase="fibre")
    materials = {"fibre": hz.Material.isotropic(74e3, 0.2), "matrix": hz.Material.isotropic(4e3, 0.38)}
    for cut in (cell, cell.shifted((0.371, 0.213))):
        local = hz.solve(cut, materials, plane="strain", only="C").localize(strain=(1e-3, 0, 0))
        assert local.peak("von_mises")["fibre"] == pytest.approx(37.02, rel=1e-2)


@pytest.mark.parametrize("seed", range(4))
def test_random_cells_have_one_peak_under_all_cuts(seed):
    cuts, options, load = random_case(seed)
    exact = peaks_of(cuts[0], options, load, rtol=1e-5, peak_rtol=1e-3)
    for cell in cuts:
        errors = np.abs(peaks_of(cell, options, load) - exact)
        assert (errors <= 0.01 * np.maximum(exact, 0.01 * exact[:, :1])).all()


@pytest.mark.parametrize("nu", [0.3, 0.47, 0.499, 0.4999])
@pytest.mark.parametrize(("options", "tolerance"), [({}, 0.01), ({"size": 0.1}, 0.04)], ids=str)
def test_the_stress_of_one_material_does_not_depend_on_nu(nu, options, tolerance):
    local = hz.solve(hole(0.3), hz.Material.isotropic(1, nu), plane="strain", **options).localize(**PULL)
    assert local.peak("stress", "11")["matrix"] == pytest.approx(HOLE, rel=tolerance)
    assert local.stress[..., 0, 0].max() == pytest.approx(HOLE, rel=tolerance)
    # At the wall σ22 is zero, and σ33 is ν σ11.
    assert local.peak("mean_stress")["matrix"] == pytest.approx((1 + nu) * HOLE / 3, rel=tolerance)
    assert local.mean("stress")["matrix"][0, 0] == pytest.approx(1 / (1 - 0.09 * np.pi), rel=1e-4)


def test_an_extruded_rubber_has_the_stress_of_the_plane_one():
    result = hz.solve_extruded(hole(0.3), hz.Material.isotropic(1, 0.4999))
    local = result.localize(stress=(1, 0, 0.4999, 0, 0, 0))
    assert local.peak("stress", "11")["matrix"] == pytest.approx(HOLE, rel=0.01)


def test_a_fixed_mesh_that_locks_says_so():
    load = PEAKS["fibres_in_rubber"]["loads"][0]
    local = solve_case("fibres_in_rubber", size=0.3).localize(stress=load["stress"])
    readings = (local.peak, local.mean, lambda name: getattr(local, name), lambda name: local.at(name, (0, 0)))
    for read in readings:
        with pytest.warns(UserWarning, match="locks.*'matrix'"):
            read("von_mises")
    assert local.peak("von_mises", rtol=1e-2) == pytest.approx(load["peak"], rel=1e-2)


def test_an_inclusion_that_the_pressure_of_rubber_spoils_says_so():
    cell = hz.Cell((1, 1), [hz.Ellipse((0.4, 0.5), (0.14, 0.06), 155, "stiff")])
    materials = {"matrix": hz.Material.isotropic(1, 0.4999), "stiff": hz.Material.isotropic(700, 0.25)}
    local = hz.solve(cell, materials, plane="strain", size=0.04).localize(stress=(-2, 2, 0))
    with pytest.warns(UserWarning, match=r"locks.*\['stiff'\]"):
        spoiled = local.peak("von_mises")["stiff"]
    # After Eshelby, the stress in a lone ellipse is uniform.
    exact = local.peak("von_mises", rtol=1e-2)["stiff"]
    assert spoiled > 1.5 * exact
    assert exact == pytest.approx(with_remarks(local.mean, "von_mises")[0]["stiff"], rel=0.05)


def test_a_peak_between_the_nodes_is_found_where_it_lies():
    local = hz.solve(MIXED, METALS, plane="strain", size=0.15).localize(**LOAD)
    peak, position = local.peak("stress", "12"), local.peak_position("stress", "12")
    steps = 1e-3 * np.exp(2j * np.pi * np.arange(16) / 16)[:, None].view(float)
    for number, phase in enumerate(local.mesh.phase_names):
        assert abs(peak[phase]) >= np.abs(local.stress[local.mesh.phase == number][..., 0, 1]).max() * (1 - 1e-9)
        assert np.abs(local.at("stress", position[phase] + steps)[:, 0, 1] / peak[phase] - 1).min() < 0.01
    coarse = hz.solve(hole(0.3), PLAIN, plane="stress", rtol=1e-8).localize(stress=(1, 0.3, 0.4))
    angles = np.linspace(0, np.pi, 2001)
    wall = coarse.at("von_mises", 0.5 + 0.3 * np.column_stack([np.cos(angles), np.sin(angles)]))
    assert coarse.peak("von_mises", rtol=1e-5)["matrix"] == pytest.approx(wall.max(), rel=1e-5)


@pytest.mark.parametrize("radius", [None, 0.04])
def test_peaks_keep_under_a_turn_and_in_other_units(radius):
    expected = mixed().localize(**LOAD).extremes("principal_stress", "1", radius=radius, rtol=1e-3)
    c, s = np.cos(np.radians(35)), np.sin(np.radians(35))
    turn = np.array([[c, -s], [s, c]])
    turned = {"stress": turn @ np.array([[30, 20], [20, -10]]) @ turn.T, "delta_T": 25}
    mesh = mixed().mesh
    small = meshing.from_arrays(1e-6 * mesh.points, mesh.triangles, np.array(mesh.phase_names)[mesh.phase])
    in_pascal = {
        "matrix": hz.Material.isotropic(75e9, 0.33, expansion=2.36e-5),
        "steel": hz.Material.isotropic(210e9, 0.3, expansion=1.2e-5),
    }
    cases = [
        (mixed().rotated(35), turned, 1, 1),
        (hz.solve(MIXED.rotated(35), METALS, plane="strain"), turned, 1, 1),
        (hz.solve(small, in_pascal, plane="strain", rtol=1e-3), {"stress": (3e7, -1e7, 2e7), "delta_T": 25}, 1e-6, 1e6),
    ]
    for result, load, length, stress in cases:
        found = result.localize(**load).extremes("principal_stress", "1", radius=radius and radius * length)
        for phase, ends in expected.items():
            assert_close(np.array(found[phase]) / stress, ends, 1e-2)


def test_a_loaded_result_gives_the_same_numbers(tmp_path):
    mixed().save(tmp_path / "r.npz")
    load = LOAD | {"temperature_gradient": (1, 2)}
    first, second = (result.localize(**load) for result in (mixed(), hz.load(tmp_path / "r.npz")))
    for name in ("stress", "heat_flux"):
        assert_close(getattr(second, name), getattr(first, name), 1e-9)
        for phase, peak in first.peak(name, rtol=1e-3).items():
            assert_close(second.peak(name, rtol=1e-3)[phase], peak, 1e-9)


def test_no_value_depends_on_what_was_read_before():
    fresh = hz.solve(MIXED, METALS, plane="strain").localize(**LOAD).peak("von_mises")
    used = hz.solve(MIXED, METALS, plane="strain")
    used.localize(strain=(0, 1, 1)).peak("stress", rtol=1e-4)
    assert used.localize(**LOAD).peak("von_mises") == pytest.approx(fresh, rel=1e-12)


def test_a_further_load_needs_no_solve(monkeypatch):
    result = hz.solve(hole(0.3), PLAIN, plane="stress", rtol=1e-8)
    calls = count_factorizations(monkeypatch)
    peaks = [result.localize(stress=load).peak("von_mises")["matrix"] for load in [(1, 0, 0), (0, 2, 0), (-3, 0, 0)]]
    assert peaks == pytest.approx(HOLE * np.arange(1, 4), rel=1e-3)
    assert len(calls) == 1


def test_a_tolerance_that_is_out_of_reach_says_what_was_reached():
    result = hz.solve(hole(0.3), PLAIN, plane="stress", size=0.3, max_dofs=1000)
    peak, remarks = with_remarks(result.localize(**PULL).peak, "von_mises", rtol=1e-7)
    reached = float(remarks.partition("estimated error of ")[2].partition(",")[0])
    assert "short of rtol=1e-07" in remarks
    assert 1e-7 < abs(peak["matrix"] / HOLE - 1) < reached + 2e-4


def test_the_peak_flux_at_a_small_pore_is_twice_the_mean():
    result = hz.solve(hole(0.005), hz.Material.isotropic(1, 0.3, conductivity=3), plane="stress")
    local = result.localize(temperature_gradient=(1, 0))
    assert local.peak("heat_flux", "1", rtol=1e-4)["matrix"] == pytest.approx(-6, rel=2e-4)


def test_fields_that_vanish_need_no_refinement_and_no_warning():
    free = hz.solve(hz.cells.honeycomb(), METALS["matrix"], plane="stress").localize(stress=(0, 0, 0), delta_T=100)
    assert free.peak("von_mises")["matrix"] < 1e-6 * 75e3 * 2.36e-3
    assert mixed().localize().peak("von_mises") == {"matrix": 0, "steel": 0}
