import json
import re
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

import homogenize as hz
import meshing
from tests.support import ALUMINIUM, METALS, STEEL, TENSORS, assert_agree, assert_close, mixed_result

ODD_NAME = '<b>&"50%_$é'


@pytest.fixture(scope="module")
def oddly_named():
    cell = hz.Cell((1, 1), [hz.Circle((0.5, 0.5), 0.3, ODD_NAME)])
    return hz.solve(cell, {"matrix": ALUMINIUM, ODD_NAME: STEEL}, plane="stress", size=0.2)


def test_print_shows_round_off_as_zero():
    text = str(hz.solve(hz.Cell((1, 1)), ALUMINIUM, plane="stress", size=0.3))
    assert re.search(r"11 +84165.6 +27774.7 +0\n", text)
    assert len(re.findall(r"\): zero\n", text)) == 8 and not re.search(r"e-1\d", text)


def test_print_keeps_a_soft_shear_modulus():
    result = hz.solve(hz.cells.square_lattice(1, 0.02), ALUMINIUM, plane="stress")
    assert result.C[0, 1, 0, 1] < 1e-3 * result.C.max()
    assert f"{result.C[0, 1, 0, 1]:.6g}" in str(result)


def test_the_notebook_table_escapes_names(oddly_named):
    page = ElementTree.fromstring(oddly_named._repr_html_())
    assert ODD_NAME in "".join(page[0].itertext())
    assert float(page.findall("table")[1][1][1].text) == pytest.approx(oddly_named.C[0, 0, 0, 0], rel=1e-5)


def test_json_has_every_digit(oddly_named, tmp_path):
    text = oddly_named.to_json(tmp_path / "r.json")
    data = json.loads((tmp_path / "r.json").read_text(encoding="utf-8"))
    assert data == json.loads(text) == oddly_named.to_dict()
    assert all(data[name] == oddly_named.voigt(name).tolist() for name in TENSORS)
    assert list(data["phase_fractions"]) == ["matrix", ODD_NAME]


def test_latex(oddly_named):
    result = hz.solve(meshing.structured((1, 1), 1), ALUMINIUM, plane="stress")
    entry = r"2.36 \times 10^{-5}"
    assert result.to_latex("alpha") == f"\\begin{{pmatrix}}\n{entry} & 0 \\\\\n0 & {entry}\n\\end{{pmatrix}}"
    assert r'\textless{}b\textgreater{}\&"50\%\_\$é' in oddly_named.to_latex()


def test_vtu_holds_quadratic_triangles_and_reads_back(oddly_named, tmp_path):
    oddly_named.to_vtu(tmp_path / "r.vtu")
    raw = meshio.read(tmp_path / "r.vtu")
    assert (raw.cells_dict["triangle6"] == oddly_named.mesh.triangles).all()
    assert_close(raw.point_data["psi_122"][:, :2], oddly_named.correctors.psi[:, 0, 1, 1])
    assert_agree(hz.solve(meshing.read(tmp_path / "r.vtu"), oddly_named.materials, plane="stress"), oddly_named, 1e-10)


def test_vtu_does_not_average_across_phases(tmp_path):
    result = hz.solve(hz.cells.laminate({"matrix": 0.5, "steel": 0.5}), METALS, plane="strain", size=0.3)
    local = result.localize(strain=(1e-3, 0, 0))
    local.to_vtu(tmp_path / "f.vtu")
    raw = meshio.read(tmp_path / "f.vtu")
    stress = raw.point_data["stress"].reshape(-1, 3, 3)[raw.cells_dict["triangle6"]]
    assert_close(stress[..., :2, :2], local.stress)
    assert_close(stress[..., 2, 2], local.out_of_plane_stress)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(ValueError, match="does not exist"):
        mixed_result().to_vtu(tmp_path / "nowhere" / "r.vtu")


def test_correctors_are_periodic():
    result = mixed_result()
    for name in ("phi", "psi", "P", "R"):
        values = getattr(result.correctors, name)
        assert np.array_equal(values, values[result.mesh.master])


def test_print_leads_with_the_engineering_constants():
    lines = str(hz.solve(hz.Cell((1, 1)), ALUMINIUM, plane="stress", size=0.5)).splitlines()
    assert dict(zip(lines[2].split(), map(float, lines[3].split()))) == pytest.approx(
        {"E1": 75e3, "E2": 75e3, "nu12": 0.33, "nu21": 0.33, "G12": 75e3 / 2.66}, rel=1e-5
    )


def test_print_says_what_plane_strain_and_strips_mean():
    result = hz.solve(hz.Cell((1, 1)), ALUMINIUM, plane="strain", size=0.5)
    assert "alpha (apparent" in str(result) and result.alpha[0, 0] == pytest.approx(1.33 * 2.36e-5)
    strip = hz.Cell((1, 1), [hz.Strut((0, 0), (1, 1), 0.1)], background=None)
    assert "one direction only, at 45° from x" in str(hz.solve(strip, ALUMINIUM, plane="stress", size=0.5))
