"""What users ask of a stress field: loads, components, points, and the same field everywhere."""

from functools import cache

import meshio
import numpy as np
import pytest

import homogenize as hz
from benchmarks.peaks import hole
from tests.support import ALUMINIUM, DATA, EPOXY, METALS, MIXED, PLAIN, assert_close, carbon, mixed_result

LOAD = {"stress": (30, -10, 20), "delta_T": 25}


@cache
def mixed():
    return hz.solve(MIXED, METALS, plane="strain")


@cache
def ply():
    return hz.solve_extruded(hz.cells.hexagonal_fibres(0.6), {"fibre": carbon(), "matrix": EPOXY})


@pytest.mark.parametrize("result", [mixed, mixed_result])
@pytest.mark.parametrize("stress", [(30, -10, 20), [[30, 20], [20, -10]]])
def test_a_mean_stress_is_the_mean_of_the_field(result, stress):
    means = result().localize(stress=stress, delta_T=25).mean("stress")
    total = sum(result().phase_fractions[phase] * mean for phase, mean in means.items())
    assert_close(total, [[30, 20], [20, -10]], 1e-4)


def test_the_values_along_a_line_are_kirschs():
    local = hz.solve(hole(0.005), PLAIN, plane="stress").localize(stress=(1, 0, 0))
    distances = np.linspace(-0.02, 0.02, 80)
    points = np.column_stack([0.5 + 0 * distances, 0.5 + distances])
    for copy in [(0, 0), (3, -2)]:
        values = local.at("stress", points + copy)[:, 0, 0]
        assert (values.mask == (np.abs(distances) < 0.005)).all()
        squares = (0.005 / distances[~values.mask]) ** 2
        assert values.compressed() == pytest.approx(1 + squares / 2 + 1.5 * squares**2, rel=0.01)


def test_points_keep_their_shape_and_displacements_go_on_into_other_cells():
    local = mixed().localize(strain=(1e-3, 0, 2e-3))
    nodes = np.arange(0, len(local.mesh.points), 97)[:12].reshape(3, 4)
    points = local.mesh.points[nodes]
    assert local.at("principal_stress", points).shape == (3, 4, 3)
    assert local.at("von_mises", points[0, 0]).shape == ()
    assert_close(local.at("displacement", points).filled(np.nan), local.displacement[nodes], 1e-3)
    steps = local.at("displacement", points + (2, 0)) - local.at("displacement", points)
    # A node on a wall lies a little off the polynomial edges, and either element beside it may take it.
    assert_close(steps.filled(np.nan), np.full((3, 4, 2), 2e-3), 1e-4)


@pytest.mark.parametrize(
    "local",
    [lambda: mixed().localize(**LOAD), lambda: ply().localize(stress=(1, -2, 3, 4, -5, 6))],
    ids=["plane", "extruded"],
)
def test_principal_and_mean_stress_are_those_of_the_whole_tensor(local):
    local = local()
    tensors = np.zeros((*local.von_mises.shape, 3, 3))
    tensors[..., 2, 2] = local.out_of_plane_stress
    tensors[..., : local.stress.shape[-1], : local.stress.shape[-1]] = local.stress
    assert_close(local.principal_stress, np.linalg.eigvalsh(tensors)[..., ::-1])
    assert_close(local.mean_stress, np.trace(tensors, axis1=-2, axis2=-1) / 3)


@pytest.mark.parametrize("result", [mixed, mixed_result])
def test_peaks_arrays_plots_and_files_show_one_field(result, tmp_path):
    local = result().localize(**LOAD)
    local.to_vtu(tmp_path / "fields.vtu")
    written = meshio.read(tmp_path / "fields.vtu").point_data
    for name, component, column in [("von_mises", None, ...), ("principal_stress", "1", (..., 0))]:
        peak = max(local.peak(name, component).values())
        assert getattr(local, name)[column].max() == pytest.approx(peak, rel=0.01)
        assert written[name][column].max() == pytest.approx(peak, rel=0.02)
        colours = local.plot(name, component).axes[0].collections[0]
        assert colours.get_clim()[1] == pytest.approx(peak, rel=0.02)


def test_a_component_is_an_entry_of_the_whole():
    local = mixed().localize(**LOAD)
    whole, ends = local.peak("stress")["steel"], local.extremes("stress")["steel"]
    assert local.peak_position("stress")["steel"].shape == (2, 2, 2)
    for label, index in {"11": (0, 0), "22": (1, 1), "12": (0, 1), "21": (1, 0)}.items():
        assert local.peak("stress", label)["steel"] == pytest.approx(whole[index], rel=0.01)
        assert max(ends[0][index], ends[1][index], key=abs) == pytest.approx(whole[index], rel=0.01)


