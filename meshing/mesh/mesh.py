"""The periodic mesh of six-node triangles that every source of geometry produces."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from meshing.support import Array, InputError, TooLargeError, lattice_area, listed

from .quadratic import as_complex

# The default limit, which stops a wrong unit before it fills the memory.
MAX_TRIANGLES = 2_500_000


class NoSolidError(InputError):
    """All of a cell is pores."""


def no_solid() -> NoSolidError:
    return NoSolidError("the cell has no solid", "give the background or a shape a phase other than None")


@dataclass(frozen=True, eq=False)
class Arcs:
    """The true curves behind a mesh: an oval table, and for each mid-side node its row there (-1 for none)."""

    ovals: Array
    of_node: Array


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """A periodic mesh of the solid, made by `triangulate`, `structured`, `from_arrays`, `read` or `from_image`.

    Attributes
    ----------
    points : (n, 2) node positions.
    triangles : (m, 6) nodes: three corners anticlockwise, then the middles of the edges 01, 12 and 20.
    phase : (m,) index into `phase_names`.
    phase_names : the phases that have elements. Pores have none.
    lattice, origin : the lattice vectors as rows, and the corner from which they span the cell.
    master : (n,) the periodic representative of each node.
    """

    points: Array
    triangles: Array
    phase: Array
    phase_names: tuple[str, ...]
    lattice: Array
    origin: Array
    master: Array
    _arcs: Arcs | None = field(default=None, kw_only=True)
    # The size of the pixels from which its outlines were traced, if they were.
    _pixel: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("points", "lattice", "origin"):
            self._store_as(name, float)
        for name in ("triangles", "phase", "master"):
            self._store_as(name, np.int64)
        object.__setattr__(self, "phase_names", tuple(self.phase_names))
        node_count = len(self.points)
        element_count = len(self.triangles)
        if element_count == 0:
            raise no_solid()
        _check_coordinates("points", self.points, (node_count, 2))
        _check_coordinates("lattice", self.lattice, (2, 2))
        _check_coordinates("origin", self.origin, (2,))
        # Compiled kernels do not check their indices, so no mesh may hold a wild one.
        _check_indices("triangles", self.triangles, (element_count, 6), node_count)
        _check_indices("phase", self.phase, (element_count,), len(self.phase_names))
        _check_indices("master", self.master, (node_count,), node_count)

    def _store_as(self, name: str, kind: type) -> None:
        """Kernels are compiled for contiguous, writable arrays of one type."""
        object.__setattr__(self, name, np.require(getattr(self, name), kind, ["C", "W"]))

    def __repr__(self) -> str:
        return f"Mesh({len(self.points)} nodes, {len(self.triangles)} triangles, phases {listed(self.phase_names)})"

    @property
    def cell_area(self) -> float:
        """The area of the whole cell, pores included."""
        return lattice_area(self.lattice)

    @property
    def center(self) -> Array:
        """The centre of the whole cell."""
        return self.origin + self.lattice.sum(axis=0) / 2

    def element_areas(self) -> Array:
        """The area of each element, curved edges included."""
        z = as_complex(self.points)[self.triangles]
        edges = z[:, [1, 2, 0]] - z[:, :3]
        bulges = (np.conj(z[:, 3:] - z[:, :3]) * edges).imag.sum(axis=1)
        return (np.conj(edges[:, 0]) * edges[:, 1]).imag / 2 + bulges * 2 / 3

    def phase_areas(self) -> dict[str, float]:
        """The area of each phase."""
        return dict(zip(self.phase_names, sum_by_phase(self, self.element_areas()).tolist()))


def _check_coordinates(name: str, array: Array, shape: tuple[int, ...]) -> None:
    _check_shape(name, array, shape)
    if not np.isfinite(array).all():
        raise _wild_value(name)


def _check_indices(name: str, array: Array, shape: tuple[int, ...], count: int) -> None:
    _check_shape(name, array, shape)
    if array.min() < 0 or array.max() >= count:
        raise _wild_value(name)


def _check_shape(name: str, array: Array, shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise InputError(f"Mesh {name} must have shape {shape}, got {array.shape}", "see from_arrays")


def _wild_value(name: str) -> InputError:
    return InputError(f"Mesh {name} holds NaN or a value out of range", "see from_arrays")


def fractions_of(mesh: Mesh) -> Array:
    """The nodes' positions in lattice vectors."""
    return (mesh.points - mesh.origin) @ np.linalg.inv(mesh.lattice)


def edge_chords(mesh: Mesh) -> Array:
    """(elements, 3): from the start of each edge to its end, as complex numbers."""
    corners = as_complex(mesh.points)[mesh.triangles[:, :3]]
    return corners[:, [1, 2, 0]] - corners


def edge_nodes(mesh: Mesh, edges: Array) -> Array:
    """(half-edges, 3): the start, the end and the middle."""
    element, side = np.divmod(edges, 3)
    return mesh.triangles[element[:, None], np.column_stack([side, (side + 1) % 3, side + 3])]


