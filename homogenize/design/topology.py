"""The entry point for a cell that is laid out from nothing."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from fem2d.runtime import serial_numpy
from homogenize.control import Progress
from homogenize.interface import Result, checked_weighting
from homogenize.materials import Material, assign, check_plane, stack
from meshing.geometry import Polygon
from meshing.support import Array, InputError, checks, listed
from meshing.unit_cell import Cell

from .contest import Contest
from .densities import Sample
from .design import Design, design_by
from .goals import Goal, Record, TrialSolver, typical_expansion
from .outlines import Shaper, Symmetry
from .slopes import Template, Trial

# In heights of the cell: a wall of the least width must leave room for a pore.
_WIDEST = 0.5
# In lengths of the cell: the mesher resolves thinner hinges, but no outline is moved so finely.
_THINNEST = 1e-3
# The longer lattice vector is at most so many heights of the cell long, or the grid's triangles grow too many.
_MOST_SLENDER = 20


def optimize_topology(
    lattice: Any,
    materials: Material | Mapping[str, Material],
    *,
    plane: str,
    min_width: float,
    maximize: Callable[[Result], float] | None = None,
    minimize: Callable[[Result], float] | None = None,
    subject_to: Iterable[tuple[Callable[[Result], float], float | None, float | None]] = (),
    symmetry: str | None = None,
    seed: int = 0,
    weighting: str = "mass",
    progress: bool | None = None,
) -> Design:
    """Lay out one or two materials, and pores, as a cell of polygons.

    Parameters
    ----------
    lattice : `(width, height)`, or two lattice vectors.
    materials : one `Material`, whose phase is `"matrix"`; or a dict of one or two by phase name.
    min_width : no wall or hinge of the solid is thinner, in the lattice's unit.
    maximize, minimize, subject_to : as for `optimize`.
    symmetry : `"mirror"` about both lattice vectors, `"square"` about the diagonals too, `"hexagonal"`, or None.
    seed : of the random starts. The same seed gives the same cell. The other arguments are as for `solve`.

    The solid is one piece that runs through the cell in every direction. The limits hold for `design.result`, which is
    solved to 1e-4, or to 1e-3 if its expansion vanishes. It takes about a minute, and Ctrl-C gives the best so far.
    """
    vectors = checks.lattice_vectors(lattice)
    width = _checked_width(min_width, vectors)
    group = Symmetry.of(vectors, symmetry)
    names = _checked_phases(materials, check_plane(plane))
    goal = Goal.checked(maximize, minimize, subject_to)
    seed = checks.whole_number(seed, "seed", least=0)
    solver = TrialSolver(goal, plane, checked_weighting(weighting))
    # The dense problems are small, and one thread also keeps their sums the same on every machine of a kind.
    with Progress(progress) as shown, serial_numpy():
        solved, assessment = solver.solve(Trial(_sample_cell(vectors, names), materials), rtol=1e-2)
        sample = Sample(Template.of(solved), solved.setup.is_by_mass, typical_expansion(materials))
        record = Record(goal, shown, weights=assessment.weights)
        return design_by(Contest(group, width, sample, Shaper(vectors, names, materials, solver, record), seed))


def _checked_width(value: Any, lattice: Array) -> float:
    """In lengths of the cell."""
    width = checks.positive(value, "min_width")
    area = checks.lattice_area(lattice)
    longest = float(np.linalg.norm(lattice, axis=1).max())
    height = area / longest
    if longest > _MOST_SLENDER * height:
        raise InputError(f"the lattice is over {_MOST_SLENDER} times as long as it is high", "use a plumper one")
    if not _THINNEST * math.sqrt(area) <= width <= _WIDEST * height:
        span = f"{_THINNEST * math.sqrt(area):.3g} and {_WIDEST * height:.3g}"
        raise InputError(f"min_width must lie between {span} for this lattice, got {width:g}", "check its unit")
    return width / math.sqrt(area)


def _checked_phases(materials: Any, plane: str) -> list[str]:
    names = ["matrix"]
    if isinstance(materials, Mapping):
        names = [name for name, material in materials.items() if material is not None]
    if not 1 <= len(names) <= 2:
        raise InputError(f"materials must hold one or two beside the pores, got {len(names)}")
    for name in names:
        checks.phase_name(name, "a key of materials")
    fluids = [name for name, material in assign(names, materials).items() if material._is_fluid]
    if fluids:
        raise InputError(f"the fluids {listed(fluids)} cannot be laid out", "give solids alone")
    stack(names, materials, plane)
    return names


def _sample_cell(lattice: Array, names: list[str]) -> Cell:
    """A cell with every phase and no symmetry shows at once what the goal reads, and whether it can be read."""
    pore = Polygon(np.array([(0.1, 0.1), (0.6, 0.2), (0.3, 0.5)]) @ lattice)
    inclusion = Polygon(np.array([(0.5, 0.6), (0.9, 0.5), (0.7, 0.9)]) @ lattice, names[-1])
    return Cell(lattice, [pore, inclusion], background=names[0])
