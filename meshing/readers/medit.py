"""Medit's `.mesh` files, as text."""

import re

import numpy as np

from meshing.support import Array, InputError, warn

from .contents import Contents, damaged, unsupported
from .sources import Stream

_SURFACES = {"triangles": 3, "trianglesp2": 6, "quadrilaterals": 4, "quadrangles": 4, "quadrilateralsq2": 9}
_SOLIDS = ("tetrahedra", "hexahedra", "hexaedra", "prisms", "pyramids", "pentahedra")
# They mark or describe what is there already.
_MARKERS = ("meshversion", "edges", "corners", "ridges", "required", "normal", "tangent", "vertexon", "edgeon",
            "angleof", "boundingbox", "subdomain", "identifier", "geometry", "time", "iterations")  # fmt: skip


def read_medit(data: bytes) -> Contents:
    stream = Stream(re.sub(rb'#.*|".*"', b"", data))
    if not stream.peek().lower().startswith(("meshversion", "dimension")):
        raise InputError("it is not in Medit format")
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
            rows = _element_rows(numbers, _SURFACES[keyword], word)
            if len(rows):
                contents.blocks.append(rows[:, :-1] - 1)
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


def _element_rows(numbers: Array, node_count: int, section: str) -> Array:
    """Each element's nodes, counted from 1, and its reference."""
    # gmsh writes quadrilaterals without a centre under the keyword of those with one.
    if node_count == 9 and len(numbers) == 1 + 9 * numbers[0]:
        node_count = 8
    return _rows(numbers, node_count + 1, section).astype(np.int64)


def _rows(numbers: Array, width: int, section: str) -> Array:
    if not len(numbers) or len(numbers) != 1 + numbers[0] * width:
        raise damaged(f"{section} does not hold as many rows as it declares")
    return numbers[1:].reshape(-1, width)
