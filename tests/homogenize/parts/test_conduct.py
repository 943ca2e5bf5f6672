"""Conduction in a part, against closed forms and the balance of heat; and its temperatures as a load."""

from functools import cache

import meshio
import numpy as np
import pytest

import homogenize as hz
from tests.support import ALUMINIUM, PLAIN, PORE, assert_close

METAL = hz.Material.isotropic(100, 0.3, expansion=1e-3, conductivity=5)
WATER = hz.Material.fluid(conductivity=0.5)
ENDS = {"left": 100, "right": 20}


@cache
def plate(size=0.3):
    return hz.Part(hz.Cell((1, 1)), METAL, (6, 2), plane="stress", size=size)


def test_a_wall_with_convection():
    heat = plate().conduct(temperatures={"left": 100}, convection={"right": (2, 20)})
    flow = 2 * 80 / (6 / 5 + 1 / 2)
    assert [heat.heat_flow(edge) for edge in ("left", "right", "top")] == pytest.approx([flow, -flow, 0], abs=1e-7)
    assert heat.heat_flow(lambda x, y: (x > 6 - 1e-9) & (y < 0.77)) == pytest.approx(-flow * 0.77 / 2)
    assert heat.mean_temperature("right") == pytest.approx(20 + flow / 4)
    assert heat.mean_temperature((1.234, 0.567)) == pytest.approx(100 - 1.234 * flow / 10)
    assert heat.cell(3, 1).mean("heat_flux")["matrix"] == pytest.approx([flow / 2, 0], abs=1e-7)
    assert heat.error < 1e-6


def test_sources_and_given_flows():
    heat = plate().conduct(temperatures={"left": 0}, heat_flows={"right": 4}, source=3)
    assert heat.mean_temperature("right") == pytest.approx(2 * 6 / 5 + 3 * 36 / 10)
    assert [heat.heat_flow("left"), heat.heat_flow("right")] == pytest.approx([-40, 4])
    varied = plate().conduct(convection={"left": (1, 0)}, heat_flows={(2.2, 1.3): 5}, source=lambda x, y: x * y)
    assert [varied.heat_flow("left"), varied.heat_flow((2.2, 1.3))] == pytest.approx([-41, 5])
    assert varied.mean_temperature("left") == pytest.approx(41 / 2)


def test_temperatures_as_functions():
    def harmonic(x, y):
        return x**2 - y**2

    heat = plate().conduct(temperatures=dict.fromkeys(("left", "right", "bottom", "top"), harmonic))
    assert heat.mean_temperature((4.1, 0.7)) == pytest.approx(harmonic(4.1, 0.7))
    assert heat.peak()["matrix"] == pytest.approx(36)
    assert heat.peak_position()["matrix"] == pytest.approx([6, 0])


def test_a_fin():
    part = hz.Part(hz.Cell((1, 0.1)), METAL, (10, 1), plane="stress")
    heat = part.conduct(temperatures={"left": 1}, convection={"top": (0.01, 0), "bottom": (0.01, 0)})
    m = np.sqrt(0.02 / 0.5)
    assert heat.heat_flow("left") == pytest.approx(0.5 * m * np.tanh(10 * m), rel=1e-4)


def test_a_cooled_pore_has_the_shape_factor_of_a_pipe_in_a_square():
    pipe = hz.Cell((1, 1), [hz.Circle((0.5, 0.5), 0.2)])
    part = hz.Part(lambda i, j: pipe if i == j == 1 else hz.Cell((1, 1)), METAL, (3, 3), plane="stress")
    wall = hz.Walls(lambda x, y: np.hypot(x - 1.5, y - 1.5) < 0.3)
    resistance = np.log(1.07871 * 3 / 0.4) / (2 * np.pi * 5)
    fixed = part.conduct(temperatures={lambda x, y: True: 0, wall: 1})
    assert fixed.heat_flow(wall) == pytest.approx(1 / resistance, rel=1e-3)
    cooled = part.conduct(temperatures={lambda x, y: True: 0}, convection={wall: (7, 1)})
    assert cooled.heat_flow(wall) == pytest.approx(1 / (resistance + 1 / (7 * 2 * np.pi * 0.2)), rel=1e-3)


def test_heat_flows_through_fluids_that_part_the_solid():
    cells = [hz.Cell((1, 1)), hz.Cell((1, 1), background="water"), hz.Cell((1, 1))]
    part = hz.Part(lambda i, j: cells[i], {"matrix": METAL, "water": WATER}, (3, 2), plane="stress")
    assert part.conduct(temperatures=ENDS).heat_flow("left") == pytest.approx(2 * 80 / (2 / 5 + 1 / 0.5))
    with pytest.raises(ValueError, match="in pieces"):
        part.solve(displacements={"left": (0, 0)})