def test_extremes_show_the_tension_that_cracks_a_cooled_ply():
    local = ply().localize(stress=np.zeros(6), delta_T=-150)
    least, greatest = local.extremes("stress", "11")["matrix"]
    assert least < 0 < greatest
    assert local.peak("stress", "11")["matrix"] == pytest.approx(max(least, greatest, key=abs), rel=0.01)
    in_matrix = local.stress[local.mesh.phase == local.mesh.phase_names.index("matrix")][..., 0, 0]
    assert (least, greatest) == pytest.approx((in_matrix.min(), in_matrix.max()), rel=0.02)


@pytest.mark.parametrize(("axis", "order"), [("x", [2, 0, 1]), ("y", [1, 2, 0])])
def test_an_axis_relabels_the_load_and_the_components(axis, order):
    stress, slope = np.array([[1.0, 6, -5], [6, -2, 4], [-5, 4, 3]]), np.array([1.0, 2, 3])
    own = ply().localize(stress=stress, temperature_gradient=slope)
    named = ply().localize(stress=stress[np.ix_(order, order)], temperature_gradient=slope[order], axis=axis)
    assert_close(named.stress, own.stress[..., order, :][..., order], 1e-9)
    assert_close(named.heat_flux, own.heat_flux[..., order], 1e-9)
    assert_close(named.peak("stress")["fibre"], own.peak("stress")["fibre"][np.ix_(order, order)], 1e-9)
    along = order.index(2)
    strain = ply().localize(stress=np.eye(6)[along], axis=axis).mean("strain")["fibre"]
    assert 1 / strain[along, along] == pytest.approx(ply().engineering_constants(axis=axis)[f"E{along + 1}"])


@pytest.mark.parametrize("options", [{}, {"size": 0.05}], ids=str)
def test_a_fluid_has_a_flux_and_no_stress(options):
    cell = hz.Cell((1, 1), [hz.Circle((0.5, 0.5), 0.3, "water")])
    result = hz.solve(cell, {"matrix": ALUMINIUM, "water": hz.Material.fluid(247)}, plane="stress", **options)
    local = result.localize(stress=(1, 0, 0), temperature_gradient=(1, 0))
    assert local.peak("von_mises") == pytest.approx({"matrix": 3.608, "water": 0}, rel=0.02)
    assert local.peak("heat_flux", "1") == pytest.approx({"matrix": -247, "water": -247})
    assert local.at("von_mises", [(0.5, 0.5), (0.5, 0.8)]).tolist() == pytest.approx([0, 3.608], rel=0.02)


def test_a_file_of_version_4_opens_whole():
    loaded = hz.load(DATA / "result_v4.npz")
    again = hz.solve(loaded.cell, METALS, plane="strain", rtol=1e-5)
    assert_close(loaded.D, again.D, loaded.rtol)
    local, exact = loaded.localize(**LOAD), again.localize(**LOAD)
    assert local.peak("von_mises") == pytest.approx(exact.peak("von_mises"), rel=0.01)
    assert local.von_mises.max() == pytest.approx(exact.von_mises.max(), rel=0.02)


@pytest.mark.parametrize(
    ("read", "cause"),
    [
        (lambda local: local.peak("tresca"), "name must be one of"),
        (lambda local: local.peak("stress", "13"), "component must be one of"),
        (lambda local: local.peak("von_mises", "11"), "has no components"),
        (lambda local: local.peak("von_mises", radius=0), "radius"),
        (lambda local: local.peak("von_mises", radius=1e-12), "too small"),
        (lambda local: local.peak("von_mises", radius=1e3), "spans many cells"),
        (lambda local: local.extremes("von_mises", rtol=1), "rtol must be"),
        (lambda local: local.peak_position("von_mises", rtol=np.nan), "rtol"),
        (lambda local: local.at("stress", [1, 2, 3]), "points"),
        (lambda local: local.at("stress", [(0, np.inf)]), "points"),
        (lambda _: mixed().localize(strain=(1, 0, 0), stress=(1, 0, 0)), "not both"),
        (lambda _: mixed().localize(stress=[[1, 2], [3, 4]]), "symmetric"),
        (lambda _: ply().localize(stress=np.zeros(6), axis="w"), "axis"),
    ],
)
def test_bad_input_names_its_cause(read, cause):
    with pytest.raises(ValueError, match=cause):
        read(mixed().localize(**LOAD))


def test_strips_carry_no_stress_across_them():
    result = hz.solve(hz.cells.laminate({"matrix": 1, None: 3}), PLAIN, plane="stress")
    assert result.localize(stress=(1, 0, 0)).peak("von_mises")["matrix"] == pytest.approx(4)
    with pytest.raises(ValueError, match="strips"):
        result.localize(stress=(0, 1, 0))
