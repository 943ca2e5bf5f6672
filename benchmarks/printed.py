"""The values that Vazic, Abali and Newell print (arXiv:2207.03353), in mm, MPa, K, W/(m K) and kJ/(kg K)."""

import numpy as np
from scipy.linalg import block_diag

# Their D runs 111, 221, 122, 222, 112, 121: these are the places of 111, 112, 221, 222, 121, 122 in it.
_PLACES = [0, 4, 1, 3, 5, 2]


def _symmetric(*upper):
    size = int((2 * len(upper)) ** 0.5)
    matrix = np.zeros((size, size))
    matrix[np.triu_indices(size)] = upper
    return matrix + np.triu(matrix, 1).T


def _case(C, D, beta, kappa, c, a, solid_fraction):
    """The printed values in our conventions, converted as docs/paper.md says."""
    return {
        "C": _symmetric(*C),
        "D": D[np.ix_(_PLACES, _PLACES)],
        "beta": -_symmetric(*beta),
        "kappa": kappa * solid_fraction * np.eye(2),
        "specific_heat": 1e9 * c / solid_fraction,
        "printed_a": a,
    }


PRINTED = {
    "homogeneous": _case(
        (84165.6, 27774.7, 0, 84165.6, 0, 28195.5), np.zeros((6, 6)), (-2.64, 0, -2.64), 247.0, 0.9, 0.00225, 1.0
    ),
    "single_pore": _case(
        (49935.8, 14164.6, 0, 49935.9, 0, 13570.9),
        block_diag(
            _symmetric(-1351.692, -782.368, -327.905, 2006.51, 626.348, -37.827),
            _symmetric(-1351.697, -782.372, -327.905, 2006.502, 626.349, -37.816),
        ),
        (-1.51, 0, -1.51), 205.9, 0.72, 0.0018, 0.8,
    ),
    "four_uniform_pores": _case(
        (50009.6, 14182.9, 0, 50009.8, 0, 13625.3),
        block_diag(
            _symmetric(-338.017, -194.6, -81.655, 500.881, 155.739, -9.859),
            _symmetric(-337.971, -194.617, -81.662, 500.888, 155.733, -9.817),
        ),
        (-1.51, 0, -1.51), 206.0, 0.72, 0.0017, 0.8,
    ),
    "four_scattered_pores": _case(
        (48494.4, 15572.7, 738.1, 48305.7, 124.8, 14880.7),
        _symmetric(
            -862.421, -396.974, -49.151, -175.055, 222.629, 71.895,
            981.41, 204.585, 201.93, -154.281, 49.659,
            -160.335, 137.948, 46.779, -111.412,
            -640.54, -354.525, -1.8,
            919.989, 94.141,
            -273.504,
        ),
        (-1.51, -0.02, -1.51), 206.0, 0.72, 0.0017, 0.8,
    ),
}  # fmt: skip
