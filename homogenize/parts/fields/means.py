"""The means of fields over the solid of each cell, by the rule that `LocalFields.mean` uses."""

import numpy as np

from fem2d.elements import Patch
from meshing.support import Array

from .family import Family, State
from .physics import von_mises_of

# Of the first one: principal modes with less of an amount are left out.
_LEAST_AMOUNT = 1e-8
# The von Mises stress is found at so many points at a time, which fit the processor's cache.
_CHUNK_POINTS = 40_000


def cell_means(state: State, cells: Array) -> dict[str, Array]:
    """By field, as (cells, components). A cell that holds only fragments gets zero."""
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
    means = {name: physics.field_of(name, linear[:, :, None])[:, :, 0] for name in physics.fields}
    return means | ({"von_mises": mises[:, None]} if "von_mises" in means else {})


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
        if "von_mises" in physics.fields:
            mises += _integrals_of_von_mises(amounts, linear[:, physics.rows["von_mises"]], patch.weights)
    return amounts @ np.sum(integrals, axis=0) / area, mises / area


def _integrals_of_von_mises(amounts: Array, stresses: Array, weights: Array) -> Array:
    flat = stresses.reshape(len(stresses), -1)
    parts = np.array_split(amounts, min(len(amounts), 1 + len(amounts) * len(weights) // _CHUNK_POINTS))
    return np.concatenate([von_mises_of((part @ flat).reshape(len(part), 4, -1)) @ weights for part in parts])
