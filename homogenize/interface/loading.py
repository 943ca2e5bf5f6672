"""Saved results."""

from typing import Any

from homogenize.export import read_saved
from homogenize.results import Parameters
from meshing.support import FilePath

from .extruded import ExtrudedResult
from .result import Result


def load(path: FilePath) -> Any:
    """Read the `Result` or `ExtrudedResult` that `save` wrote. It plots and localizes like the original."""
    return load_with_header(path)[0]


def load_with_header(path: FilePath) -> tuple[Result | ExtrudedResult, dict[str, Any]]:
    saved, header = read_saved(path)
    kind = Result if isinstance(saved, Parameters) else ExtrudedResult
    return kind(**vars(saved)), header
