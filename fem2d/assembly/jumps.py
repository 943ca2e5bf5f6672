"""Jumps of fluxes across element edges: zero for an exact solution, so they show where the mesh is too coarse."""

from collections.abc import Callable

import numpy as np

from fem2d.elements import EDGES, Patch, batches
from meshing.mesh import NODES, Solid
from meshing.support import Array

# The barycentric coordinate that vanishes on each edge, at the six nodes.
_OPPOSITE = np.array([NODES[:, 1], 1 - NODES.sum(axis=1), NODES[:, 0]])


def squared_jumps(solid: Solid, fluxes: Callable[[Patch], Array], firmness: Array) -> Array:
    """For each element, the energy of the jumps in normal flux on its edges, summed over the fields.

    `fluxes(patch)` is (fields, 2, points) and of order one; `firmness` is the modulus of each phase.
    """
    mesh = solid.mesh
    m = len(mesh.phase)
    normal_flux: Array | None = None
    for elements in batches(mesh):
        patch = Patch(mesh, elements, EDGES)
        gradients = patch.basis[:2].reshape(2, 6, 3, 2, -1)
        normals = -np.einsum("ka,iakqe->ikqe", _OPPOSITE, gradients).reshape(2, -1)
        flux = (fluxes(patch) * (normals / np.hypot(*normals))).sum(axis=1)
        if normal_flux is None:
            normal_flux = np.zeros((m + 1, 3, 2, len(flux)), np.float32)
        normal_flux[elements] = flux.reshape(-1, 3, 2, len(elements)).transpose(3, 1, 2, 0)
    assert normal_flux is not None
    # The extra element, at index -1, stands beyond free surfaces.
    normal_flux = normal_flux.reshape(3 * m + 3, 2, -1)
    jumps = normal_flux[solid.across, ::-1]
    jumps += normal_flux[:-3]
    squares = np.einsum("hqf,hqf->h", jumps, jumps, dtype=float).reshape(m, 3)
    # An unbalanced flux is taken up by the thinner or stiffer of the two elements.
    compliance = np.append(mesh.element_areas() / firmness[mesh.phase], np.inf)
    shares = np.where(solid.across < 0, 2, 0.5).reshape(m, 3)
    return (squares * shares * np.minimum(compliance[:-1, None], compliance[solid.across.reshape(m, 3) // 3])).sum(
        axis=1
    )
