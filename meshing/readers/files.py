"""Mesh files."""

import os
from typing import Any

import numpy as np

from meshing.arrays import build_mesh, check_blocks
from meshing.mesh import MAX_TRIANGLES, Mesh
from meshing.support import checks, existing_file

from .abaqus import read_abaqus
from .other_formats import import_meshio
from .phase_data import read_with_meshio

# More than a six-node triangle and its nodes take as text.
_BYTES_PER_TRIANGLE = 250


def read(
    path: str | os.PathLike[str],
    *,
    lattice: Any = None,
    origin: Any = None,
    phase_data: str | None = None,
    max_triangles: int = MAX_TRIANGLES,
) -> Mesh:
    """Read a periodic 2D mesh in gmsh, Abaqus, Medit, VTK or another of meshio's formats (the `io` extra).

    Phases are named after physical groups, or the materials of Abaqus sections, or else the tags, as strings. A single
    unnamed phase is `"matrix"`.

    Parameters
    ----------
    lattice, origin : the cell, if it is not the bounding box of the elements.
    phase_data : the name of the cell data that holds the tags, where the file has several candidates.
    """
    most_bytes = 10**6 + _BYTES_PER_TRIANGLE * checks.whole_number(max_triangles, "max_triangles")
    file = existing_file(path, most_bytes)
    if file.suffix.lower() != ".inp":
        import_meshio()
    try:
        with np.errstate(all="ignore"):
            contents = (
                read_abaqus(file, most_bytes) if file.suffix.lower() == ".inp" else read_with_meshio(file, phase_data)
            )
        if not contents.blocks:
            raise ValueError("it has no triangles or quadrilaterals: it is empty or truncated, or holds only lines")
        check_blocks(contents.blocks, max_triangles)
        return build_mesh(*contents, lattice, origin)
    except ValueError as error:
        kind = checks.TooLargeError if isinstance(error, checks.TooLargeError) else ValueError
        # These formats have no counts and no closing line.
        maybe_cut = "not periodic" in str(error) and file.suffix.lower() in (".inp", ".obj")
        raise kind(f"cannot use {file}: {error}{'. A truncated file looks like this too' * maybe_cut}") from error
