"""A solid that is held by springs alone, with loads and springs at any points of its elements."""

from collections.abc import Sequence

import numpy as np

from fem2d.elements import Layout, function_count
from fem2d.solver import Cholesky, ElementMatrices, Tree
from meshing.support import Array

from .space import Space


class FreeSpace(Space):
    """No node is held. Points are given as elements, each with its reference points (elements, points, 2)."""

    def _in_order_of_elimination(self, periodic: Layout, firmness: Array | None) -> tuple[Layout, Tree]:
        counts = function_count(periodic.degrees)
        tree, number = self.dissected(periodic.rows, counts, periodic.size, np.empty(0, np.int64))
        return periodic.with_rows(number[periodic.rows], periodic.size), tree

    def add_at_points(self, loads: Array, elements: Array, reference: Array, values: Array) -> None:
        """Add loads (elements, points, components) to a nodal array (rows, components)."""
        for chosen, rows, shapes in self.layout.functions_at(elements, reference):
            np.add.at(loads, rows, shapes.transpose(0, 2, 1) @ values[chosen])

    def factorize_with_springs(self, coefficients: Array, springs: Sequence[tuple[Array, Array, Array]]) -> Cholesky:
        """As `factorize`. Each set of `springs` is points, and a stiffness (elements, points, components) at these."""
        d = coefficients.shape[1]
        source = self.matrix_source(coefficients)
        values, starts = source(np.arange(len(self.layout.degrees)))
        for elements, reference, stiffness in springs:
            for chosen, _, shapes in self.layout.functions_at(elements, reference):
                size = shapes.shape[2] ** 2
                for i in range(d):
                    matrices = (shapes * stiffness[chosen, :, i, None]).transpose(0, 2, 1) @ shapes
                    places = starts[elements[chosen], None] + (i * d + i) * size + np.arange(size)
                    np.add.at(values, places, matrices.reshape(-1, size))
        return Cholesky(self.tree, d, lambda wanted: ElementMatrices(values, starts[wanted]))
