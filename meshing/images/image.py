"""A mesh from a picture of the cell."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from meshing.arrays import check_edges
from meshing.delaunay import mesh_drawing
from meshing.mesh import MAX_TRIANGLES, Mesh, check_triangle_count, grid_mesh
from meshing.support import checks

from .labels import label_pixels, phase_table
from .pixels import load_pixels
from .seams import warn_of_seams
from .tracing import draw_interfaces, trace

# Pores and smoothing let an image have more pixels than its mesh has triangles.
_PIXELS_PER_TRIANGLE = 10


def from_image(
    image: Any,
    phases: Mapping[Any, str | None] | Sequence[str | None],
    *,
    extent: Any = None,
    smooth: bool = False,
    threshold: Any = None,
    size: float | None = None,
    edges: str = "periodic",
    values: str | None = None,
    max_triangles: int = MAX_TRIANGLES,
) -> Mesh:
    """Mesh a picture whose top row is the top of the cell.

    Parameters
    ----------
    image : an array, or the path of a PNG, TIFF, `.npy`, `.npz` or text table.
    phases : maps pixel values, or colours as (r, g, b), (r, g, b, a) or `"#rrggbb"`, to names; None is a pore. A list
        stands for the values 0, 1, 2 and so on.
    extent : the cell's `(width, height)`, or its width with square pixels. By default it is 1 wide.
    smooth : False meshes the pixels exactly. True traces smooth interfaces with the same phase fractions.
    threshold : one or more grey levels. A pixel's value becomes the number of them that it reaches, so 0 is darkest.
    size : the largest edge length, with `smooth`. By default 1/32 of √(cell area).
    edges : `"mirror"` reflects the picture in its left and bottom edges, into a cell of twice its width and height.
        Pixels always match, so `"match"` is the same as `"periodic"`.
    values : `"stored"` or `"shown"`, where a file stores other values than it shows, as with a palette.

    >>> from_image([[0, 1], [1, 1]], {0: None, 1: "matrix"}).phase_areas()
    {'matrix': 0.75}
    """
    limit = checks.whole_number(max_triangles, "max_triangles")
    table = phase_table(phases)
    edges = check_edges(edges)
    if size is not None and not smooth:
        raise ValueError("size goes with smooth=True: otherwise the pixels are the mesh")
    found = label_pixels(load_pixels(image, _PIXELS_PER_TRIANGLE * limit), table, threshold, values)
    labels = found.index
    names = found.names
    rows, columns = labels.shape
    sides = checks.finite_array(1 if extent is None else extent, "extent", (), (2,))
    sides = sides * np.array([1, rows / columns]) if sides.ndim == 0 else sides
    lattice = checks.lattice_vectors(checks.positive_pair(sides, "extent"))
    if not names:
        raise ValueError("the image has no solid: every pixel is a pore")
    if edges == "mirror":
        labels = np.pad(labels, ((0, rows), (columns, 0)), "symmetric")
        lattice = 2 * lattice
    else:
        warn_of_seams(labels)
    if not smooth:
        cause = f"a cell of {labels.shape[1]} × {labels.shape[0]} pixels, without smooth=True or downsampling,"
        check_triangle_count(2 * np.count_nonzero(labels >= 0), limit, cause)
        return grid_mesh(lattice, np.zeros(2), labels[::-1], names)
    size = checks.lattice_area(lattice) ** 0.5 / 32 if size is None else size
    return mesh_drawing(partial(draw_interfaces, trace(labels[::-1], limit), lattice, names), size, limit)
