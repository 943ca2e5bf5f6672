"""The data sets of VTK's XML formats, in one file or in several."""

import math
from xml.etree.ElementTree import Element

import numpy as np

from meshing.readers.common import Contents, Deck, Tally, damaged, not_supported
from meshing.support import Array, InputError

from .grids import (
    Cover,
    Extent,
    Frame,
    add_grid,
    fill_with_pixels,
    lay_flat,
    rectilinear_points,
    takes_points_for_pixels,
)
from .pieces import POLYGONAL, Piece, contents_of, count_cells
from .xml_arrays import XmlFile, array_tags

_GRIDS = ("ImageData", "RectilinearGrid", "StructuredGrid")
_DATA_SETS = ("UnstructuredGrid", "PolyData", *_GRIDS)
# The tags that are read, and those that only declare what the pieces hold.
_KNOWN_TAGS = frozenset(
    """VTKFile Piece FieldData PointData CellData Points Coordinates Cells Verts Lines Polys Strips DataArray Array
    InformationKey Value PPointData PCellData PFieldData PPoints PCoordinates PCells PDataArray PArray""".split()
)


def read_vtk_xml(deck: Deck, tally: Tally) -> Contents:
    reader = _Reader(tally)
    reader.read_file(deck)
    if reader.cover:
        lay_flat(reader.pieces)
    contents = contents_of(reader.pieces, reader.fields)
    contents.unread = reader.unread
    return contents


class _Reader:
    """Only a grid has a `cover`, of the extent that the outermost file gives."""

    def __init__(self, tally: Tally) -> None:
        self.tally = tally
        self.pieces: list[Piece] = []
        self.fields: dict[str, Array] = {}
        self.unread: list[str] = []
        self.cover: Cover | None = None

    def read_file(self, deck: Deck) -> None:
        file = XmlFile(deck.data(), deck.most_bytes)
        data_set = _data_set(file.root)
        self.unread += [
            f"<{tag.tag}>" for tag in file.root.iter() if tag.tag not in _KNOWN_TAGS and tag is not data_set
        ]
        if len(data_set.get("TimeValues", "").split()) > 1:
            self.unread.append("all TimeValues but the last")
        if self.cover is None and data_set.tag.endswith(_GRIDS):
            self.cover = Cover(Extent.of(data_set.attrib["WholeExtent"].split()), self.tally)
        self.fields |= file.arrays(data_set.find("FieldData"))
        for part in data_set.iterfind("Piece"):
            if "Source" in part.attrib:
                self.read_file(deck.included(part.attrib["Source"]))
            elif self.cover:
                self.pieces.append(_grid(file, data_set, part, self.cover))
            else:
                self.pieces.append(self._listed_cells(file, part))

    def _listed_cells(self, file: XmlFile, part: Element) -> Piece:
        self._count_cells(file, part)
        piece = Piece(_points(file, part))
        for tag, kind in ({"cells": 0} | POLYGONAL).items():
            cells = {name: values.ravel() for name, values in file.arrays(part.find(tag.title())).items()}
            if cells:
                piece.add_cells(cells["connectivity"], np.diff(cells["offsets"], prepend=0), cells.get("types", kind))
        piece.cell_data = file.arrays(part.find("CellData"), len(piece.types))
        piece.point_data = file.arrays(part.find("PointData"), len(piece.points))
        return piece

    def _count_cells(self, file: XmlFile, part: Element) -> None:
        self.tally.expect_any(int(part.get("NumberOfCells", 0)))
        self.tally.add(int(part.get("NumberOfPolys", 0)))
        for types in part.iterfind("Cells/DataArray[@Name='types']"):
            count_cells(file.array(types), self.tally)


def _grid(file: XmlFile, data_set: Element, part: Element, cover: Cover) -> Piece:
    extent = Extent.of(part.attrib["Extent"].split())
    axis = cover.thin_axis
    if extent.counts[axis] < cover.whole.counts[axis] or not extent.cell_count(axis):
        return Piece()
    if (np.array(extent.counts) > cover.whole.counts).any():
        raise damaged("a piece is larger than the whole extent")
    piece = Piece(_points(file, part))
    piece.cell_data = file.arrays(part.find("CellData"), extent.cell_count(axis))
    piece.point_data = file.arrays(part.find("PointData"), math.prod(extent.counts))
    if data_set.tag == "ImageData":
        frame = Frame.of(*(data_set.get(name, "").split() for name in ("Origin", "Spacing", "Direction")))
        if extent.counts == cover.whole.counts and takes_points_for_pixels(piece, extent, axis):
            fill_with_pixels(piece, extent, axis, frame)
            return piece
        piece.points = frame.points(extent)
    elif data_set.tag == "RectilinearGrid":
        piece.points = rectilinear_points([file.array(tag) for tag in array_tags(part.find("Coordinates"))])
    add_grid(piece, extent, axis)
    cover.add(piece, extent)
    return piece


def _data_set(root: Element) -> Element:
    data_set = root.find(root.get("type", "none"))
    if data_set is None:
        raise InputError("it holds no data set of VTK")
    if not data_set.tag.endswith(_DATA_SETS):
        raise not_supported(f"the data set {data_set.tag}", "save it as an unstructured grid")
    return data_set


def _points(file: XmlFile, part: Element) -> Array:
    for points in file.arrays(part.find("Points")).values():
        return np.pad(points.astype(float), ((0, 0), (0, 3 - points.shape[1])))
    return np.empty((0, 3))
