"""The single pore in this library, timed stage by stage: our side of speed.py."""

import time
from collections import Counter
from contextlib import ExitStack
from unittest.mock import patch

from cases import ALUMINIUM, CELLS

import homogenize as hz
from fem2d.assembly.space import Space
from homogenize.interface import solving
from homogenize.problems.plane import CellProblems

STAGES = [
    (solving, "_first_mesh", "mesh"),
    (solving, "load_paths", "mesh"),
    (Space, "__init__", "factorize"),
    (Space, "factorize", "factorize"),
    (CellProblems, "_higher_order", "integrate"),
]
MATERIAL = hz.Material.isotropic(**ALUMINIUM)


def run(size):
    """The matrices, the number of elastic unknowns, and the seconds of each stage."""
    seconds = Counter(mesh=0, factorize=0, solve=0, integrate=0)

    def timed(function, stage):
        def wrapper(*arguments):
            start = time.perf_counter()
            value = function(*arguments)
            seconds[stage] += time.perf_counter() - start
            return value

        return wrapper

    with ExitStack() as stack:
        for owner, name, stage in STAGES:
            stack.enter_context(patch.object(owner, name, timed(getattr(owner, name), stage)))
        start = time.perf_counter()
        result = hz.solve(CELLS["single_pore"], MATERIAL, plane="stress", size=size)
        seconds["solve"] = time.perf_counter() - start - seconds.total()
    return {name: result.voigt(name) for name in ("C", "D", "D_invariant", "beta", "kappa")}, result.dofs, dict(seconds)
