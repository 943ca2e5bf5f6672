"""Finding the files that an input deck includes, whichever system it was written on."""

import re
from dataclasses import dataclass
from pathlib import Path

from meshing.support import MissingFileError, decode, existing_file, warn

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
            raise ValueError(f"its files include each other without end, through {name}")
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
        for start in range(1, len(parts)) if absolute else [0]:
            found = [
                path for file in (self.paths[0], self.paths[-1]) if (path := _any_case(file.parent, parts[start:]))
            ]
            if found:
                if absolute or not found[0].samefile(found[-1]):
                    warn(f"{found[0]} is read for the included file {name}")
                return found[0]
        raise MissingFileError(f"{self.paths[-1]} includes {name}, which is not a file: check the path")


def _any_case(path: Path, parts: list[str]) -> Path | None:
    for part in parts:
        if not (path / part).exists() and path.is_dir():
            part = next((entry.name for entry in sorted(path.iterdir()) if entry.name.lower() == part.lower()), part)
        path = path / part
    return path if path.is_file() else None
