"""Reading through meshio, and finding the phases in what it returns."""

import io
import re
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from ._arrays import numbered
from ._checks import Array, warn
from ._groups import Contents, phases_from_groups
from ._text import decode

_SURFACES = ("triangle", "triangle6", "quad", "quad8", "quad9")
# Cell data that is known to hold phases, in order of preference.
_TAG_NAMES = re.compile(
    r"phases?|materials?|mat_?ids?|material_?ids?|medit:ref|cellentityids|cell_tags|.*:(ref|material|index|zone)|regions?|tags?|gmsh:geometrical",
    re.I,
)
_TEXT_FORMATS = (
    "gmsh",
    "ansys",
    "medit",
    "vtk",
    "obj",
    "off",
    "nastran",
    "avsucd",
    "su2",
    "mdpa",
    "tecplot",
    "permas",
    "netgen",
)


class MissingExtraError(ImportError, ValueError):
    pass


def import_meshio() -> Any:
    try:
        import meshio
    except ImportError:
        raise MissingExtraError('reading mesh files needs meshio: pip install meshio, or the extra ".[io]"') from None
    return meshio


def read_with_meshio(path: Path, phase_data: str | None) -> Contents:
    raw = _load(path)
    for block in raw.cells:
        if block.dim == 3:
            raise ValueError(f"the mesh is 3D, with {block.type} elements: give a plane mesh")
        if block.dim == 2 and block.type not in _SURFACES and not (block.type == "polygon" and block.data.shape[1] < 5):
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


def _load(path: Path) -> Any:
    """Calls the format's own reader, because `meshio.read` prints and exits the process when it fails."""
    meshio = import_meshio()
    suffixes = [suffix.lower() for suffix in path.suffixes]
    formats = meshio.extension_to_filetypes.get("".join(suffixes[-2:])) or meshio.extension_to_filetypes.get(
        "".join(suffixes[-1:])
    )
    if not formats:
        raise ValueError(f"its ending is none of the known formats: {' '.join(sorted(meshio.extension_to_filetypes))}")
    data = path.read_bytes()
    kind = formats[0]
    if "gmsh" in formats:
        kind = "ansys" if data.lstrip().startswith(b"(") else "gmsh"
    if kind in _TEXT_FORMATS:
        data = _tidied(data)
    _check_complete(kind, data)
    with tempfile.TemporaryDirectory() as folder:
        if kind in _TEXT_FORMATS:
            path = Path(folder, path.name.lower())
            path.write_bytes(data)
        del data
        try:
            with warnings.catch_warnings(), redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                warnings.simplefilter("ignore")
                return getattr(meshio, kind.partition("-")[0]).read(str(path))
        except ImportError as error:
            raise ValueError(f"meshio needs another package for this format: pip install {error.name}") from error
        except (Exception, SystemExit) as error:
            raise ValueError(
                f"it is truncated, damaged or not in {kind} format ({type(error).__name__}: {error})"
            ) from error


def _tidied(data: bytes) -> bytes:
    """Text as meshio expects it, whatever editor saved it. Binary data stays as it is."""
    text = decode(data)
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        return data
    free_form = text.lstrip().startswith(("$MeshFormat", "MeshVersion"))
    lines = [line.strip() if free_form else line.rstrip() for line in text.split("\n")]
    # The second line of a VTK file is its title, which may be blank.
    title = 1 if text.startswith("# vtk") else -1
    return "".join(line + "\n" for number, line in enumerate(lines) if line or number == title).encode()


def _check_complete(kind: str, data: bytes) -> None:
    if not data.strip():
        raise ValueError("it is empty")
    if kind == "gmsh" and b"$MeshFormat" in data[:1000]:
        last = data.rstrip().rpartition(b"\n")[2].strip()
        if not last.startswith(b"$End") or not re.search(re.escape(b"$" + last[4:]) + rb"\s*\n", data):
            raise ValueError("it is truncated: its last section is not closed")
        if b"$EndElements" not in data:
            raise ValueError("it has no elements: it is empty or truncated")
