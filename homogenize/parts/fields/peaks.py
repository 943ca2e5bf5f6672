"""The largest values of a field over all walls of a part, and where they lie."""

from dataclasses import dataclass

import numpy as np

from fem2d.elements import AT_NODES
from meshing.support import Array

from .family import Family, State

# In a family with more cells than this, peaks are sought only where a bound allows them.
_FEW_CELLS = 300
# Each round searches this share of the cells that are left, so that there are few rounds; and so many at least.
_SHARE_OF_ROUND = 1 / 16
_LEAST_ROUND = 50


@dataclass(frozen=True, eq=False)
class Peaks:
    """By phase of `names` and by component.

    Attributes
    ----------
    values : the nodal value of largest magnitude, with its sign.
    nodes, around : (phases, components, 6) the complex nodes of its element, and the values there.
    position : that of its own node.
    """

    names: list[str]
    values: Array
    position: Array
    nodes: Array
    around: Array


def find_peaks(state: State, name: str, slack: float) -> Peaks:
    """A cell is skipped if it cannot pass a peak by the share `slack` of the largest."""
    search = _Search(state, name)
    large = [family for family in state.families if len(family.cells) > _FEW_CELLS]
    for family in state.families:
        search.through(family, np.arange(1 if family in large else len(family.cells)))
    for family in large:
        rows = np.arange(len(family.cells))
        bounds = _bounds(state, family, name, components=search.peaks.values.shape[1])
        phases = search.phases_of(family)
        while len(rows):
            best = np.abs(search.peaks.values[phases])
            excess = (bounds / (best + slack * best.max(axis=1, keepdims=True) + 1e-300)).max(axis=(1, 2))
            order = np.argsort(-excess)[: np.count_nonzero(excess > 1)]
            now, later = np.split(order, [max(_LEAST_ROUND, int(_SHARE_OF_ROUND * len(order)))])
            search.through(family, rows[now])
            rows = rows[later]
            bounds = bounds[later]
    return search.peaks


def _at_nodes(state: State, family: Family, name: str, states: Array) -> list[tuple[Array, Array]]:
    """Batches of elements of one phase, each with its values as (cases, components, 6 · elements)."""
    unit = family.unit
    nodal = family.basis.nodal(states)
    found = []
    for elements in unit.layout.batches(family.elements):
        linear = state.physics.linear(unit.mesh, unit.layout.patch(elements, AT_NODES), nodal)
        found.append((elements, state.physics.field_of(name, linear)))
    return found


class _Search:
    def __init__(self, state: State, name: str) -> None:
        self._state = state
        self._name = name
        names = [
            family.unit.mesh.phase_names[phase]
            for family in state.families
            for phase in np.unique(family.unit.mesh.phase[family.elements])
        ]
        names = sorted(set(names), key=state.physics.phases.names.index)
        shape = (len(names), state.physics.field_of(name, np.zeros((1, 9, 1))).shape[1])
        unknown = np.full(shape, complex(np.nan))
        self.peaks = Peaks(names, np.zeros(shape), unknown, np.zeros((*shape, 6), complex), np.zeros((*shape, 6)))

    def phases_of(self, family: Family) -> list[int]:
        """The rows of the peaks for the phases of its mesh. One that only its fragments have takes any row."""
        names = self.peaks.names
        return [names.index(name) if name in names else 0 for name in family.unit.mesh.phase_names]

    def through(self, family: Family, rows: Array) -> None:
        if not len(rows) or not family.kept.any():
            return
        phases = self.phases_of(family)
        for part in family.chunks(rows):
            for elements, values in _at_nodes(self._state, family, self._name, family.states[part]):
                by_node = values.reshape(len(part), -1, 6, len(elements))
                for component in range(by_node.shape[1]):
                    place = phases[family.unit.mesh.phase[elements[0]]], component
                    self._note(place, family, family.cells[part], elements, by_node[:, component])

    def _note(self, place: tuple[int, int], family: Family, cells: Array, elements: Array, values: Array) -> None:
        """`values` is (cells, 6, elements)."""
        case, node, element = np.unravel_index(np.abs(values).argmax(), values.shape)
        peaks = self.peaks
        if abs(values[case, node, element]) > abs(peaks.values[place]) or np.isnan(peaks.position[place]):
            nodes = family.unit.z[family.unit.mesh.triangles[elements[element]]]
            peaks.nodes[place] = nodes + self._state.domain.arrangement.shifts(cells[case])
            peaks.around[place] = values[case, :, element]
            peaks.position[place] = peaks.nodes[place][node]
            peaks.values[place] = values[case, node, element]


def _bounds(state: State, family: Family, name: str, components: int) -> Array:
    """(cells, phases, components). No field exceeds the sum of its modes' peaks. Principal modes make that tight."""
    amounts, shapes = family.principal
    mesh = family.unit.mesh
    of_modes = np.zeros((shapes.shape[1], len(mesh.phase_names), components))
    for part in family.chunks(np.arange(shapes.shape[1])):
        for elements, values in _at_nodes(state, family, name, shapes.T[part]):
            place = part, mesh.phase[elements[0]]
            of_modes[place] = np.maximum(of_modes[place], np.abs(values).max(axis=2))
    return np.tensordot(np.abs(amounts), of_modes, 1)
