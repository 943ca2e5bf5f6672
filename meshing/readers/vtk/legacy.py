"""VTK's legacy format."""

import re
from collections.abc import Callable
from functools import partial
from urllib.parse import unquote

import numpy as np

from meshing.readers.common import Contents, Stream, Tally, damaged, not_supported
from meshing.support import Array, InputError, decode

from .grids import Extent, Frame, add_grid, fill_with_pixels, lay_flat, rectilinear_points, takes_points_for_pixels
from .pieces import GHOSTS, HIDDEN_POINT, POLYGONAL, Piece, contents_of, count_cells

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
# What the legacy format calls the lists of `POLYGONAL`.
_POLYGONAL_KEYWORDS = ("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS")
# What describes a grid, and how many words follow it.
_SETTINGS = {"DATASET": 1, "DIMENSIONS": 3, "EXTENT": 6, "ORIGIN": 3, "SPACING": 3, "ASPECT_RATIO": 3, "DIRECTION": 9}
_DATA_SETS = ("UNSTRUCTURED_GRID", "POLYDATA", "STRUCTURED_POINTS", "STRUCTURED_GRID", "RECTILINEAR_GRID")

# Gives the nodes and the sizes of cells.
_Cells = Callable[[], tuple[Array, Array]]


def read_legacy_vtk(data: bytes, tally: Tally) -> Contents:
    reader = _Reader(Stream(data), tally)
    while keyword := _keyword(reader.stream):
        reader.take(keyword)
    return contents_of([reader.finished_piece()], reader.fields)


class _Reader:
    """Points and lists of cells are parsed last, when the cells have been counted against the limit."""

    def __init__(self, stream: Stream, tally: Tally) -> None:
        self.stream = stream
        self.tally = tally
        self.version = _read_opening(stream)
        self.piece = Piece()
        self.fields: dict[str, Array] = {}
        self.settings: dict[str, list[str]] = {}
        self.points: Callable[[], Array] = partial(np.empty, (0, 3))
        self.axes: dict[str, Array] = {}
        self.cells: dict[str, _Cells] = {}
        self.types: Array | None = None
        self.extent: Extent | None = None
        # Where the next attributes belong, and how many rows they have.
        self.target = self.fields
        self.rows = 0

    def take(self, word: str) -> None:
        """Read the section that starts with this word."""
        stream = self.stream
        keyword = word.upper()
        if keyword in _SETTINGS:
            self._take_setting(keyword, _arguments(stream, _SETTINGS[keyword]))
        elif keyword == "POINTS":
            count, kind = _arguments(stream, 2)
            self.points = _postponed(stream, int(count), 3, kind)
        elif keyword in ("X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"):
            count, kind = _arguments(stream, 2)
            self.axes[keyword[0]] = _array(stream, int(count), 1, kind)
        elif keyword == "CELLS" or keyword in _POLYGONAL_KEYWORDS:
            self._take_cells(keyword, *map(int, _arguments(stream, 2)))
        elif keyword == "CELL_TYPES":
            self.types = stream.numbers(int(*_arguments(stream, 1)), "i4")
            count_cells(self.types, self.tally)
        elif keyword == "BLANKING":
            count, kind = _arguments(stream, 2)
            self.piece.point_data[GHOSTS] = np.where(_array(stream, int(count), 1, kind), 0, HIDDEN_POINT)
        elif keyword in ("CELL_DATA", "POINT_DATA"):
            self._start_data(keyword, int(*_arguments(stream, 1)))
        elif keyword == "FIELD":
            self._take_fields(_field_arrays(stream))
        else:
            self.target |= _attribute(stream, word, self.rows)

    def _take_setting(self, keyword: str, words: list[str]) -> None:
        self.settings[keyword.replace("ASPECT_RATIO", "SPACING")] = words
        if keyword == "DATASET" and words[0].upper() not in _DATA_SETS:
            raise not_supported(f"the data set {words[0]}", "save it as an unstructured grid")
        if keyword == "DIMENSIONS":
            self.extent = Extent(np.zeros(3, np.int64), np.array(words, np.int64) - 1)
        elif keyword == "EXTENT":
            self.extent = Extent.of(words)
        else:
            return
        self.extent.count_cells(self.extent.thin_axis(), self.tally)

    def _take_cells(self, keyword: str, count: int, size: int) -> None:
        with_offsets = self.version >= 5
        self.tally.expect_any(count)
        if keyword == "POLYGONS":
            # Each has its nodes, less two, as triangles.
            self.tally.add(size - 2 * (count - 1) if with_offsets else size - 3 * count)
        if not with_offsets:
            numbers = _postponed(self.stream, size, 1, "int")
            self.cells[keyword] = lambda: _split_cells(numbers().ravel(), count)
            return
        _keyword(self.stream)
        offsets = _postponed(self.stream, count, 1, *_arguments(self.stream, 1))
        _keyword(self.stream)
        nodes = _postponed(self.stream, size, 1, *_arguments(self.stream, 1))
        self.cells[keyword] = lambda: (nodes().ravel(), np.diff(offsets().ravel()))

    def _take_fields(self, arrays: dict[str, Array]) -> None:
        """One of a single row belongs to the whole data set, wherever it stands."""
        for name, values in arrays.items():
            target = self.fields if len(values) == 1 < self.rows else self.target
            target[name] = values

    def _start_data(self, keyword: str, rows: int) -> None:
        self.target = self.piece.cell_data if keyword == "CELL_DATA" else self.piece.point_data
        self.rows = rows
        if not self.stream.peek() and not (self.piece.cell_data or self.piece.point_data):
            raise damaged(f"{keyword} is not followed by any")

    def finished_piece(self) -> Piece:
        self.piece.points = self.points().astype(float)
        if "CELLS" in self.cells:
            if self.types is None:
                raise damaged("CELL_TYPES is missing")
            self.piece.add_cells(*self.cells["CELLS"](), self.types)
        for keyword, kind in zip(_POLYGONAL_KEYWORDS, POLYGONAL.values()):
            if keyword in self.cells:
                self.piece.add_cells(*self.cells[keyword](), kind)
        if self.extent:
            self._finish_grid(self.extent)
            lay_flat([self.piece])
        return self.piece

    def _finish_grid(self, extent: Extent) -> None:
        kind = self.settings["DATASET"][0].upper()
        if kind == "STRUCTURED_POINTS":
            frame = Frame.of(*(self.settings.get(name, []) for name in ("ORIGIN", "SPACING", "DIRECTION")))
            if takes_points_for_pixels(self.piece, extent, extent.thin_axis()):
                fill_with_pixels(self.piece, extent, extent.thin_axis(), frame)
                return
            self.piece.points = frame.points(extent)
        elif kind == "RECTILINEAR_GRID":
            self.piece.points = rectilinear_points([self.axes["X"], self.axes["Y"], self.axes.get("Z", np.zeros(1))])
        add_grid(self.piece, extent, extent.thin_axis())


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


