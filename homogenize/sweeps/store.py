"""The folder in which a sweep keeps its results: one result file for each set of parameters, named by their hash."""

import dataclasses
import hashlib
import json
import logging
import numbers
import os
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from homogenize.export import VERSION, NewerFormatError, save
from homogenize.interface import load_with_header
from homogenize.materials import Material
from meshing.geometry import Polygon, Rectangle
from meshing.support import InputError

from .workers import Outcome

_log = logging.getLogger("homogenize")


def canonical(value: Any, version: int = VERSION) -> Any:
    """JSON data that is the same for equal parameters in every run, and differs for different ones.

    An earlier `version` of the format gives what that release gave, for whatever it could express.
    """
    if isinstance(value, np.ndarray | np.generic):
        return canonical(value.tolist(), version)
    if value is None or isinstance(value, bool | str | int):
        return value
    if isinstance(value, numbers.Real):
        return float(value) if np.isfinite(float(value)) else {"float": str(float(value))}
    if isinstance(value, list | tuple | range):
        return [canonical(item, version) for item in value]
    if isinstance(value, Mapping):
        return {"dict": sorted((canonical(pair, version) for pair in value.items()), key=json.dumps)}
    if isinstance(value, os.PathLike):
        return {"path": os.fspath(value)}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        if version == 1 and isinstance(value, Material):
            fields = {name: item for name, item in fields.items() if not name.startswith("_")}
        if isinstance(value, Rectangle | Polygon) and not value.fillet:
            del fields["fillet"]
        return {type(value).__name__: canonical(fields, version)}
    raise InputError(
        f"a store cannot tell parameters of type {type(value).__name__} apart",
        "use numbers, strings, paths, arrays, lists, dicts and dataclasses",
    )


def _digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:40]


def _describe(value: Any, seen: set[int], version: int) -> Any:
    """What a function does, as far as can be seen: its code, and the data and the user's functions that it names."""
    if isinstance(value, CodeType):
        return [
            value.co_code.hex(),
            value.co_names,
            [_describe(constant, seen, version) for constant in value.co_consts],
        ]
    if isinstance(value, partial):
        return [_describe(part, seen, version) for part in (value.func, *value.args, *value.keywords.values())]
    if (
        isinstance(value, FunctionType)
        and id(value) not in seen
        and not str(value.__module__).startswith(("homogenize", "meshing"))
    ):
        seen.add(id(value))
        named = [value.__globals__.get(name) for name in value.__code__.co_names]
        with suppress(ValueError):  # An empty cell.
            named += [cell.cell_contents for cell in value.__closure__ or ()]
        return [
            _describe(part, seen, version)
            for part in (value.__code__, value.__defaults__, value.__kwdefaults__, *named)
        ]
    with suppress(ValueError, RecursionError):
        return canonical(value, version)
    return None


def _told_apart(keys: list[Any]) -> list[Any]:
    """Equal parameters may stand for different random cells, so each repeat of them has a key of its own."""
    seen: Counter[str] = Counter()
    for key in keys:
        digest = _digest(key)
        if seen[digest]:
            key.append({"repeat": seen[digest]})
        seen[digest] += 1
    return keys


class Store:
    def __init__(self, folder: str | os.PathLike[str], function: Callable[..., Any], parameters: list[Any]) -> None:
        self.folder = Path(folder)
        # Arguments bound with functools.partial are parameters too.
        bound = [function.args, function.keywords] if isinstance(function, partial) else []
        versions = range(VERSION, 0, -1)
        self._keys = {v: _told_apart([canonical([parameter, *bound], v) for parameter in parameters]) for v in versions}
        self._function = {v: _digest(_describe(function, set(), v)) for v in versions}
        self.from_other_function = 0
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"store={str(folder)!r} must be a folder, but is a file")
        self.folder.mkdir(parents=True, exist_ok=True)

    def _path(self, index: int, version: int) -> Path:
        return self.folder / f"{_digest(self._keys[version][index])}.npz"

    def read(self, index: int) -> Outcome | None:
        for path in filter(Path.exists, dict.fromkeys(self._path(index, version) for version in self._keys)):
            try:
                result, header = load_with_header(path)
            except NewerFormatError:
                raise
            except ValueError as error:
                _log.warning("%s; solving that cell again", error)
                continue
            record = header.get("sweep")
            version = header["version"]
            if record and record["parameters"] == self._keys[version][index]:
                if record["function"] != self._function[version]:
                    self.from_other_function += 1
                return Outcome(result, record["warnings"])
        return None

    def write(self, index: int, outcome: Outcome) -> None:
        if outcome.result is not None:
            key = self._keys[VERSION][index]
            function = self._function[VERSION]
            record = {"parameters": key, "function": function, "warnings": outcome.warnings}
            save(outcome.result, self._path(index, VERSION), {"sweep": record})
