"""Cards in the real CalculiX. Abaqus cannot run here, so its card is held against the order in its manual."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import homogenize as hz
from tests.support import EPOXY, assert_close, carbon

CORNERS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])
STRAIN, HEATING, SLOPE = 1e-3 * np.array([[1, 0.3, -0.4], [0.3, -2, 0.6], [-0.4, 0.6, 0.7]]), 40, np.array([3, -2, 5])
CELL = hz.Cell((1, 1), [hz.Ellipse((0.3, 0.4), (0.4, 0.25), 20, "fibre")])


def brick(card, folder, step, values, output):
    """The first row of `output` from one brick whose nodes have the `values` by degree of freedom."""
    lines = ["*NODE, NSET=N", *(f"{k + 1}, {x}, {y}, {z}" for k, (x, y, z) in enumerate(CORNERS))]
    lines += [
        "*ELEMENT, TYPE=C3D8, ELSET=E",
        "1, 1, 2, 3, 4, 5, 6, 7, 8",
        card.strip(),
        "*SOLID SECTION, ELSET=E, MATERIAL=ply",
    ]
    lines += ["*INITIAL CONDITIONS, TYPE=TEMPERATURE", "N, 0", "*STEP", *step, "*BOUNDARY"]
    lines += [
        f"{k + 1}, {dof}, {dof}, {value:.10e}" for dof, column in values.items() for k, value in enumerate(column)
    ]
    (folder / "job.inp").write_text("\n".join([*lines, "*EL PRINT, ELSET=E", output, "*END STEP", ""]))
    run = subprocess.run(["ccx", "job"], cwd=folder, capture_output=True, text=True, timeout=60)
    assert "*ERROR" not in run.stdout and "*WARNING reading" not in run.stdout, run.stdout
    return np.array(
        next(row for row in map(str.split, (folder / "job.dat").read_text().splitlines()) if row[:2] == ["1", "1"])[2:],
        float,
    )


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed: apt-get install calculix-ccx")
@pytest.mark.parametrize(
    "cell, tilt, axis, kind",
    [
        (CELL, (1, 2, 2), "z", "ANISO"),
        (CELL, (1, 2, 2), "x", "ANISO"),
        (hz.Cell((1.5, 1), [hz.Circle((0, 0), 0.4, "fibre")]), (0, 0, 1), "x", "ENGINEERING"),
    ],
)
def test_a_brick_in_calculix_has_our_stress_and_flux(cell, tilt, axis, kind, tmp_path):
    result = hz.solve_extruded(cell, {"matrix": EPOXY, "fibre": carbon(tilt)}, rtol=1e-7)
    card = result.to_card("calculix", "ply", tmp_path / "ply.inp", axis=axis)
    assert f"*ELASTIC, TYPE={kind}" in card == (tmp_path / "ply.inp").read_text()
    order = [2, 0, 1] if axis == "x" else [0, 1, 2]
    C, beta, kappa = (tensor[np.ix_(*[order] * tensor.ndim)] for tensor in (result.C, result.beta, result.kappa))
    stress = brick(
        card, tmp_path, ["*STATIC", "*TEMPERATURE", f"N, {HEATING}"], dict(enumerate(STRAIN @ CORNERS.T, 1)), "S"
    )
    assert_close(stress, (np.tensordot(C, STRAIN) - HEATING * beta)[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]], 2e-6)
    flux = brick(card, tmp_path, ["*HEAT TRANSFER, STEADY STATE", "1, 1"], {11: CORNERS @ SLOPE}, "HFL")
    assert_close(flux, -kappa @ SLOPE, 2e-6)


def numbers_after(card, keyword):
    return [
        float(cell)
        for cell in re.split(r"[,\n]", card.partition(keyword)[2].partition("\n")[2].partition("*")[0].strip())
    ]


def test_abaqus_has_its_own_order_and_no_shear_of_expansion():
    kappa = [[11, 1.2, 1.3], [1.2, 22, 2.3], [1.3, 2.3, 33]]
    card = hz.Material.anisotropic(np.eye(6) + 0.1, conductivity=kappa, density=2e-9, specific_heat=9e8).to_card(
        "abaqus", "A-1"
    )
    assert numbers_after(card, "*CONDUCTIVITY, TYPE=ANISO") == [11, 1.2, 22, 1.3, 2.3, 33]
    assert numbers_after(card, "*DENSITY") + numbers_after(card, "*SPECIFIC HEAT") == [2e-9, 9e8]
    assert max(len(cell.strip()) for line in card.splitlines() if line[0] != "*" for cell in line.split(",")) <= 20
    with pytest.raises(ValueError, match="shear terms.*not confirmed"):
        carbon((1, 0, 1)).to_card("abaqus", "tilted")
    assert numbers_after(carbon().to_card("abaqus", "fibre", axis="x"), "*ELASTIC")[:6] == pytest.approx(
        [230e3, 15e3, 15e3, 0.2, 0.2, 0.07]
    )


@pytest.mark.parametrize("name", ["", "1st", "a b", "a,b", "a\n*STEP", "ply\n", "é", "x" * 81, "abq_ply", 3])
def test_a_name_that_the_solver_would_not_take_as_one_is_refused(name):
    with pytest.raises(ValueError, match="name must"):
        EPOXY.to_card("abaqus", name)


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed: apt-get install calculix-ccx")
def test_an_isotropic_brick_in_calculix_obeys_hookes_law(tmp_path):
    card = EPOXY.to_card("calculix", "ply")
    step = ["*STATIC", "*TEMPERATURE", f"N, {HEATING}"]
    stress = brick(card, tmp_path, step, dict(enumerate(STRAIN @ CORNERS.T, 1)), "S")
    elastic = STRAIN - 6e-5 * HEATING * np.eye(3)
    hooke = 3.5e3 / 1.35 * (elastic + 0.35 / 0.3 * np.trace(elastic) * np.eye(3))
    assert_close(stress, hooke[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]], 2e-6)
    flux = brick(card, tmp_path, ["*HEAT TRANSFER, STEADY STATE", "1, 1"], {11: CORNERS @ SLOPE}, "HFL")
    assert_close(flux, -0.2 * SLOPE, 2e-6)


def test_only_an_anisotropic_card_asks_for_an_orientation():
    card = EPOXY.rotated(25).to_card("abaqus", "resin", axis="x")
    assert "TYPE" not in card and "ORIENTATION" not in card
    assert numbers_after(card, "*ELASTIC") == pytest.approx([3.5e3, 0.35])
    cubic = np.diag([1.0, 1, 1, 2, 2, 2]) + np.pad(np.ones((3, 3)), (0, 3))
    for material in (hz.Material.anisotropic(cubic), hz.Material.isotropic(1, 0.3, conductivity=(1, 1, 2))):
        assert "*ORIENTATION" in material.to_card("abaqus", "crystal")
