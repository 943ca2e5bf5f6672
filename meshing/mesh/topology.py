"""How the elements of a mesh are joined on the torus. Half-edge 3e + k of element e runs from corner k to k + 1."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from meshing.support import Array, helper, kernel, place, warn

from .corners import Corners, find_corners
from .mesh import Arcs, Mesh, compact_mesh, only_phases
from .quadratic import as_complex, jacobian_ratios


class NoLoadPathError(ValueError):
    pass


@dataclass(frozen=True, eq=False)
class Solid:
    """The part of a mesh that carries load.

    Attributes
    ----------
    mesh : without floating islands, and with separate nodes where material touches at a point only.
    across : the opposite of each half-edge, or -1 on a free surface.
    path : the number of each element's load path.
    direction : the unit vector along which the paths run through, or None if they do so in every direction.
    source : the number of each element in the mesh that the solid was found in.
    """

    mesh: Mesh
    across: Array
    path: Array
    direction: Array | None
    source: Array

    @cached_property
    def corners(self) -> Corners:
        return find_corners(self.mesh, self.across.reshape(-1, 3))

    @cached_property
    def path_count(self) -> int:
        return int(self.path.max()) + 1


@helper
def following(h: int) -> int:
    return h - 2 if h % 3 == 2 else h + 1


@helper
def preceding(h: int) -> int:
    return h + 2 if h % 3 == 0 else h - 1


def opposite_half_edges(mesh: Mesh) -> Array:
    """The opposite of each half-edge, across the cell's edges too, or -1."""
    across, clash = _pair_half_edges(mesh.triangles, mesh.master)
    if clash >= 0:
        where = place(mesh.points[mesh.triangles[clash // 3, 3 + clash % 3]])
        raise ValueError(f"elements of the mesh overlap at the edge through {where}: remove the extra ones")
    return across


def load_paths(mesh: Mesh) -> Solid:
    """Find what is joined through element edges and runs through the cell; warn of what is left out."""
    ratios = jacobian_ratios(as_complex(mesh.points), mesh.triangles)
    if not ratios.min() > 0:
        where = place(mesh.points[mesh.triangles[ratios.argmin()]].mean(axis=0))
        raise ValueError(f"the element at {where} is flat or inverted: mend the mesh there")
    across = opposite_half_edges(mesh)
    fractions = as_complex((mesh.points - mesh.origin) @ np.linalg.inv(mesh.lattice))
    part, steps, ranks = _find_parts(mesh.triangles, across, fractions)
    if not ranks.any():
        raise NoLoadPathError(
            "there is no load path: no solid runs through the cell from one side to the opposite one. "
            "Material is joined through edges, and contact at a point carries nothing"
        )
    kept = ranks[part] > 0
    if not kept.all():
        count = np.count_nonzero(ranks == 0)
        area = mesh.element_areas()[~kept].sum()
        where = place(mesh.points[mesh.triangles[kept.argmin()]].mean(axis=0))
        warn(
            f"left out {count} floating island{'s' * (int(count) > 1)} of total area {area:.6g}, the first at {where}: "
            "solid that shares no element edge with a load path carries nothing, even where it touches one, as when "
            "parts "
            "are meshed apart"
        )
    fans, fan_count = _find_fans(across)
    is_corner = np.zeros(len(mesh.points), bool)
    is_corner[mesh.master[mesh.triangles[:, :3]]] = True
    master_count = np.count_nonzero(mesh.master == np.arange(len(mesh.points)))
    if (
        not kept.all()
        or fan_count != is_corner.sum()
        or master_count != fan_count + (len(across) + (across < 0).sum()) // 2
    ):
        mesh = _separate(mesh, kept, fans.reshape(-1, 3))
        across = opposite_half_edges(mesh)
    direction = None
    if ranks.max() == 1:
        step = steps[ranks.argmax()]
        direction = step.real * mesh.lattice[0] + step.imag * mesh.lattice[1]
        direction /= np.linalg.norm(direction)
    return Solid(mesh, across, (np.cumsum(ranks > 0) - 1)[part[kept]], direction, np.flatnonzero(kept))


def load_paths_within(mesh: Mesh, phases: Collection[str]) -> Solid:
    """`load_paths`, as if all other phases were pores."""
    solid = load_paths(only_phases(mesh, phases))
    return replace(solid, source=np.flatnonzero(np.isin(mesh.phase_names, list(phases))[mesh.phase])[solid.source])


def cut_open(mesh: Mesh) -> tuple[Mesh, Array]:
    """The same elements without periodic images, and the number of the piece that each then belongs to."""
    mesh = replace(mesh, master=np.arange(len(mesh.points)))
    across = opposite_half_edges(mesh)
    piece = _find_parts(mesh.triangles, across, np.zeros(len(mesh.points), complex))[0]
    return _separate(mesh, np.ones(len(piece), bool), _find_fans(across)[0].reshape(-1, 3)), piece


def _separate(mesh: Mesh, kept: Array, fans: Array) -> Mesh:
    """The kept elements, with a node of its own for each fan of elements around a corner."""
    triangles = mesh.triangles[kept]
    groups = np.hstack([len(mesh.points) + fans[kept], mesh.master[triangles[:, 3:]]])
    stride = groups.max() + 1
    keys, renumbered = np.unique(triangles * stride + groups, return_inverse=True)
    old, group = np.divmod(keys, stride)
    arcs = mesh._arcs and Arcs(mesh._arcs.ovals, mesh._arcs.of_node[old])
    return compact_mesh(
        mesh.points[old],
        renumbered.reshape(-1, 6),
        mesh.phase[kept],
        mesh.phase_names,
        mesh.lattice,
        mesh.origin,
        group,
        arcs,
    )


@kernel
def _pair_half_edges(triangles: Array, master: Array) -> tuple[Array, int]:
    # An edge is known by its mid-side node: on a coarse torus, different edges can have the same ends.
    first = np.empty(len(master), np.int64)
    across = np.empty(3 * len(triangles), np.int64)
    first[:] = -1
    for h in range(len(across)):
        middle = master[triangles[h // 3, 3 + h % 3]]
        g = across[h] = first[middle]
        if g < 0:
            first[middle] = h
        elif across[g] >= 0 or master[triangles[h // 3, h % 3]] != master[triangles[g // 3, (g + 1) % 3]]:
            return across, h
        else:
            across[g] = h
    return across, -1


@kernel
def _find_parts(triangles: Array, across: Array, fractions: Array) -> tuple[Array, Array, Array]:
    """Each element's part; and by part, a lattice step along which it closes, and how many are independent."""
    m = len(triangles)
    part = np.empty(m, np.int64)
    stack = np.empty(m, np.int64)
    ranks = np.empty(m, np.int64)
    shift = np.empty(m, np.complex128)
    steps = np.empty(m, np.complex128)
    part[:] = -1
    count = 0
    for seed in range(m):
        if part[seed] >= 0:
            continue
        part[seed] = count
        shift[seed] = 0
        ranks[count] = 0
        stack[0] = seed
        top = 1
        while top:
            top -= 1
            e = stack[top]
            for k in range(3):
                g = across[3 * e + k]
                if g < 0:
                    continue
                jump = fractions[triangles[e, 3 + k]] - fractions[triangles[g // 3, 3 + g % 3]]
                there = shift[e] + complex(np.rint(jump.real), np.rint(jump.imag))
                if part[g // 3] < 0:
                    part[g // 3] = count
                    shift[g // 3] = there
                    stack[top] = g // 3
                    top += 1
                elif there != shift[g // 3]:
                    loop = there - shift[g // 3]
                    if ranks[count] == 0:
                        ranks[count] = 1
                        steps[count] = loop
                    elif loop.real * steps[count].imag != loop.imag * steps[count].real:
                        ranks[count] = 2
        count += 1
    return part, steps[:count], ranks[:count]


@kernel
def _find_fans(across: Array) -> tuple[Array, int]:
    """Numbers the corners (as the half-edges that leave them), alike where edges join their elements."""
    fan = np.empty(len(across), np.int64)
    fan[:] = -1
    count = 0
    for seed in range(len(across)):
        if fan[seed] < 0:
            h = seed
            while h >= 0 and fan[h] < 0:
                fan[h] = count
                h = across[preceding(h)]
            h = across[seed]
            while h >= 0 and fan[following(h)] < 0:
                fan[following(h)] = count
                h = across[following(h)]
            count += 1
    return fan, count
