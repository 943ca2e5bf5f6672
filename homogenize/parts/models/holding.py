"""From supports to restraints on the unknowns: without repeats or contradictions, and leaving no rigid motion."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from fem2d.assembly import Equilibrium, Restraints
from homogenize.parts.bases import CellSpace
from homogenize.parts.places import Tie
from meshing.support import Array, InputError, place, warn

# Of the largest value that is given: supports that differ by less agree.
_SAME_VALUE = 1e-9
# Of the largest: a tie with a smaller pivot repeats others, as two points do that lie 1e-6 of an element apart.
_LEAST_PIVOT = 1e-12
# Of the part's size: supports with a shorter lever leave it free to turn.
_LEAST_LEVER = 1e-9


class Held(NamedTuple):
    """What one hold fixes: `unknowns`, which may repeat; their `values`; and whether each lies within an edge."""

    unknowns: Array
    values: Array
    is_middle: Array


class Holding:
    """`rows` is sparse (ties, unknowns). `cooled` lists the bodies that need no support, as they have convection.

    Attributes
    ----------
    restraints, fixed_values, tie_values : for a solver.
    """

    def __init__(self, space: CellSpace, holds: list[Held], ties: Sequence[Tie], rows: Any, cooled: Array) -> None:
        self._space = space
        self._d = space.physics.components
        self._ties = ties
        none = Held(np.empty(0, np.int64), np.empty(0), np.empty(0, bool))
        self._held, values, is_middle = map(np.concatenate, zip(none, *holds))
        self._scale = max([np.abs(values).max(initial=0), *(abs(tie.value) for tie in ties)])
        fixed, self.fixed_values = self._merge(values, is_middle)
        self._independent = self._independent_ties(fixed, rows)
        self.tie_values = np.array([ties[row].value for row in self._independent])
        rows = rows[self._independent]
        self.restraints = Restraints(fixed, rows, self._anchors(fixed, rows, cooled))

    def _merge(self, values: Array, is_middle: Array) -> tuple[Array, Array]:
        fixed, first, which = np.unique(self._held, return_index=True, return_inverse=True)
        clashes = np.unique(which[np.abs(values - values[first][which]) > _SAME_VALUE * self._scale])
        if not len(clashes):
            return fixed, values[first]
        node, component = divmod(int(fixed[clashes[0]]), self._d)
        where = place(complex(self._space.positions[node]))
        if self._d == 2:
            raise InputError(f"two supports give u{'xy'[component]} different values at {where}")
        if is_middle[first[clashes]].any():
            raise InputError(f"two places that overlap have different temperatures at {where}")
        warn(
            f"two places with different temperatures meet at {where}, which takes their mean: "
            "the heat that flows between them there grows as the mesh is refined"
        )
        return fixed, np.bincount(which, values) / np.bincount(which)

    def _independent_ties(self, fixed: Array, rows: Any) -> Array:
        """The others must follow from these and from the fixed unknowns."""
        if not len(self._ties):
            return np.empty(0, np.int64)
        wanted = np.array([tie.value for tie in self._ties]) - rows[:, fixed] @ self.fixed_values
        on_free = rows[:, np.setdiff1d(rows.indices, fixed)]
        sizes = np.sqrt((rows * rows).sum(axis=1))
        gram = (on_free @ on_free.T).toarray() / np.outer(sizes, sizes)
        triangle, order = scipy.linalg.qr(gram, mode="r", pivoting=True)
        kept = np.sort(order[: np.count_nonzero(np.abs(triangle.diagonal()) > _LEAST_PIVOT)])
        implied = sizes * (gram[:, kept] @ np.linalg.solve(gram[np.ix_(kept, kept)], (wanted / sizes)[kept]))
        misses = np.abs(implied - wanted)
        misses[kept] = 0
        if misses.max() > 1e3 * _SAME_VALUE * self._scale:
            tie = self._ties[misses.argmax()]
            quantity = f"u{'xy'[tie.component]}" if self._d == 2 else "the temperature"
            raise InputError(f"{tie.selection.name} and other supports give {quantity} different values there")
        return kept

    def _motions_at(self, unknowns: Array) -> Array:
        """(unknowns, motions of each body in turn), in coordinates that are one across the part."""
        space = self._space
        node, component = np.divmod(unknowns, self._d)
        motions = space.physics.motions(self._scaled(space.positions[node]))
        by_unknown = motions.reshape(len(node), self._d, motions.shape[1])[np.arange(len(node)), component]
        found = np.zeros((len(node), space.domain.bodies.count, motions.shape[1]))
        found[np.arange(len(node)), space.body[node]] = by_unknown
        return found.reshape(len(node), found.shape[1] * found.shape[2])

    def _frame(self) -> tuple[complex, float]:
        left, right, bottom, top = self._space.domain.arrangement.extent
        return complex(left + right, bottom + top) / 2, max(right - left, top - bottom)

    def _scaled(self, z: Array) -> Array:
        center, size = self._frame()
        return (z - center) / size

    def _anchors(self, fixed: Array, rows: Any, cooled: Array) -> Array:
        """Among the unknowns of the ties, those that best stop what the fixed ones leave free."""
        at_fixed = self._motions_at(fixed)
        left_free = _null_space(np.vstack([at_fixed, np.eye(at_fixed.shape[1])[cooled]]))
        if not left_free.size:
            return np.empty(0, np.int64)
        candidates = np.setdiff1d(rows.indices, fixed)
        moved = self._motions_at(candidates) @ left_free
        unheld = left_free @ _null_space(rows[:, candidates] @ moved)
        if unheld.size:
            raise self._unheld(unheld)
        order = scipy.linalg.qr(moved.T, mode="r", pivoting=True)[1]
        return np.sort(candidates[order[: moved.shape[1]]])

    def _unheld(self, motions: Array) -> InputError:
        count = self._space.domain.bodies.count
        by_body = motions.reshape(count, -1, motions.shape[1])
        body = int(np.argmax(np.abs(by_body).max(axis=(1, 2)) > 1e-6))
        through = place(complex(self._space.positions[np.argmax(self._space.body == body)]))
        subject = "the part" if count == 1 else f"the strip through {through}"
        if self._d == 1:
            return InputError(
                f"{subject} has no fixed temperature and no convection, so nothing sets the level of its temperature",
                "give temperatures or convection",
            )
        motion = self._describe(scipy.linalg.orth(by_body[body], 1e-6))
        return InputError(f"the supports leave a rigid motion: {subject} can {motion}", "Hold more in displacements")

    def _describe(self, motions: Array) -> str:
        """One of the rigid motions that orthonormal columns span."""
        for axis, name in enumerate("xy"):
            if np.linalg.norm(motions[axis]) > 1 - 1e-9:
                return f"move along {name}"
        along_x, along_y, turn = motions @ motions[2] if np.abs(motions[2]).max() > 1e-9 else motions[:, 0]
        if abs(turn) < 1e-9:
            return f"move along {place((along_x, along_y))}"
        center, size = self._frame()
        pole = center + size * 1j * complex(along_x, along_y) / turn
        return f"turn about {place(complex(np.round(pole, 9 - round(np.log10(size)))))}"

    def tie_forces(self, equilibrium: Equilibrium) -> Array:
        """By tie. One that repeats others exerts nothing."""
        forces = np.zeros(len(self._ties))
        forces[self._independent] = equilibrium.tie_forces
        return forces

    def held_forces(self, equilibrium: Equilibrium, weights: list[Array]) -> list[Array]:
        """By hold: the force on each of its unknowns, shared out by `weights` where they repeat."""
        which = np.searchsorted(self.restraints.fixed, self._held)
        claims = np.maximum(np.concatenate([np.empty(0), *weights]), 1e-300)
        forces = equilibrium.fixed_forces[which] * (claims / np.bincount(which, claims)[which])
        return np.split(forces, np.cumsum([len(own) for own in weights], dtype=int))[:-1]


def _null_space(matrix: Array) -> Array:
    """Orthonormal columns."""
    square = np.linalg.qr(np.vstack([matrix, np.zeros((matrix.shape[1],) * 2)]), mode="r")
    _, sizes, directions = np.linalg.svd(square)
    return directions[sizes <= _LEAST_LEVER * max(1.0, sizes[0])].T
