"""Medit's `.mesh` files, as text."""

import re

import numpy as np

from meshing.readers.common import Contents, Stream, Tally, damaged, unsupported
from meshing.support import Array, InputError

# By section: the numbers of nodes that its rows may have. gmsh writes some elements under the keyword of others.
_SURFACES = {
    "triangles": (3, 6),
    "trianglesp2": (6,),
    "quadrilaterals": (4, 8, 9),
    "quadrangles": (4, 8, 9),
    "quadrilateralsq2": (9, 8),
}
_SOLIDS = ("tetrahedra", "hexahedra", "hexaedra", "prisms", "pyramids", "pentahedra")
# The starts of the sections that mark or describe what is there already.
_HARMLESS = ("meshversion", "corners", "ridges", "required", "normal", "tangent", "vertexon", "edgeon", "angleof",
             "boundingbox", "subdomain", "identifier", "geometry", "time", "iterations")  # fmt: skip


def read_medit(data: bytes, tally: Tally) -> Contents:
    stream = Stream(re.sub(rb'".*"', b"", re.sub(rb"#.*", b"", data)))
    if not stream.peek().lower().startswith(("meshversion", "dimension")):
        raise InputError("it is not in Medit format")
    contents = Contents(np.empty((0, 3)), [])
    dimension = 3
    vertices = None
    references = []
    while (word := stream.word()).lower() not in ("", "end"):
        keyword = word.lower()
        if keyword in _SURFACES and stream.peek().isdigit():
            tally.add(int(stream.peek()), _SURFACES[keyword][0])
        section = stream.postponed()
        if keyword == "dimension":
            dimension = int(section.all_numbers()[0])
        elif keyword == "vertices":
            vertices = section
        elif keyword in _SURFACES:
            rows = _element_rows(section, word)
            if len(rows):
                contents.blocks.append(rows[:, :-1] - 1)
                references.append(rows[:, -1])
        elif keyword in ("edges", "edgesp2"):
            ends = _rows(section, word, least_width=3)[:, :2].astype(np.int64) - 1
            contents.lines = np.concatenate([contents.lines, ends])
        elif keyword.startswith((*_SOLIDS, *_SURFACES)):
            if section.all_numbers()[:1].any():
                raise unsupported(word, 3 if keyword.startswith(_SOLIDS) else 2)
        elif not keyword.startswith(_HARMLESS):
            contents.unread.append(f"the section {word}")
    if vertices:
        contents.points = _points(vertices, dimension)
    if references:
        contents.data["medit:ref"] = np.concatenate(references)
    return contents


def _points(section: Stream, dimension: int) -> Array:
    rows = _rows(section, "Vertices", least_width=dimension + 1)
    if rows.shape[1] > dimension + 1:
        raise damaged(f"Vertices has {rows.shape[1] - 1} coordinates to a row, and Dimension is {dimension}")
    return rows[:, :dimension]


def _element_rows(section: Stream, name: str) -> Array:
    """Each element's nodes, counted from 1, and its reference."""
    node_counts = _SURFACES[name.lower()]
    rows = _rows(section, name, least_width=min(node_counts) + 1)
    if rows.shape[1] - 1 not in node_counts:
        raise unsupported(f"{rows.shape[1] - 1}-node {name}")
    return rows.astype(np.int64)


def _rows(section: Stream, name: str, least_width: int) -> Array:
    """A count, and then so many rows."""
    numbers = section.all_numbers()
    if np.array_equal(numbers, [0]):
        return np.empty((0, least_width))
    count = int(numbers[0]) if len(numbers) else 0
    if count <= 0 or (len(numbers) - 1) % count or len(numbers) - 1 < count * least_width:
        raise damaged(f"{name} does not hold as many rows as it declares")
    return numbers[1:].reshape(count, -1)
