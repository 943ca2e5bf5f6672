"""Mesh files: which reader takes which, and what all of them share."""

import lzma
import os
import re
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from meshing.arrays import NotPeriodicError, Sample, build_mesh, check_blocks, check_cracks, check_edges
from meshing.mesh import MAX_TRIANGLES, Mesh
from meshing.support import (
    MOST_NAMED,
    Array,
    InputError,
    MissingExtraError,
    MissingFileError,
    as_input_error,
    checks,
    decode,
    warn,
)

from .common import Contents, Deck, Tally, damaged, tidied
from .decks import is_bulk_data, read_abaqus, read_nastran
from .gmsh import read_gmsh
from .medit import read_medit
from .other_formats import read_with_meshio
from .phases import find_phases
from .vtk import read_legacy_vtk, read_vtk_xml

_Reader = Callable[[Deck, Tally], Contents]
_READERS: dict[str, _Reader] = {
    ".inp": read_abaqus,
    **dict.fromkeys((".bdf", ".nas", ".fem", ".blk"), read_nastran),
    **{f".{parallel}vt{kind}": read_vtk_xml for parallel in ("", "p") for kind in "upirs"},
    ".vtk": lambda deck, tally: read_legacy_vtk(tidied(deck.data()), tally),
    ".mesh": lambda deck, tally: read_medit(tidied(deck.data()), tally),
    ".msh": lambda deck, tally: read_gmsh(tidied(deck.data()), tally),
}
# Formats that share an ending are told apart by so many bytes.
_START = 2**18


def read(
    path: str | os.PathLike[str],
    *,
    lattice: Any = None,
    origin: Any = None,
    edges: str = "periodic",
    phase_data: str | Sequence[str] | None = None,
    cracks: bool | None = None,
    max_triangles: int = MAX_TRIANGLES,
) -> Mesh:
    """Read a 2D mesh in gmsh, Abaqus, Nastran, Medit or VTK format, or in another of meshio's (the `io` extra).

    Phases are named after physical groups, or the materials of Abaqus sections, or else the tags, as strings. A single
    unnamed phase is `"matrix"`.

    Parameters
    ----------
    lattice, origin, edges, cracks : as for `from_arrays`.
    phase_data : the name of the cell data that holds the tags, or a list of the groups that are the phases.
    """
    sample = Sample(lattice, origin, check_edges(edges), check_cracks(cracks))
    deck = Deck.of(path, checks.whole_number(max_triangles, "max_triangles"))
    (file,) = deck.paths
    try:
        with checks.collected_warnings() as remarks, np.errstate(all="ignore"):
            mesh = _read_mesh(deck, sample, phase_data)
    except (MissingFileError, MissingExtraError):
        raise
    except ValueError as error:
        raise _explained(as_input_error(error), file) from error
    for remark in dict.fromkeys(remarks):
        warn(f"{file.name}: {remark}")
    return mesh


def _read_mesh(deck: Deck, sample: Sample, phase_data: str | Sequence[str] | None) -> Mesh:
    contents = _contents(deck)
    unread = _named(contents.unread)
    if not contents.blocks:
        reason = f"it holds {unread}, which cannot be read" if unread else "it holds only lines, or ends before them"
        raise InputError(f"it has no triangles or quadrilaterals: {reason}")
    blocks = contents.blocks + contents.pores
    check_blocks(blocks, deck.max_triangles)
    if unread:
        warn(f"these can bear on the stiffness, and are left out: {unread}")
    _warn_of_bars(contents)
    phase, names = find_phases(contents, phase_data)
    phase = np.append(phase, np.full(sum(map(len, contents.pores)), -1))
    try:
        return build_mesh(contents.points, blocks, phase, names, sample, contents.piece_of_node)
    except InputError as error:
        if unread:
            raise error.within(f"without {unread}, which cannot be read") from None
        raise


def _named(unread: list[str]) -> str:
    """Each once. All are named, unless there are so many that the file must be of another kind."""
    names = list(dict.fromkeys(unread))
    most = 5 * MOST_NAMED
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _explained(error: InputError, file: Path) -> InputError:
    # This format has no counts and no closing line.
    if isinstance(error, NotPeriodicError) and file.suffix.lower() == ".obj":
        hint = "A file that was cut short looks like this too"
        error = NotPeriodicError(error.cause, f"{error.way_out}. {hint}" if error.way_out else hint)
    return error.within(f"cannot use {file}")


def _contents(deck: Deck) -> Contents:
    (file,) = deck.paths
    tally = Tally(deck.max_triangles)
    reader = _own_reader(file)
    if reader is None:
        return read_with_meshio(file, tally, _READERS)
    try:
        return reader(deck, tally)
    except (LookupError, ArithmeticError, TypeError, zlib.error, lzma.LZMAError) as error:
        raise damaged(f"it breaks off, or breaks the rules of its format ({error!r})") from error


def _own_reader(file: Path) -> _Reader | None:
    ending = re.sub(r"(?<=\.msh)\d+$", "", file.suffix.lower())
    with open(file, "rb") as opened:
        start = decode(opened.read(_START)).lstrip()
    # Tecplot shares Nastran's ending, and ANSYS gmsh's. Some programs give VTK's XML files the legacy one.
    if ending == ".dat" and is_bulk_data(start):
        return read_nastran
    if ending == ".msh" and start.startswith("("):
        return None
    if ending == ".vtk" and start.startswith("<"):
        return read_vtk_xml
    return _READERS.get(ending)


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
