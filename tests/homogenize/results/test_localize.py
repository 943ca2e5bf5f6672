import numpy as np
import pytest

import homogenize as hz
import meshing
from tests.support import ALUMINIUM, METALS, PLAIN, assert_close, mixed_result

STRAIN = 1e-3 * np.array([[1.0, 0.4], [0.4, -0.7]])
GRADIENT = 1e-3 * np.array([[[2.0, -1], [0.5, 3]], [[0.5, 3], [-2, 1]]])


def test_the_local_energy_is_the_macroscopic_energy():
    r, heating = mixed_result(), 30.0
    local = r.localize(strain=STRAIN, strain_gradient=GRADIENT, delta_T=heating)
    # Over a cell, the macroscopic strain varies by y · ∇ε, which brings in I.
    D = r.D + np.einsum("abde,cf->abcdef", r.C, np.eye(2) / 12)
    expected = (
        np.einsum("abde,ab,de", r.C, STRAIN, STRAIN) / 2
        + np.einsum("abdef,ab,def", r.G, STRAIN, GRADIENT)
        + np.einsum("abcdef,abc,def", D, GRADIENT, GRADIENT) / 2
        + heating * (np.sum(r.gamma * GRADIENT) - np.sum(r.beta * STRAIN))
        - (r.a - r.heat_capacity / r.temperature) * heating**2 / 2
    )
    assert local.energy == pytest.approx(expected, rel=1e-9)


def test_means_by_phase_add_up_to_the_macroscopic_stress_and_flux():
    r = mixed_result()
    local = r.localize(strain=STRAIN, delta_T=10, temperature_gradient=(2, -1))
    for name, expected in [("stress", np.tensordot(r.C, STRAIN) - 10 * r.beta), ("heat_flux", -r.kappa @ (2, -1))]:
        assert_close(sum(r.phase_fractions[phase] * mean for phase, mean in local.mean(name).items()), expected)


def test_a_small_hole_concentrates_stress_by_three():
    result = hz.solve(hz.Cell((1, 1), [hz.Circle((0.5, 0.5), 0.02)]), PLAIN, plane="stress", size=0.03)
    local = result.localize(strain=np.linalg.solve(result.voigt("C"), (1, 0, 0)))
    assert local.peak("stress")["matrix"].diagonal() == pytest.approx([3, -1], rel=0.01)
    assert local.peak("von_mises")["matrix"] == pytest.approx(3, rel=0.01)


def test_stress_jumps_at_a_phase_boundary():
    result = hz.solve(hz.cells.laminate({"matrix": 0.5, "steel": 0.5}), METALS, plane="stress", size=0.3)
    local = result.localize(strain=np.linalg.solve(result.voigt("C"), (1, 0, 0)))
    for index, (name, E) in enumerate([("matrix", 75e3), ("steel", 210e3)]):
        assert_close(local.stress[result.mesh.phase == index][..., 0, 0], E * local.mean("strain")[name][0, 0])


def test_plane_strain_includes_the_out_of_plane_stress():
    local = hz.solve(meshing.structured((1, 1), 1), ALUMINIUM, plane="strain").localize(strain=STRAIN, delta_T=10)
    in_plane = local.stress[0, 0]
    s33 = 0.33 * np.trace(in_plane) - 75e3 * 2.36e-5 * 10
    assert_close(local.out_of_plane_stress, s33)
    assert_close(local.von_mises, np.sqrt(1.5 * (np.sum(in_plane**2) + s33**2 - (np.trace(in_plane) + s33) ** 2 / 3)))


def test_a_material_without_out_of_plane_data_is_named():
    result = hz.solve(meshing.structured((1, 1), 1), hz.Material.anisotropic(np.eye(3)), plane="strain")
    with pytest.warns(UserWarning, match="leaves out σ33.*matrix"):
        assert result.localize(strain=STRAIN).out_of_plane_stress is None


def test_the_displacement_has_the_strain():
    result = hz.solve(
        meshing.structured((1, 1), (1, 4), lambda x, y: "steel" if y < 0.25 else "matrix"), METALS, plane="stress"
    )
    local = result.localize(strain=STRAIN, strain_gradient=GRADIENT, delta_T=20)
    for nodes, strains in zip(result.mesh.triangles, local.strain):
        x, y = (result.mesh.points[nodes] - result.mesh.points[nodes[0]]).T
        slope = np.linalg.solve(np.column_stack([x, y, x**0, x * x, x * y, y * y]), local.displacement[nodes])[:2]
        # Nodal strains are taken 1e-9 of the element inside the node.
        assert_close((slope + slope.T) / 2, strains[0], 1e-7)
