"""The shape functions of a whole mesh, with a degree for each element."""

import copy
import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from meshing.mesh import Mesh, Solid, as_complex, edge_ovals, jacobian_ratios
from meshing.support import Array

from .basis import MAX_DEGREE, ODD_ON_EDGE, edge_modes, function_count, shape_values
from .bending import edge_bends
from .kernels import Unknowns
from .patch import Patch
from .quadrature import point_counts

# A batch has about so many points, which fit the processor's cache.
_BATCH_POINTS = 7168
# A phase with fewer points is faster in a batch with others than in one of its own (benchmarks/phases.py).
_OWN_BATCH_POINTS = 3000


class Layout:
    """Which row of a nodal array each function of each element has. An edge has the lower degree of its elements.

    Attributes
    ----------
    rows : (elements, functions of the highest degree), with -1 for a function that an element lacks.
    backwards : by element, bit k is set if it runs through edge k against the edge's own direction.
    size : the number of rows.
    """

    def __init__(self, mesh: Mesh, degrees: Array, rows: Array, backwards: Array, size: int) -> None:
        self.mesh = mesh
        self.degrees = degrees
        self.rows = rows
        self.backwards = backwards
        self.size = size
        # By half-edge, its row of `_bends`. The last row is zero, for edges that keep their parabola.
        self._bend_of: Array | None = None
        self._bends = np.zeros((1, MAX_DEGREE - 1), complex)

    @classmethod
    def nodal(cls, mesh: Mesh) -> "Layout":
        """Quadratic, with one row for each of the mesh's points."""
        m = len(mesh.phase)
        return cls(mesh, np.full(m, 2), mesh.triangles, np.zeros(m, np.int64), len(mesh.points))

    @classmethod
    def periodic(cls, solid: Solid, degrees: Array) -> "Layout":
        """Periodic images share their rows."""
        mesh = solid.mesh
        is_master = mesh.master == np.arange(len(mesh.master))
        node_rows = (np.cumsum(is_master) - 1)[mesh.master][mesh.triangles]
        node_count = int(is_master.sum())
        across = solid.across.reshape(-1, 3)
        # The lower of two opposite half-edges owns the edge, and gives it its direction.
        backwards = (across >= 0) & (across < np.arange(across.size).reshape(-1, 3))
        if degrees.max() == 2:
            return cls(mesh, degrees, node_rows, backwards @ (1, 2, 4), node_count)
        edge_degrees = degrees_of_edges(across, degrees)
        mode_rows, size = _number_modes(across, backwards, edge_degrees, degrees, node_count)
        layout = cls(mesh, degrees, np.hstack([node_rows, mode_rows]), backwards @ (1, 2, 4), size)
        layout._bend(edge_degrees)
        return layout

    def with_rows(self, rows: Array, size: int) -> "Layout":
        """The same functions on the same geometry, numbered otherwise."""
        other = copy.copy(self)
        other.rows = rows
        other.size = size
        return other

    def places(self) -> Array:
        """For each column of `rows`: the node of the element that the function belongs to, or 6 for its interior."""
        if self.rows.shape[1] == 6:
            return np.arange(6)
        side, _, _ = _modes(int(self.degrees.max()))
        return np.append(np.arange(6), 3 + side)

    def _bend(self, edge_degrees: Array) -> None:
        """Let the edges on ovals follow them as closely as their degrees allow."""
        mesh = self.mesh
        if mesh._arcs is None:
            return
        element, side = np.nonzero((edge_ovals(mesh) >= 0) & (edge_degrees > 2))
        self._bends = np.vstack([edge_bends(mesh, element, side, edge_degrees[element, side]), self._bends])
        self._bend_of = np.full((len(mesh.phase), 3), -1)
        self._bend_of[element, side] = np.arange(len(element))
        # Only where the move is not small against the element is it worth a look.
        move = np.abs(self._bends[:-1]).sum(axis=1)
        self._straighten_inverted(np.unique(element[200 * move > _room_to_bend(mesh, element)]))

    def _straighten_inverted(self, suspects: Array) -> None:
        """At a cusp, even so small a move can invert an element. Its edges then keep their parabolas."""
        assert self._bend_of is not None
        inverted = self._inverted(suspects)
        while len(inverted):
            middles = self.mesh.master[self.mesh.triangles[:, 3:]]
            self._bend_of[np.isin(middles, middles[inverted])] = -1
            suspects = np.setdiff1d(suspects, inverted)
            inverted = self._inverted(suspects)

    def _inverted(self, elements: Array) -> Array:
        found = [np.empty(0, np.int64)]
        for batch in self.batches(elements, mixing=True):
            weights = self.patch(batch).weights.reshape(-1, len(batch))
            found.append(batch[(weights <= 0).any(axis=0)])
        return np.concatenate(found)

    def bends(self, elements: Array, degree: int) -> Array:
        """(2, functions, elements): what the true curves add to the positions of the mesh's nodes."""
        out = np.zeros((2, function_count(degree), len(elements)))
        if self._bend_of is not None and degree > 2:
            found = self._bends[self._bend_of[elements], : degree - 1].transpose(1, 2, 0)
            places = np.array([edge_modes(side, degree) for side in range(3)])
            out[0, places] = found.real
            out[1, places] = found.imag
        return out

    def unknowns(self, elements: Array, degree: int) -> Unknowns:
        rows = np.ascontiguousarray(self.rows.take(elements, axis=0)[:, : function_count(degree)])
        return Unknowns(rows, self.backwards.take(elements), ODD_ON_EDGE)

    def patch(self, elements: Array, rule: int | None = None) -> Patch:
        """The elements must have one degree. `rule` is the degree of the area rule, if not theirs; see `table`."""
        degree = int(self.degrees[elements[0]])
        rule = degree if rule is None else rule
        return Patch(self.mesh, elements, degree, rule, self.unknowns(elements, degree), self.bends(elements, degree))

    def batches(self, elements: Array | None = None, mixing: bool = False) -> list[Array]:
        """The elements, or all, as batches of one degree and one phase, in the order given.

        With `mixing`, phases that have few elements share their batches.
        """
        if elements is None:
            elements = np.arange(len(self.degrees))
        if not len(elements):
            return []
        degrees = self.degrees[elements]
        kinds = degrees + (MAX_DEGREE + 1) * (self.mesh.phase[elements] + 1)
        if mixing:
            points = np.bincount(kinds)[kinds] * point_counts()[degrees]
            kinds = np.where(points < _OWN_BATCH_POINTS, degrees, kinds)
        elements = elements[np.argsort(kinds, kind="stable")]
        counts = np.bincount(kinds)
        found = []
        start = 0
        for kind, count in zip(np.flatnonzero(counts).tolist(), counts[counts > 0].tolist()):
            found += _in_batches(elements[start : start + count], degree=kind % (MAX_DEGREE + 1))
            start += count
        return found

    def element_areas(self) -> Array:
        areas = self.mesh.element_areas()
        if self._bend_of is None:
            return areas
        bent = np.flatnonzero((self._bend_of >= 0).any(axis=1))
        for batch in self.batches(bent, mixing=True):
            areas[batch] = self.patch(batch).weights.reshape(-1, len(batch)).sum(axis=0)
        return areas

    def functions_at(self, elements: Array, reference: Array) -> Iterator[tuple[Array, Array, Array]]:
        """By batch of `elements`: its places among them, its rows, and its functions at the `reference` points.

        These are (elements, points, 2), and the functions (batch, points, functions), with zero for those it lacks.
        """
        for part, degree, shapes in self._shapes_at(elements, reference):
            rows, signs = self._rows_and_signs(elements[part], degree)
            yield part, rows, shapes * signs[:, None]

    def _shapes_at(self, elements: Array, reference: Array) -> Iterator[tuple[Array, int, Array]]:
        degrees = self.degrees[elements]
        for degree in np.unique(degrees).tolist():
            chosen = np.flatnonzero(degrees == degree)
            for part in np.array_split(chosen, 1 + len(chosen) // _BATCH_POINTS):
                yield part, degree, shape_values(degree, reference[part, ..., 0], reference[part, ..., 1])

    def _rows_and_signs(self, elements: Array, degree: int) -> tuple[Array, Array]:
        rows, backwards, _ = self.unknowns(elements, degree)
        return rows, np.where(backwards[:, None] & ODD_ON_EDGE[: rows.shape[1]], -1, 1) * (rows >= 0)

    def sample(self, elements: Array, reference: Array, nodal: Sequence[Array]) -> tuple[Array, list[Array]]:
        """The positions, and the values of nodal arrays, at one `reference` point (ξ, η) in each of `elements`."""
        positions = np.empty((len(elements), 2))
        values = [np.empty((len(elements), *field.shape[1:])) for field in nodal]
        for part, degree, shapes in self._shapes_at(elements, reference):
            positions[part] = self._positions(elements[part], degree, shapes)
            rows, signs = self._rows_and_signs(elements[part], degree)
            shapes *= signs
            for found, field in zip(values, nodal):
                coefficients = field.reshape(len(field), -1)[rows]
                found[part] = (shapes[:, None] @ coefficients).reshape(-1, *field.shape[1:])
        return positions, values

    def _positions(self, elements: Array, degree: int, shapes: Array) -> Array:
        """Of one point in each element, where its functions have the values `shapes`."""
        nodes = self.mesh.points[self.mesh.triangles[elements]]
        offsets = np.einsum("na,nac->nc", shapes[:, :6], nodes - nodes[:, :1])
        bends = np.einsum("na,can->nc", shapes, self.bends(elements, degree))
        return nodes[:, 0] + (offsets + bends)


def count_rows(solid: Solid, degrees: Array) -> int:
    """The size of `Layout.periodic`, without making it."""
    across = solid.across.reshape(-1, 3)
    master = solid.mesh.master
    at_nodes = np.count_nonzero(master == np.arange(len(master)))
    # An edge inside is met twice, so a free one counts double.
    on_edges = ((degrees_of_edges(across, degrees) - 2) * np.where(across < 0, 2, 1)).sum() // 2
    return int(at_nodes + on_edges + _interior_modes(degrees).sum())


def _interior_modes(degrees: Array) -> Array:
    return (degrees - 1) * (degrees - 2) // 2


def _number_modes(
    across: Array, backwards: Array, edge_degrees: Array, degrees: Array, first_row: int
) -> tuple[Array, int]:
    """The rows of each element's functions after the first six, and the number of all rows.

    The modes of each half-edge that owns its edge come in turn, and then those inside each element.
    """
    counts = np.append(np.where(backwards, 0, edge_degrees - 2), _interior_modes(degrees))
    firsts = first_row + np.cumsum(counts) - counts
    first_on_edge = np.where(backwards, firsts[across], firsts[: across.size].reshape(-1, 3))
    first_inside = firsts[across.size :]
    side, degree, step = _modes(int(degrees.max()))
    rows = np.column_stack([first_on_edge, first_inside])[:, side] + step
    present = np.column_stack([edge_degrees, degrees])[:, side] >= degree
    return np.where(present, rows, -1), first_row + int(counts.sum())


def _room_to_bend(mesh: Mesh, elements: Array) -> Array:
    """About the height of each element, and less where it is curved already."""
    z = as_complex(mesh.points)
    at = z[mesh.triangles[elements]]
    twice_areas = np.abs((np.conj(at[:, 1] - at[:, 0]) * (at[:, 2] - at[:, 0])).imag)
    heights = twice_areas / np.abs(at - at[:, :1]).max(axis=1)
    return heights * jacobian_ratios(z, mesh.triangles[elements])


def _in_batches(elements: Array, degree: int) -> list[Array]:
    count = len(elements)
    most = _BATCH_POINTS // int(point_counts()[degree])
    if count <= most:
        return [elements]
    # An even number shares out evenly between threads.
    parts = 2 * math.ceil(count / (2 * most))
    return [elements[k * count // parts : (k + 1) * count // parts] for k in range(parts)]


def degrees_of_edges(across: Array, degrees: Array) -> Array:
    """(elements, 3), like `across`."""
    return np.minimum(degrees[:, None], np.append(degrees, MAX_DEGREE)[across // 3])


@cache
def _modes(highest: int) -> tuple[Array, Array, Array]:
    """For each function after the first six: its edge, or 3 if it is interior; its degree; and its number there."""
    modes = []
    for n in range(3, highest + 1):
        modes += [(side, n, n - 3) for side in range(3)]
        modes += [(3, n, (n - 2) * (n - 3) // 2 + i) for i in range(n - 2)]
    side, degree, step = np.array(modes).T
    return side, degree, step