def _keyword(stream: Stream) -> str:
    """The next word, past any blocks of metadata, which end in a blank line; "" at the end."""
    while (word := stream.word()).upper() == "METADATA":
        while stream.peek().upper() in ("COMPONENT_NAMES", "INFORMATION"):
            if stream.line().upper() == "COMPONENT_NAMES":
                # A component without a name is a blank line, and no end.
                following = re.compile(rb"^\s*(INFORMATION|[A-Z_]+ \S|\S+ \d+ \d+ \w+)", re.MULTILINE)
                found = following.search(stream.data, stream.at)
                stream.at = found.start() if found else len(stream.data)
            else:
                while stream.rest_of_line():
                    pass
    return word


def _arguments(stream: Stream, count: int) -> list[str]:
    """The words after a keyword. Binary data and strings start on the next line."""
    words = [stream.word() for _ in range(count)]
    if not all(words):
        raise damaged("it ends after a keyword")
    if stream.order or "string" in words[-1].lower():
        stream.rest_of_line()
    return words


def _postponed(stream: Stream, rows: int, components: int, kind: str) -> Callable[[], Array]:
    if stream.order:
        values = _array(stream, rows, components, kind)
        return lambda: values
    later = stream.postponed()

    def parse() -> Array:
        values = _array(later, rows, components, kind)
        later.peek()  # This refuses numbers that are left over.
        return values

    return parse


def _array(stream: Stream, rows: int, components: int, kind: str) -> Array:
    count = rows * components
    kind = kind.lower()
    if "string" in kind:
        values = np.array([_string(stream) for _ in range(count)], str)
    elif kind == "bit" and stream.order:
        packed = stream.numbers((count + 7) // 8, "u1").astype(np.uint8)
        values = np.unpackbits(packed)[:count].astype(np.int64)
    elif kind == "bit" or kind in _KINDS:
        values = stream.numbers(count, _KINDS.get(kind, "u1"))
    else:
        raise not_supported(f"data of the type {kind!r}", "leave that array out")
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


def _split_cells(numbers: Array, count: int) -> tuple[Array, Array]:
    """Each cell's nodes follow their number."""
    values = numbers.data
    heads = [0]
    for _ in range(min(count, len(numbers))):
        heads.append(heads[-1] + values[heads[-1]] + 1)
    return np.delete(numbers, heads[:-1]), numbers[heads[:-1]]


def _attribute(stream: Stream, word: str, rows: int) -> dict[str, Array]:
    keyword = word.upper()
    colour = "unsigned_char" if stream.order else "float"
    if keyword == "SCALARS":
        name, kind, *options = stream.rest_of_line().split()
        if stream.peek().upper() == "LOOKUP_TABLE":
            stream.line()
        values = _array(stream, rows, int(options[0]) if options else 1, kind)
    elif keyword == "COLOR_SCALARS":
        name, components = _arguments(stream, 2)
        values = _array(stream, rows, int(components), colour)
        values = values if stream.order else np.rint(255 * values)
    elif keyword == "LOOKUP_TABLE":
        _array(stream, int(_arguments(stream, 2)[1]), 4, colour)
        return {}
    elif keyword == "TEXTURE_COORDINATES":
        name, components, kind = _arguments(stream, 3)
        values = _array(stream, rows, int(components), kind)
    elif keyword in _COMPONENTS:
        name, kind = _arguments(stream, 2)
        values = _array(stream, rows, _COMPONENTS[keyword], kind)
    elif re.fullmatch(r"[A-Z][A-Z_\d]+", keyword) and stream.peek():
        raise not_supported(f"the section {word[:40]}", "save the file without it")
    else:
        raise damaged(f"{word[:40]!r} is no keyword of VTK")
    return {} if keyword.endswith("_IDS") else {unquote(name): values}


def _field_arrays(stream: Stream) -> dict[str, Array]:
    found = {}
    for _ in range(int(_arguments(stream, 2)[1])):
        name = decode(_keyword(stream).encode("latin-1"))
        if name != "NULL_ARRAY":
            components, rows, kind = _arguments(stream, 3)
            found[unquote(name)] = _array(stream, int(rows), int(components), kind)
    return found
