"""How the elements of a mesh are joined on the torus. Half-edge 3e + k of element e runs from corner k to k + 1."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from meshing.support import Array, InputError, helper, kernel, place, plural, warn

from .corners import Corners, find_corners
from .lineage import Lineage
from .mesh import Arcs, Mesh, fractions_of, has_phase_among, only_phases, remeshed
from .quadratic import as_complex, jacobian_ratios


class NoLoadPathError(InputError):
    """No solid runs through the cell."""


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
    steps : the refinements that have made it from a first solid.
    """

    mesh: Mesh
    across: Array
    path: Array
    direction: Array | None
    source: Array
    steps: tuple[Lineage, ...] = ()

    @cached_property
    def corners(self) -> Corners:
        return find_corners(self.mesh, self.across.reshape(-1, 3))

    @cached_property
    def path_count(self) -> int:
        return int(self.path.max()) + 1

    @cached_property
    def lineage(self) -> Lineage:
        """Where its elements lie in those of the first solid."""
        return reduce(Lineage.followed_by, self.steps) if self.steps else Lineage.unchanged(len(self.path))

    def refined(self, mesh: Mesh, steps: Sequence[Lineage]) -> "Solid":
        """The same solid on the `mesh` that these `steps` have made from its own."""
        _refuse_inverted(mesh)
        path = self.path
        for step in steps:
            path = path[step.parent]
        source = np.arange(len(path))
        return Solid(mesh, opposite_half_edges(mesh), path, self.direction, source, (*self.steps, *steps))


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
        raise InputError(f"elements of the mesh overlap at the edge through {where}", "remove the extra ones")
    return across


def load_paths(mesh: Mesh) -> Solid:
    """Find what is joined through element edges and runs through the cell; warn of what is left out."""
    _refuse_inverted(mesh)
    across = opposite_half_edges(mesh)
    fractions = as_complex(fractions_of(mesh))
    part, steps, ranks = _find_parts(mesh.triangles, across, fractions)
    if not ranks.any():
        raise NoLoadPathError(
            "there is no load path: no solid runs through the cell from one side to the opposite one. "
            "Material is joined through edges, and contact at a point carries nothing",
        )
    kept = ranks[part] > 0
    has_islands = not kept.all()
    if has_islands:
        _warn_of_islands(mesh, kept, np.count_nonzero(ranks == 0))
    fans, fan_count = _find_fans(across)
    if has_islands or not _has_one_node_to_a_fan(mesh, across, fan_count):
        mesh = _separate(mesh, kept, fans.reshape(-1, 3))
        across = opposite_half_edges(mesh)
    path = (np.cumsum(ranks > 0) - 1)[part[kept]]
    return Solid(mesh, across, path, _only_direction(mesh, steps, ranks), np.flatnonzero(kept))


def _middle_of(mesh: Mesh, element: np.integer) -> str:
    return place(mesh.points[mesh.triangles[element]].mean(axis=0))


def _refuse_inverted(mesh: Mesh) -> None:
    ratios = jacobian_ratios(as_complex(mesh.points), mesh.triangles)
    if not ratios.min() > 0:
        where = _middle_of(mesh, ratios.argmin())
        raise InputError(f"the element at {where} is flat or inverted", "mend the mesh there")


def _warn_of_islands(mesh: Mesh, kept: Array, count: int | np.integer) -> None:
    area = mesh.element_areas()[~kept].sum()
    where = _middle_of(mesh, kept.argmin())
    warn(
        f"left out {count} floating {plural('island', count)} of total area {area:.6g}, the first at {where}: "
        "solid that shares no element edge with a load path carries nothing, "
        "even where it touches one, as when parts are meshed apart"
    )


def _has_one_node_to_a_fan(mesh: Mesh, across: Array, fan_count: int) -> bool:
    """Whether each fan and each edge has one master node, and no other is left over. Point contacts have fewer."""
    is_corner = np.zeros(len(mesh.points), bool)
    is_corner[mesh.master[mesh.triangles[:, :3]]] = True
    master_count = np.count_nonzero(mesh.master == np.arange(len(mesh.points)))
    edge_count = (len(across) + (across < 0).sum()) // 2
    return fan_count == is_corner.sum() and master_count == fan_count + edge_count


def _only_direction(mesh: Mesh, steps: Array, ranks: Array) -> Array | None:
    """`Solid.direction`, from what `_find_parts` gives."""
    if ranks.max() > 1:
        return None
    step = steps[ranks.argmax()]
    direction = step.real * mesh.lattice[0] + step.imag * mesh.lattice[1]
    return direction / np.linalg.norm(direction)


def load_paths_within(mesh: Mesh, phases: Collection[str]) -> Solid:
    """`load_paths`, as if all other phases were pores."""
    solid = load_paths(only_phases(mesh, phases))
    within = np.flatnonzero(has_phase_among(mesh, phases))
    return replace(solid, source=within[solid.source])


def cut_open(mesh: Mesh) -> tuple[Mesh, Array]:
    """The same elements without periodic images, and the number of the piece that each then belongs to."""
    mesh = replace(mesh, master=np.arange(len(mesh.points)))
    across = opposite_half_edges(mesh)
    piece, _, _ = _find_parts(mesh.triangles, across, np.zeros(len(mesh.points), complex))
    fans, fan_count = _find_fans(across)
    if _has_one_node_to_a_fan(mesh, across, fan_count):
        return mesh, piece
    return _separate(mesh, np.ones(len(piece), bool), fans.reshape(-1, 3)), piece


def _separate(mesh: Mesh, kept: Array, fans: Array) -> Mesh:
    """The kept elements, with a node of its own for each fan of elements around a corner."""
    triangles = mesh.triangles[kept]
    groups = np.hstack([len(mesh.points) + fans[kept], mesh.master[triangles[:, 3:]]])
    stride = groups.max() + 1
    keys, renumbered = np.unique(triangles * stride + groups, return_inverse=True)
    old, group = np.divmod(keys, stride)
    arcs = mesh._arcs and Arcs(mesh._arcs.ovals, mesh._arcs.of_node[old])
    return remeshed(mesh, mesh.points[old], renumbered.reshape(-1, 6), mesh.phase[kept], group, arcs)


@kernel
def _pair_half_edges(triangles: Array, master: Array) -> tuple[Array, int]:
    """The opposite of each half-edge, and the first one that is a third at its edge or runs the wrong way, or -1."""
    # An edge is known by its mid-side node: on a coarse torus, different edges can have the same ends.
    # By that node: the half-edge that was met first.
    first = np.empty(len(master), np.int64)
    across = np.empty(3 * len(triangles), np.int64)
    first[:] = -1
    for h in range(len(across)):
        middle = master[triangles[h // 3, 3 + h % 3]]
        g = first[middle]
        across[h] = g
        if g < 0:
            first[middle] = h
        elif across[g] >= 0 or master[triangles[h // 3, h % 3]] != master[triangles[g // 3, (g + 1) % 3]]:
            return across, h
        else:
            across[g] = h
    return across, -1


@kernel
def _find_parts(triangles: Array, across: Array, fractions: Array) -> tuple[Array, Array, Array]:
    """Each element's part; and by part, a lattice step along which it closes, and how many are independent.

    A flood fill unrolls each part from the torus into the plane: `shift[e]` is the lattice step, as a complex number,
    to the copy of element e that it reached. Reaching another copy of it closes a loop around the torus.
    """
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
            # Anticlockwise round the vertex, and then clockwise if a free surface came in the way.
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
