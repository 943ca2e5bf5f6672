"""Doubled nodes: welded, or open as cracks."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import homogenize as hz
from meshing import from_arrays, read, refine, structured, triangulate
from tests.support import CUT_FREE, DATA, FIBRE_CELL, PLAIN, assert_agree, assert_close, with_remarks

WARM = hz.Material.isotropic(1, 0.3, conductivity=1, expansion=1)


def doubled(mesh, is_on_crack, is_above, node_count=3):
    """Points and elements, in which those above the crack have nodes of their own on it."""
    nodes = mesh.triangles[:, :node_count].copy()
    centers = mesh.points[nodes[:, :3]].mean(axis=1)
    nodes[is_on_crack(*mesh.points.T)[nodes] & is_above(*centers.T)[:, None]] += len(mesh.points)
    return np.tile(mesh.points, (2, 1)), nodes


def slit_arrays(start=0.25, length=0.5, divisions=4, node_count=3):
    """The unit square with a crack along y = 0.5, which wraps around."""

    def is_on_crack(x, y):
        return (np.abs(y - 0.5) < 1e-9) & (np.abs((x - start) % 1 - length / 2) < length / 2 - 1e-9)

    return doubled(structured((1, 1), divisions), is_on_crack, lambda x, y: y > 0.5, node_count)


def solved(mesh, rtol=1e-4):
    return hz.solve(mesh, WARM, plane="stress", rtol=rtol)


@cache
def central():
    return solved(from_arrays(*slit_arrays(), cracks=True), 1e-6)


def test_a_central_crack_is_the_limit_of_thin_slits():
    wide, thin = (solved(hz.Cell((1, 1), [hz.Ellipse((0.5, 0.5), (0.25, b))])).C[1, 1, 1, 1] for b in (0.004, 0.002))
    assert central().C[1, 1, 1, 1] == pytest.approx(2 * thin - wide, rel=2e-4)
    assert central().C[1, 1, 1, 1] == pytest.approx(0.745, abs=0.003)
    assert central().youngs_modulus(0) == pytest.approx(1, abs=1e-9)


def test_the_error_at_the_tips_is_within_the_estimate():
    result = solved(from_arrays(*slit_arrays(divisions=8), cracks=True), 1e-3)
    assert_agree(result, central(), max(result.error.values()))
    assert max(result.error.values()) < 1e-3


def test_heat_flows_around_a_row_of_cracks_as_conformal_mapping_has_it():
    points, nodes = slit_arrays()
    # Rows so far apart do not feel each other. Each adds the resistance of a length −(2/π) ln cos(π a).
    kappa = solved(from_arrays(points * (1, 4), nodes, cracks=True)).kappa
    assert np.diag(kappa) == pytest.approx([1, 4 / (4 - 2 / np.pi * np.log(np.cos(np.pi / 4)))], rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [{"start": 0.75}, {"start": 0}, {"start": 0.5, "node_count": 6}, {"start": 0, "divisions": 2, "node_count": 6}],
)
@pytest.mark.parametrize("edges", ["periodic", "match"])
def test_a_crack_may_cross_or_reach_the_edge_or_be_one_edge_long(options, edges):
    assert_agree(solved(from_arrays(*slit_arrays(**options), cracks=True, edges=edges)), central(), 1e-4, CUT_FREE)


def test_a_crack_that_ends_on_a_mirror():
    points, nodes = doubled(structured((0.5, 1), 4), lambda x, y: (y == 0.5) & (x < 0.2), lambda x, y: y > 0.5)
    assert_agree(solved(from_arrays(points, nodes, cracks=True, edges="mirror")), central(), 1e-4, ["C", "kappa"])


@pytest.mark.parametrize("name", ["triangles.msh", "quadratic.inp"])
def test_cracks_that_gmsh_opened(name):
    assert_agree(solved(read(DATA / "cracks" / name, cracks=True)), central(), 1e-4)
    with pytest.warns(UserWarning, match="cracks=True"):
        assert solved(read(DATA / "cracks" / name)).youngs_modulus(90) == pytest.approx(1)


@pytest.mark.parametrize("options", [{}, {"start": 0, "divisions": 2, "node_count": 6}])
def test_none_welds_with_a_warning_and_false_without(options):
    mesh, remarks = with_remarks(from_arrays, *slit_arrays(**options))
    assert "cracks=True" in remarks
    assert np.array_equal(mesh.triangles, from_arrays(*slit_arrays(**options), cracks=False).triangles)
    assert solved(mesh).youngs_modulus(90) == pytest.approx(1)
    with pytest.raises(ValueError, match="cracks must be True, False or None"):
        from_arrays(*slit_arrays(), cracks="open")


def test_a_debonded_fibre_is_a_pore_and_half_a_bond_lies_between():
    mesh = triangulate(hz.Cell((1, 1), [hz.Circle((0.5, 0.5), 0.3, "fibre")]), 0.15)
    names = np.array(mesh.phase_names)[mesh.phase]

    def stiffness(above):
        def is_on_crack(x, y):
            return np.isin(np.arange(len(x)), mesh.triangles[names == "matrix"]) & (y > above)

        arrays = doubled(mesh, is_on_crack, lambda x, y: names == "fibre", 6)
        assert "cracks=True" in with_remarks(from_arrays, *arrays, names)[1]
        result, remarks = with_remarks(hz.solve, from_arrays(*arrays, names, cracks=True), FIBRE_CELL, plane="stress")
        return result.C[1, 1, 1, 1], remarks

    pore = hz.solve(mesh, {"matrix": PLAIN, "fibre": None}, plane="stress").C[1, 1, 1, 1]
    loose, remarks = stiffness(above=0)
    assert loose == pytest.approx(pore) and "floating island" in remarks
    assert pore < stiffness(above=0.55)[0] < 0.6 * hz.solve(mesh, FIBRE_CELL, plane="stress").C[1, 1, 1, 1]


def test_quarter_points_and_collapsed_quadrilaterals_at_the_tips():
    points, nodes = slit_arrays(node_count=6)
    is_tip = np.isin(points @ (1, 1j), [0.25 + 0.5j, 0.75 + 0.5j])
    for side in range(3):
        start, end, middle = nodes[:, [side, (side + 1) % 3, side + 3]].T
        for tip, other in ((start, end), (end, start)):
            points[middle[is_tip[tip]]] = (0.75 * points[tip] + 0.25 * points[other])[is_tip[tip]]
    with pytest.warns(UserWarning, match="quarter points"):
        mesh = from_arrays(points, nodes[:, [0, 1, 2, 0, 3, 4, 5, 0]], cracks=True)
    assert_agree(solved(mesh), central(), 1e-4)


def test_a_hanging_node_is_no_crack():
    points = [(0, 0), (1, 0), (1, 0.5), (0, 0.5), (0.5, 0.5), (1, 1), (0, 1)]
    with pytest.raises(ValueError, match="hanging node"):
        from_arrays(points, [(0, 1, 2), (0, 2, 3), (3, 4, 6), (4, 5, 6), (4, 2, 5)], cracks=True)


def test_a_crack_stays_open_in_files_and_plots(tmp_path):
    mesh = from_arrays(*slit_arrays(start=0.75), cracks=True)
    # Its two faces get different nodes.
    mesh = refine(mesh, mesh.points[mesh.triangles, 1].min(axis=1) >= 0.5)
    result = hz.solve(mesh, WARM, plane="stress")
    result.save(tmp_path / "a.npz")
    result.to_vtu(tmp_path / "a.vtu")
    for again in (hz.load(tmp_path / "a.npz").mesh, read(tmp_path / "a.vtu", cracks=True)):
        assert_agree(hz.solve(again, WARM, plane="stress"), result, 1e-10)
    assert not hz.load(tmp_path / "a.npz").bounds().reuss.any()
    (axes,) = hz.plot.mesh(result).axes
    assert "cracks" in [text.get_text() for text in axes.get_legend().get_texts()]
    (drawn,) = [lines for lines in axes.collections if lines.get_linewidth()[0] > 1]
    assert sum(np.ptp(line[:, 0]) for line in drawn.get_segments()) == pytest.approx(2 * 0.5)


def test_cracks_leave_no_lower_bound():
    assert not central().bounds().reuss.any() and not central().bounds("kappa").reuss.any()
    assert_close(central().bounds().voigt, WARM.in_plane_stiffness("stress"))


@pytest.mark.parametrize("start", [0.25, 0.75, 0])
@pytest.mark.parametrize("is_mixed", [False, True])
def test_a_part_of_cracked_cells(start, is_mixed):
    points, nodes = slit_arrays(start)
    cracked = from_arrays(points, nodes, cracks=True)
    twin = from_arrays(*slit_arrays(start, divisions=8), cracks=True) if is_mixed else cracked
    part = hz.Part(lambda i, j: twin if (i + j) % 2 else cracked, PLAIN, (4, 3), plane="stress")
    loads = {"displacements": {"bottom": (0, 0), "top": (0, 0.01)}}
    # The same part, as one cell.
    large = structured((4, 3), (16, 12))

    def is_on_crack(x, y):
        return (y % 1 == 0.5) & (np.abs((x - start) % 1 - 0.25) < 0.25 - 1e-9)

    def force(mesh):
        whole = from_arrays(*doubled(mesh, is_on_crack, lambda x, y: y % 1 > 0.5), cracks=True)
        return hz.Part(whole, PLAIN, (1, 1), plane="stress").solve(**loads).reaction("top")[1]

    found = part.solve(**loads).reaction("top")[1]
    if is_mixed:
        assert force(structured((4, 3), (32, 24))) < found < force(large)
    else:
        assert found == pytest.approx(force(large), rel=1e-3)
    assert found < 0.85 * 0.01 * 4 / 3


def test_a_part_draws_its_cracks_and_distrusts_the_peak_at_a_tip():
    part = hz.Part(from_arrays(*slit_arrays(), cracks=True), PLAIN, (3, 2), plane="stress")
    loads = {"displacements": {"bottom": (None, 0), "left": (0, None)}, "tractions": {"top": (0, 1)}}
    with pytest.warns(UserWarning, match="lies at the tip of a crack"):
        part.solve(**loads).peak()
    (drawn,) = [lines for lines in part.plot(**loads).axes[0].collections if np.array_equal(lines.get_linewidth(), [2])]
    assert sum(np.ptp(line[:, 0]) for line in drawn.get_segments()) == pytest.approx(6 * 2 * 0.5)


def test_the_colours_of_a_field_are_not_spent_on_the_tips():
    local = solved(from_arrays(*slit_arrays(), cracks=True), 1e-3).localize(strain=(0, 1, 0))
    _, limit = local.plot("von_mises").axes[0].collections[0].get_clim()
    with pytest.warns(UserWarning, match="lies at the tip of a crack"):
        assert 1 < limit < 10 < local.peak("von_mises")["matrix"] / 10


@pytest.mark.parametrize("seed", range(6))
def test_random_cracks_that_branch_and_meet_pores_and_edges(seed):
    random = np.random.default_rng(seed)
    cell = hz.Cell([(2, 0), (random.uniform(-1, 1), 1.5)], [hz.Circle(random.uniform(0, 1, 2), 0.4)], origin=(3, -7))
    mesh = triangulate(cell, 0.4)
    # An edge is known by its middle node, so giving one side its own parts it. The solid then parts the corners.
    middles, first = np.unique(mesh.triangles[:, 3:], return_index=True)
    is_inner = np.bincount(mesh.triangles.ravel())[middles] == 2
    element, side = np.divmod(first[is_inner & (random.random(len(first)) < 0.12)], 3)
    triangles = mesh.triangles.copy()
    triangles[element, 3 + side] = new = len(mesh.points) + np.arange(len(side))
    points = np.vstack([mesh.points, mesh.points[mesh.triangles[element, 3 + side]]])
    parted = replace(mesh, points=points, triangles=triangles, master=np.append(mesh.master, new), _arcs=None)
    expected, _ = with_remarks(hz.solve, parted, WARM, plane="strain")
    arrays = expected.mesh.points, random.permutation(expected.mesh.triangles)
    found = from_arrays(*arrays, lattice=cell.lattice, origin=cell.origin, cracks=True)
    assert_agree(hz.solve(found, WARM, plane="strain"), expected, 1e-9)
