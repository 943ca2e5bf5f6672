"""What the readers of mesh files return, and phases from groups of elements that may overlap."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from meshing.support import Array, warn


class Contents(NamedTuple):
    """`phase` indexes `names`, and runs through the elements of all the blocks."""

    points: Array
    blocks: list[Array]
    phase: Array
    names: list[str]


def phases_from_groups(groups: Mapping[str, Array], count: int) -> tuple[Array, list[str]]:
    """Each element's index into the names, or -1. A group inside a larger one takes its elements from it."""
    names = [name for name, members in groups.items() if len(members)]
    phase = np.full(count, -1)
    for index in sorted(range(len(names)), key=lambda k: -len(groups[names[k]])):
        members = groups[names[index]]
        before = np.unique(phase[members])
        if len(before) > 1 or (before[0] >= 0 and len(groups[names[before[0]]]) == len(members)):
            raise ValueError(
                f"the groups {names[before[-1]]!r} and {names[index]!r} share elements, so their phase is ambiguous: "
                "put each element in one group"
            )
        phase[members] = index
    left = np.bincount(phase + 1, minlength=len(names) + 1)[1:]
    if partial := [name for name, kept in zip(names, left) if 0 < kept < len(groups[name])]:
        warn(
            f"the groups {partial} contain smaller groups, whose elements take the smaller group's name as their phase"
        )
    return phase, names
