"""The errors of the tensors, by element, from those of the correctors.

Each cell problem is the adjoint of another, so a tensor's error is a sum over the elements of products of two errors.
With a, t and b the norms of the errors of φ, P and ψ in an element, and L the cell's length:

    C, kappa                    a a
    beta                        a t
    invariant G                 a ∗ b + ℓ a a
    invariant gamma             the same, with t + τ a for its first a, halved where signs are lost; τ = beta / C
    invariant and positive D    b b + (ℓ² + D / C) a a

The products a ∗ b have either sign and largely cancel, so they count by their sum, and a little by their size.
The length ℓ stands for the adjoints that are not solved for. The paper's tensors weigh the energy by the position, so
their ℓ is half the cell; and they have a seam term, from an integral over the cell's edges.

The constants were set on the tuning cells of benchmarks/robustness.py.
"""

import numpy as np

from homogenize.problems import Elasticity, Solution
from homogenize.tensors import measure
from meshing.mesh import Solid
from meshing.support import Array

from .local_errors import LocalErrors

# By tensor: each element's part of its error.
Errors = dict[str, Array]
# The name of the error of C or kappa in their worst direction.
SOFT = "soft"

# On the sum of the signed products a ∗ b.
_SIGNED = 0.3
# On the sum of their sizes.
_UNSIGNED = 0.08
# ℓ / L for the invariant tensors.
_LEVER = 0.3
# The same for the paper's.
_LEVER_OF_CUT = 0.5
# On the seam term, in an element with a side on the cell's edge.
_SEAM = 0.5
# The same where that edge meets an interface, at which the adjoint is singular.
_SEAM_AT_INTERFACE = 2.0
# On the part of the adjoint of the invariant D that a quadratic element lacks.
_CUBIC = 0.1


def errors_of_block(local: LocalErrors, solution: Solution) -> Errors:
    """Relative to their scales, for all the tensors that this block gives."""
    block = local.block
    a = local.norms[:, : len(block.law.rows)]
    errors = {block.tensor: _product(a, a)}
    if "beta" in local.part.matrices:
        errors["beta"] = _product(a, _thermal(local))
        if "alpha" in solution.matrices:
            errors["alpha"] = _of_alpha(local)
    if isinstance(block, Elasticity) and block.gradients:
        errors |= _of_higher_order(local)
    area = solution.solid.mesh.cell_area
    relative = {name: parts / (measure.scale(name, solution.matrices, area) or 1) for name, parts in errors.items()}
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


def _of_higher_order(local: LocalErrors) -> Errors:
    matrices = local.part.matrices
    L = local.part.solid.mesh.cell_area**0.5
    a = local.norms[:, :3]
    b = local.norms[:, -6:]
    on_seam, at_corner = _seam_weights(local.part.solid)
    # On a line, an error is smaller than in the element beside it by p³. It meets the stress there, not its error.
    stresses = L * local.sizes / local.part.layout.degrees[:, None] ** 3

    def couplings(name: str, first: Array, signed: float) -> Errors:
        sizes = _product(first, b)
        mixed = _UNSIGNED * sizes + _shared_out(_SIGNED * signed, sizes)
        per_lever = L * _product(first, a)
        seam = _product(first, on_seam * stresses)
        return {f"{name}_invariant": mixed + _LEVER * per_lever, name: mixed + _LEVER_OF_CUT * per_lever + seam}

    # By load case, with the worst of ψ.
    sums = np.abs(local.products[:, :, -6:].sum(axis=0)).max(axis=1)
    errors = couplings("G", a, sums[:3].max())
    if "beta" in matrices:
        tau = np.abs(matrices["beta"]).max() / matrices["C"].max()
        errors |= couplings("gamma", (_thermal(local) + tau * a) / 2, sums[3] + tau * sums[:3].max())
    aa = _product(a, a)
    common = _product(b, b) + matrices["D_positive"].max() / matrices["C"].max() * aa
    errors["D_positive"] = common + (_LEVER * L) ** 2 * aa
    errors["D_invariant"] = errors["D_positive"] + _product(a, _lack_of_cubics(local))
    # The adjoint of D is singular at the cell's corners too.
    seam = L * _product(a, np.maximum(on_seam, at_corner) * stresses)
    errors["D"] = common + (_LEVER_OF_CUT * L) ** 2 / 2 * aa + seam
    return errors


def _seam_weights(solid: Solid) -> tuple[Array, Array]:
    """(elements, 1) each: for the cell's edges, and for its corners."""
    mesh = solid.mesh
    node = mesh.master[mesh.triangles]
    fractions = (mesh.points - mesh.origin) @ np.linalg.inv(mesh.lattice)
    # A free surface on the cell's edge has no images, and a mesh with a ragged outline has them off it.
    edge_count = np.count_nonzero(np.abs(fractions - np.rint(fractions)) < 1e-9, axis=1)
    is_on_seam = (edge_count[mesh.triangles] > 0) | (np.bincount(mesh.master)[node] > 1)
    meets_interface = (is_on_seam[:, :3] & (solid.corners.rays[node[:, :3]] > 0)).any(axis=1, keepdims=True)
    has_side = is_on_seam[:, 3:].any(axis=1, keepdims=True)
    has_corner = (edge_count[mesh.triangles[:, :3]] == 2).any(axis=1, keepdims=True)
    return np.where(meets_interface, _SEAM_AT_INTERFACE, _SEAM * has_side), _SEAM * has_corner


def _lack_of_cubics(local: LocalErrors) -> Array:
    """The adjoint is cubic where φ is linear, so its strain errs by about an element's area. A stiff phase shows it."""
    is_quadratic = local.part.layout.degrees == 2
    if not is_quadratic.any():
        return np.zeros((len(is_quadratic), 1))
    mesh = local.part.solid.mesh
    areas = mesh.element_areas()
    norms = areas * np.sqrt(local.block.law.firmness[mesh.phase] * areas / mesh.cell_area)
    return (_CUBIC * is_quadratic * norms)[:, None]
