"""Cells, materials and comparisons that many tests share."""

import json
import os
import subprocess
import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np

import homogenize as hz
from fem2d.solver import Cholesky

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
REFERENCES = json.loads((DATA / "references.json").read_text())
BANDS = json.loads((DATA / "bands.json").read_text())
TENSORS = "C G D beta gamma kappa G_invariant D_invariant gamma_invariant D_positive".split()
CUT_FREE = [name for name in TENSORS if name not in ("G", "D", "gamma")]

PLAIN = hz.Material.isotropic(1.0, 0.3)
ALUMINIUM, STEEL = (hz.Material.isotropic(**data) for data in REFERENCES["steel_and_pores"]["materials"].values())
CASES = DATA / "cases"
FIBRE_CELL = {"matrix": PLAIN, "fibre": hz.Material.isotropic(10, 0.3)}
METALS = {"matrix": ALUMINIUM, "steel": STEEL}


def reference_cell(name, cases=REFERENCES):
    shapes = [dict(shape) for shape in cases[name]["shapes"]]
    return hz.Cell(cases[name].get("lattice", (1, 1)), [getattr(hz, shape.pop("shape"))(**shape) for shape in shapes])


PORE, MIXED = reference_cell("single_pore"), reference_cell("steel_and_pores")


def solve_reference(name, **options):
    case = REFERENCES[name]
    materials = {phase: hz.Material.isotropic(**data) for phase, data in case["materials"].items()}
    settings = {key: case[key] for key in ("plane", "weighting", "temperature")}
    return hz.solve(reference_cell(name), materials, **settings, **options)


def band_case(name):
    """The cell, its materials and its plane state."""
    case = BANDS[name]
    materials = {phase: hz.Material.isotropic(**data) for phase, data in case["materials"].items()}
    return {"geometry": reference_cell(name, BANDS), "materials": materials, "plane": case["plane"]}


def frequency_error(frequencies, exact):
    """The largest relative one. A frequency of zero must be met exactly."""
    exact = np.asarray(exact)
    return (np.abs(frequencies - exact) / np.where(exact > 0, exact, 1e-100)).max()


@cache
def mixed_result():
    """Two metals and pores in plane strain, without any symmetry."""
    return solve_reference("steel_and_pores", size=0.08)


def errors(result, expected, names=TENSORS):
    """By tensor, the error against another result or a dict of matrices, in the measure of docs/accuracy.md."""
    exact = expected.voigt if isinstance(expected, hz.Result) else lambda name: np.array(expected[name])
    length = np.sqrt(abs(np.linalg.det(result.lattice))) / 20
    floors = {"G": ("C", length), "D": ("C", length**2), "gamma": ("beta", length)}
    found = {}
    for name in names:
        parent, factor = floors.get(name.partition("_")[0], (name, 1))
        scale = max(np.abs(exact(name)).max(), factor * np.abs(exact(parent)).max())
        found[name] = np.abs(result.voigt(name) - exact(name)).max() / scale
    return found


def assert_agree(result, expected, tolerance, names=TENSORS):
    found = errors(result, expected, names)
    assert all(error < tolerance for error in found.values()), found


def assert_close(value, expected, tolerance=1e-10):
    """Relative to the largest entry."""
    np.testing.assert_allclose(value, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def run_python(*arguments, cwd=None, **environment):
    """A new interpreter that imports this checkout. Returns the finished process."""
    environment = os.environ | {"PYTHONPATH": str(ROOT), "MPLBACKEND": "agg"} | environment
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=300)


def with_remarks(function, *arguments, **options):
    """What the function returns, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = function(*arguments, **options)
    return value, " ".join(str(warning.message) for warning in caught)


def count_factorizations(monkeypatch):
    """A list that gains the tree and the unknowns to a node of every factorization."""
    calls, original = [], Cholesky.__init__

    def counted(self, tree, d, source):
        calls.append((id(tree), d))
        original(self, tree, d, source)

    monkeypatch.setattr(Cholesky, "__init__", counted)
    return calls


EPOXY = hz.Material.isotropic(3.5e3, 0.35, expansion=6e-5, conductivity=0.2, density=1.2e-9, specific_heat=1.1e9)


def carbon(axis=(0, 0, 1)):
    thermal = {"expansion": (-5e-7, 1.5e-5), "conductivity": (10, 1.5), "density": 1.8e-9, "specific_heat": 7e8}
    return hz.Material.transversely_isotropic(230e3, 15e3, 0.2, 0.07, 15e3, axis=axis, **thermal)
