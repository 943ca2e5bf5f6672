"""The pressure in a nearly incompressible phase.

It oscillates within each element, by an amount that grows with the bulk modulus. Its projection on to the pressures of
a stable mixed element does not: continuous linear functions for quadratics, after Taylor and Hood, and otherwise
polynomials of two degrees less.
"""

import numpy as np

from fem2d.elements import area_rule, function_count, nodal_polynomials, projection_to
from meshing.mesh import NODES
from meshing.support import Array

from .region import Region

# The mass matrix over its lumped form has eigenvalues from ¼ to 1, so each step with this factor leaves 0.6 at most.
_RELAXATION = 1.6
# So many steps leave 1e-11 of the first error.
_STEPS = 50
_NORMAL_ROWS = [0, 1, 3]


def with_lower_pressure(region: Region, stress: Array, shares: Array) -> Array:
    """The `stress` (rows, …, elements, monomials), less these `shares` of the two highest degrees of its pressure."""
    degrees = region.layout.degrees
    smooth = stress.copy()
    for degree in np.unique(degrees[shares > 0]).tolist():
        chosen = np.flatnonzero((degrees == degree) & (shares > 0))
        own = slice(function_count(degree))
        raw = (stress[0] + stress[1])[..., chosen, own] / 2
        change = (raw @ projection_to(degree, degree - 2) - raw) * shares[chosen, None]
        for row in _NORMAL_ROWS:
            smooth[row][..., chosen, own] += change
    return smooth


def with_linear_pressure(region: Region, stress: Array, chosen: Array, kinds: Array, is_periodic: bool) -> Array:
    """The `stress` of quadratic elements, with the pressure of the `chosen` ones projected.

    It may still jump between elements of different `kinds`.
    """
    from scipy.sparse import csr_array  # Its import would slow every start-up.

    mesh = region.mesh
    corners = mesh.triangles[chosen, :3]
    vertices = mesh.master[corners] if is_periodic else corners
    keys, rows = np.unique(vertices * (kinds.max() + 1) + kinds[chosen, None], return_inverse=True)
    rows = rows.reshape(-1, 3)
    parts = list(region.quadrature())
    table = parts[0][1]
    weights = np.concatenate([part[2] for part in parts])[chosen]
    hats = _linear_functions(area_rule(2).points)
    entries = np.einsum("eq,aq,bq->eab", weights, hats, hats)
    mass = csr_array((entries.ravel(), (np.repeat(rows, 3), np.tile(rows, 3).ravel())), (len(keys), len(keys)))
    gather = csr_array((np.ones(rows.size), (rows.ravel(), np.arange(rows.size))))

    raw = (stress[0] + stress[1])[..., chosen, :] / 2
    moments = ((raw @ table) * weights) @ hats.T
    pressure = _solve_mass(mass, gather @ moments.reshape(-1, rows.size).T)
    at_corners = pressure.T[:, rows].reshape(*raw.shape[:-1], 3)
    change = nodal_polynomials(at_corners @ _linear_functions(NODES)) - raw
    smooth = stress.copy()
    for row in _NORMAL_ROWS:
        smooth[row][..., chosen, :] += change
    return smooth


def _linear_functions(reference: Array) -> Array:
    """(3, points)"""
    return np.vstack([1 - reference.sum(axis=1), reference.T])


def _solve_mass(mass: Array, loads: Array) -> Array:
    """By Richardson's iteration, each step of which keeps the integral."""
    lumped = mass.sum(axis=1)[:, None]
    values = loads / lumped
    for _ in range(_STEPS):
        values += _RELAXATION * (loads - mass @ values) / lumped
    return values
