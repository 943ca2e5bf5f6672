"""A linear law of each phase, with the operator that it acts on."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from fem2d.elements import Operator, operator
from meshing.support import Array

# What each row of a law stands for: a pair of indices for a strain, and one index for a temperature gradient.
Rows = tuple[tuple[int, ...], ...]
PLANE_STRAINS: Rows = ((0, 0), (1, 1), (0, 1))


def _terms(row: tuple[int, ...]) -> list[tuple[int, int]]:
    """The (kind of derivative, component) pairs of a row."""
    pairs = {(row[0], 0)} if len(row) == 1 else {(row[0], row[1]), (row[1], row[0])}
    return sorted(pair for pair in pairs if pair[0] < 2)


def components_of(rows: Rows) -> list[int]:
    """Those components of the field that the rows depend on."""
    return sorted({component for row in rows for _, component in _terms(row)})


@cache
def operator_of(rows: Rows) -> Operator:
    """Strains with engineering shear, or a gradient, of fields that do not vary along z."""
    return operator(*([(kind, components_of(rows).index(i)) for kind, i in _terms(row)] for row in rows))


@dataclass(frozen=True, eq=False)
class Law:
    """`moduli` is (phases, rows, rows), and `beta` (phases, rows)."""

    rows: Rows
    moduli: Array
    beta: Array | None = None

    @property
    def operator(self) -> Operator:
        return operator_of(self.rows)

    @cached_property
    def firmness(self) -> Array:
        """One modulus for each phase, from the rows that the operator acts in."""
        active = np.unique(self.operator.terms[:, 0])
        return self.moduli[:, active, active].mean(axis=1)

    def carried(self, direction: Array | None) -> Array:
        """The projection on to the stresses or fluxes that strips along `direction` can carry; all, for None."""
        if direction is None:
            return np.eye(len(self.rows))
        t = np.append(direction, 0)
        z = np.array([0.0, 0, 1])
        is_conduction = len(self.rows[0]) == 1
        spans = [t, z] if is_conduction else [np.outer(t, t), np.outer(z, z), np.outer(t, z) + np.outer(z, t)]
        vectors = [np.array([span[row] for row in self.rows]) for span in spans]
        return np.sum([np.outer(v, v) / (v @ v) for v in vectors if v.any()], axis=0)

    def whitening(self, matrix: Array, direction: Array | None) -> Array:
        """Rows W with W · matrix · Wᵀ = 1, over the directions that carry load."""
        values, vectors = np.linalg.eigh(matrix)
        rank = round(np.trace(self.carried(direction)))
        return (vectors / np.sqrt(np.maximum(values, 1e-16 * values[-1]))).T[-rank:]
