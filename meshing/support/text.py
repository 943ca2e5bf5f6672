"""Opening users' files, and decoding text however it was saved."""

import codecs
import os
from pathlib import Path
from typing import Any

from .checks import TooLargeError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def existing_file(path: Any, most_bytes: int) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be the name of a file, got {type(path).__name__}")
    file = Path(path)
    if not file.is_file():
        raise MissingFileError(f"{file} is not a file: check the path")
    size = file.stat().st_size
    if size == 0:
        raise ValueError(f"{file} is empty")
    if size > most_bytes:
        raise TooLargeError(f"{file} has {size:,} bytes, past the size limit of {most_bytes:,}: raise max_triangles")
    return file


class MissingFileError(FileNotFoundError, ValueError):
    pass


def decode(data: bytes) -> str:
    """Text with plain line endings. Bytes that are not Unicode are read as Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:400].count(0) > len(data[:400]) / 3:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.lstrip("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
