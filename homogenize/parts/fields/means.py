"""The means of fields over the solid of each cell, by the rule that `LocalFields.mean` uses."""

import numpy as np

from fem2d.elements import Patch
from meshing.support import Array

from .family import Family, State

# Of the first one: principal modes with less of an amount are left out.
_LEAST_AMOUNT = 1e-8
# The von Mises stress is found at so many points at a time, which fit the processor's cache.
_CHUNK_POINTS = 200_000
# From so many cells of a kind on, it is found in single precision, which is twice as fast.
_MANY_CELLS = 2000
# The von Mises stress is the length of these three sums of the stresses 11, 22, 12 and 33.
_DEVIATORS = np.array([[1, -1, 0, 0], [3**-0.5, 3**-0.5, 0, -2 * 3**-0.5], [0, 0, 2, 0]]) * 3**0.5 / 2


def cell_means(state: State, cells: Array) -> dict[str, Array]:
    """By solved field and for the von Mises stress, as (cells, rows). A cell of fragments alone gets zero."""
    physics = state.physics
    linear = np.zeros((len(cells), max(rows.stop for rows in physics.rows.values())))
    mises = np.zeros(len(cells))
    for family, places, rows in state.by_family(cells):
        layout = family.unit.layout
        patches = [layout.patch(elements) for elements in layout.batches(family.elements)]
        if not patches:
            continue
        if len(rows) > family.states.shape[1]:
            amounts, states = _leading_modes(family)
            linear[places], mises[places] = _means(state, family, patches, amounts[rows], states)
            continue
        for part in family.chunks(np.arange(len(rows))):
            found = _means(state, family, patches, np.eye(len(part)), family.states[rows[part]])
            linear[places[part]], mises[places[part]] = found
    means = {name: linear[:, rows] for name, rows in physics.rows.items()}
    return means | ({"von_mises": mises[:, None]} if "stress" in means else {})


def _leading_modes(family: Family) -> tuple[Array, Array]:
    """The amounts in each cell, and the states as rows."""
    amounts, shapes = family.principal
    rigid = family.basis.motions.shape[1]
    sizes = np.abs(amounts).max(axis=0)
    leading = (np.arange(len(sizes)) < rigid) | (sizes >= _LEAST_AMOUNT * sizes[rigid])
    return amounts[:, leading], shapes.T[leading]


def _means(state: State, family: Family, patches: list[Patch], amounts: Array, states: Array) -> tuple[Array, Array]:
    """Of the linear fields, and of the von Mises stress if there is one, in cells with these amounts of the states."""
    physics = state.physics
    nodal = family.basis.nodal(states)
    area = sum(patch.weights.sum() for patch in patches)
    integrals = []
    mises = np.zeros(len(amounts))
    for patch in patches:
        linear = physics.linear(family.unit.mesh, patch, nodal)
        integrals.append(linear @ patch.weights)
        if "stress" in physics.fields:
            mises += _integrals_of_von_mises(amounts, linear[:, physics.rows["stress"]], patch.weights)
    return amounts @ np.sum(integrals, axis=0) / area, mises / area


def _integrals_of_von_mises(amounts: Array, stresses: Array, weights: Array) -> Array:
    """`stresses` is (modes, 4, points)."""
    precision = np.float32 if len(amounts) >= _MANY_CELLS else np.float64
    # In any unit, both factors are brought near to one, and modes that add nothing to the digits are left out.
    modes = (_DEVIATORS @ stresses).reshape(len(stresses), -1)
    sizes = np.abs(modes).max(axis=1)
    largest = np.abs(amounts).max(axis=0) * sizes
    scale = largest.max()
    if not scale:
        return np.zeros(len(amounts))
    used = largest > np.finfo(precision).eps * scale
    modes = (modes[used] / sizes[used, None]).astype(precision)
    scaled = (amounts[:, used] * (sizes[used] / scale)).astype(precision)
    shares = (weights / weights.sum()).astype(precision)
    means = []
    for part in np.array_split(scaled, min(len(amounts), 1 + len(amounts) * len(weights) // _CHUNK_POINTS)):
        deviators = (part @ modes).reshape(len(part), 3, -1)
        means.append(np.sqrt(np.einsum("crp,crp->cp", deviators, deviators)) @ shares)
    return scale * weights.sum() * np.concatenate(means).astype(float)
