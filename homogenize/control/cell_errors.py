"""The errors of the tensors, by element, from those of the correctors.

Each cell problem is the adjoint of another, so a tensor's error is a sum over the elements of products of two errors.
With a, t, b, q and c the norms of the errors of φ, P, ψ, Q and χ in an element, these are the terms, without constants:

    C, kappa                    a a
    beta                        a t
    invariant G                 a ∗ b + L a a
    the paper's G               a ∗ b + |y| a a + seam
    gamma, both forms           as G, with t + τ a for its first a, and τ = beta / C; or a ∗ q, if that is more
    invariant and positive D    b b + (D / C) a a + L² a a
    the paper's D               b b + (D / C) a a + L a ∗ b + |y|² a a + L seam
    inertia                     a ∗ c + (inertia / C) a a

The products with ∗ have either sign, and count by their sum. The terms in the cell's length L stand for adjoints that
are not solved for. The paper's tensors weigh the energy by the position y, and have an integral over the cell's edges:
the seam. The constants were fitted on the tuning cells of benchmarks/robustness.py.
"""

import numpy as np

from homogenize.problems import Elasticity, Solution
from homogenize.tensors import measure
from meshing.mesh import Solid, fractions_of
from meshing.support import Array

from .local_errors import LocalErrors

# By tensor: each element's part of its error.
Errors = dict[str, Array]
# The name of the error of C or kappa in their worst direction.
SOFT = "soft"

# On the sum of the products a ∗ b.
_SIGNED = 0.6
# On the sum of their sizes, for what cancels in the estimate alone.
_UNSIGNED = 0.06
# The same for a ∗ c, whose sum counts in full.
_UNSIGNED_OF_INERTIA = 0.3
# On L a a.
_LEVER = 0.1
# On L² a a.
_SQUARED_LEVER = 0.02
# On (D / C) a a.
_THROUGH_C = 3.5
# On |y| a a.
_WEIGHT = 1.35
# On |y|² a a.
_SQUARED_WEIGHT = 0.45
# On the seam, in an element with a side on the cell's edge.
_SEAM = 0.17
# The same where that edge meets an interface, at which the adjoint is singular.
_SEAM_AT_INTERFACE = 0.75
# The same at a corner of the cell, for D.
_SEAM_AT_CORNER = 3.5
# On the part of the adjoint of the invariant D that a quadratic element lacks.
_CUBIC = 0.1


def errors_of_block(local: LocalErrors, solution: Solution, least_expansion: float = 0.0) -> Errors:
    """Relative to their scales, for all the tensors that this block gives."""
    block = local.block
    a = local.norms[:, : len(block.law.rows)]
    errors = {block.tensor: _product(a, a)}
    if "beta" in local.part.matrices:
        errors["beta"] = _product(a, _thermal(local))
        if "alpha" in solution.matrices:
            errors["alpha"] = _of_alpha(local)
    if isinstance(block, Elasticity) and block.gradients:
        errors |= _HigherOrder(local).errors()
    if isinstance(block, Elasticity) and block.solves_chi:
        errors["inertia"] = _of_inertia(local, block)
    area = solution.solid.mesh.cell_area
    sizes = measure.with_least_expansion(solution.matrices, least_expansion)
    relative = {name: parts / (measure.scale(name, sizes, area) or 1) for name, parts in errors.items()}
    return relative | {SOFT: _in_worst_direction(local)}


def _product(first: Array, second: Array) -> Array:
    """Σ first · second for the worst pair of load cases, shared out among the elements as that of all pairs is."""
    return _shared_out((first.T @ second).max(), first.sum(axis=1) * second.sum(axis=1))


def _shared_out(total: float, weights: Array) -> Array:
    return weights * (total / (weights.sum() or 1))


def _thermal(local: LocalErrors) -> Array:
    """t"""
    return local.norms[:, len(local.block.law.rows), None]


def _in_worst_direction(local: LocalErrors) -> Array:
    """The largest eigenvalue of W δC Wᵀ, where W C Wᵀ = 1."""
    W = local.block.law.whitening(local.part.matrices[local.block.tensor], local.part.solid.direction)
    count = W.shape[1]
    total = np.linalg.eigvalsh(W @ local.products[:, :count, :count].sum(axis=0) @ W.T)[-1]
    return _shared_out(abs(total), (local.norms_of(W) ** 2).sum(axis=1))


def _of_alpha(local: LocalErrors) -> Array:
    """δα = C⁻¹ (δβ − δC α): the error under a unit stress, times that of free expansion, φ α − P."""
    compliance = np.linalg.inv(local.part.matrices["C"])
    free_expansion = np.append(compliance @ local.part.matrices["beta"], -1)
    to_tensor = np.array([[1 if i == j else 0.5] for i, j in local.block.law.rows])
    return _product(local.norms_of(to_tensor * compliance), local.norms_of(free_expansion[None]))


def _of_inertia(local: LocalErrors, block: Elasticity) -> Array:
    """δ⟨ρ φ · φ⟩ = 2 ⟨∇δφ : C : ∇δχ⟩. The second term stands for ⟨ρ δφ · δφ⟩, and for the mass that curves miss."""
    matrices = local.part.matrices
    a = local.norms[:, :3]
    c = local.norms[:, block.cases_of_chi]
    sizes = _product(a, c)
    sums = local.products[:, :3, block.cases_of_chi].sum(axis=0)
    mixed = _shared_out(np.abs(sums + sums.T).max(), sizes) + _UNSIGNED_OF_INERTIA * sizes
    return mixed + matrices["inertia"].max() / matrices["C"].max() * _product(a, a)


