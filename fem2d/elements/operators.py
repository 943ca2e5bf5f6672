"""Differential operators, as tables of terms."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from meshing.support import Array


class Operator(NamedTuple):
    """A row (r, k, i) of `terms` adds to row r the ∂x (k = 0), the ∂y (1) or the value (2) of component i."""

    terms: Array
    rows: int
    components: int

    def coefficients(self, moduli: Array) -> Array:
        """The form (operator v) · moduli · (operator u), by phase, as (phases, d, kinds, d, kinds)."""
        picks = np.zeros((self.rows, self.components, max(2, self.terms[:, 1].max() + 1)))
        picks[self.terms[:, 0], self.terms[:, 2], self.terms[:, 1]] = 1
        flat = picks.reshape(self.rows, -1)
        return (flat.T @ moduli @ flat).reshape(-1, *picks.shape[1:], *picks.shape[1:])


def operator(*rows: Sequence[tuple[int, int]]) -> Operator:
    """From the (kind, component) terms of each row."""
    terms = np.array([(r, kind, component) for r, row in enumerate(rows) for kind, component in row])
    return Operator(terms, len(rows), int(terms[:, 2].max()) + 1)


@cache
def values_of(components: int) -> Operator:
    return operator(*([(2, i)] for i in range(components)))


SCALAR = values_of(1)
VECTOR = values_of(2)
