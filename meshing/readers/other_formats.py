"""Calls meshio's readers so that no file can make them hang, print, or exit the process."""

import io
import re
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from meshing.support import decode

_TEXT_FORMATS = "gmsh ansys medit vtk obj off nastran avsucd su2 mdpa tecplot permas netgen".split()
# The readers that take an open file, and whether they want text.
_TAKE_STREAMS = dict.fromkeys("ansys flac3d mdpa ply".split(), False) | dict.fromkeys(
    "avsucd nastran obj off permas su2 tecplot".split(), True
)
# What a whole file holds, in the formats whose readers would take a part for the whole.
_ENDINGS = {"permas": rb"\$(END|FIN)", "mdpa": rb"End +(Elements|Conditions)", "su2": rb"NMARK"}


class _File(io.FileIO):
    """Raises an error where a reader would wait for ever at the end of a truncated file."""

    reads_at_end = 0

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        self.reads_at_end = 0 if count else self.reads_at_end + 1
        if self.reads_at_end > 1000:
            raise EOFError("the file ends early")
        return count


class MissingExtraError(ImportError, ValueError):
    pass


def import_meshio() -> Any:
    try:
        import meshio
    except ImportError:
        raise MissingExtraError('reading mesh files needs meshio: pip install meshio, or the extra ".[io]"') from None
    return meshio


def load(path: Path) -> Any:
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
        declared = re.search(rb"\nCELL_TYPES +(\d+)", data) if kind == "vtk" else None
        promises_data = kind == "vtk" and re.search(rb"\n(CELL|POINT)_DATA", data) is not None
        del data
        try:
            with warnings.catch_warnings(), redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                warnings.simplefilter("ignore")
                raw = _call_reader(getattr(meshio, kind.partition("-")[0]), kind, path)
        except ImportError as error:
            raise ValueError(f"meshio needs another package for this format: pip install {error.name}") from error
        except (Exception, SystemExit) as error:
            raise ValueError(
                f"it is truncated, damaged or not in {kind} format ({type(error).__name__}: {error})"
            ) from error
    if (declared and int(declared[1]) != sum(map(len, raw.cells))) or (
        promises_data and not (raw.cell_data or raw.point_data)
    ):
        raise ValueError("it is truncated: it holds less than it declares")
    return raw


def _call_reader(module: Any, kind: str, path: Path) -> Any:
    with io.BufferedReader(_File(path)) as stream:
        if kind in ("gmsh", "vtk"):
            return (module.main if kind == "gmsh" else module._main).read_buffer(stream)
        if kind not in _TAKE_STREAMS:
            return module.read(str(path))
        if not _TAKE_STREAMS[kind]:
            return module.read(stream)
        with io.TextIOWrapper(stream, "utf-8") as text:
            return module.read(text)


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
    unclosed = (kind == "wkt" and data.count(b"(") != data.count(b")")) or (
        kind == "stl" and data.isascii() and b"endsolid" not in data.lower()
    )
    if unclosed or (kind in _ENDINGS and not re.search(_ENDINGS[kind], data)):
        raise ValueError("it is truncated: its closing section is missing")
    if kind == "gmsh" and b"$MeshFormat" in data[:1000]:
        last = data.rstrip().rpartition(b"\n")[2].strip()
        if not last.startswith(b"$End") or not re.search(re.escape(b"$" + last[4:]) + rb"\s*\n", data):
            raise ValueError("it is truncated: its last section is not closed")
        if b"$EndElements" not in data:
            raise ValueError("it has no elements: it is empty or truncated")
