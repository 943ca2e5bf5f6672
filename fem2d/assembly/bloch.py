"""An operator on Bloch waves, which repeat with the phase exp(ik·a) from one cell to the next.

The phase acts on the seam alone. So one real factorization of the interior serves all wave vectors, and each of them
is a dense problem on the seam. Fields are flat here: (unknowns, columns), with the components of a row side by side.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from fem2d.solver import NotPositiveDefiniteError, PivotCount, bytes_to_factorize
from meshing.support import Array, lean_kernel

from .opening import OpenSpace

# Real matrices of the seam's size: the operator, its count, their upper triangles, and the complex ones of a wave.
_SEAM_MATRICES = 5


class CondensedLoads(NamedTuple):
    """With the interior's factor L: `interior` is L⁻¹ times the loads there, and `seam` what the seam feels of all."""

    interior: Array
    seam: Array


class _SeamMatrix:
    """The `matrix` that the seam feels, and for each of its rows the periodic `unknown` and the offset from that."""

    def __init__(self, space: OpenSpace, d: int, upper: Array) -> None:
        self.matrix = np.triu(upper)
        self.matrix += np.triu(upper, 1).T
        self.unknown = (d * space.seam.unknown[:, None] + np.arange(d)).ravel()
        self.offsets = np.repeat(space.seam.offsets, d, axis=0)
        self.size = int(self.unknown.max()) + 1

    def closed(self, phases: Array) -> Array:
        """The Hermitian matrix of the periodic unknowns, stored by columns. `phases` are those of the seam's rows."""
        transposed = np.zeros((self.size, self.size), complex)
        _fold(self.matrix, self.unknown, phases, self.unknown, phases, transposed)
        return transposed.T

    def gathered(self, phases: Array, loads: Array) -> Array:
        """Real loads on the seam's rows, as the periodic unknowns feel them. They too are stored by columns."""
        columns = np.arange(loads.shape[1])
        transposed = np.zeros((len(columns), self.size), complex)
        _fold(np.ascontiguousarray(loads.T), columns, np.ones(len(columns), complex), self.unknown, phases, transposed)
        return transposed.T


@lean_kernel
def _fold(matrix: Array, rows: Array, row_phases: Array, columns: Array, column_phases: Array, out: Array) -> None:
    """Add each entry to that of its row's and its column's unknown, times the one's phase over the other's."""
    for i in range(len(rows)):
        target = out[rows[i]]
        for j in range(len(columns)):
            target[np.uintp(columns[j])] += matrix[i, j] * (row_phases[i] * column_phases[j].conjugate())


class BlochOperator:
    """An operator of derivatives, with `coefficients` by phase. `uniform` holds its null space on the seam."""

    def __init__(self, space: OpenSpace, coefficients: Array) -> None:
        self.space = space
        self.d = coefficients.shape[1]
        self._factor = space.factorize(coefficients)
        self.seam = _SeamMatrix(space, self.d, self._factor.remainder)
        self._factor.remainder = np.empty((0, 0))
        on_path = space.seam.path[:, None] == np.arange(space.solid.path_count)
        self.uniform = np.kron(on_path & space.seam.is_node[:, None], np.eye(self.d))

    @staticmethod
    def bytes_needed(space: OpenSpace, d: int) -> int:
        return bytes_to_factorize(space.tree, d) + 8 * _SEAM_MATRICES * (d * len(space.seam.unknown)) ** 2

    def condense(self, loads: Array) -> CondensedLoads:
        half = self._factor.first_half(loads.reshape(self.space.size, self.d, -1)).reshape(len(loads), -1)
        return CondensedLoads(*np.split(half, [len(half) - len(self.uniform)]))

    def extend(self, interior: Array, seam: Array) -> Array:
        """The real fields with these values on the `seam`, under the loads whose `CondensedLoads.interior` is given."""
        half = np.vstack([interior, seam])
        return self._factor.second_half(half.reshape(self.space.size, self.d, -1)).reshape(len(half), -1)