class _HigherOrder:
    """The terms of G, gamma and D."""

    def __init__(self, local: LocalErrors) -> None:
        mesh = local.part.solid.mesh
        self.local = local
        self.L = mesh.cell_area**0.5
        self.a = local.norms[:, :3]
        self.b = local.norms[:, -6:]
        self.y = np.abs(mesh.points[mesh.triangles[:, :3]].mean(axis=1) - mesh.center).max(axis=1, keepdims=True)
        # By load case: the largest sum of its products with ψ.
        self.sums = np.abs(local.products[:, :, -6:].sum(axis=0)).max(axis=1)
        # On a line, an error is p³ times smaller than in the element beside it. It meets the whole stress there.
        p = local.part.layout.degrees[:, None]
        stresses = self.L * local.sizes / p**3
        on_edges, at_corners = _seam_weights(local.part.solid)
        self.seam = on_edges * stresses
        # At a vertex it is smaller still.
        self.seam_of_D = (np.minimum(on_edges, _SEAM) + at_corners / p) * stresses

    def errors(self) -> Errors:
        matrices = self.local.part.matrices
        a_with_b = self.sums[:3].max()
        errors = self._of_coupling("G", self.a, a_with_b) | self._of_D(a_with_b)
        if "beta" in matrices:
            tau = np.abs(matrices["beta"]).max() / matrices["C"].max()
            # In one material t and τ a are the same error, which the unsigned terms must not count twice.
            thermal = (_thermal(self.local) + tau * self.a) / 2
            errors |= self._of_gamma(thermal, tau * a_with_b)
        return errors

    def _of_gamma(self, thermal: Array, tau_a_with_b: float) -> Errors:
        """τ b stands for q. That fails where the loads of ψ happen to balance and those of Q do not."""
        errors = self._of_coupling("gamma", thermal, self.sums[3] + tau_a_with_b)
        if "Q" not in self.local.part.auxiliary:
            return errors
        a_with_q = np.abs(self.local.products[:, :3, 4:6].sum(axis=0)).max()
        excess = max(0, a_with_q - tau_a_with_b)
        through_Q = _shared_out(_SIGNED * excess, _product(self.a, self.local.norms[:, 4:6]))
        return {name: parts + through_Q for name, parts in errors.items()}

    def _of_coupling(self, name: str, first: Array, with_b: float) -> Errors:
        sizes = _product(first, self.b)
        mixed = _shared_out(_SIGNED * with_b, sizes) + _UNSIGNED * sizes
        return {
            f"{name}_invariant": mixed + _LEVER * self.L * _product(first, self.a),
            name: mixed + _WEIGHT * _product(first, self.y * self.a) + _product(first, self.seam),
        }

    def _of_D(self, a_with_b: float) -> Errors:
        matrices = self.local.part.matrices
        aa = _product(self.a, self.a)
        common = _product(self.b, self.b) + _THROUGH_C * matrices["D_positive"].max() / matrices["C"].max() * aa
        positive = common + _SQUARED_LEVER * self.L**2 * aa
        mixed = _shared_out(_SIGNED * self.L * a_with_b, _product(self.a, self.b))
        by_position = _SQUARED_WEIGHT * _product(self.a, self.y**2 * self.a)
        return {
            "D_positive": positive,
            "D_invariant": positive + _product(self.a, _lack_of_cubics(self.local)),
            "D": common + mixed + by_position + self.L * _product(self.a, self.seam_of_D),
        }


def _seam_weights(solid: Solid) -> tuple[Array, Array]:
    """(elements, 1) each: for the cell's edges, and for its corners."""
    mesh = solid.mesh
    node = mesh.master[mesh.triangles]
    fractions = fractions_of(mesh)
    # A free surface on the cell's edge has no images, and a mesh with a ragged outline has them off it.
    edge_count = np.count_nonzero(np.abs(fractions - np.rint(fractions)) < 1e-9, axis=1)
    is_on_seam = (edge_count[mesh.triangles] > 0) | (np.bincount(mesh.master)[node] > 1)
    meets_interface = (is_on_seam[:, :3] & (solid.corners.rays[node[:, :3]] > 0)).any(axis=1, keepdims=True)
    has_side = is_on_seam[:, 3:].any(axis=1, keepdims=True)
    has_corner = (edge_count[mesh.triangles[:, :3]] == 2).any(axis=1, keepdims=True)
    return np.where(meets_interface, _SEAM_AT_INTERFACE, _SEAM * has_side), _SEAM_AT_CORNER * has_corner


def _lack_of_cubics(local: LocalErrors) -> Array:
    """The adjoint is cubic where φ is linear, so its strain errs by about an element's area. A stiff phase shows it."""
    is_quadratic = local.part.layout.degrees == 2
    if not is_quadratic.any():
        return np.zeros((len(is_quadratic), 1))
    mesh = local.part.solid.mesh
    areas = mesh.element_areas()
    norms = areas * np.sqrt(local.block.law.firmness[mesh.phase] * areas / mesh.cell_area)
    return (_CUBIC * is_quadratic * norms)[:, None]
