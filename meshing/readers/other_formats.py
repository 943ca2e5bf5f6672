"""The formats that meshio reads for us, called so that no file can make it hang, print, or exit the process."""

import io
import re
import sys
import tempfile
from collections.abc import Collection
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from meshing.readers.common import Contents, Tally, damaged, unsupported
from meshing.support import InputError, MissingExtraError, decode, warn

_TEXT_FORMATS = "ansys obj off avsucd su2 mdpa tecplot permas netgen".split()
# The readers that take an open file, and whether they want text.
_TAKE_STREAMS = {
    **dict.fromkeys("ansys flac3d mdpa ply".split(), False),
    **dict.fromkeys("avsucd obj off permas su2 tecplot".split(), True),
}
# What a whole file holds, in the formats whose readers would take a part for the whole.
_ENDINGS = {"permas": rb"\$(END|FIN)", "mdpa": rb"End +(Elements|Conditions)", "su2": rb"NMARK"}
# What each face starts with, or else what declares their number.
_FACE_MARKS = {"obj": b"\nf ", "stl": b"facet normal", "wkt": b"(("}
_FACE_COUNTS = {"ply": rb"element face (\d+)", "off": rb"OFF\s+(?:#.*\s+)*\d+ +(\d+)", "su2": rb"NELEM= *(\d+)"}

# The WKT that meshio reads. Its own pattern backtracks for ever on anything else, where this one gives nothing back.
_DECIMAL = rb"[+-]?+(?:\d++\.?+\d*+|\.\d++)"
_WKT_POINT = rb"%b(?:\s++%b){2,3}+" % (_DECIMAL, _DECIMAL)
_WKT_TRIANGLE = rb"\(\s*+\(\s*+%b(?:\s*+,\s*+%b){3}\s*+\)\s*+\)" % (_WKT_POINT, _WKT_POINT)
_WKT = re.compile(rb"\s*+TIN\s*+\((?:\s*+%b\s*+,?+)*+\s*+\)" % _WKT_TRIANGLE)


_SURFACES = ("triangle", "triangle6", "quad", "quad8", "quad9")
# While this thread reads, what meshio would print is gathered here.
_remarks: ContextVar[list[str] | None] = ContextVar("remarks", default=None)


class _File(io.FileIO):
    """Raises an error where a reader would wait for ever at the end of a truncated file."""

    reads_at_end = 0

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        self.reads_at_end = 0 if count else self.reads_at_end + 1
        if self.reads_at_end > 1000:
            raise EOFError("the file ends early")
        return count


def _import_meshio() -> Any:
    try:
        import meshio
    except ImportError:
        raise MissingExtraError("this format needs meshio", 'pip install meshio, or the extra ".[io]"') from None
    return meshio


def read_with_meshio(path: Path, tally: Tally, own_endings: Collection[str]) -> Contents:
    """`own_endings` are those that need no meshio, for the message on an unknown one."""
    raw = _load(path, _format_of(path, own_endings), tally)
    contents = Contents(raw.points, [], point_data=dict(raw.point_data))
    # The numbers of meshio's blocks that hold plane elements.
    chosen = []
    for k, block in enumerate(raw.cells):
        nodes = np.asarray(block.data)
        if block.dim == 2 and nodes.shape[-1] < 3 and len(nodes):
            raise damaged("an element lacks nodes")
        if block.type in _SURFACES or (block.type == "polygon" and nodes.shape[1] in (3, 4)):
            if len(nodes):
                chosen.append(k)
        elif block.dim > 1:
            raise unsupported(block.type, block.dim)
        elif block.dim == 1 and len(nodes):
            contents.lines = np.concatenate([contents.lines, nodes[:, :2].astype(np.int64)])
    if chosen:
        _add_blocks(contents, raw, chosen)
    return contents


def _add_blocks(contents: Contents, raw: Any, chosen: list[int]) -> None:
    """With their data and their sets, which meshio keeps block by block."""
    contents.blocks = [np.asarray(raw.cells[k].data) for k in chosen]
    contents.data = {
        name: np.concatenate([np.asarray(parts[k]) for k in chosen]) for name, parts in raw.cell_data.items()
    }
    offsets = np.cumsum([0, *map(len, contents.blocks)])
    for name, parts in raw.cell_sets.items():
        members = [at + np.asarray([] if parts[k] is None else parts[k], np.int64) for k, at in zip(chosen, offsets)]
        if any(map(len, members)):
            contents.groups[name] = np.concatenate(members)
    # MED lists the names of each tag.
    families = getattr(raw, "cell_tags", {})
    contents.tag_names["cell_tags"] = {int(tag): "+".join(names) for tag, names in families.items() if names}


