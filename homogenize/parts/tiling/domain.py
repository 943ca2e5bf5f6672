"""The cells of a part as one field fills them: the solid for displacements, and the fluids too for temperatures."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property

import numpy as np

from meshing.mesh import edge_nodes, fractions_of, refine_around
from meshing.support import Array, equal_rows

from .arrangement import AROUND, Arrangement
from .joints import Bodies, Joint, find_joints, offsets_of
from .stretches import Stretches
from .unit_cell import UnitCell

# Surfaces are given about so many edges at a time.
_CHUNK_EDGES = 200_000
# Of the cell's length: positions that are nearer are the same.
_SAME_POSITION = 1e-9
# Of a lattice vector: so far beyond a cell, a point may still change its mesh.
_NEARBY = 0.1


class Domain:
    """Cell c is a copy of `units[kind[c]]`. `members[k]` lists the cells of kind k, which may be none."""

    def __init__(
        self, arrangement: Arrangement, units: list[UnitCell], kind: Array, may_be_strips: Callable[[], bool]
    ) -> None:
        self.arrangement = arrangement
        self.reach = np.unique(np.concatenate([AROUND, offsets_of(units)]), axis=0)
        self._assign(units, kind)
        self.bodies = Bodies(arrangement, units, kind, self.joints, may_be_strips)

    def _assign(self, units: list[UnitCell], kind: Array) -> None:
        self.units = units
        self.kind = kind
        self.members = np.split(
            np.argsort(kind, kind="stable"), np.cumsum(np.bincount(kind, minlength=len(units)))[:-1]
        )
        self.joints: list[Joint] = find_joints(self.arrangement, units, kind)
        # By cell, its row among the members; and by kind, (members, seams and one more for edges on none).
        self._row = np.empty(len(kind), np.int64)
        self._joined = []
        for unit, cells in zip(units, self.members):
            self._row[cells] = np.arange(len(cells))
            self._joined.append(np.zeros((len(cells), len(unit.seams.key) + 1), bool))
        for joint in self.joints:
            for cells, seams in ((joint.cells, joint.seams), (joint.others, joint.other_seams)):
                self._joined[kind[cells[0]]][self._row[cells, None], seams] = True
        self._last_refined: tuple[bytes, Domain] | None = None
        vars(self).pop("outline", None)

    def unit_of(self, cell: int | np.integer) -> UnitCell:
        return self.units[self.kind[cell]]

    def by_kind(self, cells: Array) -> Iterator[tuple[UnitCell, Array]]:
        """Each kind among these cells, and its rows in `cells`."""
        for rows in equal_rows(self.kind[cells, None]):
            yield self.unit_of(cells[rows[0]]), rows

    @property
    def element_count(self) -> int:
        return sum(len(cells) * len(unit.mesh.phase) for unit, cells in zip(self.units, self.members))

    def joined(self, cells: Array) -> Array:
        """(cells of one kind, seams and then False for the seam -1): whether another cell is joined there."""
        return self._joined[self.kind[cells[0]]][self._row[cells]]

    def joined_to_same_phase(self, cells: Array) -> dict[int, Array]:
        """By cell, its row of `joined`, less the seams beyond which lies another phase or none of these cells."""
        found = {cell: np.zeros(len(self.unit_of(cell).seams.key) + 1, bool) for cell in cells.tolist()}
        is_among = np.zeros(len(self.kind), bool)
        is_among[cells] = True
        for joint in self.joints:
            own_phases = self.unit_of(joint.cells[0]).seam_phases[joint.seams]
            same = own_phases == self.unit_of(joint.others[0]).seam_phases[joint.other_seams]
            both = is_among[joint.cells] & is_among[joint.others]
            for cell, other in zip(joint.cells[both].tolist(), joint.others[both].tolist()):
                found[cell][joint.seams] = same
                found[other][joint.other_seams] = same
        return found

    def kept(self, cells: Array) -> Array:
        """(cells of one kind, pieces): whether each is no fragment."""
        return self.bodies.of(cells[:, None], np.arange(len(self.unit_of(cells[0]).piece_areas))) >= 0

    @cached_property
    def outline(self) -> tuple[Stretches, Array]:
        """The edges that face a place without a cell, and the step to that place."""
        parts = []
        offsets = [np.empty((0, 2), np.int64)]
        outermost = np.flatnonzero(self.arrangement.skin(1, self.reach))
        for unit, rows in self.by_kind(outermost):
            cells = outermost[rows]
            edges = np.flatnonzero(unit.seams.of_edge >= 0)
            faced = unit.seams.offset[unit.seams.of_edge[edges]]
            row, column = np.nonzero(
                (self.arrangement.at(faced, cells) < 0) & self.kept(cells)[:, unit.piece[edges // 3]]
            )
            parts.append(Stretches.whole(unit, cells[row], self.arrangement.shifts(cells[row]), edges[column]))
            offsets.append(faced[column])
        return Stretches.joined(parts), np.concatenate(offsets)

    def walls(self, cells: Array | None = None) -> Iterator[Stretches]:
        """The free edges that are not on the outline, in these cells or in all, a part at a time."""
        cells = np.arange(len(self.kind)) if cells is None else cells
        waiting: list[Stretches] = []
        for unit, rows in self.by_kind(cells):
            parts = min(len(rows), 1 + len(rows) * len(unit.free_edges) // _CHUNK_EDGES)
            for part in np.array_split(cells[rows], parts):
                waiting.append(self._walls_of(unit, part))
                if sum(map(len, waiting)) > _CHUNK_EDGES / 4:
                    yield Stretches.joined(waiting)
                    waiting = []
        yield Stretches.joined(waiting)

    def _walls_of(self, unit: UnitCell, cells: Array) -> Stretches:
        edges = unit.free_edges
        # An edge on no seam faces its own cell.
        faced, which = np.unique(np.vstack([unit.seams.offset, [0, 0]]), axis=0, return_inverse=True)
        seam = unit.seams.of_edge[edges]
        faces_a_cell = (self.arrangement.at(faced, cells) >= 0)[:, which.ravel()[seam]]
        is_wall = faces_a_cell & ~self.joined(cells)[:, seam] & self.kept(cells)[:, unit.piece[edges // 3]]
        row, column = np.nonzero(is_wall)
        return Stretches.whole(unit, cells[row], self.arrangement.shifts(cells[row]), edges[column])

    def surfaces(self, cells: Array) -> Stretches:
        """The walls of these cells, and the whole outline."""
        return Stretches.joined([self.outline[0], *self.walls(cells)])

    @cached_property
    def wall_length(self) -> float:
        """Of the edges on no seam, roughly."""
        total = 0.0
        for unit, cells in zip(self.units, self.members):
            edges = unit.free_edges[unit.seams.of_edge[unit.free_edges] < 0]
            start, end, _ = unit.z[edge_nodes(unit.mesh, edges)].T
            total += len(cells) * float(np.abs(end - start).sum())
        return total

    @cached_property
    def _spans(self) -> tuple[Array, Array]:
        """How far the mesh of a cell reaches, in lattice vectors. Only a part of one kind can have tiles."""
        fractions = fractions_of(self.units[0].mesh)
        return np.minimum(fractions.min(axis=0), 0), np.maximum(fractions.max(axis=0), 1)

    def cells_near(self, point: complex) -> Array:
        """Those whose meshes may hold a point, or nearly do."""
        fractions = self.arrangement.fractions(np.array(point)).clip(-1e9, 1e9)
        low, high = self._spans
        first = np.ceil(fractions - high - _NEARBY).astype(int)
        last = np.floor(fractions - low + _NEARBY).astype(int)
        places = np.mgrid[first[0] : last[0] + 1, first[1] : last[1] + 1].reshape(2, -1).T
        cells = self.arrangement.number_of(places)
        return cells[cells >= 0]

    def angles_at(self, point: complex) -> dict[str, float]:
        """By phase: the angle that the corners of its elements fill at a point, in all the cells there."""
        angles: dict[str, float] = {}
        for cell in self.cells_near(point):
            unit = self.unit_of(cell)
            corners = unit.z[unit.mesh.triangles[:, :3]] + self.arrangement.shifts(cell)
            element, corner = np.nonzero(self._are_at(corners, point))
            kept = self.bodies.of(cell, unit.piece[element]) >= 0
            for phase, angle in zip(unit.mesh.phase[element[kept]], unit.angles[element[kept], corner[kept]]):
                name = unit.mesh.phase_names[phase]
                angles[name] = angles.get(name, 0.0) + float(angle)
        return angles

    def _are_at(self, positions: Array, point: complex) -> Array:
        return np.abs(positions - point) < _SAME_POSITION * self.arrangement.length + 1e-14 * abs(point)

    def refined_around(self, foci: Array, sizes: Array) -> "Domain":
        """With edges of these `sizes` at the complex `foci`. The cells that change become kinds of their own."""
        if not len(foci):
            return self
        key = foci.tobytes() + sizes.tobytes()
        if self._last_refined is None or self._last_refined[0] != key:
            self._last_refined = key, self._refined(foci, sizes)
        return self._last_refined[1]

    def _refined(self, foci: Array, sizes: Array) -> "Domain":
        by_cell: dict[int, list[int]] = {}
        for index, focus in enumerate(foci):
            for cell in self.cells_near(focus).tolist():
                by_cell.setdefault(cell, []).append(index)
        units = list(self.units)
        kind = self.kind.copy()
        made: dict[tuple[int, bytes], int] = {}
        for cell, own in by_cell.items():
            local = foci[own] - self.arrangement.shifts(cell)
            rounded = np.round(np.append(local, sizes[own]) / self.arrangement.length, 6) + 0.0
            key = int(self.kind[cell]), rounded.tobytes()
            if key not in made:
                unit = self.unit_of(cell)
                made[key] = len(units)
                units.append(unit.refined(refine_around(unit.mesh, local, sizes[own])))
            kind[cell] = made[key]
        # The pieces and the bodies stay as they are.
        refined = copy(self)
        refined._assign(units, kind)
        return refined
