"""The factorization against SciPy's, on matrices that SciPy assembles."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import splu

import meshing
from fem2d.assembly.space import Space
from fem2d.elements.patch import Patch
from fem2d.solver.cholesky import NotPositiveDefiniteError
from meshing.mesh.topology import load_paths


def two_phases(size):
    return meshing.triangulate(
        meshing.Cell((1, 1), [meshing.Circle((0.1, 0.2), 0.3, "b"), meshing.Circle((0.6, 0.7), 0.1)]), size
    )


def compare_with_splu(mesh, d, contrast, seed):
    random, space = np.random.default_rng(seed), Space(load_paths(mesh))
    roots = random.normal(size=(len(mesh.phase_names), 2 * d, 2 * d))
    scales = np.array([1, contrast])[: len(roots), None, None]
    coefficients = (scales * (roots @ roots.swapaxes(1, 2) + np.eye(2 * d))).reshape(-1, d, 2, d, 2)
    blocks = Patch(mesh, np.arange(len(mesh.phase))).matrices(coefficients, mesh.phase)
    dofs = (d * space.numbering[mesh.triangles][:, :, None] + np.arange(d)).reshape(len(blocks), -1)
    rows, columns = np.broadcast_arrays(dofs[:, :, None], dofs[:, None, :])
    # The fixed node comes last.
    matrix = scipy.sparse.csc_matrix((blocks.ravel(), (rows.ravel(), columns.ravel())))[:-d, :-d]
    loads = random.normal(size=(space.size, d, 3))
    x = space.factorize(coefficients).solve(loads)
    assert not x[-1].any()
    x, b = x[:-1].reshape(-1, 3), loads[:-1].reshape(-1, 3)
    assert (np.abs(matrix @ x - b) / (abs(matrix) @ np.abs(x) + np.abs(b))).max() < 1e-13
    expected = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve(b)
    # Both lose digits in proportion to the contrast.
    assert np.abs(x - expected).max() < 1e-11 * max(contrast, 1 / contrast) * np.abs(expected).max()


@given(st.floats(0.08, 1), st.sampled_from([1, 2, 4]), st.integers(-9, 9), st.integers(0, 99))
def test_unstructured_meshes(size, d, exponent, seed):
    compare_with_splu(two_phases(size), d, 10.0**exponent, seed)


@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 99))
def test_grids_down_to_one_cell(nx, ny, seed):
    compare_with_splu(meshing.structured((1, 1), (nx, ny)), 2, 1, seed)


@pytest.mark.parametrize("threads", [1, 2, 3, 8])
def test_any_number_of_threads(threads, monkeypatch):
    monkeypatch.setattr("fem2d.solver.cholesky.thread_count", lambda: threads)
    compare_with_splu(two_phases(0.035), 2, 1e9, threads)


@pytest.mark.parametrize("second", [-1.0, 0.0, np.nan])
def test_a_matrix_that_is_not_positive_definite_raises(second):
    space = Space(load_paths(two_phases(0.2)))
    with pytest.raises(NotPositiveDefiniteError):
        space.factorize(np.array([np.eye(2), second * np.eye(2)]).reshape(2, 1, 2, 1, 2))


def test_separators_stay_short_where_the_mesh_is_fine_along_a_turned_edge():
    cell = meshing.Cell((1, 1), [meshing.Circle((0.300001, 0.5), 0.3)]).rotated(53)
    space = Space(load_paths(meshing.triangulate(cell, 0.2)))
    assert -np.diff(space._tree.own).min() < 2 * np.sqrt(space.size)
