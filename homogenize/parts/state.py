"""A solved part, cell by cell: the displacements of any cell's nodes, and energies, means and peaks over all."""

from typing import Any

import numpy as np

from fem2d.elements import AT_NODES, SCALAR, VECTOR, Patch
from homogenize.materials import plane_law
from homogenize.results import von_mises
from homogenize.tensors import voigt
from meshing.support import Array

from .body_loads import BodyLoads
from .model import Model

# The means that are drawn come from so many points of a cell.
_SAMPLE_POINTS = 200
# With more smooth cells than this, peaks are sought only where a bound allows them.
_FEW_CELLS = 300
FIELDS = ("displacement", "strain", "stress", "out_of_plane_stress", "von_mises")


class State:
    """`rows[cell]` is a cell's row in `smooth_states` or, if it is not `is_smooth`, in `boundaries`."""

    def __init__(self, model: Model, x: Array, body_loads: BodyLoads) -> None:
        self.model = model
        self.body_loads = body_loads
        self.unit = model.arrangement.unit
        self.is_smooth = np.zeros(len(model.arrangement.cells), bool)
        self.rows = np.zeros(len(model.arrangement.cells), np.int64)
        smooth: list[Array] = []
        boundaries: list[Array] = []
        for kind in model.kinds:
            cells = kind.group.elements
            moved = kind.group.gather(x) @ kind.expand.T
            if kind.tied is None:
                self.is_smooth[cells] = True
                self._add_rows(smooth, cells, np.hstack([moved, body_loads.controls(cells)]))
            else:
                self._add_rows(boundaries, cells, moved + model.tied_by_heat(kind, body_loads))
        self.smooth_states = np.concatenate(smooth or [np.empty((0, 0))])
        self.boundaries = np.concatenate(boundaries or [np.empty((0, 0))])
        self._resolved = model.chunks(np.flatnonzero(~self.is_smooth))

    def _add_rows(self, table: list[Array], cells: Array, rows: Array) -> None:
        self.rows[cells] = sum(map(len, table)) + np.arange(len(cells))
        table.append(rows)

    def _of_states(self, states: Array) -> tuple[Array, Array]:
        smooth = self.model.smooth
        splines = self.unit.window.values
        assert smooth is not None
        moved = smooth.basis.reshape(-1, states.shape[1]) @ states.T
        return moved.reshape(-1, 2, len(states)), splines @ states[:, -splines.shape[1] :].T

    def nodal(self, cells: Array) -> tuple[Array, Array]:
        """The displacements (nodes, 2, cells) and the temperatures (nodes, cells)."""
        size = self.unit.layout.size
        smooth = self.is_smooth[cells]
        moved = np.empty((size, 2, len(cells)))
        heated = np.zeros((size, len(cells)))
        if smooth.any():
            moved[:, :, smooth], heated[:, smooth] = self._of_states(self.smooth_states[self.rows[cells[smooth]]])
        if not smooth.all():
            condensed = self.unit.condensed
            found = condensed.extension @ self.boundaries[self.rows[cells[~smooth]]].T
            if self.body_loads.heated or self.body_loads.gravity.any():
                loads, heated[:, ~smooth] = self.model.nodal_loads(cells[~smooth], self.body_loads)
                found += condensed.interior_response(loads)
            moved[:, :, ~smooth] = found.reshape(size, 2, -1)
        return moved, heated

    def energy(self) -> float:
        total = 0.0
        if self.model.smooth is not None:
            # Translations store nothing, and would cost digits.
            states = self.smooth_states.copy()
            moved = len(self.model.smooth.weight)
            states[:, :moved] -= np.tile(states[:, :2], moved // 2)
            total += float(np.einsum("ca,ca->", states @ self.model.smooth.energy, states))
        for nodal in map(self.nodal, self._resolved):
            for patch in self.unit.patches():
                root = self.unit.law.roots[patch.phase] @ self.unit.elastic_strain(patch, *nodal)
                total += float(np.einsum("frp,frp,p->", root, root, patch.weights))
        return total / 2

    def _linear(self, patch: Patch, moved: Array, heated: Array) -> Array:
        """(cases, 9, points): the displacement, the strain, and the stresses 11, 22, 12 and 33."""
        strain = patch.evaluate(self.unit.law.operator, moved)
        material = self.unit.materials[self.unit.mesh.phase_names[patch.phase]]
        stiffness, beta = plane_law(material, self.unit.plane)
        stress = stiffness @ strain
        if self.body_loads.heated:
            stress -= beta[:, None] * patch.evaluate(SCALAR, heated[:, None])
        return np.concatenate([patch.evaluate(VECTOR, moved), strain, stress], axis=1)

    def _extremes(self, name: str, nodal: tuple[Array, Array], kept: Array | None = None) -> Array:
        """(2, cases, phases, components): the lowest and the highest nodal values, and zero. `kept` is by piece."""
        found: Any = None
        for elements in self.unit.layout.batches():
            patch = self.unit.layout.patch(elements, AT_NODES)
            values = field_of(name, self._linear(patch, *nodal))
            if kept is not None and not kept.all():
                values = values * np.tile(kept[:, self.unit.piece[elements]], 6)[:, None]
            if found is None:
                found = np.zeros((2, len(values), len(self.unit.materials), values.shape[1]))
            found[0, :, patch.phase] = np.minimum(found[0, :, patch.phase], values.min(axis=2))
            found[1, :, patch.phase] = np.maximum(found[1, :, patch.phase], values.max(axis=2))
        return found

    def peaks(self, name: str) -> Array:
        """(phases, components): the nodal values of largest magnitude, with their signs."""
        lowest: Any = 0.0
        highest: Any = 0.0

        def search(cells: Array) -> None:
            nonlocal lowest, highest
            low, high = self._extremes(name, self.nodal(cells), self.model.arrangement.body[cells] >= 0)
            lowest = np.minimum(lowest, low.min(axis=0))
            highest = np.maximum(highest, high.max(axis=0))

        smooth = np.flatnonzero(self.is_smooth)
        for cells in self._resolved + self.model.chunks(smooth if len(smooth) <= _FEW_CELLS else smooth[:1]):
            search(cells)
        bounds = self._bounds(name)[self.rows[smooth]] if len(smooth) > _FEW_CELLS else None
        while bounds is not None and len(smooth):
            best = np.maximum(highest, -lowest)
            excess = (bounds / np.maximum(best, 1e-9 * best.max() + 1e-300)).max(axis=(1, 2))
            order = np.argsort(-excess)[: np.count_nonzero(excess > 1 + 1e-7)]
            # Each round takes a share of the cells that are left, so that there are few rounds.
            now, later = np.split(order, [max(50, len(order) // 16)])
            for cells in self.model.chunks(smooth[now]):
                search(cells)
            smooth = smooth[later]
            bounds = bounds[later]
        return np.where(highest >= -lowest, highest, lowest)

    def _bounds(self, name: str) -> Array:
        """No field in a smooth cell exceeds the sum of the peaks of its modes. Principal modes make that tight."""
        assert self.model.smooth is not None
        values, vectors = np.linalg.eigh(self.model.smooth.energy)
        scales = np.ones(len(values)) if name == "displacement" else np.sqrt(np.maximum(values, 1e-16 * values[-1]))
        scaled = self.smooth_states @ vectors * scales
        principal = np.linalg.eigh(scaled.T @ scaled)[1]
        low, high = self._extremes(name, self._of_states((vectors / scales @ principal).T))
        return np.tensordot(np.abs(scaled @ principal), np.maximum(high, -low), 1)

    def cell_means(self, cells: Array) -> dict[str, Array]:
        """Over the solid, as (cells, components), from elements that are picked evenly by area."""
        patches = self._sample_patches()
        pieces = self.unit.piece[np.concatenate([patch.elements for patch in patches])]

        linear = np.empty((len(cells), 9))
        mises = np.empty((len(cells), 1))
        smooth = np.flatnonzero(self.is_smooth[cells])
        if len(smooth):
            linear[smooth], mises[smooth] = self._smooth_means(cells[smooth], patches)
        for part in self.model.chunks(np.flatnonzero(~self.is_smooth[cells])):
            kept = (self.model.arrangement.body[cells[part]][:, None, pieces] >= 0).astype(float)
            values = self._at_centres(patches, self.nodal(cells[part]))
            shares = kept / np.maximum(kept.sum(axis=2, keepdims=True), 1)
            linear[part] = (values * shares).sum(axis=2)
            mises[part] = (field_of("von_mises", values) * shares).sum(axis=2)
        return {name: mises if name == "von_mises" else field_of(name, linear[:, :, None])[:, :, 0] for name in FIELDS}

    def _sample_patches(self) -> list[Patch]:
        layout = self.unit.layout
        areas = self.unit.mesh.element_areas()
        picks = np.searchsorted(np.cumsum(areas), (np.arange(_SAMPLE_POINTS) + 0.5) / _SAMPLE_POINTS * areas.sum())
        return [layout.patch(batch) for batch in layout.batches(picks)]

    def _at_centres(self, patches: list[Patch], nodal: tuple[Array, Array]) -> Array:
        # The first point of the rule is the element's centre.
        return np.concatenate([self._linear(patch, *nodal)[:, :, : len(patch.elements)] for patch in patches], axis=2)

    def _smooth_means(self, cells: Array, patches: list[Patch]) -> tuple[Array, Array]:
        """Of the fields of `_linear`, and of the von Mises stress, from the fields under each control value."""
        modes = self._at_centres(patches, self._of_states(np.eye(self.smooth_states.shape[1])))
        states = self.smooth_states[self.rows[cells]]
        mises = np.empty((len(cells), 1))
        for part in np.array_split(np.arange(len(cells)), 1 + len(cells) // 200):
            mises[part] = field_of("von_mises", np.tensordot(states[part], modes[:, -4:], 1)).mean(axis=2)
        return states @ modes.mean(axis=2), mises


def field_of(name: str, linear: Array) -> Array:
    """(cases, components, points), from `State._linear`."""
    s11, s22, s12, s33 = linear[:, -4:].transpose(1, 0, 2)
    if name == "von_mises":
        return von_mises([s11, s22, s33], [s12])[:, None]
    if name == "strain":
        return linear[:, 2:5] / voigt.ENGINEERING[:, None]
    return linear[:, {"displacement": slice(2), "stress": slice(5, 8), "out_of_plane_stress": slice(8, 9)}[name]]


def shaped(name: str, components: Array) -> Array:
    """From components along the last axis to the shape that `LocalFields` gives a field."""
    if name in ("strain", "stress"):
        return components[..., voigt.PAIR_OF]
    if name == "displacement":
        return components
    return components[..., 0]
