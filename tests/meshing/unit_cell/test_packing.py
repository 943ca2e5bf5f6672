import numpy as np
import pytest

import homogenize as hz
from meshing import random_circles
from tests.support import METALS


def least_gap(cell):
    centers = np.array([shape.center for shape in cell.shapes])
    shifts = np.array([(i, j) for i in range(-2, 3) for j in range(-2, 3)]) @ cell.lattice
    distances = np.linalg.norm(centers[:, None, None] - centers[:, None] + shifts, axis=-1)
    return distances[distances > 0].min() - 2 * cell.shapes[0].radius


@pytest.mark.parametrize("lattice", [(1, 1), (3e-6, 1e-6), [(1, 0), (0.8, 0.9)]])
@pytest.mark.parametrize("count, fraction", [(1, 0.2), (12, 0.7), (150, 0.7)])
def test_circles_cover_the_fraction_without_touching(lattice, count, fraction):
    cell = random_circles(lattice, count, fraction, seed=3)
    assert sum(np.pi * shape.radius**2 for shape in cell.shapes) / cell.area == pytest.approx(fraction)
    assert len(cell.shapes) == count and least_gap(cell) > 0.019 * cell.shapes[0].radius


def test_the_seed_decides_and_the_gap_holds():
    first, again, other = (random_circles((1, 1), 20, 0.5, seed=seed, min_gap=0.03) for seed in (1, 1, 2))
    assert first == again != other
    assert least_gap(first) >= 0.03


@pytest.mark.parametrize("count, fraction, gap", [(50, 0.95, None), (50, 0.88, None), (1, 0.8, None), (30, 0.5, 0.1)])
def test_an_impossible_packing_is_refused(count, fraction, gap):
    with pytest.raises(ValueError, match="cannot pack"):
        random_circles((1, 1), count, fraction, seed=0, min_gap=gap)


def test_a_thousand_circles_solve():
    result = hz.solve(random_circles((1, 1), 1000, 0.3, seed=0, phase="steel"), METALS, plane="strain", size=1)
    assert result.phase_fractions["steel"] == pytest.approx(0.3, rel=1e-3)
    # Maxwell's formula is the upper bound of Hashin and Shtrikman, and a close one at this fraction and contrast.
    ratio = 0.3 * (50 - 247) / (50 + 247)
    assert all(0.96 < kappa / (247 * (1 + ratio) / (1 - ratio)) < 1 for kappa in result.kappa.diagonal())
