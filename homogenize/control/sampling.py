"""Correctors of any degree, on a mesh of six-node triangles that is fine enough to stand for them."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from homogenize.problems import CellProblem, Discretization, PrecisionError, Solution, elements_within
from meshing.mesh import (
    Arcs,
    Mesh,
    Refinement,
    as_complex,
    compact_mesh,
    edge_ovals,
    edge_tangents,
    jacobian_ratios,
    load_paths_within,
    split,
)
from meshing.support import Array, TooLargeError, available_memory, collected_warnings

from .estimate import differences
from .tolerance import Target
from .transfer import first_places, numbers_within, on_finer_mesh

# The energy of the error of sampling, over the tolerance.
_SHARE_OF_RTOL = 0.08
# Edges are no longer than this share of √(cell area), so that plots look smooth.
_LONGEST_EDGE = 0.12
# An edge turns by no more radians than this, times the fourth root of the tolerance.
_TURN = 0.35
_MOST_ELEMENTS, _BYTES_PER_ELEMENT = 500_000, 2500


@dataclass(eq=False)
class Sampler:
    """It does its work when it is first asked, as most solves are made for their tensors alone."""

    problem: CellProblem
    solution: Solution
    target: Target | None

    def mesh(self) -> Mesh:
        return self._sampled[0]

    def correctors(self) -> list[dict[str, Array]]:
        """Those of each block. They are zero where it has no elements."""
        return self._sampled[1]

    @cached_property
    def _sampled(self) -> tuple[Mesh, list[dict[str, Array]]]:
        quadratic = self.solution.degrees.max() == 2
        solution = self.solution if quadratic else self._sharpened()
        refinement = Refinement.none(solution.solid.mesh) if quadratic else self._fine_enough(solution)
        mesh = refinement.mesh
        reference = refinement.nodes()
        if self.problem.bearing is not None:
            mesh = _parted_at_contacts(mesh, self.problem.bearing)
        points = mesh.points.copy()
        correctors = list[dict[str, Array]]()
        for part in solution.parts:
            parents = numbers_within(solution, part)[refinement.parent]
            inside = np.flatnonzero(parents >= 0)
            places = first_places(mesh.triangles[inside], len(points))
            nodes = np.flatnonzero(places >= 0)
            element = inside[places[nodes] // 6]
            node = places[nodes] % 6
            fields = list(part.correctors.values())
            if quadratic:
                values = [field[part.layout.rows[parents[element], node]] for field in fields]
            else:
                points[nodes], values = part.layout.sample(parents[element], reference[element, node], fields)
            correctors.append(
                {name: np.zeros((len(points), *field.shape[1:])) for name, field in part.correctors.items()}
            )
            for everywhere, found in zip(correctors[-1].values(), values):
                everywhere[nodes] = found
        if quadratic:
            return mesh, correctors
        # Periodic images were sampled apart, and must agree to the last bit.
        steps = np.rint((points - points[mesh.master]) @ np.linalg.inv(mesh.lattice))
        source = (
            np.where(steps.any(axis=1), mesh.master, np.arange(len(points)))
            if self.problem.bearing is None
            else slice(None)
        )
        points = points[mesh.master] + steps @ mesh.lattice
        # The nodes move on to the solved geometry, except where a cusp leaves no room for that.
        safe = as_complex(mesh.points)
        z = as_complex(points)
        while len(stuck := mesh.triangles[jacobian_ratios(z, mesh.triangles) <= 0]):
            z[np.isin(mesh.master, mesh.master[stuck])] = safe[np.isin(mesh.master, mesh.master[stuck])]
        return replace(mesh, points=points), [
            {name: values[source] for name, values in own.items()} for own in correctors
        ]

    def _sharpened(self) -> Solution:
        """Values at points converge only as the root of the tensors' error, so they get one degree more if it fits."""
        assert self.target is not None
        degrees = np.minimum(self.solution.degrees + 1, self.target.max_degree)
        if (degrees > self.solution.degrees).any():
            with suppress(TooLargeError, MemoryError, PrecisionError):
                return Discretization(self.problem, self.solution.solid, degrees, self.target.max_dofs).solve()
        return self.solution

    def _fine_enough(self, solution: Solution) -> Refinement:
        assert self.target is not None
        mesh = solution.solid.mesh
        rtol = self.target.rtol
        refinement = Refinement.none(mesh)
        errors = np.zeros(len(mesh.phase))
        for block, part in zip(self.problem.blocks, solution.parts):
            quadratic = on_finer_mesh(solution, part, refinement, solution.solid, part.solid)
            errors[elements_within(part.solid, solution.solid)] += differences(block, None, part, quadratic)[0].sum(
                axis=0
            )
        # Quadratics follow ψ badly in a very stiff phase, where no mesh would do.
        most = min(len(errors) * max(32, 4 * rtol**-0.5), _MOST_ELEMENTS, available_memory() / _BYTES_PER_ELEMENT)
        # With n parts an element has the error e/n², and the sum is least when each part has the same.
        roots = np.cbrt(errors)
        parts = roots * min(math.sqrt(roots.sum() / (_SHARE_OF_RTOL * rtol)), most / 2 / (roots.sum() + 1e-300))
        corners = as_complex(mesh.points)[mesh.triangles[:, :3]]
        parts = np.maximum(
            parts, np.abs(corners - corners[:, [1, 2, 0]]).max(axis=1) ** 2 / (_LONGEST_EDGE**2 * mesh.cell_area)
        )
        areas = np.ones(len(errors))
        while True:
            leaving, arriving = edge_tangents(refinement.mesh)
            # Stress peaks on curves, however little energy there is around a small one.
            bent = np.abs(np.angle(arriving / leaving)) * (edge_ovals(refinement.mesh) >= 0) > _TURN * rtol**0.25
            marked = (areas * parts[refinement.parent] > 1.6) | (bent.any(axis=1) & (len(areas) < most))
            if not marked.any():
                break
            refinement = refinement.then(split(refinement.mesh, marked))
            areas = refinement.areas()
        return refinement


def _parted_at_contacts(mesh: Mesh, bearing: tuple[str, ...]) -> Mesh:
    """Solids that touch at a point in a fluid move apart there, so each needs a node of its own."""
    with collected_warnings():
        solid = load_paths_within(mesh, bearing)
    own = np.zeros(len(mesh.points), np.int64)
    own[mesh.triangles[solid.source]] = solid.mesh.triangles
    keys = own[mesh.triangles]
    keys[solid.source] = solid.mesh.triangles
    pairs, triangles = np.unique(mesh.triangles * (keys.max() + 1) + keys, return_inverse=True)
    old = pairs // (keys.max() + 1)
    arcs = mesh._arcs
    arcs = arcs and Arcs(arcs.ovals, arcs.of_node[old])
    return compact_mesh(
        mesh.points[old],
        triangles.reshape(-1, 6),
        mesh.phase,
        mesh.phase_names,
        mesh.lattice,
        mesh.origin,
        mesh.master[old],
        arcs,
    )
