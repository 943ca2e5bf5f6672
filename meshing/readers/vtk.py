"""VTK's legacy format, and the data set that it shares with the XML formats."""

import re
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

import numpy as np

from meshing.mesh import MAX_TRIANGLES, check_triangle_count
from meshing.support import Array, decode

from .contents import Contents, DamagedError, unsupported
from .sources import Stream

_KINDS = {"char": "i1", "signed_char": "i1", "unsigned_char": "u1", "short": "i2", "unsigned_short": "u2", "int": "i4",
          "unsigned_int": "u4", "long": "i8", "unsigned_long": "u8", "float": "f4", "double": "f8", "vtkidtype": "i4",
          **{f"vtktype{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)}}  # fmt: skip
_COMPONENTS = {
    "VECTORS": 3,
    "NORMALS": 3,
    "TENSORS": 9,
    "TENSORS6": 6,
    "GLOBAL_IDS": 1,
    "PEDIGREE_IDS": 1,
    "EDGE_FLAGS": 1,
}

_STRIP, _POLYGON, _PIXEL, _QUAD = 6, 7, 8, 9
# The cell types of the four lists of polygonal data, in the order of its cell data.
POLYGONAL = {"verts": 2, "lines": 4, "polys": _POLYGON, "strips": _STRIP}
# By cell type: the numbers of nodes that are read.
_SURFACES = {
    5: (3,),
    22: (6,),
    34: (7,),
    69: (3, 6, 7),
    _POLYGON: (3, 4),
    _PIXEL: (4,),
    _QUAD: (4,),
    23: (8,),
    28: (9,),
    70: (4, 9),
}
_POINTS, _LINES = (0, 1, 2), (3, 4, 21, 35, 68)
_SOLIDS = (*range(10, 17), 24, 25, 26, 27, 29, 31, 32, 33, 37, 41, 42, 71, 72, 73, 74)
_DUPLICATE_OR_HIDDEN = 1 | 32


@dataclass
class Piece:
    """Cell k has the type `types[k]`, and the next `sizes[k]` nodes of `nodes`."""

    points: Array = field(default_factory=lambda: np.empty((0, 3)))
    nodes: Array = field(default_factory=lambda: np.empty(0, np.int64))
    sizes: Array = field(default_factory=lambda: np.empty(0, np.int64))
    types: Array = field(default_factory=lambda: np.empty(0, np.int64))
    cell_data: dict[str, Array] = field(default_factory=dict)
    point_data: dict[str, Array] = field(default_factory=dict)

    def add_cells(self, nodes: Array, sizes: Array, types: Array | int) -> None:
        if sizes.sum() != len(nodes) or (sizes < 0).any() or np.shape(types) not in ((), sizes.shape):
            raise DamagedError("its cells do not fit their nodes or their types")
        self.nodes = np.append(self.nodes, nodes)
        self.sizes = np.append(self.sizes, sizes)
        self.types = np.append(self.types, np.broadcast_to(types, sizes.shape))


def contents_of(pieces: list[Piece], fields: dict[str, Array]) -> Contents:
    """`fields` belong to the whole data set: our own files name each phase there."""
    whole = Piece()
    pieces = [piece for piece in pieces if len(piece.types)]
    for piece in pieces:
        if any(len(values) != len(piece.types) for values in piece.cell_data.values()):
            raise DamagedError("its cell data does not fit its cells")
        whole.add_cells(piece.nodes + len(whole.points), piece.sizes, piece.types)
        whole.points = np.concatenate([whole.points, piece.points])
    for name in dict.fromkeys(name for piece in pieces for name in piece.cell_data):
        if not all(name in piece.cell_data for piece in pieces):
            raise ValueError(f"only some of its pieces have the cell data {name!r}: give it to all or none")
        whole.cell_data[name] = np.concatenate([piece.cell_data[name] for piece in pieces])
    ghosts = whole.cell_data.pop("vtkGhostType", np.zeros(len(whole.types))).ravel().astype(np.int64)
    starts = np.cumsum(whole.sizes) - whole.sizes
    real = ghosts & _DUPLICATE_OR_HIDDEN == 0
    contents = Contents(whole.points, [])
    sources = [np.empty(0, np.int64)]
    for kind, size in np.unique(np.column_stack([whole.types, whole.sizes])[real], axis=0).tolist():
        cells = np.flatnonzero(real & (whole.types == kind) & (whole.sizes == size))
        nodes = whole.nodes[starts[cells, None] + np.arange(size)]
        if kind == _STRIP:
            contents.blocks += [nodes[:, k : k + 3] for k in range(size - 2)]
            sources += [cells] * (size - 2)
        elif size in _SURFACES.get(kind, ()):
            contents.blocks.append(nodes[:, [0, 1, 3, 2]] if kind == _PIXEL else nodes[:, :6] if size == 7 else nodes)
            sources.append(cells)
        elif kind in _LINES and size > 1:
            contents.lines = np.concatenate([contents.lines, nodes[:, :2]])
        elif kind not in _POINTS:
            raise unsupported(f"{size}-node VTK type {kind}", 3 if kind in _SOLIDS else 2)
    contents.data = {name: values[np.concatenate(sources)] for name, values in whole.cell_data.items()}
    contents.point_data = {name: values for piece in pieces for name, values in piece.point_data.items()}
    named = {name: values.item() for name, values in fields.items() if values.size == 1 and values.dtype.kind == "i"}
    contents.tag_names["phase"] = {tag: name for name, tag in named.items()}
    return contents


def read_legacy_vtk(data: bytes) -> Contents:
    stream = Stream(data)
    version = re.match(r"#\s*vtk DataFile Version\s*(\d+)", stream.line(), re.IGNORECASE)
    if not version:
        raise ValueError("it is not in VTK format")
    # The title may be blank.
    encoding = stream.line().upper()
    encoding = encoding if stream.peek().upper() == "DATASET" else stream.line().upper()
    stream.order = ">" if encoding == "BINARY" else None
    piece = Piece()
    fields = dict[str, Array]()
    layout: dict[str, Any] = {}
    target = fields
    rows = 0
    while words := _header(stream):
        keyword = words[0].upper()
        if keyword == "POINTS":
            piece.points = _array(stream, int(words[1]), 3, words[2]).astype(float)
        elif keyword in ("CELLS", "VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS"):
            layout[keyword] = _cells(stream, int(words[1]), int(words[2]), int(version[1]) >= 5)
        elif keyword == "CELL_TYPES":
            nodes, sizes = layout.pop("CELLS")
            piece.add_cells(nodes, sizes, stream.numbers(int(words[1]), "i4"))
        elif keyword in ("DATASET", "DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            layout[keyword.replace("ASPECT_RATIO", "SPACING")] = words[1:]
        elif keyword.endswith("_COORDINATES"):
            layout[keyword[0]] = _array(stream, int(words[1]), 1, words[2]).ravel()
        elif keyword in ("CELL_DATA", "POINT_DATA"):
            target = piece.cell_data if keyword == "CELL_DATA" else piece.point_data
            rows = int(words[1])
            if not stream.peek() and not (piece.cell_data or piece.point_data):
                raise DamagedError(f"{keyword} is not followed by any")
        else:
            target |= _attributes(stream, words, rows)
    if "CELLS" in layout:
        raise DamagedError("CELL_TYPES is missing")
    for keyword, kind in zip(("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS"), POLYGONAL.values()):
        if keyword in layout:
            nodes, sizes = layout[keyword]
            piece.add_cells(nodes, sizes, kind)
    if "DIMENSIONS" in layout:
        _add_grid(piece, layout)
    return contents_of([piece], fields)


def _header(stream: Stream) -> list[str]:
    """The words of the next line, past any blocks of metadata, which end in a blank line."""
    while (line := stream.line()).upper() == "METADATA":
        while stream.peek().upper() in ("COMPONENT_NAMES", "INFORMATION"):
            if stream.line().upper() == "COMPONENT_NAMES":
                # A component without a name is a blank line, and no end.
                following = re.compile(rb"^\s*(INFORMATION|[A-Z_]+ \S|\S+ \d+ \d+ \w+)", re.MULTILINE)
                found = following.search(stream.data, stream.at)
                stream.at = found.start() if found else len(stream.data)
            else:
                while stream.rest_of_line():
                    pass
    return line.split()


def _array(stream: Stream, rows: int, components: int, kind: str) -> Array:
    count = rows * components
    kind = kind.lower()
    if "string" in kind:
        values = np.array([_string(stream) for _ in range(count)], str)
    elif kind == "bit" and stream.order:
        values = np.unpackbits(stream.numbers(-(-count // 8), "u1").astype(np.uint8))[:count].astype(np.int64)
    else:
        values = stream.numbers(count, "u1" if kind == "bit" else _KINDS[kind])
    return values.reshape(rows, components)


def _string(stream: Stream) -> str:
    if not stream.order:
        return unquote(stream.rest_of_line())
    # The two highest bits say how many bytes the length takes.
    width = 8 >> (stream.data[stream.at] >> 6)
    start = stream.at + width
    stream.at = start + int.from_bytes(stream.data[stream.at : start], "big") % (1 << 8 * width - 2)
    return decode(stream.data[start : stream.at])


def _cells(stream: Stream, count: int, size: int, with_offsets: bool) -> tuple[Array, Array]:
    if with_offsets:
        offsets = _array(stream, count, 1, _header(stream)[1]).ravel()
        return _array(stream, size, 1, _header(stream)[1]).ravel(), np.diff(offsets)
    # Each cell's nodes follow their number.
    numbers = stream.numbers(size, "i4")
    heads = [0]
    listed = numbers.tolist()
    for _ in range(min(count, size)):
        heads.append(heads[-1] + listed[heads[-1]] + 1)
    return np.delete(numbers, heads[:-1]), numbers[heads[:-1]]


def _attributes(stream: Stream, words: list[str], rows: int) -> dict[str, Array]:
    keyword = words[0].upper()
    name = unquote(words[1])
    if keyword == "FIELD":
        found = {}
        for _ in range(int(words[2])):
            if (entry := _header(stream)) != ["NULL_ARRAY"]:
                found[unquote(entry[0])] = _array(stream, int(entry[2]), int(entry[1]), entry[3])
        return found
    if keyword == "SCALARS":
        if stream.peek().upper() == "LOOKUP_TABLE":
            stream.line()
        return {name: _array(stream, rows, int(words[3]) if words[3:] else 1, words[2])}
    colour = "unsigned_char" if stream.order else "float"
    if keyword == "COLOR_SCALARS":
        values = _array(stream, rows, int(words[2]), colour)
        return {name: values if stream.order else np.rint(255 * values)}
    if keyword == "LOOKUP_TABLE":
        _array(stream, int(words[2]), 4, colour)
        return {}
    if keyword == "TEXTURE_COORDINATES":
        return {name: _array(stream, rows, int(words[2]), words[3])}
    if keyword not in _COMPONENTS:
        raise DamagedError(f"{words[0][:40]!r} is no keyword of VTK")
    values = _array(stream, rows, _COMPONENTS[keyword], words[2])
    return {} if keyword.endswith("_IDS") else {name: values}


def _add_grid(piece: Piece, layout: dict[str, Any]) -> None:
    """The quadrilaterals of structured points, or of a structured or rectilinear grid."""
    nx, ny, nz = map(int, layout["DIMENSIONS"])
    if nz > 1:
        raise unsupported("structured", 3)
    check_triangle_count(nx * ny, 100 * MAX_TRIANGLES, "the grid")
    if not len(piece.points):
        start, step = (np.array(layout.get(key, [unit] * 3), float) for key, unit in (("ORIGIN", 0), ("SPACING", 1)))
        x, y = (layout.get(axis, start[k] + step[k] * np.arange(n)) for k, (axis, n) in enumerate(zip("XY", (nx, ny))))
        piece.points = np.column_stack([np.tile(x, ny), np.repeat(y, nx), np.zeros(nx * ny)])
    first = (np.arange(nx - 1) + nx * np.arange(ny - 1)[:, None]).ravel()
    piece.add_cells((first[:, None] + (0, 1, nx + 1, nx)).ravel(), np.full(len(first), 4), _QUAD)
