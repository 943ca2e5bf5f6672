"""Sets of points in the reference triangle."""

from typing import NamedTuple

import numpy as np

from meshing.mesh import NODES, shape_functions
from meshing.support import Array


class Rule(NamedTuple):
    shapes: Array
    weights: Array


def rule_at(points: Array, weights: Array | None = None) -> Rule:
    return Rule(shape_functions(points), np.full(len(points), 0.5 / len(points)) if weights is None else weights)


def _radon() -> Rule:
    points, weights = [(1 / 3, 1 / 3)], [9 / 80]
    for root in (np.sqrt(15), -np.sqrt(15)):
        a = (6 + root) / 21
        points += [(a, a), (1 - 2 * a, a), (a, 1 - 2 * a)]
        weights += [(155 + root) / 2400] * 3
    return rule_at(np.array(points), np.array(weights))


# Radon's rule has degree 5: exact for the second moments of an element with one curved edge.
AREA = _radon()

# Two Gauss points on each edge, in the order of the half-edges.
EDGES = rule_at(
    np.array(
        [(1 - t) * NODES[k] + t * NODES[(k + 1) % 3] for k in range(3) for t in 0.5 + np.array([-1, 1]) / np.sqrt(12)]
    )
)

# The nodes, drawn in a hair's breadth, because the Jacobian can vanish at the tip of a cusp.
AT_NODES = rule_at(NODES + 1e-9 * (1 / 3 - NODES))
