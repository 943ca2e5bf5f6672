"""VTK's legacy format, and the data set that it shares with the XML formats."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

import numpy as np

from meshing.mesh import MAX_TRIANGLES, check_triangle_count
from meshing.support import Array, InputError, decode

from .contents import Contents, damaged, unsupported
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

# VTK's numbers for cell types.
_STRIP = 6
_POLYGON = 7
_PIXEL = 8
_QUAD = 9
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
_POINTS = (0, 1, 2)
_LINES = (3, 4, 21, 35, 68)
_SOLIDS = (*range(10, 17), 24, 25, 26, 27, 29, 31, 32, 33, 37, 41, 42, 71, 72, 73, 74)
# The bits of vtkGhostType.
_DUPLICATE_OR_HIDDEN = 1 | 32
# What the legacy format calls the lists of `POLYGONAL`.
_POLYGONAL_KEYWORDS = ("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS")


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
            raise damaged("its cells do not fit their nodes or their types")
        self.nodes = np.append(self.nodes, nodes)
        self.sizes = np.append(self.sizes, sizes)
        self.types = np.append(self.types, np.broadcast_to(types, sizes.shape))


def contents_of(pieces: list[Piece], fields: dict[str, Array]) -> Contents:
    """`fields` belong to the whole data set: our own files name each phase there."""
    whole = _joined([piece for piece in pieces if len(piece.types)])
    contents = Contents(whole.points, [], point_data=whole.point_data)
    # By block: the cell that each of its elements comes from.
    sources = [np.empty(0, np.int64)]
    for kind, cells, nodes in _cells_by_kind(whole):
        if kind in _LINES and nodes.shape[1] > 1:
            contents.lines = np.concatenate([contents.lines, nodes[:, :2]])
        elif kind not in _POINTS:
            for block in _plane_blocks(kind, nodes):
                contents.blocks.append(block)
                sources.append(cells)
    source = np.concatenate(sources)
    contents.data = {name: values[source] for name, values in whole.cell_data.items() if name != "vtkGhostType"}
    contents.tag_names["phase"] = {
        values.item(): name for name, values in fields.items() if values.size == 1 and values.dtype.kind == "i"
    }
    return contents


def _joined(pieces: list[Piece]) -> Piece:
    """Of point data, which serves warnings alone, the last piece's stands for all."""
    whole = Piece()
    for piece in pieces:
        if any(len(values) != len(piece.types) for values in piece.cell_data.values()):
            raise damaged("its cell data does not fit its cells")
        whole.add_cells(piece.nodes + len(whole.points), piece.sizes, piece.types)
        whole.points = np.concatenate([whole.points, piece.points])
        whole.point_data |= piece.point_data
    for name in dict.fromkeys(name for piece in pieces for name in piece.cell_data):
        if not all(name in piece.cell_data for piece in pieces):
            raise InputError(f"only some of its pieces have the cell data {name!r}", "give it to all or none")
        whole.cell_data[name] = np.concatenate([piece.cell_data[name] for piece in pieces])
    return whole


def _cells_by_kind(piece: Piece) -> Iterator[tuple[int, Array, Array]]:
    """For each type and size: the type, the cells that are no ghosts, and their (cells, size) nodes."""
    ghosts = piece.cell_data.get("vtkGhostType", np.zeros(len(piece.types))).ravel().astype(np.int64)
    real = ghosts & _DUPLICATE_OR_HIDDEN == 0
    starts = np.cumsum(piece.sizes) - piece.sizes
    kinds_and_sizes = np.column_stack([piece.types, piece.sizes])[real]
    for kind, size in np.unique(kinds_and_sizes, axis=0).tolist():
        cells = np.flatnonzero(real & (piece.types == kind) & (piece.sizes == size))
        yield kind, cells, piece.nodes[starts[cells, None] + np.arange(size)]


def _plane_blocks(kind: int, nodes: Array) -> list[Array]:
    size = nodes.shape[1]
    if kind == _STRIP:
        return [nodes[:, k : k + 3] for k in range(size - 2)]
    if size not in _SURFACES.get(kind, ()):
        raise unsupported(f"{size}-node VTK type {kind}", 3 if kind in _SOLIDS else 2)
    if kind == _PIXEL:
        return [nodes[:, [0, 1, 3, 2]]]
    # The seventh node of a triangle is its centre.
    return [nodes[:, :6] if size == 7 else nodes]


def read_legacy_vtk(data: bytes) -> Contents:
    reader = _LegacyReader(Stream(data))
    while words := _header(reader.stream):
        reader.take(words)
    return contents_of([reader.finished_piece()], reader.fields)


