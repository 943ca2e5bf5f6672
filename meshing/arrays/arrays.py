"""A mesh from users' arrays."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshing.mesh import MAX_TRIANGLES, Mesh, check_triangle_count
from meshing.support import Array, checks

from .edges import mirrored, with_matching_edges
from .elements import (
    NODE_COUNTS,
    as_triangles,
    merge_duplicate_nodes,
    warn_of_closed_cracks,
    with_middles,
    without_repeats,
)
from .matching import find_origin, made_periodic


@dataclass(frozen=True)
class Sample:
    """How a user's mesh repeats: the arguments of `from_arrays` with these names."""

    lattice: Any
    origin: Any
    edges: str


def check_edges(edges: Any) -> str:
    if not isinstance(edges, str) or edges not in ("periodic", "match", "mirror"):
        raise ValueError(f'edges must be "periodic", "match" or "mirror", got {edges!r}')
    return edges


def from_arrays(
    points: Any,
    triangles: Any,
    phases: Any = None,
    *,
    lattice: Any = None,
    origin: Any = None,
    edges: str = "periodic",
    max_triangles: int = MAX_TRIANGLES,
) -> Mesh:
    """A `Mesh` from nodes and elements.

    Parameters
    ----------
    points : (n, 2), or (n, 3) with a constant third coordinate. Unused nodes are dropped, and duplicates merged.
    triangles : node numbers from 0, in either orientation: (m, 3) or (m, 6), or quadrilaterals with 4, 8 or 9 nodes.
    phases : for each element a name, a whole number (named by its digits) or None for a pore. By default `"matrix"`.
    lattice, origin : the cell, if it is not the bounding box of the elements. With `lattice`, the mesh may have any
        outline that tiles the plane.
    edges : `"periodic"` if opposite edges have the same nodes; `"match"` adds the nodes that they lack; `"mirror"`
        reflects the mesh in its left and bottom edges, into a cell of twice its width and height.

    >>> from_arrays([(0, 0), (2, 0), (2, 1), (0, 1)], [(0, 1, 2), (0, 2, 3)], [0, "steel"]).phase_areas()
    {'0': 1.0, 'steel': 1.0}
    """
    sample = Sample(lattice, origin, check_edges(edges))
    try:
        block = np.asarray(triangles)
    except ValueError:
        raise ValueError("triangles must have the same number of nodes in every row") from None
    if block.size == 0:
        raise ValueError("triangles is empty: the mesh has no elements")
    if block.ndim != 2 or block.shape[1] not in NODE_COUNTS:
        raise ValueError(f"triangles must have shape (m, 3) or (m, 6), or 4, 8 or 9 columns, got {block.shape}")
    check_blocks([block], max_triangles)
    if block.dtype.kind not in "iu" and not (
        block.dtype.kind == "f" and (block == np.rint(np.clip(block, -1e15, 1e15))).all()
    ):
        raise ValueError("triangles must hold whole node numbers")
    if phases is None or isinstance(phases, str):
        return build_mesh(
            points, [block], np.zeros(len(block), np.int64), [checks.phase_name(phases, "phases") or "matrix"], sample
        )
    if not isinstance(phases, Sequence | np.ndarray) or np.shape(phases) != (len(block),):
        raise ValueError(f"phases must be a list with one name for each of the {len(block)} elements")
    return build_mesh(points, [block], *numbered(phases), sample)


def check_blocks(blocks: Sequence[Array], max_triangles: int) -> None:
    count = sum(len(block) * (1 if block.shape[1] in (3, 6) else 2) for block in blocks)
    check_triangle_count(count, checks.whole_number(max_triangles, "max_triangles"), "the mesh")


def numbered(labels: Any) -> tuple[Array, list[str]]:
    """The index of each label's name (-1 for None), and the names."""
    labels = labels.tolist() if isinstance(labels, np.ndarray) else list(labels)
    name_of = {}
    for label in dict.fromkeys(labels):
        is_tag = isinstance(label, numbers.Real) and label % 1 == 0
        name_of[label] = str(int(label)) if is_tag else checks.phase_name(label, "each of phases")
    index = {name: k for k, name in enumerate(name for name in dict.fromkeys(name_of.values()) if name is not None)}
    number = {label: -1 if name is None else index[name] for label, name in name_of.items()}
    return np.array([number[label] for label in labels], np.int64), list(index)


def build_mesh(points: Any, blocks: Sequence[Array], phase: Array, names: Sequence[str], sample: Sample) -> Mesh:
    """`phase` runs through the elements of all the blocks."""
    xyz = checks.finite_array(points, "points", (-1, 2), (-1, 3))
    blocks = [block.astype(np.int64) for block in blocks]
    every = np.concatenate([block.ravel() for block in blocks])
    if every.min() < 0 or every.max() >= len(xyz):
        wild = every.min() if every.min() < 0 else every.max()
        raise ValueError(f"an element refers to node {wild}, but the nodes run from 0 to {len(xyz) - 1}")
    used = xyz[np.bincount(every, minlength=len(xyz)) > 0]
    extent = np.ptp(used, axis=0)
    if extent[2:].sum() > 1e-6 * extent.max():
        raise ValueError(
            f"the mesh is 3D: its third coordinate varies by {extent[2]:.3g}. Give a mesh in the x-y plane"
        )
    vectors = checks.lattice_vectors(extent[:2] if sample.lattice is None else sample.lattice)
    origin = sample.origin
    corner = find_origin(used[:, :2], vectors) if origin is None else checks.finite_array(origin, "origin", (2,))

    z = xyz[:, 0] + 1j * xyz[:, 1]
    parts = [as_triangles(z, block) for block in blocks]
    offsets = np.cumsum([0, *map(len, blocks)])
    phase = np.concatenate([phase[offset + source] for (_, _, source), offset in zip(parts, offsets)])
    corners, middles = (np.concatenate([part[k] for part in parts])[phase >= 0] for k in (0, 1))
    pores_given = bool((phase < 0).any())
    phase = phase[phase >= 0]
    if not len(phase):
        raise ValueError("the mesh has no solid: every element is a pore")
    merged = merge_duplicate_nodes(z, corners)
    warn_of_closed_cracks(z, corners, merged)
    kept = without_repeats(z, merged, phase, names)
    z, triangles = with_middles(z, merged[kept], middles[kept])
    # So far no node has a periodic image.
    mesh = Mesh(z.view(float).reshape(-1, 2), triangles, phase[kept], tuple(names), vectors, corner, np.arange(len(z)))
    if sample.edges == "mirror":
        mesh = mirrored(mesh)
    elif sample.edges == "match":
        mesh = with_matching_edges(mesh)
    return made_periodic(mesh, sample.lattice is not None, pores_given or sample.edges != "periodic")
