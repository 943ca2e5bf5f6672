"""A mesh from a picture of the cell."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from meshing.arrays import numbered
from meshing.delaunay import mesh_drawing
from meshing.mesh import MAX_TRIANGLES, Mesh, check_triangle_count, grid_mesh
from meshing.support import Array, checks

from .pixels import Pixels, load_pixels
from .tracing import draw_interfaces, trace

# Pores and smoothing let an image have more pixels than its mesh has triangles.
_PIXELS_PER_TRIANGLE = 10
_LUMA = (0.299, 0.587, 0.114)


def from_image(
    image: Any,
    phases: Mapping[Any, str | None] | Sequence[str | None],
    *,
    extent: Any = None,
    smooth: bool = False,
    threshold: Any = None,
    size: float | None = None,
    max_triangles: int = MAX_TRIANGLES,
) -> Mesh:
    """Mesh a periodic picture whose top row is the top of the cell.

    Parameters
    ----------
    image : an array, or the path of a PNG, TIFF, `.npy`, `.npz` or text table.
    phases : maps pixel values, or colours as (r, g, b), (r, g, b, a) or `"#rrggbb"`, to names; None is a pore. A list
        stands for the values 0, 1, 2 and so on.
    extent : the cell's `(width, height)`, or its width with square pixels. By default it is 1 wide.
    smooth : False meshes the pixels exactly. True traces smooth interfaces with the same phase fractions.
    threshold : one or more grey levels. A pixel's value becomes the number of them that it reaches, so 0 is darkest.
    size : the largest edge length, with `smooth`. By default 1/32 of √(cell area).

    >>> from_image([[0, 1], [1, 1]], {0: None, 1: "matrix"}).phase_areas()
    {'matrix': 0.75}
    """
    limit = checks.whole_number(max_triangles, "max_triangles")
    if isinstance(phases, list | tuple):
        phases = dict(enumerate(phases))
    if not isinstance(phases, Mapping):
        raise ValueError(f"phases must map pixel values or colours to names or None, got {phases!r}")
    if size is not None and not smooth:
        raise ValueError("size goes with smooth=True: otherwise the pixels are the mesh")
    table = {_key(key): checks.phase_name(name, f"phases[{key!r}]") for key, name in phases.items()}
    pixels = load_pixels(image, _PIXELS_PER_TRIANGLE * limit)
    labels, names = _label(pixels if threshold is None else Pixels(_classes(pixels, threshold)), table)
    rows, columns = labels.shape
    sides = checks.finite_array(1 if extent is None else extent, "extent", (), (2,))
    sides = sides * np.array([1, rows / columns]) if sides.ndim == 0 else sides
    lattice = checks.lattice_vectors(checks.positive_pair(sides, "extent"))
    if not names:
        raise ValueError("the image has no solid: every pixel is a pore")
    if not smooth:
        cause = f"an image of {columns} × {rows} pixels, without smooth=True or downsampling,"
        check_triangle_count(2 * np.count_nonzero(labels >= 0), limit, cause)
        return grid_mesh(lattice, np.zeros(2), labels[::-1], names)
    size = checks.lattice_area(lattice) ** 0.5 / 32 if size is None else size
    return mesh_drawing(partial(draw_interfaces, trace(labels[::-1], limit), lattice, names), size, limit)


def _key(key: Any) -> Any:
    if isinstance(key, str) and re.fullmatch("#([0-9a-fA-F]{2}){3,4}", key):
        return tuple(bytes.fromhex(key[1:]))
    return key


def _classes(pixels: Pixels, threshold: Any) -> Array:
    levels = np.sort(np.atleast_1d(checks.finite_array(threshold, "threshold", (), (-1,))))
    grey = pixels.values
    if grey.dtype.kind == "U":
        raise ValueError("threshold needs an image of numbers")
    if grey.ndim == 3:
        white = 1.0 if grey.dtype.kind == "f" and grey.max() <= 1 else max(255, grey.max())
        hidden = grey[:, :, 3] == 0 if grey.shape[2] == 4 else False
        grey = np.where(hidden, white, (grey[:, :, :3] @ _LUMA).round(9))
    classes = np.searchsorted(levels, grey, side="right")
    if classes.min() == classes.max():
        checks.warn(
            f"threshold={threshold} puts every pixel in one phase: "
            f"the grey levels run from {grey.min():g} to {grey.max():g}"
        )
    return classes


def _label(pixels: Pixels, table: dict[Any, str | None]) -> tuple[Array, list[str]]:
    """Each pixel's index into the names, with -1 for a pore."""
    values = pixels.values
    if pixels.indices is not None and set(np.unique(pixels.indices).tolist()) <= table.keys():
        values = pixels.indices
    flat = values.reshape(values.shape[0] * values.shape[1], -1)
    # One item for each pixel: sorting whole rows is many times slower.
    items = (
        flat[:, 0] if values.ndim == 2 else np.ascontiguousarray(flat).view(f"V{flat.itemsize * flat.shape[1]}")[:, 0]
    )
    _, first, index, counts = np.unique(items, return_index=True, return_inverse=True, return_counts=True)
    found = [row[0] if values.ndim == 2 else tuple(row) for row in _plain(flat[first[: 2**16]])]
    visible = {value[:3] for value in found if isinstance(value, tuple) and value[3:] != (0,)}
    keys = [next((key for key in _readings(value, visible) if key in table), None) for value in found]
    if None in keys or len(found) < len(first):
        commonest = np.argsort(-counts[: len(found)], kind="stable")
        missing = [found[k] for k in commonest if keys[k] is None]
        raise ValueError(
            f"phases has no entry for the pixel values {_listing(missing)}. The values found are "
            f"{_listing([found[k] for k in commonest])}: name each in phases, or give a threshold for a grey image"
        )
    numbers, names = numbered([table[key] for key in keys])
    return numbers[index].reshape(values.shape[:2]), names


def _plain(values: Array) -> list[list[Any]]:
    """Python numbers as they would be typed: 0.1 in single precision is 0.1, and 1.0 is 1."""
    if values.dtype.kind != "f":
        return values.tolist()
    return [[int(x) if x.is_integer() else x for x in row] for row in values.astype(str).astype(float).tolist()]


def _readings(value: Any, visible: set[tuple[Any, ...]]) -> list[Any]:
    """The keys that can stand for a pixel value, the most exact first."""
    if not isinstance(value, tuple):
        return [value, (value,) * 3, (value,) * 3 + (255,), str(value)]
    # The colour under a fully transparent pixel says nothing, if visible pixels have it too.
    if value[3:] == (0,) and value[:3] in visible:
        return [value]
    return [value, (*value, 255), value[:3], *value[: value[0] == value[1] == value[2]]]


def _listing(values: list[Any]) -> str:
    return ", ".join(map(repr, values[:12])) + (f" and {len(values) - 12} more" if len(values) > 12 else "")
