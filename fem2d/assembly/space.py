"""The periodic unknowns of a mesh, and assembly and solution with them."""

from collections.abc import Callable

import numpy as np

from fem2d.elements import Patch, batches, scatter
from fem2d.runtime import map_threads, thread_count
from fem2d.solver import Cholesky, dissect
from meshing.mesh import Solid, as_complex
from meshing.support import Array

_KEPT_PATCHES = 6
_ELEMENTS_PER_THREAD = 700


class Space:
    """Periodic quadratic fields on a solid. Periodic images share a row of nodal arrays: row `numbering[node]`.

    One node of each load path is held at zero, which makes operators of derivatives regular. All operators share one
    analysis of the sparsity. `firmness`, by phase, puts that node in the stiffest one, where it costs fewest digits.
    """

    def __init__(self, solid: Solid, firmness: Array | None = None) -> None:
        self.solid, self.mesh = solid, solid.mesh
        mesh = solid.mesh
        is_master = mesh.master == np.arange(len(mesh.master))
        merged = (np.cumsum(is_master) - 1)[mesh.master]
        self.size = int(is_master.sum())
        nodes = merged[mesh.triangles]
        anchors = np.zeros(solid.path_count, np.int64)
        ranked = np.arange(len(nodes)) if firmness is None else np.argsort(firmness[mesh.phase], kind="stable")
        anchors[solid.path[ranked]] = ranked
        z = as_complex(mesh.points)
        centers = z[mesh.triangles[:, 0]] + z[mesh.triangles[:, 1]] + z[mesh.triangles[:, 2]]
        neighbours = solid.across.reshape(-1, 3) // 3
        self._tree, number = dissect(nodes, self.size, nodes[anchors, 3], centers, neighbours, mesh.lattice)
        self.numbering = number[merged]
        self.path = np.zeros(self.size, np.int64)
        if len(anchors) > 1:
            self.path[number[nodes]] = solid.path[:, None]
        self._batches = batches(mesh, self._tree.elements)
        self._threads = min(thread_count(), 4, max(1, len(nodes) // _ELEMENTS_PER_THREAD))
        self._kept = [self._patch(k) for k in self._batches] if len(self._batches) <= _KEPT_PATCHES else None

    def _patch(self, elements: Array) -> Patch:
        return Patch(self.mesh, elements, numbering=self.numbering)

    def factorize(self, coefficients: Array) -> Cholesky:
        """The factor of the operator with `coefficients` by phase, as `Patch.matrices` takes them."""
        coefficients = np.ascontiguousarray(coefficients, float)
        phases, d, kinds = coefficients.shape[:3]
        if coefficients.shape != (phases, d, kinds, d, kinds) or phases != len(self.mesh.phase_names) or kinds > 3:
            raise ValueError(f"coefficients of shape {coefficients.shape} do not fit this mesh")
        return Cholesky(
            self._tree, d, lambda elements: Patch(self.mesh, elements).matrices(coefficients, self.mesh.phase[elements])
        )

    def assemble(self, form: Callable[[Patch], dict[str, Array]]) -> dict[str, Array]:
        """Sum what `form` gives for each patch: integrals as they are, and `Patch.loads` into nodal arrays."""

        def add_up(indices: range) -> dict[str, Array]:
            totals: dict[str, Array] = {}
            for k in indices:
                patch = self._kept[k] if self._kept else self._patch(self._batches[k])
                for name, part in form(patch).items():
                    if part.ndim < 4:
                        totals[name] = totals.get(name, 0) + part
                        continue
                    if name not in totals:
                        totals[name] = np.zeros((self.size, *part.shape[1:3]))
                    scatter(part.reshape(6, -1, part.shape[3]), patch.nodes, totals[name].reshape(self.size, -1))
            return totals

        # Fixed shares, summed in a fixed order, keep the result the same from run to run.
        count = len(self._batches)
        threads = min(self._threads, count)
        totals, *others = map_threads(
            add_up, [range(k * count // threads, (k + 1) * count // threads) for k in range(threads)], threads
        )
        for other in others:
            for name, part in other.items():
                totals[name] += part
        return totals
