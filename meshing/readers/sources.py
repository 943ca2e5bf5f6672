"""What readers read from: a stream of words and binary arrays, and a deck of files that include each other."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from meshing.support import Array, InputError, MissingFileError, decode, existing_file, warn

from .contents import damaged

# The start of a token that is no number.
_WORD = re.compile(rb"(?<![\w.+-])(?!nan\b|inf\b)[a-z_$#%\"\x80-\xff]", re.IGNORECASE)
_TOKEN = re.compile(rb"\S+")


def tidied(data: bytes) -> bytes:
    """Text as UTF-8 with plain line endings, whatever editor saved it. Binary data stays as it is."""
    head = decode(data[:2000])
    binary = re.search(r"\$MeshFormat\s+\S+\s+1\s|\n\s*BINARY\s*\n|[\x00-\x08\x0e-\x19]", head, re.IGNORECASE)
    return data if binary else decode(data).replace("\xa0", " ").encode()


class Stream:
    """`order` is None while numbers are text, and otherwise "<" or ">" for their byte order."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.at = 0
        self.order: str | None = None
        # Numbers in text are parsed a whole run at a time, and wait here.
        self._parsed = np.empty(0)

    def _next_token(self) -> re.Match[bytes] | None:
        if len(self._parsed):
            raise damaged(f"it holds more numbers than it declares, before byte {self.at}")
        return _TOKEN.search(self.data, self.at)

    def peek(self) -> str:
        """The next word, which stays unread; "" at the end."""
        token = self._next_token()
        return token[0][:40].decode("latin-1") if token else ""

    def word(self) -> str:
        token = self._next_token()
        self.at = token.end() if token else len(self.data)
        return token[0].decode("latin-1") if token else ""

    def line(self) -> str:
        """The next line that is not blank; "" at the end."""
        token = self._next_token()
        self.at = token.start() if token else len(self.data)
        return self.rest_of_line()

    def rest_of_line(self) -> str:
        end = self.data.find(b"\n", self.at)
        start = self.at
        self.at = len(self.data) if end < 0 else end + 1
        return decode(self.data[start : self.at]).strip()

    def skip_past(self, marker: str) -> None:
        found = self.data.find(marker.encode("latin-1", "replace"), self.at)
        if found < 0:
            raise damaged(f"{marker} is missing")
        self.at = found + len(marker)
        self._parsed = np.empty(0)

    def all_numbers(self) -> Array:
        """The numbers in text up to the next word."""
        word = _WORD.search(self.data, self.at)
        start = self.at
        self.at = word.start() if word else len(self.data)
        numbers = self._parsed
        self._parsed = np.empty(0)
        # In parts, as a list of all the tokens would take many times the memory of the file.
        parts = [numbers]
        while start < self.at:
            end = self.data.find(b"\n", start + 2**20, self.at)
            end = self.at if end < 0 else end
            try:
                parts.append(np.array(self.data[start:end].replace(b"D", b"e").split(), float))
            except ValueError as error:
                raise damaged(error) from None
            start = end
        return np.concatenate(parts)

    def numbers(self, count: int, kind: str) -> Array:
        """`kind` is the NumPy type that they have in binary."""
        if count < 0:
            raise damaged("it declares a negative count")
        if self.order is None:
            if count > len(self._parsed):
                self._parsed = self.all_numbers()
            values = self._parsed[:count]
            self._parsed = self._parsed[count:]
        else:
            dtype = np.dtype(self.order + kind)
            left = (len(self.data) - self.at) // dtype.itemsize
            values = np.frombuffer(self.data, dtype, min(count, left), self.at)
            self.at += values.nbytes
        if len(values) < count:
            raise damaged("it holds fewer numbers than it declares")
        return values.astype(float if kind[0] == "f" else np.int64)

    def integers(self, count: int, kind: str = "i4") -> list[int]:
        return self.numbers(count, kind).tolist()

    def labelled_rows(self, count: int, width: int) -> tuple[Array, Array]:
        """Rows of a whole number and `width` real ones."""
        if self.order is None:
            rows = self.numbers(count * (1 + width), "f8").reshape(count, 1 + width)
            return rows[:, 0].astype(np.int64), rows[:, 1:]
        record = np.dtype([("label", self.order + "i4"), ("values", self.order + "f8", (width,))])
        rows = self.numbers(count * record.itemsize, "u1").astype(np.uint8).view(record)
        return rows["label"].astype(np.int64), rows["values"].astype(float)


# Files that include each other more deeply are taken to do so without end.
_DEEPEST = 30


@dataclass(frozen=True)
class Deck:
    """A file, after those that include it in turn."""

    paths: tuple[Path, ...]
    most_bytes: int

    def lines(self) -> list[str]:
        return decode(self.paths[-1].read_bytes()).replace("\xa0", " ").split("\n")

    def included(self, name: str) -> "Deck":
        path = self._find(name).resolve()
        if path in [outer.resolve() for outer in self.paths] or len(self.paths) > _DEEPEST:
            raise InputError(f"its files include each other without end, through {name}")
        if path.stat().st_size:
            existing_file(path, self.most_bytes)
        return Deck((*self.paths, path), self.most_bytes)

    def _find(self, name: str) -> Path:
        """Solvers look beside the main file; people also write paths from the file that includes."""
        parts = [part for part in re.split(r"[\\/]", name) if part]
        absolute = bool(re.match(r"[\\/]|[A-Za-z]:", name))
        if absolute and Path(name).is_file():
            return Path(name)
        # Of another machine's path, the end may have been copied along with the main file.
        starts = range(1, len(parts)) if absolute else [0]
        for start in starts:
            candidates = [_any_case(file.parent, parts[start:]) for file in (self.paths[0], self.paths[-1])]
            found = [path for path in candidates if path]
            if found:
                if absolute or not found[0].samefile(found[-1]):
                    warn(f"{found[0]} is read for the included file {name}")
                return found[0]
        raise MissingFileError(f"{self.paths[-1]} includes {name}, which is not a file", "check the path")


def _any_case(path: Path, parts: list[str]) -> Path | None:
    for part in parts:
        if not (path / part).exists() and path.is_dir():
            part = next((entry.name for entry in sorted(path.iterdir()) if entry.name.lower() == part.lower()), part)
        path = path / part
    return path if path.is_file() else None
