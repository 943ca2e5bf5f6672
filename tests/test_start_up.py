import ast

import numba
import pytest

from meshing import _jit
from tests.support import ROOT, run_python

SOLVE = """
import sys
import homogenize as hz
assert "matplotlib" not in sys.modules
hz.solve(hz.Cell((1, 1), [hz.Circle((0.5, 0.5), 0.25)]), hz.Material.isotropic(1, 0.3), plane="stress")
assert not {"matplotlib", "meshio", "distributed", "tqdm"} & set(sys.modules)
"""


def test_a_new_process_uses_the_cache_and_loads_no_extras():
    run_python("-c", SOLVE)
    process = run_python("-c", SOLVE)
    assert (process.returncode, process.stdout, process.stderr) == (0, "", "")


def test_compiling_is_announced_once(tmp_path):
    code = "from meshing import _topology, structured; _topology.load_paths(structured((1, 1), 1))"
    assert run_python("-c", code, NUMBA_CACHE_DIR=str(tmp_path)).stderr.count("is compiling") == 1


def test_kernels_work_where_no_cache_can_be_written():
    # numba finds no place to cache a function without a file, just as in a read-only install without a home.
    double = eval("lambda x: 2 * x")
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(double)
    assert _jit.kernel(double)(2) == 4


@pytest.mark.parametrize("package, above", [("meshing", {"fem2d", "homogenize"}), ("fem2d", {"homogenize"})])
def test_imports_point_one_way(package, above):
    for path in (ROOT / package).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
                assert not {name.partition(".")[0] for name in names} & above, path
