"""Pores that are modelled as a very soft phase. The body force of the ψ problem sags them, and D grows with that."""

from contextlib import suppress
from itertools import compress

import numpy as np

from homogenize.problems import Block, BlockSolution, Fields
from meshing.mesh import Mesh, NoLoadPathError, load_paths_within
from meshing.support import Array, collected_warnings, listed, warn

# A phase this much softer than the stiffest may stand for a pore. Resin beside steel, at 1/50, does not.
_SOFT = 1 / 80
# A phase this much softer than the cell may do so even where the load must pass through it, as between strips.
_VERY_SOFT = 1e-3
# Of the trace of D_positive. Less would warn where the paper's D has moved by a few per cent.
_WARNED_SHARE = 0.1


def warn_of_soft_voids(block: Block, part: BlockSolution) -> None:
    is_suspect = _nearly_empty(block, part) & (block.mass > 0)
    if not is_suspect.any():
        return
    share = _share_of_D(block, part, is_suspect)
    if share > _WARNED_SHARE:
        names = list(compress(part.solid.mesh.phase_names, is_suspect))
        warn(
            f"the phases {listed(names)} are nearly empty but carry weight, and hold {share:.0%} of the energy in D, "
            "which grows as one over their stiffness. If they stand for pores, give None as their material, "
            "or Material.fluid; otherwise give every phase its density"
        )


def _nearly_empty(block: Block, part: BlockSolution) -> Array:
    """By phase. A soft matrix or layer that the cell depends on is no pore."""
    firmness = block.law.firmness
    is_soft = firmness <= _SOFT * firmness.max()
    if is_soft.any() and _stands_without(part.solid.mesh, is_soft):
        return is_soft
    return firmness <= _VERY_SOFT * part.matrices["C"].max()


def _stands_without(mesh: Mesh, phases: Array) -> bool:
    """Whether the other phases carry load in every direction."""
    with collected_warnings(), suppress(NoLoadPathError):
        return load_paths_within(mesh, list(compress(mesh.phase_names, ~phases))).direction is None
    return False


def _share_of_D(block: Block, part: BlockSolution, phases: Array) -> float:
    """The share of ⟨N : C : N⟩ that lies in the `phases`, which are booleans."""
    mesh = part.solid.mesh
    energy = 0.0
    for elements in part.layout.batches(np.flatnonzero(phases[mesh.phase]), mixing=True):
        fields = Fields(part.layout.patch(elements), block.law, part.correctors, mesh.center)
        energy += fields.energies(fields.N).sum()
    return energy / mesh.cell_area / np.trace(part.matrices["D_positive"])