class _LegacyReader:
    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.version = _read_opening(stream)
        self.piece = Piece()
        self.fields: dict[str, Array] = {}
        # By keyword: lists of cells that still lack their types, and the description of a grid.
        self.layout: dict[str, Any] = {}
        # Where the next attributes belong, and how many rows they have.
        self.target = self.fields
        self.rows = 0

    def take(self, words: list[str]) -> None:
        """Read the section whose first line has these words."""
        stream = self.stream
        keyword = words[0].upper()
        if keyword == "POINTS":
            self.piece.points = _array(stream, int(words[1]), 3, words[2]).astype(float)
        elif keyword == "CELLS" or keyword in _POLYGONAL_KEYWORDS:
            self.layout[keyword] = _cells(stream, int(words[1]), int(words[2]), with_offsets=self.version >= 5)
        elif keyword == "CELL_TYPES":
            nodes, sizes = self.layout.pop("CELLS")
            self.piece.add_cells(nodes, sizes, stream.numbers(int(words[1]), "i4"))
        elif keyword in ("DATASET", "DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            self.layout[keyword.replace("ASPECT_RATIO", "SPACING")] = words[1:]
        elif keyword.endswith("_COORDINATES"):
            self.layout[keyword[0]] = _array(stream, int(words[1]), 1, words[2]).ravel()
        elif keyword in ("CELL_DATA", "POINT_DATA"):
            self._start_data(keyword, int(words[1]))
        else:
            self.target |= _attributes(stream, words, self.rows)

    def _start_data(self, keyword: str, rows: int) -> None:
        self.target = self.piece.cell_data if keyword == "CELL_DATA" else self.piece.point_data
        self.rows = rows
        if not self.stream.peek() and not (self.piece.cell_data or self.piece.point_data):
            raise damaged(f"{keyword} is not followed by any")

    def finished_piece(self) -> Piece:
        if "CELLS" in self.layout:
            raise damaged("CELL_TYPES is missing")
        for keyword, kind in zip(_POLYGONAL_KEYWORDS, POLYGONAL.values()):
            if keyword in self.layout:
                nodes, sizes = self.layout[keyword]
                self.piece.add_cells(nodes, sizes, kind)
        if "DIMENSIONS" in self.layout:
            _add_grid(self.piece, self.layout)
        return self.piece


def _read_opening(stream: Stream) -> int:
    """Set the stream to text or binary. Returns the format's major version."""
    version = re.match(r"#\s*vtk DataFile Version\s*(\d+)", stream.line(), re.IGNORECASE)
    if not version:
        raise InputError("it is not in VTK format")
    encoding = stream.line()
    # That was the title, unless the title is blank.
    if stream.peek().upper() != "DATASET":
        encoding = stream.line()
    stream.order = ">" if encoding.upper() == "BINARY" else None
    return int(version[1])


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
        packed = stream.numbers((count + 7) // 8, "u1").astype(np.uint8)
        values = np.unpackbits(packed)[:count].astype(np.int64)
    else:
        values = stream.numbers(count, "u1" if kind == "bit" else _KINDS[kind])
    return values.reshape(rows, components)


def _string(stream: Stream) -> str:
    if not stream.order:
        return unquote(stream.rest_of_line())
    # The two highest bits say how many bytes the length takes.
    width = 8 >> (stream.data[stream.at] >> 6)
    start = stream.at + width
    length = int.from_bytes(stream.data[stream.at : start], "big") % 2 ** (8 * width - 2)
    stream.at = start + length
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
        return _field_arrays(stream, int(words[2]))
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
        raise damaged(f"{words[0][:40]!r} is no keyword of VTK")
    values = _array(stream, rows, _COMPONENTS[keyword], words[2])
    return {} if keyword.endswith("_IDS") else {name: values}


def _field_arrays(stream: Stream, count: int) -> dict[str, Array]:
    found = {}
    for _ in range(count):
        words = _header(stream)
        if words != ["NULL_ARRAY"]:
            found[unquote(words[0])] = _array(stream, rows=int(words[2]), components=int(words[1]), kind=words[3])
    return found


def _add_grid(piece: Piece, layout: dict[str, Any]) -> None:
    """The quadrilaterals of structured points, or of a structured or rectilinear grid."""
    nx, ny, nz = map(int, layout["DIMENSIONS"])
    if nz > 1:
        raise unsupported("structured", 3)
    check_triangle_count(nx * ny, 100 * MAX_TRIANGLES, "the grid")
    if not len(piece.points):
        start = np.array(layout.get("ORIGIN", [0, 0, 0]), float)
        step = np.array(layout.get("SPACING", [1, 1, 1]), float)
        x = layout.get("X", start[0] + step[0] * np.arange(nx))
        y = layout.get("Y", start[1] + step[1] * np.arange(ny))
        piece.points = np.column_stack([np.tile(x, ny), np.repeat(y, nx), np.zeros(nx * ny)])
    first = (np.arange(nx - 1) + nx * np.arange(ny - 1)[:, None]).ravel()
    piece.add_cells((first[:, None] + (0, 1, nx + 1, nx)).ravel(), np.full(len(first), 4), _QUAD)
