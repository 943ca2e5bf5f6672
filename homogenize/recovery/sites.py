"""Singular points, and the one rule by which a peak is said to depend on them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from homogenize.control import find_singularities
from meshing.mesh import Solid, as_complex
from meshing.support import Array

TRACED = "an outline that was traced from pixels"
# What a site can be, as messages name it.
KINDS = (
    "a sharp corner",
    "the tip of a crack",
    "a junction of phases",
    "a clamp",
    "the end of a support",
    "the end of a load, or a step in it",
    "a point support",
    "a point load",
    TRACED,
)
# A kink of one degree has about this strength, and raises a stress by as much with each factor e towards it.
_STRENGTH_OF_DEGREE = 0.0097
# In degrees: a smaller kink changes a peak by less than 1%, and leaves jumps that such a tolerance allows.
_LEAST_KINK = 0.3
# The field is followed towards a site down to this share of the cell. A smaller one flags corners with less stress.
NEAREST = 1e-4
# And by this factor at least, on a mesh that is so fine already.
_LEAST_APPROACH = 16


@dataclass(frozen=True, eq=False)
class Sites:
    """One entry for each corner of an element at which the stress can grow as the distance to the power −`strength`.

    `node` is the corner's node, `kind` its place in KINDS, and `position` the complex point to name.
    """

    element: Array
    node: Array
    strength: Array
    kind: Array
    position: Array

    @classmethod
    def at_nodes(cls, solid: Solid, strength: Array, kind: Array) -> "Sites":
        """From values by master node, where a strength of zero stands for no site."""
        corners = solid.mesh.triangles[:, :3]
        element, corner = np.nonzero(strength[solid.mesh.master[corners]] > 0)
        node = corners[element, corner]
        vertex = solid.mesh.master[node]
        return cls(element, node, strength[vertex], kind[vertex], as_complex(solid.mesh.points)[node])

    def where(self, chosen: Array) -> "Sites":
        return Sites(*(column[chosen] for column in vars(self).values()))

    def overruled_by(self, other: "Sites") -> "Sites":
        """Both, with the kinds of `other` where they meet."""
        own = self.where(~np.isin(self.node, other.node))
        return Sites(*(np.append(first, second) for first, second in zip(vars(own).values(), vars(other).values())))

    def felt_at(self, rtol: float | None) -> "Sites":
        """Without the kinks that are too slight for a tolerance or a fixed mesh, as between a curve's parabolas."""
        degrees = 1 if rtol is None else _LEAST_KINK * min(1, rtol / 1e-2)
        return self.where(self.strength > _STRENGTH_OF_DEGREE * degrees)

    def growth(self, sizes: Array, values: Array, jumps: Array) -> Array:
        """(…, entries): what a field would gain over its greatest `values` in these elements, on a far finer mesh.

        `sizes` are those of the elements, over that of the cell. The singular part of the field is no more than all of
        it. It is no more than the `jumps` at the element's edges show either, as polynomials cannot follow it.
        """
        factors = approach_factors(sizes) ** self.strength - 1
        return factors * np.minimum(jumps / self.strength, np.maximum(values, 0))


def approach_factors(sizes: Array) -> Array:
    """By how much a far finer mesh comes nearer to a site than elements of these `sizes`, over that of the cell."""
    return np.maximum(sizes / NEAREST, _LEAST_APPROACH)


def singular_points(solid: Solid, kinds: Array) -> tuple[Sites, Array]:
    """Corners, tips and junctions; and by corner of each element, the exponent λ of the displacement.

    That is finite at weaker points too, such as the ends of a fillet. `kinds` is by element: no interface lies between
    elements of one kind.
    """
    mesh = solid.mesh
    merged = solid
    if not np.array_equal(kinds, mesh.phase):
        names = tuple(map(str, range(kinds.max() + 1)))
        merged = replace(solid, mesh=replace(mesh, phase=kinds, phase_names=names))
    corners = merged.corners
    # How singular a junction is shows in the field itself, so no contrast is needed.
    found = find_singularities(merged, lambda: np.ones(len(mesh.points)))
    strength = np.zeros(len(mesh.points))
    strength[mesh.master[mesh.triangles[:, :3]]] = 1 - np.minimum(found.likely, 1)
    kind = np.zeros(len(mesh.points), np.int64)
    kind[corners.on_surface & (corners.angle > math.tau - 1e-6)] = KINDS.index("the tip of a crack")
    kind[corners.rays > 2] = KINDS.index("a junction of phases")
    return Sites.at_nodes(solid, strength, kind), found.least