def _load(path: Path, kind: str, tally: Tally) -> Any:
    """Calls the format's own reader, because `meshio.read` prints and exits the process when it fails."""
    meshio = _import_meshio()
    data = path.read_bytes()
    tally.expect(_least_faces(kind, data))
    if kind in _TEXT_FORMATS:
        data = _without_blank_lines(data)
    _check_complete(kind, data)
    remarks: list[str] = []
    token = _remarks.set(remarks)
    try:
        with tempfile.TemporaryDirectory() as folder:
            if kind in _TEXT_FORMATS:
                path = Path(folder, path.name.lower())
                path.write_bytes(data)
            raw = _call_reader(getattr(meshio, kind.partition("-")[0]), kind, path)
    except ImportError as error:
        raise InputError("meshio needs another package for this format", f"pip install {error.name}") from error
    except (Exception, SystemExit) as error:
        cause = f"meshio cannot read it as {kind} ({type(error).__name__}: {error})"
        raise InputError(cause, "If it is whole, save it as gmsh or VTK") from error
    finally:
        _remarks.reset(token)
    for remark in remarks:
        warn(f"meshio says: {remark}")
    return raw


def _format_of(path: Path, own_endings: Collection[str]) -> str:
    meshio = _import_meshio()
    # Some formats it only writes.
    readable = {
        ending: kinds
        for ending, kinds in meshio.extension_to_filetypes.items()
        if any(kind in meshio._helpers.reader_map for kind in kinds)
    }
    suffixes = [suffix.lower() for suffix in path.suffixes]
    formats = readable.get("".join(suffixes[-2:])) or readable.get("".join(suffixes[-1:]))
    if not formats:
        raise InputError(f"its ending is none of the known formats: {' '.join(sorted({*readable, *own_endings}))}")
    return "ansys" if "ansys" in formats else formats[0]


def _least_faces(kind: str, data: bytes) -> int:
    """As far as the format shows them without being parsed."""
    if kind in _FACE_MARKS:
        return data.count(_FACE_MARKS[kind])
    declared = re.search(_FACE_COUNTS[kind], data[:10_000]) if kind in _FACE_COUNTS else None
    return int(declared[1]) if declared else 0


def _without_blank_lines(data: bytes) -> bytes:
    """Text as UTF-8, and without blanks at the ends of lines. Binary data stays as it is."""
    text = decode(data)
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        return data
    return "".join(line.rstrip() + "\n" for line in text.split("\n") if line.strip()).encode()


@cache
def _gather_remarks() -> None:
    """Wrap the function with which meshio's readers print. For all other callers it stays as it was."""
    stock = sys.modules["meshio._common"].warn

    def gather(text: str, *options: Any, **keywords: Any) -> None:
        remarks = _remarks.get()
        if remarks is None:
            return stock(text, *options, **keywords)
        remarks.append(text)

    for name, module in list(sys.modules.items()):
        if name.startswith("meshio.") and getattr(module, "warn", None) is stock and name != "meshio._common":
            module.warn = gather  # type: ignore[attr-defined]


def _call_reader(module: Any, kind: str, path: Path) -> Any:
    _gather_remarks()
    if kind not in _TAKE_STREAMS:
        return module.read(str(path))
    with io.BufferedReader(_File(path)) as stream:
        if not _TAKE_STREAMS[kind]:
            return module.read(stream)
        with io.TextIOWrapper(stream, "utf-8") as text:
            return module.read(text)


def _check_complete(kind: str, data: bytes) -> None:
    if not data.strip():
        raise InputError("it is empty")
    if not _is_closed(kind, data):
        raise damaged("its closing section is missing")
    if kind == "wkt" and not _WKT.match(data):
        raise InputError(
            "it is not a TIN of closed triangles whose coordinates x y z are decimals without exponents",
            "If it is whole, save it as gmsh or VTK",
        )


def _is_closed(kind: str, data: bytes) -> bool:
    if kind == "wkt":
        return data.count(b"(") == data.count(b")")
    if kind == "stl":
        return not data.isascii() or b"endsolid" in data.lower()
    return kind not in _ENDINGS or bool(re.search(_ENDINGS[kind], data))
