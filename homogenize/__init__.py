"""Thermoelastic strain-gradient homogenization of periodic 2D unit cells."""

import importlib as _importlib
import typing as _typing

from meshing import Cell, Circle, Ellipse, Mesh, Polygon, Rectangle, Strut, cells, random_circles

from ._constants import Bounds
from ._convergence import Convergence, convergence
from ._correctors import Correctors
from ._localize import LocalFields
from ._material import Material
from ._result import Invariant, Result
from ._size_effect import SizeEffect, size_effect
from ._solve import solve
from ._storage import load
from ._sweep import sweep
from ._sweep_results import Failure, Sweep

if _typing.TYPE_CHECKING:
    from . import plot

__all__ = [
    "Bounds",
    "Cell",
    "Circle",
    "Convergence",
    "Correctors",
    "Ellipse",
    "Failure",
    "Invariant",
    "LocalFields",
    "Material",
    "Mesh",
    "Polygon",
    "Rectangle",
    "Result",
    "SizeEffect",
    "Strut",
    "Sweep",
    "cells",
    "convergence",
    "load",
    "plot",
    "random_circles",
    "size_effect",
    "solve",
    "sweep",
]


def __getattr__(name: str) -> _typing.Any:
    # matplotlib takes longer to import than a cell takes to solve, so it waits for the first plot.
    if name == "plot":
        return _importlib.import_module(".plot", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
