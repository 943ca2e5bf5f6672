"""Phase areas, matching edges, Jacobians, and results under a shift and a rotation; see benchmarks/robustness.py."""

import numpy as np
import pytest

import homogenize as hz
import meshing
from benchmarks.random_cells import MATERIALS, check_cell, check_mesh, random_cell
from tests.support import with_remarks

# Two put a stray vertex a millionth from a cusp. In the third, corners spoil the paper's G most.
DELICATE = [96, 282, 25192]
# Layers at a cusp, slivers beside plump elements, and the paper's G and D from a corner or a coarse edge.
DELICATE += [733, 404, 587, 2146, 2165, 4102, 4464]


@pytest.mark.parametrize("seed", [*range(1, 13), *range(14, 21), *DELICATE])
def test_a_random_cell_passes_every_check(seed):
    assert check_cell(seed) in ("solved", "solved, with a warning of a cusp", "refused: no load path")


@pytest.mark.parametrize("seed", [21905, 23284, 23754, 24847, 2226, 2555, 3246, 3576, 4639, 5098])
def test_cusps_that_face_each_other_mesh_at_once(seed, monkeypatch):
    monkeypatch.setattr("meshing.delaunay.mesher._TOLERANCES", (1e-9,))
    cell = random_cell(seed)
    check_mesh(cell, with_remarks(meshing.triangulate, cell, 0.4 * cell.area**0.5)[0])


def test_a_circle_that_crosses_the_edge_by_just_the_tolerance():
    cell = random_cell(5409)
    check_mesh(cell, with_remarks(meshing.triangulate, cell, 0.4 * cell.area**0.5)[0])


def blocks_apart(gap, unit, phase=None):
    """Two blocks in a pore or in another phase, side by side along a slanted crack."""
    shapes = [hz.Rectangle((0.5, 0.5), (0.8, 0.8), phase=phase)]
    shapes += [hz.Rectangle((0.275, 0.5), (0.45, 0.2), phase="matrix")]
    shapes += [hz.Rectangle((0.725 + gap, 0.52), (0.45, 0.2), phase="matrix")]
    scaled = [hz.Rectangle(unit * np.array(s.center), unit * np.array(s.size), phase=s.phase) for s in shapes]
    return hz.Cell((unit, unit), scaled).rotated(20)


@pytest.mark.parametrize("unit", [1, 1e-6, 250])
@pytest.mark.parametrize("phase", [None, "soft"])
def test_a_gap_as_narrow_as_the_merging_tolerance_is_named(unit, phase):
    for gap in (4e-10, 1e-9, 3e-9):
        with pytest.warns(UserWarning, match="gap or an overlap near .* as narrow as the merging tolerance"):
            meshing.triangulate(blocks_apart(gap, unit, phase), 0.4 * unit)
    # Round-off, a true crack, and an overlap that joins the blocks either way.
    for gap in (1e-13, 1e-6, -1e-9):
        assert not with_remarks(meshing.triangulate, blocks_apart(gap, unit, phase), 0.4 * unit)[1]


@pytest.mark.filterwarnings("ignore:left out 1 floating")
def test_round_off_in_alpha_is_owned_up_to():
    # One material on a ligament of a millionth of the cell: alpha is the material's, and C is nearly singular.
    with pytest.warns(UserWarning, match="round-off can move alpha"):
        result = hz.solve(
            random_cell(23184), dict.fromkeys(("matrix", "soft"), MATERIALS["matrix"]), plane="stress", rtol=3e-3
        )
    assert abs(result.alpha / MATERIALS["matrix"].expansion[0] - [[1, 0], [0, 1]]).max() < result.error["alpha"]
