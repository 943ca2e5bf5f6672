import math

import pytest

import homogenize as hz
from meshing import triangulate


def test_doubled_walls_have_the_density_and_the_ribbon_shear_of_a_commercial_core():
    t = 0.01
    cell = hz.cells.honeycomb(1, t, doubled=True)
    assert triangulate(cell).phase_areas()["matrix"] / cell.area == pytest.approx(8 * t / 3**1.5, rel=0.005)
    constants = hz.solve_extruded(cell, hz.Material.isotropic(2.6, 0.3), rtol=0.01).engineering_constants()
    # Kelsey, Gellatly and Clark (1958): one value across the ribbon, and two bounds along it.
    assert constants["G13"] == pytest.approx(t / math.sqrt(3), rel=0.02)
    assert math.sqrt(3) / 2 * t < constants["G23"] < 5 / 3**1.5 * t * 1.01


@pytest.mark.parametrize(
    "shape, copy",
    [
        (hz.Circle((0.5, 0.25), 0.1, "a"), hz.Circle((3.5, 1.25), 0.1, "a")),
        (hz.Rectangle((0, 0), (1, 0.5), 30, fillet=0.1), hz.Rectangle((3, 1), (1, 0.5), 30, fillet=0.1)),
        (hz.Strut((0, 0), (1, 0.5), 0.1), hz.Strut((3, 1), (4, 1.5), 0.1)),
        (hz.Polygon([(0, 0), (1, 0), (0, 0.5)]), hz.Polygon([(3, 1), (4, 1), (3, 1.5)])),
    ],
)
def test_repeated_shapes_equal_those_made_by_hand(shape, copy):
    shapes = hz.Cell([(2, 0), (1, 1)], [shape]).repeated(2, 2).shapes
    assert (shapes[0], shapes[-1], hash(shapes[-1])) == (shape, copy, hash(copy))


def test_too_many_copies_are_refused_by_the_public_error():
    with pytest.raises(hz.TooLargeError, match="over 1,000,000 shapes"):
        hz.cells.honeycomb().repeated(1000, 1000)
    assert issubclass(hz.OutOfMemoryError, hz.TooLargeError)
