import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import homogenize as hz
from meshing import from_arrays, structured, triangulate
from tests.support import METALS, MIXED, PLAIN, assert_agree


def names(mesh):
    return np.array(mesh.phase_names)[mesh.phase]


def solve(mesh):
    return hz.solve(mesh, METALS, plane="stress")


@pytest.fixture(scope="module")
def original():
    # A pore covers the corners, so no node lies there.
    return triangulate(MIXED.shifted((0.3, 0.3)), 0.25)


@given(st.integers(0, 999), st.sampled_from([1e-9, 1, 1e6]), st.booleans())
def test_any_numbering_orientation_scale_and_round_off(original, seed, scale, duplicate):
    random = np.random.default_rng(seed)
    points, triangles = original.points, original.triangles.copy()
    flipped = random.random(len(triangles)) < 0.5
    triangles[flipped] = triangles[flipped][:, [0, 2, 1, 5, 4, 3]]
    if duplicate:
        points, triangles = points[triangles.ravel()], np.arange(triangles.size).reshape(-1, 6)
    points = np.vstack([points + random.normal(0, 1e-9, points.shape), [(50, 50)]])
    order = random.permutation(len(points))
    xyz = scale * np.column_stack([points, np.full(len(points), 3)])[order]
    mesh = from_arrays(xyz, np.argsort(order)[triangles], names(original))
    assert len(np.unique(mesh.master)) == len(np.unique(original.master))
    assert_agree(solve(mesh), solve(original), 1e-6, ["C", "beta", "kappa"])


def test_a_skew_cell_needs_its_lattice():
    lattice = [(1, 0), (0.5, 0.9)]
    mesh = triangulate(hz.Cell(lattice, [hz.Circle((0, 0), 0.3, "steel")], origin=(0.1, 0.2)), 0.2)
    assert_agree(solve(from_arrays(mesh.points, mesh.triangles, names(mesh), lattice=lattice)), solve(mesh), 1e-10)
    with pytest.raises(ValueError, match="not periodic.*lattice="):
        from_arrays(mesh.points, mesh.triangles)


GRID = np.array([(i, j) for j in range(3) for i in range(3)]) / 2
QUADS = np.array([(0, 1, 4, 3), (1, 2, 5, 4), (3, 4, 7, 6), (4, 7, 8, 5)])


def test_quadrilaterals_tags_and_pores():
    with pytest.warns(UserWarning, match="taken to face a pore"):
        mesh = from_arrays(GRID, QUADS, [0, 0, 7, None])
    assert mesh.phase_areas() == pytest.approx({"0": 0.5, "7": 0.25})
    assert from_arrays(GRID, QUADS).phase_names == ("matrix",)


def test_one_quadrilateral_is_a_homogeneous_cell():
    result = hz.solve(from_arrays(GRID, [(0, 2, 8, 6)]), PLAIN, plane="stress")
    assert_agree(result, hz.solve(structured((1, 1), 3), PLAIN, plane="stress"), 1e-10, ["C", "D"])


def moved(node, position):
    points = GRID.copy()
    points[node] = position
    return points


@pytest.mark.parametrize(
    "arguments, message",
    [
        ((moved(5, (1, 0.51)), QUADS), r"node 3 .*at \(0, 0.5\) is unmatched.*node 5 at \(1, 0.51\), 0.01 away"),
        ((GRID, [(0, 1, 7, 6), (1, 2, 5, 4), (4, 5, 8, 7)]), "not periodic"),
        ((np.column_stack([GRID, GRID[:, 0]]), QUADS), "3D"),
        ((moved(4, (np.nan, 0)), QUADS), "points must be finite"),
        ((GRID, QUADS + 1), "refers to node 9"),
        ((GRID, np.empty((0, 3), int)), "empty"),
        ((GRID, [(0, 1, 2), (0, 2, 8), (0, 8, 6)]), "degenerate"),
        ((GRID, QUADS, ["a"]), "one name for each"),
        ((GRID, [*QUADS, QUADS[0]], list("aaaab")), "given twice"),
    ],
)
def test_the_error_names_the_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        from_arrays(*arguments)


def test_a_hanging_node_is_refused():
    triangles = [(0, 2, 8), (0, 4, 6), (4, 8, 6)]
    with pytest.raises(ValueError, match="hanging node"):
        from_arrays(GRID, triangles)
