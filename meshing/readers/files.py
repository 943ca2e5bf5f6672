"""Mesh files: which reader takes which, and what all of them share."""

import lzma
import os
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from meshing.arrays import NotPeriodicError, Sample, build_mesh, check_blocks, check_edges
from meshing.mesh import MAX_TRIANGLES, Mesh
from meshing.support import (
    Array,
    InputError,
    MissingFileError,
    as_input_error,
    checks,
    existing_file,
    warn,
)

from .abaqus import read_abaqus
from .contents import Contents, damaged
from .gmsh import read_gmsh
from .medit import read_medit
from .nastran import read_nastran
from .other_formats import MissingExtraError, read_with_meshio
from .phases import find_phases
from .sources import Deck, tidied
from .vtk import read_legacy_vtk
from .vtk_xml import read_vtk_xml

# More than a six-node triangle and its nodes take as text.
_BYTES_PER_TRIANGLE = 250


def read(
    path: str | os.PathLike[str],
    *,
    lattice: Any = None,
    origin: Any = None,
    edges: str = "periodic",
    phase_data: str | Sequence[str] | None = None,
    max_triangles: int = MAX_TRIANGLES,
) -> Mesh:
    """Read a 2D mesh in gmsh, Abaqus, Nastran, Medit or VTK format, or in another of meshio's (the `io` extra).

    Phases are named after physical groups, or the materials of Abaqus sections, or else the tags, as strings. A single
    unnamed phase is `"matrix"`.

    Parameters
    ----------
    lattice, origin, edges : as for `from_arrays`.
    phase_data : the name of the cell data that holds the tags, or a list of the groups that are the phases.
    """
    most_bytes = 10**6 + _BYTES_PER_TRIANGLE * checks.whole_number(max_triangles, "max_triangles")
    sample = Sample(lattice, origin, check_edges(edges))
    file = existing_file(path, most_bytes)
    try:
        with checks.collected_warnings() as remarks, np.errstate(all="ignore"):
            mesh = _read_mesh(Deck((file,), most_bytes), sample, phase_data, max_triangles)
    except (MissingFileError, MissingExtraError):
        raise
    except ValueError as error:
        raise _explained(as_input_error(error), file) from error
    for remark in remarks:
        warn(f"{file.name}: {remark}")
    return mesh


def _read_mesh(deck: Deck, sample: Sample, phase_data: str | Sequence[str] | None, max_triangles: int) -> Mesh:
    contents = _contents(deck)
    if not contents.blocks:
        raise InputError("it has no triangles or quadrilaterals: it is cut short, or holds only lines")
    check_blocks(contents.blocks, max_triangles)
    _warn_of_bars(contents)
    phase, names = find_phases(contents, phase_data)
    return build_mesh(contents.points, contents.blocks, phase, names, sample)


def _explained(error: InputError, file: Path) -> InputError:
    # This format has no counts and no closing line.
    if isinstance(error, NotPeriodicError) and file.suffix.lower() == ".obj":
        hint = "A file that was cut short looks like this too"
        error = NotPeriodicError(error.cause, f"{error.way_out}. {hint}" if error.way_out else hint)
    return error.within(f"cannot use {file}")


def _contents(deck: Deck) -> Contents:
    file = deck.paths[0]
    suffix = file.suffix.lower()
    try:
        if suffix == ".inp":
            return read_abaqus(deck)
        if suffix in (".bdf", ".nas", ".fem"):
            return read_nastran(deck)
        if suffix in (".vtu", ".vtp", ".pvtu", ".pvtp"):
            return read_vtk_xml(deck)
        if suffix == ".vtk":
            return read_legacy_vtk(tidied(file.read_bytes()))
        if suffix == ".mesh":
            return read_medit(tidied(file.read_bytes()))
        if re.fullmatch(r"\.msh\d*", suffix):
            data = tidied(file.read_bytes())
            # ANSYS uses the same ending as gmsh.
            is_ansys = data.lstrip().startswith(b"(")
            if not is_ansys:
                return read_gmsh(data)
    except (LookupError, ArithmeticError, TypeError, zlib.error, lzma.LZMAError) as error:
        raise damaged(f"it breaks off, or breaks the rules of its format ({error!r})") from error
    return read_with_meshio(file)


def _warn_of_bars(contents: Contents) -> None:
    """Lines along the edges of elements mark boundaries. Any others would be bars."""
    if not len(contents.lines) or not len(contents.points):
        return
    # By their middles, as pieces of a mesh can have nodes of their own in one place.
    z = contents.points[:, 0] + 1j * contents.points[:, 1]
    sides = np.concatenate([_twice_middles(z, block) for block in contents.blocks])
    loose = ~np.isin(z.take(contents.lines, mode="clip").sum(axis=1), sides)
    if loose.any():
        count = np.count_nonzero(loose)
        warn(f"{count} line elements are no edges of plane elements, and are left out: bars carry nothing")


def _twice_middles(z: Array, block: Array) -> Array:
    """Of the straight edges between the corners of elements. Wild node numbers are refused later."""
    corner_count = 3 if block.shape[1] in (3, 6) else 4
    corners = z.take(block[:, :corner_count], mode="clip")
    return (corners + np.roll(corners, 1, axis=1)).ravel()
