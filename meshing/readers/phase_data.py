"""The elements and their phases, in what meshio returns."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from meshing.arrays import numbered
from meshing.support import Array, warn

from .groups import Contents, phases_from_groups
from .other_formats import load

_SURFACES = ("triangle", "triangle6", "quad", "quad8", "quad9")
# Cell data that is known to hold phases, in order of preference.
_TAG_NAMES = re.compile(
    r"phases?|materials?|mat_?ids?|material_?ids?|medit:ref|cellentityids|cell_tags|.*:(ref|material|index|zone)|regions?|tags?|gmsh:geometrical",
    re.I,
)


def read_with_meshio(path: Path, phase_data: str | None) -> Contents:
    raw = load(path)
    for block in raw.cells:
        if block.dim == 3:
            raise ValueError(f"the mesh is 3D, with {block.type} elements: give a plane mesh")
        if (
            block.dim == 2
            and block.type not in _SURFACES
            and not (block.type == "polygon" and block.data.shape[1] in (3, 4))
        ):
            if block.data.shape[1] < 3:
                raise ValueError("an element lacks nodes, as if the file were truncated")
            raise ValueError(
                f"{block.type} elements are not supported: use linear or quadratic triangles or quadrilaterals"
            )
    chosen = [k for k, block in enumerate(raw.cells) if block.dim == 2 and len(block.data)]
    blocks = [np.asarray(raw.cells[k].data) for k in chosen]
    if not blocks:
        return Contents(raw.points, [], np.empty(0), [])
    data = {name: np.concatenate([np.asarray(values[k]) for k in chosen]) for name, values in raw.cell_data.items()}
    tags = {name: values.ravel() for name, values in data.items() if _are_tags(values)}
    if phase_data is not None:
        if phase_data not in tags:
            raise ValueError(f"phase_data must be one of its whole-number cell data {list(tags)}, got {phase_data!r}")
        return Contents(raw.points, blocks, *_from_tags(raw, phase_data, tags[phase_data]))
    sets = _named_sets(raw, chosen)
    if "gmsh:physical" in tags and (tags["gmsh:physical"].any() or sets):
        return _from_physical_groups(raw, blocks, tags["gmsh:physical"], sets)
    tags.pop("gmsh:physical", None)
    count = sum(map(len, blocks))
    if sets:
        phase, names = phases_from_groups(sets, count)
        return Contents(raw.points, blocks, *numbered(np.array([*names, "matrix"])[phase]))
    known = sorted(
        (name for name in tags if _TAG_NAMES.fullmatch(name)),
        key=lambda name: not name.lower().startswith(("phase", "mat")),
    )
    # An array with a different value for each of many elements numbers them; it does not group them.
    others = [name for name, values in tags.items() if 1 < len(np.unique(values)) < max(count, 9)]
    if not known and len(others) > 1:
        raise ValueError(f"any of the cell data {others} could hold the phases: choose with phase_data=")
    if not known and not others:
        if varying := [name for name, values in data.items() if len(np.unique(values, axis=0)) > 1]:
            warn(f"the cell data {varying} of {path.name} do not look like tags, so the whole mesh is one phase")
        return Contents(raw.points, blocks, np.zeros(count, np.int64), ["matrix"])
    name = (known or others)[0]
    return Contents(raw.points, blocks, *_from_tags(raw, name, tags[name]))


def _are_tags(values: Array) -> bool:
    return values.size == len(values) and values.dtype.kind in "iufb" and bool((values.astype(float) % 1 == 0).all())


def _named_sets(raw: Any, chosen: list[int]) -> dict[str, Array]:
    offsets = np.cumsum([0] + [len(raw.cells[k].data) for k in chosen])
    sets = {
        name: np.concatenate(
            [
                offset + np.asarray([] if blocks[k] is None else blocks[k], np.int64)
                for k, offset in zip(chosen, offsets)
            ]
        )
        for name, blocks in raw.cell_sets.items()
        if not name.startswith("gmsh:")
    }
    return {name: members for name, members in sets.items() if len(members)}


def _tag_names(raw: Any, source: str) -> dict[int, str]:
    """gmsh lists each name with its tag and dimension, MED lists names by tag, and our own VTU files a tag by name."""
    if source == "cell_tags":
        return {int(tag): "+".join(names) for tag, names in getattr(raw, "cell_tags", {}).items() if names}
    fields = {name: np.ravel(value).tolist() for name, value in (raw.field_data or {}).items()}
    if source == "gmsh:physical":
        return {value[0]: name for name, value in fields.items() if value[1:] == [2]}
    return {v[0]: name for name, v in fields.items() if source == "phase" and len(v) == 1 and isinstance(v[0], int)}


def _from_tags(raw: Any, source: str, tags: Array) -> tuple[Array, list[str]]:
    values, index = np.unique(tags.astype(np.int64), return_inverse=True)
    given = _tag_names(raw, source)
    number, names = numbered([given.get(tag, tag if len(values) > 1 else "matrix") for tag in values.tolist()])
    return number[index], names


def _from_physical_groups(raw: Any, blocks: list[Array], tags: Array, sets: dict[str, Array]) -> Contents:
    """An element may be in several groups: gmsh 2.2 then lists it once for each, and 4.1 gives sets."""
    rows = np.concatenate([np.pad(block, ((0, 0), (0, 9 - block.shape[1])), constant_values=-1) for block in blocks])
    _, first, same = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    original = first[same.ravel()]
    phase, names = _from_tags(raw, "gmsh:physical", tags)
    groups = {name: np.flatnonzero(phase == k) for k, name in enumerate(names)} | sets
    phase, names = phases_from_groups({name: np.unique(original[m]) for name, m in groups.items()}, len(rows))
    return Contents(raw.points, blocks, phase[original], names)
