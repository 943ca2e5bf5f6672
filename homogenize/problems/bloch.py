"""The exact response of the unbounded material to waves of body force and of temperature."""

import numpy as np

from fem2d.assembly import Space
from fem2d.elements import operator
from homogenize.tensors import to_tensor
from meshing.support import Array

from .block import Averages, Block

# A complex displacement is four real components: Re ũ1, Re ũ2, Im ũ1, Im ũ2. Each has two derivatives and a value.
_TO_COMPLEX = np.array([[1, 0, 1j, 0], [0, 1, 0, 1j]])
_ALL_TERMS = operator(*([(k, i)] for i in range(4) for k in range(3)))


class BlochProblem:
    """The cell problem for u = ũ exp(ik·x), on one mesh of quadratic elements."""

    def __init__(self, block: Block, space: Space) -> None:
        self._law = block.law
        self._cell = Averages(block, space)
        self._fractions = np.array(list(space.mesh.phase_areas().values())) / space.mesh.cell_area
        self._cell.loads_and_weights(lambda f: np.zeros(1))
        self._w = self._cell.w[:, 0, 0]

    def response(self, k: Array) -> tuple[Array, Array]:
        """The stiffness K with f = K ⟨w ũ⟩, and the force K ⟨w ũ⟩ that stands for the temperature wave exp(ik·x)."""
        moduli, sources = self._coefficients(k)
        means = self._mean_displacements(moduli, sources)
        K = np.linalg.inv(means[:, 1:])
        return K, K @ means[:, 0]

    def _coefficients(self, k: Array) -> tuple[Array, Array]:
        """By phase: the operator; and as loads, what it makes of the four uniform displacements, and the heat wave."""
        law = self._law
        gradient = np.einsum("ia,jk->ijak", _TO_COMPLEX, np.column_stack([np.eye(2), 1j * k]))  # (∇ + ik) ũ
        C = np.array([to_tensor(matrix) for matrix in law.moduli])
        moduli = np.einsum("ijak,pijmn,mnbl->pakbl", gradient.conj(), C, gradient).real
        beta = np.zeros((len(C), 3)) if law.beta is None else law.beta
        heating = np.einsum("ijak,pij->pak", gradient.conj(), np.array([to_tensor(b) for b in beta])).real
        on_uniform = np.moveaxis(moduli[..., 2], 3, 1)
        return moduli, np.concatenate([on_uniform, heating[:, None]], axis=1).reshape(-1, 5, 12)

    def _mean_displacements(self, moduli: Array, sources: Array) -> Array:
        """(2, 3): the complex ⟨w ũ⟩ under the temperature wave, and under unit forces along x and y.

        ũ is a uniform part plus a part that vanishes at one node. Eliminating the second keeps the small stiffness of
        long waves from drowning in round-off.
        """
        forces = np.eye(4)[:, :2]
        # Seven columns: four for the uniform displacements, then the three loads.
        columns = self._cell.mean(lambda f: {"load": f.patch.loads((_ALL_TERMS, f.patch.field(sources)))})["load"]
        columns = np.concatenate([columns, self._w[:, None, None] * forces], axis=2)
        pinned = self._cell.factorize(moduli).solve(columns)
        # The Schur complement on the uniform part, beside its loads.
        totals = np.hstack([np.einsum("p,pfa->af", self._fractions, sources[:, :, 2::3]), forces])
        reduced = totals - np.tensordot(columns[:, :, :4], pinned, ((0, 1), (0, 1)))
        uniform = np.linalg.solve(reduced[:, :4], reduced[:, 4:])
        means = np.tensordot(self._w, pinned, 1)
        return _TO_COMPLEX @ (means[:, 4:] + (np.eye(4) - means[:, :4]) @ uniform)
