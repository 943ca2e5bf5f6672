"""Which of a file's groups or cell data are the phases. Where that is not plain, the user is told."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from meshing.arrays import numbered
from meshing.support import Array, warn

from .contents import Contents

# Cell data that is known to hold phases, in order of preference.
_TAG_NAMES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(phase|mat|material)s?[ _]?(ids?)?",
        r"medit:ref|cellentityids|cell_tags|.*:(ref|material|index|zone|physical)|regions?|tags?|gmsh:geometrical",
    )
]
_BOOKKEEPING = re.compile(r"vtk(Original|Process|Ghost|Valid).*|(Global|Pedigree)(Element|Node)Id|gmsh:dim_tags")
_PROPERTIES = re.compile(r"thick|orient|angle|theta|modul|young|poisson|stiff|^(E|nu|rho|density)$", re.IGNORECASE)


def find_phases(contents: Contents, phase_data: str | Sequence[str] | None) -> tuple[Array, list[str]]:
    """Each element's index into the names."""
    data = {name: values for name, values in contents.data.items() if not _BOOKKEEPING.fullmatch(name)}
    tags = {name: values.ravel() for name, values in data.items() if _are_tags(values)}
    if isinstance(phase_data, str) and phase_data in tags:
        return _from_tags(tags[phase_data], contents.tag_names.get(phase_data, {}))
    if phase_data is not None:
        chosen: list[Any] = list(phase_data) if isinstance(phase_data, list | tuple) else [phase_data]
        if not chosen or not all(isinstance(name, str) and name in contents.groups for name in chosen):
            raise ValueError(
                f"phase_data must be one of its whole-number cell data {list(tags)}, or a list of some of its groups "
                f"{list(contents.groups)}, got {phase_data!r}"
            )
        return _from_groups({name: contents.groups[name] for name in chosen}, contents.count)
    varying = [name for name, values in tags.items() if _groups_elements(name, values)]
    if contents.groups:
        source = "its groups"
        (phase, names) = _from_groups(contents.groups, contents.count)
    elif best := _choose(tags, varying):
        source = repr(best)
        (phase, names) = _from_tags(tags[best], contents.tag_names.get(best, {}))
    else:
        source = "nothing"
        phase = np.zeros(contents.count, np.int64)
        names = ["matrix"]
    # Surfaces are the pieces that gmsh's groups are made of, and no rival to them.
    rivals = [name for name in varying if not name.startswith("gmsh:") and not _alike(tags[name], phase)]
    if rivals:
        warn(f"the phases come from {source}, but the cell data {rivals} could hold them too: choose with phase_data=")
    unread = {name: values for name, values in data.items() if name not in varying}
    _warn_of_unread(unread, contents.point_data, phase)
    return phase, names


def _rank(name: str) -> int:
    return next((rank for rank, pattern in enumerate(_TAG_NAMES) if pattern.fullmatch(name)), len(_TAG_NAMES))


def _are_tags(values: Array) -> bool:
    return values.size == len(values) and (values.dtype.kind in "iubU" or bool((values.astype(float) % 1 == 0).all()))


def _groups_elements(name: str, values: Array) -> bool:
    # An array with a different value for each of many elements numbers them; it does not group them.
    return 1 < len(np.unique(values)) < (math.inf if _rank(name) < len(_TAG_NAMES) else max(len(values), 9))


def _alike(first: Array, second: Array) -> bool:
    """Whether two arrays part the elements in the same way."""
    a, b = (np.unique(values, return_inverse=True)[1] for values in (first, second))
    return len(np.unique(a * (b.max() + 1) + b)) == a.max() + 1 == b.max() + 1


def _choose(tags: dict[str, Array], varying: list[str]) -> str | None:
    known = sorted((name for name in tags if _rank(name) < len(_TAG_NAMES)), key=_rank)
    if not varying:
        return known[0] if known else None
    best = min(varying, key=_rank)
    if best not in known and not all(_alike(tags[best], tags[name]) for name in varying):
        raise ValueError(f"any of the cell data {varying} could hold the phases: choose with phase_data=")
    if best not in known and known and _rank(known[0]) == 0:
        warn(f"the phases come from {best!r}, as {known[0]!r} is the same everywhere: choose with phase_data=")
    return best


def _warn_of_unread(data: dict[str, Array], point_data: dict[str, Array], phase: Array) -> None:
    one_phase = phase.min() == phase.max()
    first = np.unique(phase, return_index=True, return_inverse=True)
    uneven = [name for name, values in data.items() if (values != values[first[1]][first[2]]).any()]
    if suspects := [name for name in uneven if one_phase or _PROPERTIES.search(name)]:
        warn(f"the cell data {suspects} vary within a phase, and are not read: they do not look like tags")
    at_nodes = [
        name
        for name, values in point_data.items()
        if not _BOOKKEEPING.fullmatch(name)
        and (_rank(name) == 0 or _are_tags(values))
        and _groups_elements(name, values)
    ]
    if one_phase and at_nodes:
        warn(f"the whole mesh is one phase: {at_nodes} are given at nodes, and phases must be cell data")


def _from_tags(tags: Array, given: dict[int, str]) -> tuple[Array, list[str]]:
    if tags.dtype.kind == "U":
        return numbered([name or "unnamed" for name in tags.tolist()])
    values, index = np.unique(tags.astype(np.int64), return_inverse=True)
    number, names = numbered([given.get(tag, tag if len(values) > 1 else "matrix") for tag in values.tolist()])
    return number[index], names


def _from_groups(groups: Mapping[str, Array], count: int) -> tuple[Array, list[str]]:
    """A group inside a larger one takes its elements from it. Elements in no group are one more phase."""
    names = list(groups)
    phase = np.full(count, -1)
    for index in sorted(range(len(names)), key=lambda k: -len(groups[names[k]])):
        members = groups[names[index]]
        before = np.unique(phase[members])
        if len(before) > 1:
            raise ValueError(
                f"the groups {names[before[-1]]!r} and {names[index]!r} share some elements, so their phase is "
                f"ambiguous: list those of {names} that are phases in phase_data="
            )
        if before[0] >= 0 and len(groups[names[before[0]]]) == len(members):
            first = names[before[0]]
            warn(
                f"the groups {first!r} and {names[index]!r} are the same, and named {first!r}: choose with phase_data="
            )
        else:
            phase[members] = index
    left = np.bincount(phase + 1, minlength=len(names) + 1)
    if partial := [name for name, kept in zip(names, left[1:]) if 0 < kept < len(groups[name])]:
        warn(
            f"the groups {partial} contain smaller groups, whose elements take the smaller group's name as their "
            f"phase: "
            "to choose others, list them in phase_data="
        )
    if left[0]:
        rest = next(
            name for name in ("matrix", "ungrouped", f"ungrouped {len(names)}") if name not in map(str.lower, names)
        )
        if rest != "matrix":
            warn(f"{left[0]} elements are in no group, and are the phase {rest!r}")
        phase[phase < 0] = len(names)
        names = [*names, rest]
    return phase, names
