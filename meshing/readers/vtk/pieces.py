"""The data set that VTK's legacy and XML formats share: pieces of points, cells and their data."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from meshing.readers.common import Contents, Tally, damaged, unsupported
from meshing.support import Array, InputError, equal_rows

# VTK's numbers for cell types.
_STRIP = 6
_POLYGON = 7
_PIXEL = 8
QUAD = 9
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
    QUAD: (4,),
    23: (8,),
    28: (9,),
    70: (4, 9),
}
_POINTS = (0, 1, 2)
_LINES = (3, 4, 21, 35, 68)
_SOLIDS = (*range(10, 17), 24, 25, 26, 27, 29, 31, 32, 33, 37, 41, 42, 71, 72, 73, 74)
GHOSTS = "vtkGhostType"
# Its bits, for cells and for points.
DUPLICATE_CELL = 1
HIDDEN_CELL = 32
HIDDEN_POINT = 2
_QUADRATIC_TRIANGLE = 22
# The field data in which VisIt and the codes that write for it count their steps.
_CLOCKS = ("CYCLE", "TIME")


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


def count_cells(types: Array, tally: Tally) -> None:
    for kind, node_counts in _SURFACES.items():
        tally.add(np.count_nonzero(types == kind), node_counts[0])


def contents_of(pieces: list[Piece], fields: dict[str, Array]) -> Contents:
    """`fields` belong to the whole data set."""
    pieces = [piece for piece in pieces if len(piece.types)]
    whole = _joined(pieces)
    contents = Contents(whole.points, [], point_data=whole.point_data)
    if len(pieces) > 1:
        contents.piece_of_node = np.repeat(np.arange(len(pieces)), [len(piece.points) for piece in pieces])
    ghosts = whole.cell_data.pop(GHOSTS, np.zeros(len(whole.types), np.int64))
    is_own = ghosts & DUPLICATE_CELL == 0
    is_hidden = ghosts & HIDDEN_CELL != 0
    _add_cells(contents, whole, is_own & ~is_hidden)
    contents.pores = _hidden_blocks(whole, is_own & is_hidden)
    contents.tag_names["phase"] = _phase_names(whole, fields)
    return contents


def _add_cells(contents: Contents, whole: Piece, chosen: Array) -> None:
    """With their data."""
    # By block: the cell that each of its elements comes from.
    sources = [np.empty(0, np.int64)]
    for kind, cells, nodes in _cells_by_kind(whole, chosen):
        if kind in _LINES and nodes.shape[1] > 1:
            contents.lines = np.concatenate([contents.lines, nodes[:, :2]])
        elif kind not in _POINTS:
            for block in _plane_blocks(kind, nodes):
                contents.blocks.append(block)
                sources.append(cells)
    source = np.concatenate(sources)
    contents.data = {name: values[source] for name, values in whole.cell_data.items()}


def _hidden_blocks(whole: Piece, hidden: Array) -> list[Array]:
    """Hidden cells that are not plane are no reason to refuse the file."""
    blocks = []
    for kind, _, nodes in _cells_by_kind(whole, hidden):
        if nodes.shape[1] in _SURFACES.get(kind, ()):
            blocks += _plane_blocks(kind, nodes)
    return blocks


def _phase_names(whole: Piece, fields: dict[str, Array]) -> dict[int, str]:
    """Our own files, of quadratic triangles, list all their phases in turn as field data."""
    numbers = {
        name: values.item()
        for name, values in fields.items()
        if values.size == 1 and values.dtype.kind == "i" and name not in _CLOCKS
    }
    counts_up = list(numbers.values()) == list(range(len(numbers)))
    names_all = np.isin(whole.cell_data.get("phase", -1), list(numbers.values())).all()
    is_ours = counts_up and names_all and (whole.types == _QUADRATIC_TRIANGLE).all()
    return dict(enumerate(numbers)) if is_ours else {}


def _joined(pieces: list[Piece]) -> Piece:
    """Of point data, which serves warnings alone, the last piece's stands for all."""
    whole = Piece()
    for piece in pieces:
        if any(len(values) != len(piece.types) for values in piece.cell_data.values()):
            raise damaged("its cell data does not fit its cells")
        piece.cell_data[GHOSTS] = _ghosts(piece)
        whole.add_cells(piece.nodes + len(whole.points), piece.sizes, piece.types)
        whole.points = np.concatenate([whole.points, piece.points])
        whole.point_data |= piece.point_data
    for name in dict.fromkeys(name for piece in pieces for name in piece.cell_data):
        if not all(name in piece.cell_data for piece in pieces):
            raise InputError(f"only some of its pieces have the cell data {name!r}", "give it to all or none")
        whole.cell_data[name] = np.concatenate([piece.cell_data[name] for piece in pieces])
    return whole


def _ghosts(piece: Piece) -> Array:
    """The bits of each cell. A hidden point hides the cells that have it."""
    ghosts = piece.cell_data.pop(GHOSTS, np.zeros(len(piece.types))).ravel().astype(np.int64)
    if "vtkGhostLevels" in piece.cell_data:  # Before VTK 6.3.
        ghosts[piece.cell_data.pop("vtkGhostLevels").ravel() > 0] |= DUPLICATE_CELL
    if GHOSTS in piece.point_data:
        is_hidden = piece.point_data[GHOSTS].ravel().astype(np.int64) & HIDDEN_POINT != 0
        cell_of_node = np.repeat(np.arange(len(piece.types)), piece.sizes)
        ghosts[cell_of_node[is_hidden[piece.nodes]]] |= HIDDEN_CELL
    return ghosts


def _cells_by_kind(piece: Piece, chosen: Array) -> Iterator[tuple[int, Array, Array]]:
    """For each type and size among the `chosen` cells: the type, the cells, and their (cells, size) nodes."""
    starts = np.cumsum(piece.sizes) - piece.sizes
    numbers = np.flatnonzero(chosen)
    for rows in equal_rows(np.column_stack([piece.types, piece.sizes])[chosen]):
        cells = numbers[rows]
        yield int(piece.types[cells[0]]), cells, piece.nodes[starts[cells, None] + np.arange(piece.sizes[cells[0]])]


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
