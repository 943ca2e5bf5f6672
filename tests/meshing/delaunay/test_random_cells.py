"""Phase areas, matching edges, Jacobians, and results under a shift and a rotation; see benchmarks/robustness.py."""

import pytest

from benchmarks.random_cells import check_cell

# These two put a stray vertex a millionth from a cusp.
DELICATE = [96, 282]


@pytest.mark.parametrize("seed", [*range(1, 21), *DELICATE])
def test_a_random_cell_passes_every_check(seed):
    assert check_cell(seed) in ("solved", "solved, with a warning of a cusp", "refused: no load path")