@pytest.mark.parametrize("rtol", [1e-3, 3e-4])
def test_temperatures_load_the_solid_beside_a_fluid(rtol):
    cell = hz.Cell((1, 1), [hz.Circle((0.2, 0.1), 0.3, "oil")])
    part = hz.Part(cell, {"matrix": METAL, "oil": hz.Material.fluid(conductivity=5)}, (6, 3), plane="stress")
    heat = part.conduct(temperatures=ENDS)
    grip = {lambda x, y: (y > 3 - 1e-9) & (0.6 < x) & (x < 1.77): (0, 0)}
    for given in (heat - 20, np.float64(-30) + heat + 10):
        found, exact = (
            part.solve(displacements=grip, delta_T=delta_T, rtol=rtol)
            for delta_T in (given, lambda x, y: 80 - 80 * x / 6)
        )
        assert_close(found.mean_displacement("right"), exact.mean_displacement("right"), 1e-6)
    assert (heat - 20).mean_temperature("left") == pytest.approx(80)
    assert (heat - 20).cell(0, 0).temperature.max() == pytest.approx(80)
    assert (heat - 20).heat_flow("left") == heat.heat_flow("left")


def test_a_long_part_conducts_as_its_homogenized_material():
    kappa = hz.solve(PORE, ALUMINIUM, plane="stress", only="kappa").kappa[0, 0]
    heat = hz.Part(PORE, ALUMINIUM, (30, 12), plane="stress").conduct(temperatures=ENDS)
    assert heat.heat_flow("left") == pytest.approx(kappa * 80 * 12 / 30, rel=5e-4)


def test_the_ambient_temperature_may_vary_and_is_read_once():
    slope = [3]
    heat = plate().conduct(convection=dict.fromkeys(("left", "right"), (2, lambda x, y: slope[0] * x + (y - 1) ** 3)))
    slope[0] = 0
    assert heat.heat_flow("right") == pytest.approx(2 * 18 / (6 / 5 + 1 / 2 + 1 / 2))
    cut = [lambda x, y: (x == 6) & (y < 0.77), lambda x, y: (x == 6) & (y >= 0.77)]
    assert heat.heat_flow(cut[0]) == pytest.approx(
        2 * (18 * 0.77 + (0.23**4 - 1) / 4 - 0.77 * heat.mean_temperature(cut[0]))
    )
    assert sum(map(heat.heat_flow, cut)) == pytest.approx(-heat.heat_flow("left"))


@pytest.mark.parametrize("count", [1, 3])
def test_edges_of_two_temperatures_may_meet(count):
    square = hz.Part(hz.Cell((3 / count, 3 / count)), METAL, (count, count), plane="stress")
    with pytest.warns(UserWarning, match=r"meet at \(0, 3\), which takes their mean"):
        heat = square.conduct(temperatures={"top": 100, "left": 0, "right": 0, "bottom": 0})
    assert heat.mean_temperature((1.5, 1.5)) == pytest.approx(25, rel=1e-3)


def test_files_and_plots(tmp_path):
    heat = plate().conduct(temperatures=ENDS)
    for walls in (True, False):
        heat.to_vtu(tmp_path / "heat.vtu", walls=walls)
        grid = meshio.read(tmp_path / "heat.vtu")
        assert_close(grid.point_data["temperature"].ravel(), 100 - 80 * grid.points[:, 0] / 6, 1e-8)
        assert grid.point_data["heat_flux"][:, 0] == pytest.approx(5 * 80 / 6)
    assert heat.plot().axes[0].collections[0].get_clim() == pytest.approx((20, 100))
    assert [ax.get_title() for ax in heat.plot("heat_flux").axes] == ["heat flux 1", "heat flux 2"]


@pytest.mark.parametrize(
    ("loads", "message"),
    [
        ({}, "no fixed temperature and no convection"),
        ({"heat_flows": {"left": 1, "right": -1}}, "no fixed temperature and no convection"),
        ({"convection": {"left": (0, 20)}}, "no fixed temperature and no convection"),
        ({"convection": {"left": (-1, 20)}}, "must not be negative"),
        ({"convection": {"left": 5}}, "film coefficient, ambient temperature"),
        ({"convection": {(1, 1): (5, 0)}}, "per length"),
        ({"temperatures": {"left": (1, 2)}}, "one number"),
        ({"temperatures": {"left": 1, lambda x, y: x < 1: 2}}, "overlap"),
        ({"temperatures": ENDS, "source": "much"}, "source"),
    ],
)
def test_bad_conduction(loads, message):
    with pytest.raises(ValueError, match=message):
        plate().conduct(**loads)


def test_what_temperatures_cannot_be_used_for():
    heat = plate().conduct(temperatures=ENDS)
    with pytest.raises(ValueError, match="needs materials with a conductivity"):
        hz.Part(PORE, PLAIN, (2, 2), plane="stress", size=0.3).conduct(temperatures=ENDS)
    with pytest.raises(ValueError, match="a part with other cells"):
        hz.Part(PORE, METAL, (7, 2), plane="stress", size=0.3).solve(displacements={"left": (0, 0)}, delta_T=heat)
    with pytest.raises(ValueError, match="leave out model and skin"):
        plate().solve(displacements={"left": (0, 0)}, delta_T=heat, model="classical")
