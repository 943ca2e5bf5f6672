"""The exact response of the unbounded material to waves of body force and of temperature."""

import numpy as np

from fem2d.assembly import BlochOperator, Closure, OpenSpace, real_times
from fem2d.elements import VECTOR, Patch
from meshing.mesh import Solid
from meshing.support import Array, check_memory

from .block import Block, BlockSolution, pivots_explained


class BlochProblem:
    """The elastic `block` under loads that vary as exp(ik·x), on the mesh and the degrees of its `solution`."""

    def __init__(self, block: Block, solution: BlockSolution) -> None:
        self._law = block.law
        self._w = solution.w
        self._space = _open_space(solution.solid, solution.layout.degrees, block.law.firmness)
        with pivots_explained(self._space):
            self._operator = BlochOperator(self._space, self._law.operator.coefficients(self._law.moduli))

    def response(self, k: Array) -> tuple[Array, Array]:
        """The stiffness K with f = K ⟨w ũ⟩, and the force K ⟨w ũ⟩ that stands for the temperature wave exp(ik·x)."""
        # A unit force's work on a response is its ⟨w ũ⟩.
        means = self._works(k)[:2] / self._space.mesh.cell_area
        K = np.linalg.inv(means[:, :2])
        return K, K @ means[:, 2]

    def _works(self, k: Array) -> Array:
        """(3, 3): fᴴ K⁻¹ f, for unit forces along x and y and for the temperature wave."""
        loads = self._space.assemble(lambda patch: {"loads": self._loads(patch, k)})["loads"]
        condensed = self._operator.condense(loads.reshape(-1, 6))
        to_complex = np.kron(np.eye(3), [[1], [1j]])
        interior = real_times(condensed.interior, to_complex)
        with pivots_explained(self._space):
            closure = Closure(self._operator, k)
        G, W = (part @ to_complex for part in closure.split(condensed.seam))
        return interior.conj().T @ interior + G.conj().T @ G + W.conj().T @ np.linalg.solve(closure.stiffness, W)

    def _loads(self, patch: Patch, k: Array) -> Array:
        """Of ⟨v · w e_j exp(ik·x)⟩ and of ⟨∇v : β exp(ik·x)⟩, each as its real and its imaginary part."""
        in_cell = k @ (patch.positions - self._space.mesh.center[:, None])
        angles = (in_cell.reshape(-1, len(patch.elements)) + self._space.shifts[patch.elements] @ k).ravel()
        wave = np.array([np.cos(angles), np.sin(angles)])[:, None]
        forces = patch.field(self._w[:, None, None] * np.eye(2))[:, None] * wave
        beta = np.zeros((len(self._w), 3)) if self._law.beta is None else self._law.beta
        heating = patch.field(beta[:, None]) * wave
        parts = [patch.loads((VECTOR, forces.reshape(4, 2, -1))), patch.loads((self._law.operator, heating))]
        return np.concatenate(parts, axis=1)


def _open_space(solid: Solid, degrees: Array, firmness: Array) -> OpenSpace:
    space = OpenSpace(solid, degrees, firmness)
    check_memory(BlochOperator.bytes_needed(space, 2), f"the exact response with {2 * space.size:,} unknowns")
    return space
