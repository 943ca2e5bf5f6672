"""The fields that users ask for by name, and their components.

Each is a function of the rows of one solved field. The rows of a tensor run 11, 22, 12, 33, 23, 13, as far as it has
them, in the axes of the cell and without factors on shears.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from homogenize.tensors import float_or_array
from meshing.support import Array, InputError

# The row of each entry of a tensor.
ROW_OF = np.array([[0, 2, 5], [2, 1, 4], [5, 4, 3]])
# The fields that do not jump between elements.
CONTINUOUS = ("displacement", "temperature")
OF_HEAT = ("temperature", "heat_flux")


def von_mises(stress: Array) -> Array:
    s1, s2, s3 = stress[0], stress[1], stress[3]
    shears = stress[2] ** 2 + (stress[4:] ** 2).sum(axis=0)
    return np.sqrt(((s1 - s2) ** 2 + (s2 - s3) ** 2 + (s3 - s1) ** 2) / 2 + 3 * shears)[None]


def _mean_stress(stress: Array) -> Array:
    return ((stress[0] + stress[1] + stress[3]) / 3)[None]


def _principal_stresses(stress: Array) -> Array:
    if stress[4:].any():
        tensors = np.moveaxis(stress[ROW_OF], (0, 1), (-2, -1))
        return np.moveaxis(np.linalg.eigvalsh(tensors), -1, 0)[::-1]
    center = (stress[0] + stress[1]) / 2
    radius = np.hypot((stress[0] - stress[1]) / 2, stress[2])
    upper = center + radius
    lower = center - radius
    return np.array([np.maximum(upper, stress[3]), np.clip(stress[3], lower, upper), np.minimum(lower, stress[3])])


# By name: the function of the stress, and the shape of its values.
_OF_STRESS: dict[str, tuple[Callable[[Array], Array], tuple[int, ...]]] = {
    "out_of_plane_stress": (lambda stress: stress[3:4], ()),
    "von_mises": (von_mises, ()),
    "principal_stress": (_principal_stresses, (3,)),
    "mean_stress": (_mean_stress, ()),
}
STRESS_MEASURES = tuple(_OF_STRESS)


@dataclass(frozen=True, eq=False)
class Quantity:
    """`channels` gives its distinct components from the rows of the field `source`, each along the first axis.

    `entries` has the shape of one value, and holds the channel of each entry. One component alone has the
    `channel` that it was.
    """

    name: str
    source: str
    channels: Callable[[Array], Array]
    entries: Array
    channel: int | None = None

    def arranged(self, channels: Array) -> Array:
        """From (channels, …) to (…, entries…)."""
        return np.moveaxis(channels, 0, -1)[..., self.entries]

    def by_phase(self, names: Collection[str], channels: Array) -> dict[str, Any]:
        """From (channels, phases)."""
        return {name: float_or_array(value) for name, value in zip(names, self.arranged(channels))}

    def largest_change(self, rows: Array) -> Array:
        """(channels, …): no channel changes by more if these rows, or their negatives, are added to any others."""
        sizes = np.abs(self.channels(rows))
        if self.name == "principal_stress":
            # Weyl's inequality.
            sizes[:] = np.abs(_principal_stresses(rows)).max(axis=0)
        return sizes

    def only(self, component: Any) -> "Quantity":
        """One component, by its indices; or for None, all."""
        if component is None:
            return self
        by_label = {"".join(str(i + 1) for i in index): k for index, k in np.ndenumerate(self.entries) if index}
        if not by_label:
            raise InputError(f"{self.name} has no components, got component={component!r}")
        if str(component) not in by_label:
            raise InputError(f"component must be one of {list(by_label)}, got {component!r}")
        chosen = int(by_label[str(component)])
        return replace(self, channels=partial(_one_channel, self.channels, chosen), entries=np.array(0), channel=chosen)


def _one_channel(channels: Callable[[Array], Array], chosen: int, rows: Array) -> Array:
    return channels(rows)[chosen : chosen + 1]


@dataclass(frozen=True)
class Quantities:
    """The `names` that a set of fields has. `axes` holds, for each of the user's axes, the cell's axis that it is."""

    names: tuple[str, ...]
    axes: tuple[int, ...] = (0, 1)

    def named(self, name: Any) -> Quantity:
        if not isinstance(name, str) or name not in self.names:
            raise InputError(f"name must be one of the fields {list(self.names)}, got {name!r}")
        if name in _OF_STRESS:
            channels, shape = _OF_STRESS[name]
            return Quantity(name, "stress", channels, np.arange(np.prod(shape, dtype=int)).reshape(shape))
        entries = self._rows_of(name)
        count = entries.max() + 1
        return Quantity(name, name, lambda rows: rows[:count], entries)

    def _rows_of(self, name: str) -> Array:
        axes = np.array(self.axes)
        if name in ("strain", "stress"):
            return ROW_OF[axes[:, None], axes]
        return np.array(0) if name == "temperature" else axes