def sum_by_phase(mesh: Mesh, values: Array) -> Array:
    # Summed pairwise: a running sum over a million elements would lose five digits.
    counts = np.bincount(mesh.phase, minlength=len(mesh.phase_names))
    starts = np.cumsum(counts) - counts
    sums = np.zeros(len(counts))
    sums[counts > 0] = np.add.reduceat(values[np.argsort(mesh.phase, kind="stable")], starts[counts > 0])
    return sums


def compact_mesh(
    points: Array,
    triangles: Array,
    phase: Array,
    names: Sequence[str],
    lattice: Array,
    origin: Array,
    group: Array,
    arcs: Arcs | None = None,
    pixel: float | None = None,
) -> Mesh:
    """A mesh without unused nodes and phases. Nodes with one `group` number are periodic images of each other.

    The first node of a group becomes its master, and the others are placed exactly a lattice step from it.
    """
    used = np.zeros(len(points), bool)
    used[triangles] = True
    points = points[used]
    group = group[used]
    master = _first_in_group(group)
    _align_images(points, master, lattice)
    present = np.bincount(phase, minlength=len(names)) > 0
    triangles = (np.cumsum(used) - 1)[triangles]
    phase = (np.cumsum(present) - 1)[phase]
    names = tuple(name for name, here in zip(names, present) if here)
    arcs = arcs and Arcs(arcs.ovals, arcs.of_node[used])
    return Mesh(points, triangles, phase, names, lattice, origin, master, _arcs=arcs, _pixel=pixel)


def remeshed(mesh: Mesh, points: Array, triangles: Array, phase: Array, group: Array, arcs: Arcs | None) -> Mesh:
    """The `compact_mesh` of other nodes and elements in the cell of `mesh`."""
    return compact_mesh(points, triangles, phase, mesh.phase_names, mesh.lattice, mesh.origin, group, arcs, mesh._pixel)


def _first_in_group(group: Array) -> Array:
    first = np.full(group.max(initial=0) + 1, len(group))
    np.minimum.at(first, group, np.arange(len(group)))
    return first[group]


def _align_images(points: Array, master: Array, lattice: Array) -> None:
    """Place each node exactly a lattice step from its master."""
    copies = np.flatnonzero(master != np.arange(len(points)))
    steps = np.rint((points[copies] - points[master[copies]]) @ np.linalg.inv(lattice))
    points[copies] = points[master[copies]] + steps @ lattice


def only_phases(mesh: Mesh, phases: Collection[str]) -> Mesh:
    """The mesh with pores in place of its other phases."""
    return only_elements(mesh, has_phase_among(mesh, phases))


def has_phase_among(mesh: Mesh, phases: Collection[str]) -> Array:
    """By element."""
    wanted = set(phases)
    return np.array([name in wanted for name in mesh.phase_names])[mesh.phase]


def only_elements(mesh: Mesh, kept: Array) -> Mesh:
    """`kept` has a boolean for each element."""
    if kept.all():
        return mesh
    return remeshed(mesh, mesh.points, mesh.triangles[kept], mesh.phase[kept], mesh.master, mesh._arcs)


def rotated_mesh(mesh: Mesh, turn: Array) -> Mesh:
    arcs = mesh._arcs
    if arcs:
        centers, semi_axes, directions = np.hsplit(arcs.ovals, 3)
        ovals = np.hstack([centers @ turn.T, semi_axes, directions @ turn.T])
        arcs = Arcs(ovals, arcs.of_node)
    return replace(
        mesh, points=mesh.points @ turn.T, lattice=mesh.lattice @ turn.T, origin=turn @ mesh.origin, _arcs=arcs
    )


def moved_mesh(mesh: Mesh, lattice: Array, origin: Array) -> Mesh:
    """The same cell at another origin, on a lattice that equals its own but for round-off."""
    if np.array_equal(mesh.lattice, lattice) and np.array_equal(mesh.origin, origin):
        return mesh
    stretch = np.linalg.solve(mesh.lattice, lattice)
    arcs = mesh._arcs
    if arcs:
        centers = origin + (arcs.ovals[:, :2] - mesh.origin) @ stretch
        arcs = Arcs(np.hstack([centers, arcs.ovals[:, 2:]]), arcs.of_node)
    points = origin + (mesh.points - mesh.origin) @ stretch
    return replace(mesh, points=points, lattice=lattice, origin=origin, _arcs=arcs)


def check_triangle_count(count: float | np.integer, limit: int, cause: str) -> None:
    if count > limit:
        raise TooLargeError(f"{cause} needs at least {count:.3g} triangles, past the limit max_triangles={limit:,}")


def has_other_outline(mesh: Mesh) -> bool:
    """Whether the mesh is a tile, such as a hexagon, that no parallelogram of its lattice holds."""
    fractions = mesh.points[mesh.triangles[:, :3].ravel()] @ np.linalg.inv(mesh.lattice)
    # Six printed digits leave this much round-off.
    slack = 1e-4 * np.clip(np.abs(fractions).max() / 2, 1, 20)
    return bool(max(np.ptp(fractions[:, 0]), np.ptp(fractions[:, 1])) > 1 + slack)
