"""A phase to each element or grain."""

from dataclasses import replace

import numpy as np
import pytest

import homogenize as hz
import meshing
from tests.support import ALUMINIUM, STEEL, assert_close

COUNT = 300


def layers():
    """A laminate of many thin layers."""
    moduli = np.random.default_rng(0).uniform(1, 9, COUNT)
    mesh = meshing.structured((1, 1), (2, COUNT), lambda x, y: f"layer {int(y * COUNT)}")
    materials = {
        f"layer {k}": hz.Material.isotropic(E, 0, expansion=1 / E, conductivity=E) for k, E in enumerate(moduli)
    }
    return mesh, materials, moduli


def test_many_layers_have_the_means_of_a_laminate():
    mesh, materials, moduli = layers()
    result = hz.solve(mesh, materials, plane="stress")
    harmonic = 1 / np.mean(1 / moduli)
    assert np.diag(result.voigt("C")) == pytest.approx([moduli.mean(), harmonic, harmonic / 2])
    assert np.diag(result.kappa) == pytest.approx([moduli.mean(), harmonic])
    local = result.localize(strain=(1, 0, 0), temperature_gradient=(1, 0))
    assert [stress[0, 0] for stress in local.mean("stress").values()] == pytest.approx(moduli)
    assert [flux[0] for flux in local.peak("heat_flux").values()] == pytest.approx(-moduli)


@pytest.mark.parametrize(
    "solve", [lambda *given: hz.solve(*given, plane="strain", rtol=1e-2), hz.solve_extruded], ids=["plane", "extruded"]
)
def test_naming_each_element_changes_nothing(solve):
    mesh = meshing.triangulate(hz.Cell((1, 1), [hz.Circle((0.4, 0.5), 0.3, "steel"), hz.Circle((0, 0), 0.15)]), 0.2)
    materials = {"matrix": ALUMINIUM, "steel": STEEL}
    each = {str(k): materials[mesh.phase_names[phase]] for k, phase in enumerate(mesh.phase)}
    few, many = solve(mesh, materials), solve(replace(mesh, phase=np.arange(len(each)), phase_names=tuple(each)), each)
    for name in ("C", "beta", "kappa"):
        allowed = few.error[name] + many.error[name] if few.error else 1e-10
        assert_close(many.voigt(name), few.voigt(name), allowed)


def test_materials_of_different_kinds_keep_their_phases():
    kinds = [
        hz.Material.isotropic(2, 0.3, conductivity=1),
        hz.Material.isotropic(3, 0.5, conductivity=2),
        hz.Material.orthotropic(9, 4, 0.3, 2, conductivity=(3, 4)).rotated(20),
    ]
    mesh = meshing.structured((1, 1), (1, 9), lambda x, y: str(int(9 * y)))
    materials = {str(k): kinds[k % 3] for k in range(9)}
    upper = hz.solve(mesh, materials, plane="stress").bounds("C").voigt
    assert_close(upper, np.mean([kind.in_plane_stiffness("stress") for kind in kinds], axis=0))
    with pytest.raises(ValueError, match="phase '1'.*plane stress only"):
        hz.solve(mesh, materials, plane="strain")


def test_many_phases_print_plot_and_save(tmp_path):
    mesh, materials, moduli = layers()
    result = hz.solve(mesh, materials, plane="stress")
    assert f"in {COUNT - 3} more phases" in str(result) and len(str(result).splitlines()[0]) < 200
    assert len(repr(mesh)) < 300
    colour_bar = hz.plot.mesh(result).axes[-1]
    assert colour_bar.get_xlim() == pytest.approx((moduli.min(), moduli.max()))
    result.save(tmp_path / "layers.npz")
    assert hz.load(tmp_path / "layers.npz").materials == materials
    with pytest.raises(ValueError, match=f"no material for .* and {COUNT - 13} more") as refusal:
        hz.solve(mesh, {"layer 0": ALUMINIUM}, plane="stress")
    assert len(str(refusal.value)) < 600
