"""VTK's XML formats for unstructured grids and polygonal data, in one file or in several."""

import base64
import itertools
import lzma
import re
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any
from xml.etree import ElementTree

import numpy as np

from meshing.support import Array, InputError, TooLargeError, decode

from .contents import Contents, damaged
from .sources import Deck, Stream
from .vtk import POLYGONAL, Piece, contents_of

_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}


def read_vtk_xml(deck: Deck) -> Contents:
    fields: dict[str, Array] = {}
    return contents_of(_pieces(deck, fields), fields)


def _pieces(deck: Deck, fields: dict[str, Array]) -> list[Piece]:
    file = _File(deck.paths[-1].read_bytes(), deck.most_bytes)
    data_set = file.root.find(file.root.get("type", "none"))
    if data_set is None or not data_set.tag.endswith(("UnstructuredGrid", "PolyData")):
        raise InputError("it holds neither an unstructured grid nor polygonal data of VTK")
    fields |= file.arrays(data_set.find("FieldData"))
    pieces = []
    for part in data_set.iterfind("Piece"):
        if "Source" in part.attrib:
            pieces += _pieces(deck.included(part.attrib["Source"]), fields)
        else:
            pieces.append(_read_piece(file, part))
    return pieces


def _read_piece(file: "_File", part: ElementTree.Element) -> Piece:
    piece = Piece(cell_data=file.arrays(part.find("CellData")), point_data=file.arrays(part.find("PointData")))
    for points in file.arrays(part.find("Points")).values():
        piece.points = np.pad(points.astype(float), ((0, 0), (0, 3 - points.shape[1])))
    for tag, kind in ({"cells": 0} | POLYGONAL).items():
        cells = {name: values.ravel() for name, values in file.arrays(part.find(tag.title())).items()}
        if cells:
            piece.add_cells(cells["connectivity"], np.diff(cells["offsets"], prepend=0), cells.get("types", kind))
    return piece


class _File:
    def __init__(self, data: bytes, most_bytes: int) -> None:
        # Raw appended data is no XML, so it is cut off first.
        self._appended = memoryview(b"")
        self._raw = False
        self._most_bytes = most_bytes
        opening = re.search(rb"<AppendedData([^>]*)>\s*_", data)
        if opening:
            self._appended = memoryview(data)[opening.end() :]
            self._raw = b"raw" in opening[1]
            data = data[: opening.start()] + b"</VTKFile>"
        try:
            self.root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", decode(data)))
        except ElementTree.ParseError as error:
            raise damaged(error) from None
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._count = np.dtype(self.root.get("header_type", "UInt32").lower()).newbyteorder(self._order)  # type: ignore[arg-type]

    def arrays(self, parent: ElementTree.Element | None) -> dict[str, Array]:
        found = [] if parent is None else [child for child in parent if child.tag in ("DataArray", "Array")]
        return {child.get("Name", ""): self._array(child) for child in found}

    def _array(self, element: ElementTree.Element) -> Array:
        kind = element.attrib["type"].lower()
        form = element.get("format", "ascii")
        dtype = np.dtype("u1" if kind in ("string", "bit") else kind)
        values = self._numbers(element, form, dtype)
        if kind == "string":
            words = values.astype(np.uint8).tobytes().split(b"\0")[:-1]
            return np.array([decode(word) for word in words], str)[:, None]
        if kind == "bit" and form != "ascii":
            values = np.unpackbits(values)[: int(element.get("NumberOfTuples", 8 * len(values)))]
        components = int(element.get("NumberOfComponents") or 1)
        return values.astype(float if dtype.kind == "f" else np.int64).reshape(-1, components)

    def _numbers(self, element: ElementTree.Element, form: str, dtype: np.dtype) -> Array:
        # Blocks of metadata may stand before or after the numbers.
        text = "".join([element.text or "", *(child.tail or "" for child in element)])
        if form == "ascii":
            return Stream(text.encode()).all_numbers()
        if form == "binary":
            data = self._bytes(memoryview("".join(text.split()).encode()), encoded=True)
        else:
            data = self._bytes(self._appended[int(element.attrib["offset"]) :], encoded=not self._raw)
        return np.frombuffer(data, dtype.newbyteorder(self._order))  # type: ignore[arg-type]

    def _bytes(self, source: memoryview, encoded: bool) -> bytes:
        """An array's bytes follow their count or, if compressed, the counts of their blocks."""
        take = partial(_take, source, encoded)
        width = self._count.itemsize
        compressor = self.root.get("compressor")
        first = int(np.frombuffer(take(0, width), self._count)[0])
        if not compressor:
            return take(width, first)
        # The number of blocks, the size of each unpacked, that of the last, and then the size of each packed.
        header_size = (3 + first) * width
        _, block_size, _, *sizes = np.frombuffer(take(0, header_size), self._count).tolist()
        if block_size * (len(sizes) - 1) > 10 * self._most_bytes:
            raise TooLargeError("an array unpacks to more than the size limit", "raise max_triangles")
        packed = take(header_size, sum(sizes))
        ends = np.cumsum([0, *sizes]).tolist()
        parts = [packed[start:end] for start, end in itertools.pairwise(ends)]
        if compressor == "vtkLZ4DataCompressor":
            return b"".join(map(_unpack_lz4, parts))
        return b"".join(_DECOMPRESSORS[compressor]().decompress(part, block_size) for part in parts)


def _take(source: memoryview, encoded: bool, skipped: int, count: int) -> bytes:
    """`count` bytes, after the `skipped` ones that hold counts."""
    if not encoded:
        found = bytes(source[skipped : skipped + count])
    elif skipped % 3 and source[_base64_length(skipped) - 1] != ord("="):
        # The counts and the data are one run of base64 here, and otherwise two.
        found = base64.b64decode(source[: _base64_length(skipped + count)])[skipped:]
    else:
        found = base64.b64decode(source[_base64_length(skipped) :][: _base64_length(count)])
    if len(found) < count:
        raise damaged("an array is shorter than it declares")
    return found[:count]


def _base64_length(byte_count: int) -> int:
    return 4 * ((byte_count + 2) // 3)


def _unpack_lz4(block: bytes) -> bytes:
    """A block is a series of literal bytes, each followed by a copy of earlier output."""
    out = bytearray()
    at = 0

    def read_length(length: int) -> int:
        """A half-byte of 15 goes on in whole bytes, up to the first below 255."""
        nonlocal at
        more = length == 15
        while more:
            length += block[at]
            more = block[at] == 255
            at += 1
        return length

    while True:
        token = block[at]
        at += 1
        count = read_length(token >> 4)
        out += block[at : at + count]
        at += count + 2
        if at > len(block):
            return bytes(out)
        distance = int.from_bytes(block[at - 2 : at], "little")
        count = read_length(token & 15) + 4
        # A copy may overlap its own output, and then repeats.
        start = len(out) - distance
        out += (out[start : start + count] * (count // distance + 1))[:count]
