"""Medit's `.mesh` files, as text."""

import re

import numpy as np

from meshing.support import Array, warn

from .contents import Contents, DamagedError, unsupported
from .sources import Stream

_SURFACES = {"triangles": 3, "trianglesp2": 6, "quadrilaterals": 4, "quadrangles": 4, "quadrilateralsq2": 9}
_SOLIDS = ("tetrahedra", "hexahedra", "hexaedra", "prisms", "pyramids", "pentahedra")
# They mark or describe what is there already.
_MARKERS = ("meshversion", "edges", "corners", "ridges", "required", "normal", "tangent", "vertexon", "edgeon",
            "angleof", "boundingbox", "subdomain", "identifier", "geometry", "time", "iterations")  # fmt: skip


def read_medit(data: bytes) -> Contents:
    stream = Stream(re.sub(rb'#.*|".*"', b"", data))
    if not stream.peek().lower().startswith(("meshversion", "dimension")):
        raise ValueError("it is not in Medit format")
    contents = Contents(np.empty((0, 3)), [])
    dimension = 3
    references = []
    while (word := stream.word()).lower() not in ("", "end"):
        keyword = word.lower()
        numbers = stream.all_numbers()
        if keyword == "dimension":
            dimension = int(numbers[0])
        elif keyword == "vertices":
            contents.points = _rows(numbers, dimension + 1, word)[:, :dimension]
        elif keyword in _SURFACES:
            # gmsh writes quadrilaterals without a centre under the same keyword.
            centreless = _SURFACES[keyword] == 9 and len(numbers) == 1 + 9 * numbers[0]
            rows = _rows(numbers, _SURFACES[keyword] + 1 - centreless, word).astype(np.int64)
            contents.blocks += [rows[:, :-1] - 1] if len(rows) else []
            references.append(rows[:, -1])
        elif keyword == "edges":
            contents.lines = _rows(numbers, 3, word)[:, :2].astype(np.int64) - 1
        elif keyword.startswith((*_SOLIDS, *_SURFACES)) and numbers[:1].any():
            raise unsupported(word, 3 if keyword.startswith(_SOLIDS) else 2)
        elif not keyword.startswith((*_MARKERS, *_SOLIDS, *_SURFACES)):
            warn(f"the section {word} is not read")
    if references:
        contents.data["medit:ref"] = np.concatenate(references)
    return contents


def _rows(numbers: Array, width: int, section: str) -> Array:
    if not len(numbers) or len(numbers) != 1 + numbers[0] * width:
        raise DamagedError(f"{section} does not hold as many rows as it declares")
    return numbers[1:].reshape(-1, width)
