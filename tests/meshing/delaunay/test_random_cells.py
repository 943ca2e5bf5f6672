"""Phase areas, matching edges, Jacobians, and results under a shift and a rotation; see benchmarks/robustness.py."""

import pytest

import homogenize as hz
import meshing
from benchmarks.random_cells import MATERIALS, check_cell, check_mesh, random_cell

# Two put a stray vertex a millionth from a cusp. In the third, corners spoil the paper's G most.
DELICATE = [96, 282, 25192]


@pytest.mark.parametrize("seed", [*range(1, 21), *DELICATE])
def test_a_random_cell_passes_every_check(seed):
    assert check_cell(seed) in ("solved", "solved, with a warning of a cusp", "refused: no load path")


@pytest.mark.filterwarnings("ignore:shapes touch in a cusp")
def test_cusps_that_face_each_other_across_the_cut():
    cell = random_cell(21905)
    check_mesh(cell, meshing.triangulate(cell, 0.4 * cell.area**0.5))


@pytest.mark.filterwarnings("ignore:left out 1 floating")
def test_round_off_in_alpha_is_owned_up_to():
    # One material on a ligament of a millionth of the cell: alpha is the material's, and C is nearly singular.
    with pytest.warns(UserWarning, match="round-off can move alpha"):
        result = hz.solve(
            random_cell(23184), dict.fromkeys(("matrix", "soft"), MATERIALS["matrix"]), plane="stress", rtol=3e-3
        )
    assert abs(result.alpha / MATERIALS["matrix"].expansion[0] - [[1, 0], [0, 1]]).max() < result.error["alpha"]
