"""Many materials at once, as density fields and polycrystals bring one to each element or grain."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from meshing.support import Array

from .constants import Constants

_TENSORS = ("stiffness", "expansion", "conductivity", "_stiffness_3d", "_expansion_3d", "_conductivity_3d")


@dataclass(frozen=True, eq=False, kw_only=True)
class Alike(Constants):
    """Materials that have the same kinds of data. Each tensor has a first axis that runs over them."""

    def __post_init__(self) -> None:
        """Each was checked when it was made."""


def in_groups(materials: Sequence[Constants]) -> Iterator[tuple[list[int], Alike]]:
    """The places of materials that are alike, and their tensors."""
    columns = {name: list(map(attrgetter(name), materials)) for name in _TENSORS}
    sizes = [[0 if tensor is None else len(tensor) for tensor in column] for column in columns.values()]
    groups: defaultdict[tuple[object, ...], list[int]] = defaultdict(list)
    for place, kind in enumerate(zip(map(attrgetter("plane", "_is_fluid"), materials), *sizes)):
        groups[kind].append(place)
    for places in groups.values():
        tensors: dict[str, Any] = {name: _stacked(column, places) for name, column in columns.items()}
        yield places, Alike(**tensors, plane=materials[places[0]].plane)


def _stacked(tensors: list[Any], places: list[int]) -> Array | None:
    first = tensors[places[0]]
    if first is None:
        return None
    return np.concatenate([tensors[place] for place in places]).reshape(-1, *first.shape)
