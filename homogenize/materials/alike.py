"""Many materials at once, as density fields and polycrystals bring one to each element or grain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from .constants import Constants

_TENSORS = ("stiffness", "expansion", "conductivity", "_stiffness_3d", "_expansion_3d", "_conductivity_3d")
_tensors_of = attrgetter(*_TENSORS)


@dataclass(frozen=True, eq=False, kw_only=True)
class Alike(Constants):
    """Materials that have the same kinds of data. Each tensor has a first axis that runs over them."""

    def __post_init__(self) -> None:
        """Each was checked when it was made."""


def in_groups(materials: Sequence[Constants]) -> Iterator[tuple[list[int], Alike]]:
    """The places of materials that are alike, and their tensors."""
    groups: dict[tuple[object, ...], list[int]] = {}
    for place, material in enumerate(materials):
        sizes = [0 if tensor is None else len(tensor) for tensor in _tensors_of(material)]
        groups.setdefault((material.plane, material._is_fluid, *sizes), []).append(place)
    for places in groups.values():
        columns = zip(_TENSORS, zip(*(_tensors_of(materials[place]) for place in places)))
        tensors = {name: np.array(column) for name, column in columns if column[0] is not None}
        yield places, Alike(**tensors, plane=materials[places[0]].plane)  # type: ignore[arg-type]