class Closure:
    """The operator K for one wave vector. A wave is a uniform motion of the seam, and a part held at the anchors.

    Eliminating the second part leaves the `stiffness` Σ of the first. It vanishes as k², and keeps its digits however
    long the wave is, as only the departure of the phases from 1 enters it. With (G, W) from `split`, loads do the work

        fᴴ K⁻¹ f = |interior|² + |G|² + Wᴴ Σ⁻¹ W
    """

    def __init__(self, operator: BlochOperator, k: Array) -> None:
        self._seam = operator.seam
        self._uniform = operator.uniform
        angles = self._seam.offsets @ k
        self._phases = np.exp(1j * angles)
        self._departure = np.expm1(1j * angles)[:, None] * self._uniform
        self._free = self._seam.size - self._uniform.shape[1]
        self._factor = self._factorized(operator)
        forces = real_times(self._seam.matrix, self._departure)
        of_parts = self._halved(forces.view(float))
        self._coupling = of_parts[:, ::2] + 1j * of_parts[:, 1::2]
        self.stiffness = self._departure.conj().T @ forces - self._coupling.conj().T @ self._coupling

    def _factorized(self, operator: BlochOperator) -> Array:
        closed = self._seam.closed(self._phases)
        factor, failed = lapack.zpotrf(closed[: self._free, : self._free], lower=True, overwrite_a=True, clean=False)
        if failed:
            on_seam = np.flatnonzero(self._seam.unknown == failed - 1)[0] // operator.d
            raise NotPositiveDefiniteError(int(operator.space.tree.own[1] + on_seam))
        return factor

    def _halved(self, loads: Array) -> Array:
        """Through the first half of a solve, for real loads on the seam."""
        gathered = self._seam.gathered(self._phases, loads)[: self._free]
        return blas.ztrsm(1, self._factor, gathered, lower=True, overwrite_b=True)

    def split(self, loads: Array) -> tuple[Array, Array]:
        """G and W for real loads on the seam: what the anchored part and the uniform motions feel of them."""
        G = self._halved(loads)
        motions = self._uniform + self._departure
        return G, real_times(loads.T, motions.conj()).T - self._coupling.conj().T @ G

    def deviation(self, G: Array, amplitudes: Array) -> Array:
        """The seam's values under the loads of G, less the uniform field of these `amplitudes`."""
        periodic = np.zeros((self._seam.size, G.shape[1]), complex)
        periodic[: self._free] = blas.ztrsm(1, self._factor, G - self._coupling @ amplitudes, lower=True, trans_a=2)
        return self._phases[:, None] * periodic[self._seam.unknown] + self._departure @ amplitudes


def real_times(real: Array, values: Array) -> Array:
    """A real matrix times complex columns, without a complex copy of the matrix."""
    return (real @ np.ascontiguousarray(values, complex).view(float)).view(complex)


class BlochCount:
    """Counts the negative eigenvalues of an indefinite operator: those of the interior, and those of the seam."""

    def __init__(self, space: OpenSpace, coefficients: Array) -> None:
        d = coefficients.shape[1]
        eliminated = PivotCount(space.tree, d, space.matrix_source(coefficients))
        self._in_interior = eliminated.negative_pivots()
        self._seam = _SeamMatrix(space, d, eliminated.remainder)

    def at(self, k: Array) -> int:
        closed = self._seam.closed(np.exp(1j * self._seam.offsets @ k))
        factor, pivots, _ = lapack.zhetrf(closed, lower=True, lwork=32 * len(closed), overwrite_a=True)
        # Bunch and Kaufman's blocks of two rows have one eigenvalue of each sign.
        in_blocks = pivots < 0
        single = factor.diagonal().real[~in_blocks]
        return self._in_interior + int(np.count_nonzero(single < 0) + np.count_nonzero(in_blocks) // 2)
