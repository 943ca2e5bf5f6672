"""The basis of a lattice that does not depend on how its cell is skewed."""

import numpy as np

from meshing.support import Array

# A basis this near to the shortest stays, so that one of a hexagonal lattice does whatever its last digits.
_SLACK = 1e-3


def reduced_basis(lattice: Array) -> Array:
    """The two shortest vectors that span the lattice, as rows, after Gauss. If they are so already, they stay."""
    basis = lattice.copy()
    while True:
        short, long = np.argsort(np.linalg.norm(basis, axis=1))
        overlap = basis[long] @ basis[short] / (basis[short] @ basis[short])
        if abs(overlap) <= 0.5 + _SLACK:
            return basis
        basis[long] -= round(overlap) * basis[short]
