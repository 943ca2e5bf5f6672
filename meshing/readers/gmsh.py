"""gmsh's `.msh` files, in the versions 1, 2, 3, 4.0 and 4.1, as text or binary."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from meshing.support import Array, warn

from .contents import Contents, DamagedError, indices_of, unsupported
from .sources import Stream

# By element type: the dimension and the number of nodes.
_TYPES = {15: (0, 1), 1: (1, 2), 8: (1, 3), 2: (2, 3), 9: (2, 6), 3: (2, 4), 16: (2, 8), 10: (2, 9)}
_SOLIDS = (4, 5, 6, 7, 11, 12, 13, 14, 17, 18, 19, 29, 30, 31, 92, 93)


def _shape(kind: int) -> tuple[int, int]:
    if kind not in _TYPES:
        raise unsupported(f"gmsh type {kind}", 3 if kind in _SOLIDS else 2)
    return _TYPES[kind]


@dataclass(frozen=True)
class _Source:
    """What elements share: the surface that they mesh, and their physical groups."""

    entity: int
    physical: tuple[int, ...]


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.stream = Stream(data)
        self.version = 1.0
        self.size = "u8"
        self.names: dict[int, str] = {}
        # By the tag of a surface, or of a partition of one.
        self.surfaces: dict[int, _Source] = {}
        self.labels = [np.empty(0, np.int64)]
        self.points = [np.empty((0, 3))]
        # Rows of an element's label and its nodes' labels.
        self.surface_rows: list[tuple[_Source, Array]] = []
        self.line_ends = [np.empty((0, 2), np.int64)]
        self.element_data: dict[str, tuple[Array, Array]] = {}

    def read_sections(self) -> None:
        sections: dict[str, Callable[[], None]] = {
            "$MeshFormat": self.format,
            "$PhysicalNames": self.physical_names,
            "$Entities": self.entities,
            "$PartitionedEntities": lambda: self.entities(partitioned=True),
            "$ParametricNodes": lambda: self.nodes(parametric=True),
            "$ElementData": self.data,
        }
        sections |= dict.fromkeys(("$Nodes", "$NOD"), self.nodes) | dict.fromkeys(("$Elements", "$ELM"), self.elements)
        if not self.stream.peek().startswith("$"):
            raise ValueError("it is not in gmsh format")
        while name := self.stream.line():
            end = ("$END" if name in ("$NOD", "$ELM") else "$End") + name[1:]
            if name in sections:
                sections[name]()
                if self.stream.line() != end:
                    raise DamagedError(f"{end} is not where it belongs")
            elif name.startswith("$"):
                self.stream.skip_past(end)

    def format(self) -> None:
        version, binary, size = self.stream.line().split()
        self.version = float(version)
        self.size = f"u{int(size)}"
        if self.version >= 5:
            raise ValueError(f"gmsh format {version} is newer than this release reads: save it as 4.1")
        if binary == "1":
            self.stream.order = "<" if self.stream.data[self.stream.at] == 1 else ">"
            self.stream.integers(1)

    def physical_names(self) -> None:
        for _ in range(int(self.stream.line())):
            dimension, tag, name = self.stream.line().split(None, 2)
            if dimension == "2" and name.strip('"'):
                self.names[int(tag)] = name.strip('"')

    def _counted(self) -> list[int]:
        return self.stream.integers(self.stream.integers(1, self.size)[0])

    def entities(self, partitioned: bool = False) -> None:
        stream = self.stream
        order = self.stream.order
        if self.version < 4:
            stream.order = None  # Version 3 has them as text in binary files too.
        if partitioned:
            stream.integers(2 * stream.integers(2, self.size)[1])  # Ghost entities.
        for dimension, count in enumerate(stream.integers(4, self.size)):
            for _ in range(count):
                tag = parent = stream.integers(1)[0]
                if partitioned:
                    parent = stream.integers(2)[1]
                    self._counted()
                if self.version >= 4:
                    stream.numbers(3 if dimension == 0 and self.version > 4 else 6, "f8")
                # One list is the boundary, and the other the physical groups.
                lists = [self._counted() for _ in range(2 if dimension else 1)]
                if dimension == 2:
                    self.surfaces[tag] = _Source(parent, tuple(map(abs, lists[0 if self.version >= 4 else 1])))
        stream.order = order

    def nodes(self, parametric: bool = False) -> None:
        stream = self.stream
        if self.version >= 4:
            for _ in range(stream.integers(4 if self.version > 4 else 2, self.size)[0]):
                first, second, has_parameters = stream.integers(3)
                (count,) = stream.integers(1, self.size)
                width = 3 + has_parameters * (first if self.version > 4 else second)
                if self.version > 4:
                    labels = stream.numbers(count, self.size)
                    rows = stream.numbers(count * width, "f8")
                else:
                    labels, rows = stream.labelled_rows(count, width)
                self._add_nodes(labels, rows.reshape(count, width))
            return
        count = int(stream.line())
        # Version 1 shows its parametric nodes only by their longer lines.
        parametric |= self.version < 2 and len(stream.data[stream.at : stream.at + 200].split(b"\n")[0].split()) > 4
        if parametric or self.version >= 3:
            for _ in range(count):
                self._add_nodes(stream.numbers(1, "i4"), stream.numbers(3, "f8")[None])
                (first,) = stream.integers(1)
                if self.version < 3 or first:
                    (second,) = stream.integers(1)
                    stream.numbers((first if self.version < 3 else second) % 3, "f8")
        else:
            self._add_nodes(*stream.labelled_rows(count, 3))

    def _add_nodes(self, labels: Array, rows: Array) -> None:
        self.labels.append(labels)
        self.points.append(rows[:, :3])

    def elements(self) -> None:
        stream = self.stream
        if self.version >= 4:
            for _ in range(stream.integers(4 if self.version > 4 else 2, self.size)[0]):
                first, second, kind = stream.integers(3)
                (count,) = stream.integers(1, self.size)
                width = 1 + _shape(kind)[1]
                rows = stream.numbers(count * width, self.size if self.version > 4 else "i4").reshape(count, width)
                self._add_elements(kind, self._surface(second if self.version > 4 else first), rows)
            return
        found: dict[tuple[int, _Source], list[list[int]]] = defaultdict(list)
        left = int(stream.line())
        while left > 0:
            for kind, source, row in self._next_elements():
                found[kind, source].append(row)
                left -= 1
        for (kind, source), listed in found.items():
            self._add_elements(kind, source, np.array(listed))

    def _next_elements(self) -> Iterator[tuple[int, _Source, list[int]]]:
        """In the versions before 4: one element, or one run of them in binary."""
        stream = self.stream
        if self.version >= 3:
            label, kind, entity, count = stream.integers(4)
            yield kind, self._surface(entity), [label, *stream.integers(count)[: _shape(kind)[1]]]
        elif self.version < 2:
            label, kind, physical, entity, _ = stream.integers(5)
            yield kind, _Source(entity, (physical,) * (physical > 0)), [label, *stream.integers(_shape(kind)[1])]
        else:
            first, second, tags = stream.integers(3)
            kind, count, start = (first, second, []) if stream.order else (second, 1, [first])
            for _ in range(count):
                row = start + stream.integers(1 - len(start) + tags + _shape(kind)[1])
                physical, entity = [*row[1 : 1 + tags], 0, 0][:2]
                yield kind, _Source(entity, (abs(physical),) * (physical != 0)), [row[0], *row[1 + tags :]]

    def _surface(self, tag: int) -> _Source:
        return self.surfaces.get(tag, _Source(tag, ()))

    def _add_elements(self, kind: int, source: _Source, rows: Array) -> None:
        if _shape(kind)[0] == 2 and len(rows):
            self.surface_rows.append((source, rows))
        elif _shape(kind)[0] == 1:
            self.line_ends.append(rows[:, 1:3])

    def data(self) -> None:
        names, _, integers = ([self.stream.line() for _ in range(int(self.stream.line()))] for _ in range(3))
        self.element_data[[*names, "data"][0].strip('"')] = self.stream.labelled_rows(
            int(integers[2]), int(integers[1])
        )


def read_gmsh(data: bytes) -> Contents:
    reader = _Reader(data)
    reader.read_sections()
    labels = np.concatenate(reader.labels)
    runs = reader.surface_rows
    if not runs:
        return Contents(np.empty((0, 3)), [])
    runs.sort(key=lambda run: run[1].shape[1])
    widths = itertools.groupby((rows for _, rows in runs), lambda rows: rows.shape[1])
    tables = [np.concatenate(list(same)) for _, same in widths]
    contents = Contents(np.concatenate(reader.points), [indices_of(labels, table[:, 1:]) for table in tables])
    contents.lines = indices_of(labels, np.concatenate(reader.line_ends))
    sources = [source for source, _ in runs]
    counts = [len(rows) for _, rows in runs]
    contents.data["gmsh:geometrical"] = np.repeat([source.entity for source in sources], counts)
    element_labels = np.concatenate([table[:, 0] for table in tables])
    for name, (known, values) in reader.element_data.items():
        if np.isin(element_labels, known).all():
            contents.data[name] = values[indices_of(known, element_labels)]
    tags = sorted({tag for source in sources for tag in source.physical})
    if tags:
        contents.data["gmsh:physical"] = np.repeat([[*source.physical, 0][0] for source in sources], counts)
        contents.tag_names["gmsh:physical"] = reader.names
    elif reader.names:
        warn(
            f"no element is in the physical groups {list(reader.names.values())}, as when gmsh saves all elements in "
            "format 2: the phases are the numbers of the surfaces. Save in format 4.1 to keep the names"
        )
    # Before version 3, an element is listed again for each of its groups.
    copy_of = _first_copies(contents.blocks) if reader.version < 3 and len(tags) > 1 else np.arange(contents.count)
    for tag in tags:
        inside = np.repeat([tag in source.physical for source in sources], counts)
        alone = len(tags) == 1 and inside.all()
        name = reader.names.get(tag, "matrix" if alone else str(tag))
        members = np.flatnonzero(np.isin(copy_of, copy_of[inside]))
        contents.groups[name] = np.union1d(members, contents.groups.get(name, members))
    return contents


def _first_copies(blocks: list[Array]) -> Array:
    """For each element, the first one with the same nodes."""
    rows = np.concatenate([np.pad(block, ((0, 0), (0, 9 - block.shape[1])), constant_values=-1) for block in blocks])
    _, first, same = np.unique(np.sort(rows, axis=1), axis=0, return_index=True, return_inverse=True)
    return first[same.ravel()]
