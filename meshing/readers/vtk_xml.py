"""VTK's XML formats for unstructured grids and polygonal data, in one file or in several."""

import base64
import itertools
import lzma
import re
import zlib
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree

import numpy as np

from meshing.support import Array, TooLargeError, decode

from .contents import Contents, DamagedError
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
        raise ValueError("it holds neither an unstructured grid nor polygonal data of VTK")
    fields |= file.arrays(data_set.find("FieldData"))
    pieces = []
    for part in data_set.iterfind("Piece"):
        if "Source" in part.attrib:
            pieces += _pieces(deck.included(part.attrib["Source"]), fields)
            continue
        piece = Piece(cell_data=file.arrays(part.find("CellData")), point_data=file.arrays(part.find("PointData")))
        for points in file.arrays(part.find("Points")).values():
            piece.points = np.pad(points.astype(float), ((0, 0), (0, 3 - points.shape[1])))
        for tag, kind in ({"cells": 0} | POLYGONAL).items():
            cells = {name: values.ravel() for name, values in file.arrays(part.find(tag.title())).items()}
            if cells:
                piece.add_cells(cells["connectivity"], np.diff(cells["offsets"], prepend=0), cells.get("types", kind))
        pieces.append(piece)
    return pieces


class _File:
    def __init__(self, data: bytes, most_bytes: int) -> None:
        # Raw appended data is no XML, so it is cut off first.
        self._appended = memoryview(b"")
        self._raw = False
        self._most_bytes = most_bytes
        if opening := re.search(rb"<AppendedData([^>]*)>\s*_", data):
            self._appended = memoryview(data)[opening.end() :]
            self._raw = b"raw" in opening[1]
            data = data[: opening.start()] + b"</VTKFile>"
        try:
            self.root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", decode(data)))
        except ElementTree.ParseError as error:
            raise DamagedError(str(error)) from None
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._count = np.dtype(self.root.get("header_type", "UInt32").lower()).newbyteorder(self._order)  # type: ignore[arg-type]

    def arrays(self, parent: ElementTree.Element | None) -> dict[str, Array]:
        found = [] if parent is None else [child for child in parent if child.tag in ("DataArray", "Array")]
        return {child.get("Name", ""): self._array(child) for child in found}

    def _array(self, element: ElementTree.Element) -> Array:
        kind = element.attrib["type"].lower()
        form = element.get("format", "ascii")
        # Blocks of metadata may stand before or after the numbers.
        text = "".join([element.text or "", *(child.tail or "" for child in element)])
        dtype = np.dtype("u1" if kind in ("string", "bit") else kind)
        if form == "ascii":
            values = Stream(text.encode()).all_numbers()
        else:
            inline = form == "binary"
            source = (
                memoryview("".join(text.split()).encode())
                if inline
                else self._appended[int(element.attrib["offset"]) :]
            )
            values = np.frombuffer(self._bytes(source, inline or not self._raw), dtype.newbyteorder(self._order))  # type: ignore[arg-type]
        if kind == "string":
            return np.array([decode(word) for word in values.astype(np.uint8).tobytes().split(b"\0")[:-1]], str)[
                :, None
            ]
        if kind == "bit" and form != "ascii":
            values = np.unpackbits(values)[: int(element.get("NumberOfTuples", 8 * len(values)))]
        return values.astype(float if dtype.kind == "f" else np.int64).reshape(
            -1, int(element.get("NumberOfComponents") or 1)
        )

    def _bytes(self, source: memoryview, encoded: bool) -> bytes:
        """An array's bytes follow their count or, if compressed, the counts of their blocks."""

        def take(skipped: int, count: int) -> bytes:
            if not encoded:
                found = bytes(source[skipped : skipped + count])
            elif skipped % 3 and source[4 * -(-skipped // 3) - 1] != ord("="):
                # The counts and the data are one run of base64 here, and otherwise two.
                found = base64.b64decode(source[: 4 * -(-(skipped + count) // 3)])[skipped:]
            else:
                found = base64.b64decode(source[4 * -(-skipped // 3) :][: 4 * -(-count // 3)])
            if len(found) < count:
                raise DamagedError("an array is shorter than it declares")
            return found[:count]

        width = self._count.itemsize
        compressor = self.root.get("compressor")
        first = int(np.frombuffer(take(0, width), self._count)[0])
        if not compressor:
            return take(width, first)
        _, block, _, *sizes = np.frombuffer(take(0, (3 + first) * width), self._count).tolist()
        if block * (len(sizes) - 1) > 10 * self._most_bytes:
            raise TooLargeError("an array unpacks to more than the size limit: raise max_triangles")
        packed = take((3 + first) * width, sum(sizes))
        ends = np.cumsum([0, *sizes]).tolist()
        parts = [packed[start:end] for start, end in itertools.pairwise(ends)]
        if compressor == "vtkLZ4DataCompressor":
            return b"".join(map(_unpack_lz4, parts))
        return b"".join(_DECOMPRESSORS[compressor]().decompress(part, block) for part in parts)


def _unpack_lz4(block: bytes) -> bytes:
    """A block is a series of literal bytes, each followed by a copy of earlier output."""
    out = bytearray()
    at = 0

    def length(start: int) -> int:
        nonlocal at
        more = start == 15
        while more:
            start = start + block[at]
            more = block[at] == 255
            at = at + 1
        return start

    while True:
        token = block[at]
        at = at + 1
        count = length(token >> 4)
        out += block[at : at + count]
        at += count + 2
        if at > len(block):
            return bytes(out)
        distance = int.from_bytes(block[at - 2 : at], "little")
        count = length(token & 15) + 4
        out += (out[len(out) - distance : len(out) - distance + count] * (count // distance + 1))[:count]
