"""A solution, carried on to a refinement of its mesh."""

from dataclasses import dataclass, replace

import numpy as np

from fem2d.elements import Layout
from homogenize.problems import BlockSolution, Solution, elements_within
from meshing.mesh import Refinement, Solid
from meshing.support import Array


@dataclass(frozen=True, eq=False)
class Earlier:
    """A block's solution before the last step, on the same elements as the one after it."""

    layout: Layout
    correctors: dict[str, Array]


def first_places(triangles: Array, count: int) -> Array:
    """For each node, a place in the flattened `triangles`; -1 for a node that they lack."""
    places = np.full(count, -1)
    places[triangles.ravel()] = np.arange(triangles.size)
    return places


def numbers_within(solution: Solution, part: BlockSolution) -> Array:
    """For each element of the whole solid, its number in the block's, or -1."""
    numbers = np.full(len(solution.degrees), -1)
    numbers[elements_within(part.solid, solution.solid)] = np.arange(len(part.layout.degrees))
    return numbers


def on_finer_mesh(
    solution: Solution, part: BlockSolution, refinement: Refinement, whole: Solid, domain: Solid
) -> Earlier:
    """A block's solution at the nodes of its `domain` in the `whole` refined solid, with these on the old geometry."""
    mesh = domain.mesh
    here = elements_within(domain, whole)
    element, node = np.divmod(first_places(mesh.triangles, len(mesh.points)), 6)
    parents = numbers_within(solution, part)[refinement.parent[here]]
    reference = refinement.nodes()[here]
    points, values = part.layout.sample(parents[element], reference[element, node], list(part.correctors.values()))
    return Earlier(Layout.nodal(replace(mesh, points=points)), dict(zip(part.correctors, values)))
