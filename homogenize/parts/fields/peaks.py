"""Which cells of a part may hold the extreme values of a field, by the part's own solution."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from homogenize.parts.tiling import UnitCell
from homogenize.recovery import Question, opposite
from meshing.mesh import as_pairs
from meshing.support import Array

from .family import Family, State

# In a family with more cells than this, only those are looked at that a bound lets pass the others.
_FEW_CELLS = 300
# Each round looks at this share of the cells that are left, so that there are few rounds; and at so many at least.
_SHARE_OF_ROUND = 1 / 16
_LEAST_ROUND = 50
# Of each family, so many cells contend for each extreme. Others have lower values on the same mesh.
_MOST_CONTENDERS = 24
# A quadratic element misses a greatest value by less than this share of its range, and this share of the value.
_SHARE_OF_RANGE = 0.35
_SHARE_OF_VALUE = 0.02
# The rough averages that rank cells miss those over discs by less than this share.
_SHARE_OF_AVERAGE = 0.15


@dataclass(frozen=True, eq=False)
class Contender:
    """Arrays are by side and by element of the cell's mesh, where fragments have −∞.

    Attributes
    ----------
    highs, allowance : the greatest value at the nodes, and how much more the exact field may have.
    hidden : by element, how much more again, from loads that are finer than the mesh.
    columns : by element, the place of its phase among the names.
    """

    cell: int
    unit: UnitCell
    highs: Array
    allowance: Array
    hidden: Array
    columns: Array


class Screening:
    """`highs` is by side and by phase of `names`. Cells that pass them by less than the share `slack` are skipped."""

    def __init__(
        self, state: State, question: Question, slack: float, cell: int | None, hidden: dict[int, Array]
    ) -> None:
        """It looks at one `cell`, or at all. `hidden` has, for some cells, that of their `Contender`."""
        self._hidden = hidden
        self._state = state
        self._question = question
        self._slack = slack
        chosen = [(family, np.arange(len(family.cells))) for family in state.families]
        if cell is not None:
            chosen = [(family, rows) for family, _, rows in state.by_family(np.array([cell]))]
        chosen = [(family, rows) for family, rows in chosen if family.kept.any()]
        present = {f.unit.mesh.phase_names[k] for f, _ in chosen for k in np.unique(f.unit.mesh.phase[f.elements])}
        self.names = [name for name in state.physics.phases.names if name in present]
        self._column_of = {name: column for column, name in enumerate(self.names)}
        self.highs = np.full((2 * (question.quantity.entries.max() + 1), len(self.names)), -np.inf)
        self._seen: list[tuple[Family, Array, Array]] = []
        for family, rows in sorted(chosen, key=lambda pair: len(pair[1])):
            if len(rows) > _FEW_CELLS:
                self._look_within_bounds(family)
            else:
                self._seen.append((family, rows, self._look_at(family, rows)))

    def _columns(self, family: Family) -> Array:
        """By phase of its mesh. One that only its fragments have takes any."""
        return np.array([self._column_of.get(name, 0) for name in family.unit.mesh.phase_names])

    def _rows(self, family: Family, states: Array) -> Array:
        """(rows, cells, elements, 6), of the field that the quantity comes from."""
        return self._state.physics.at_nodes(
            self._question.quantity.source, family.unit.region, family.basis.nodal(states)
        )

    def _highs(self, family: Family, states: Array) -> tuple[Array, Array]:
        """(sides, cells, elements), and the allowance."""
        channels = self._question.quantity.channels(self._rows(family, states))
        radius = self._question.radius
        if radius:
            flat = channels.reshape(-1, channels.shape[2] * 6)
            averaging, square_of_node = _rough_averaging(family.unit, radius)
            channels = (averaging @ flat.T)[square_of_node].T.reshape(channels.shape)
        highs = np.concatenate([channels.max(axis=3), -channels.min(axis=3)])
        ranges = highs + opposite(highs)
        allowance = np.minimum(_SHARE_OF_RANGE * ranges + _SHARE_OF_VALUE * np.abs(highs), 2 * ranges)
        if radius:
            allowance += _SHARE_OF_AVERAGE * np.minimum(np.abs(highs), np.ptp(highs, axis=2, keepdims=True))
        return np.where(family.kept[family.unit.piece], highs, -np.inf), allowance

    def _look_at(self, family: Family, rows: Array) -> Array:
        """Raise the `highs`. Returns (cells, 2, sides, phases of its mesh): their own, without and with allowance."""
        region = family.unit.region
        found = []
        for part in family.chunks(rows):
            highs, allowance = self._highs(family, family.states[part])
            found.append(np.moveaxis(region.greatest(np.array([highs, highs + allowance])), 2, 0))
        table = np.concatenate(found)
        np.maximum.at(self.highs.T, self._columns(family), table[:, 0].max(axis=0).T)
        return table

    def _look_within_bounds(self, family: Family) -> None:
        rows = np.arange(len(family.cells))
        bounds = self._bounds(family)
        seen = [rows[:1]]
        tables = [self._look_at(family, rows[:1])]
        while len(rows):
            levels = self._question.levels(self.highs)[:, self._columns(family)]
            sizes = np.abs(levels).max(axis=0) + 1e-300
            excess = ((bounds - levels) / sizes).max(axis=(1, 2))
            order = np.argsort(-excess)[: max(np.count_nonzero(excess > self._slack), _LEAST_ROUND * (len(seen) == 1))]
            now, later = np.split(order, [max(_LEAST_ROUND, int(_SHARE_OF_ROUND * len(order)))])
            if len(now):
                seen.append(rows[now])
                tables.append(self._look_at(family, rows[now]))
            rows = rows[later]
            bounds = bounds[later]
        self._seen.append((family, np.concatenate(seen), np.concatenate(tables)))

    def _bounds(self, family: Family) -> Array:
        """(cells, sides, phases of its mesh). No field passes that of another state by more than its modes' peaks.

        The other state is zero, or the mean one. Principal modes make that tight.
        """
        amounts, shapes = family.principal
        region = family.unit.region
        quantity = self._question.quantity
        is_kept = family.kept[family.unit.piece]
        of_modes = []
        for part in family.chunks(np.arange(shapes.shape[1])):
            sizes = quantity.largest_change(self._rows(family, shapes.T[part])).max(axis=3)
            of_modes.append(region.greatest(sizes * is_kept))
        peaks = np.tile(np.concatenate(of_modes, axis=1), (2, 1, 1))
        mean = amounts.mean(axis=0)
        of_mean = quantity.channels(self._rows(family, (shapes @ mean)[None]))[:, 0]
        highs = np.where(is_kept, np.concatenate([of_mean.max(axis=2), -of_mean.min(axis=2)]), -np.inf)
        about_mean = region.greatest(highs) + np.tensordot(np.abs(amounts - mean), peaks, (1, 1))
        return np.minimum(np.tensordot(np.abs(amounts), peaks, (1, 1)), about_mean)

    def contenders(self, floors: Array) -> list[Contender]:
        """The cells that may reach the `floors`, which are like `highs`; and those with hidden peaks."""
        found = []
        for family, rows, table in self._seen:
            columns = self._columns(family)
            reaches = table[:, 1] >= floors[:, columns]
            best = np.argsort(-np.where(reaches, table[:, 0], -np.inf), axis=0, kind="stable")[:_MOST_CONTENDERS]
            loaded = np.flatnonzero(np.isin(family.cells, list(self._hidden)))
            chosen = np.union1d(rows[best[np.take_along_axis(reaches, best, axis=0)]], loaded)
            for part in family.chunks(chosen) if len(chosen) else []:
                highs, allowance = self._highs(family, family.states[part])
                by_element = columns[family.unit.mesh.phase]
                for k, cell in enumerate(family.cells[part].tolist()):
                    gains = self._hidden.get(cell, np.zeros(len(by_element)))
                    found.append(Contender(cell, family.unit, highs[:, k], allowance[:, k], gains, by_element))
        return found


@lru_cache(maxsize=4)
def _rough_averaging(unit: UnitCell, radius: float) -> tuple[Any, Array]:
    """From values at the six nodes of all elements to their means about one node in each square of half the radius.

    The second array has the square of each of those nodes.
    """
    from scipy.sparse import csr_array
    from scipy.spatial import KDTree

    mesh = unit.mesh
    points = np.column_stack([as_pairs(unit.z[mesh.triangles].ravel()) / radius, 4 * np.repeat(mesh.phase, 6)])
    _, centers, square_of_node = np.unique(np.floor(2 * points), axis=0, return_index=True, return_inverse=True)
    pairs = KDTree(points[centers]).sparse_distance_matrix(KDTree(points), 1, output_type="ndarray")
    weights = np.repeat(unit.region.areas, 6)[pairs["j"]]
    weights /= np.bincount(pairs["i"], weights)[pairs["i"]]
    return csr_array((weights, (pairs["i"], pairs["j"])), (len(centers), len(points))), square_of_node.ravel()
