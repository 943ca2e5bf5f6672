import numpy as np
import pytest

from meshing import Cell, Circle, Polygon, Rectangle, refine, triangulate

L_SHAPE = np.array([(0.2, 0.2), (0.2, 0.8), (0.5, 0.8), (0.5, 0.5), (0.8, 0.5), (0.8, 0.2)])
CORNER = 1 - np.pi / 4


@pytest.mark.parametrize("shift", [(0, 0), (0.25, 0.25), (0.2, 0.3), (0.47, 0.53), (0.8, 0.71)])
@pytest.mark.parametrize(
    "shape, area",
    [
        (Rectangle((0.5, 0.5), (0.6, 0.4), phase="b", fillet=0.1), 0.24 - 0.04 * CORNER),
        (Rectangle((0.5, 0.5), (0.6, 0.4), 33, "b", fillet=0.2), 0.24 - 0.16 * CORNER),
        (Polygon(L_SHAPE, "b", fillet=0.15), 0.27 - 4 * 0.15**2 * CORNER),
        (Polygon(L_SHAPE, "b", fillet=1e-4), 0.27 - 4e-8 * CORNER),
    ],
)
def test_areas_wherever_the_cell_is_cut(shape, area, shift):
    mesh = refine(triangulate(Cell((1, 1), [shape]).shifted(shift), 0.1))
    assert mesh.phase_areas()["b"] == pytest.approx(area, rel=3e-6)


@pytest.mark.parametrize("seed", range(8))
def test_a_fully_rounded_square_is_a_circle_among_other_shapes(seed):
    random = np.random.default_rng(seed)
    others = [Circle(random.random(2), 0.15, "c"), Polygon(L_SHAPE + random.random(2), "d", fillet=0.08)]
    center = random.random(2)
    rounded, circle = (
        triangulate(Cell((1, 1), [others[0], shape, others[1]]), 0.04).phase_areas()
        for shape in (Rectangle(center, (0.6, 0.6), 40 * seed, "b", fillet=0.3), Circle(center, 0.3, "b"))
    )
    assert rounded == pytest.approx(circle, abs=2e-6)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: Rectangle((0, 0), (1, 0.4), fillet=0.3), "does not fit"),
        (lambda: Polygon(L_SHAPE, fillet=0.2), "does not fit the side.*0.15 at most"),
        (lambda: Polygon(L_SHAPE, fillet=-1), "must not be negative"),
        (lambda: triangulate(Cell((1, 1), [Circle((1e17, 0.5), 0.2)])), r"shapes\[0\].*round-off"),
        (lambda: triangulate(Cell((1, 1), [Rectangle((0, -1e17), (0.5, 0.5))])), r"shapes\[0\].*round-off"),
        (lambda: triangulate(Cell((1, 1), origin=(1e17, 0))), "origin.*round-off"),
    ],
)
def test_the_error_names_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
