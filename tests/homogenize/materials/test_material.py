import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import homogenize as hz
import meshing
from tests.support import assert_close

SPATIAL = {"E1": 9.0, "E2": 4.0, "nu12": 0.3, "G12": 2.0, "E3": 5.0, "nu13": 0.2, "nu23": 0.35}


def spatial_stiffness():
    compliance = np.diag([1 / 9, 1 / 4, 1 / 5, 1, 1, 1 / 2])
    for i, j, value in [(0, 1, -0.3 / 9), (0, 2, -0.2 / 9), (1, 2, -0.35 / 4)]:
        compliance[i, j] = compliance[j, i] = value
    return np.linalg.inv(compliance)


def homogeneous(material, plane):
    return hz.solve(meshing.structured((1, 1), 1), material, plane=plane)


def test_orthotropic_constants_come_back_in_plane_stress():
    result = homogeneous(
        hz.Material.orthotropic(9, 4, 0.3, 2, expansion=(1, 3), conductivity=(5, 7)).rotated(30), "stress"
    )
    found = *result.youngs_modulus([30, 120]), result.poissons_ratio(30), result.shear_modulus(30)
    assert_close(found, (9, 4, 0.3, 2))
    assert_close(result.rotated(-30).alpha, np.diag([1, 3]))
    assert_close(result.rotated(-30).kappa, np.diag([5, 7]))


def test_plane_strain_takes_the_expansion_along_z():
    C, in_plane = spatial_stiffness(), np.ix_([0, 1, 5], [0, 1, 5])
    for material in (
        hz.Material.orthotropic(**SPATIAL, expansion=(1, 2, 3)),
        hz.Material.anisotropic(C, expansion=(1, 2, 3)),
    ):
        result = homogeneous(material, "strain")
        assert_close(result.voigt("C"), C[in_plane])
        assert_close(result.beta, np.diag(C[:2, :3] @ (1, 2, 3)))
        assert_close(material.in_plane_stiffness("stress"), np.linalg.inv(np.linalg.inv(C)[in_plane]))


@given(st.integers(0, 999), st.floats(-400, 400))
def test_an_anisotropic_material_rotates_as_a_tensor(seed, angle):
    root = np.random.default_rng(seed).normal(size=(3, 3))
    material = hz.Material.anisotropic(root @ root.T + np.eye(3))
    C = homogeneous(material, "strain").C
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    expected = hz.Material.anisotropic(np.einsum("ia,jb,kc,ld,abcd->ijkl", *[np.array([[c, -s], [s, c]])] * 4, C))
    assert_close(material.rotated(angle).in_plane_stiffness("stress"), expected.stiffness)
