"""gmsh's `.msh` files, in the versions 1, 2, 3, 4.0 and 4.1, as text or binary."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meshing.support import Array, InputError, warn

from .contents import Contents, damaged, indices_of, unsupported
from .sources import Stream


class _Shape(NamedTuple):
    dimension: int
    node_count: int


# By gmsh's number for an element type.
_TYPES = {15: (0, 1), 1: (1, 2), 8: (1, 3), 2: (2, 3), 9: (2, 6), 3: (2, 4), 16: (2, 8), 10: (2, 9)}
_SHAPES = {kind: _Shape(*shape) for kind, shape in _TYPES.items()}
_SOLIDS = (4, 5, 6, 7, 11, 12, 13, 14, 17, 18, 19, 29, 30, 31, 92, 93)


def _shape(kind: int) -> _Shape:
    if kind not in _SHAPES:
        raise unsupported(f"gmsh type {kind}", 3 if kind in _SOLIDS else 2)
    return _SHAPES[kind]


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
            "$Nodes": self.nodes,
            "$NOD": self.nodes,
            "$Elements": self.elements,
            "$ELM": self.elements,
            "$ElementData": self.data,
        }
        if not self.stream.peek().startswith("$"):
            raise InputError("it is not in gmsh format")
        while name := self.stream.line():
            end = ("$END" if name in ("$NOD", "$ELM") else "$End") + name[1:]
            if name in sections:
                sections[name]()
                if self.stream.line() != end:
                    raise damaged(f"{end} is not where it belongs")
            elif name.startswith("$"):
                self.stream.skip_past(end)

    def format(self) -> None:
        version, binary, size = self.stream.line().split()
        self.version = float(version)
        self.size = f"u{int(size)}"
        if self.version >= 5:
            raise InputError(f"gmsh format {version} is newer than this release reads", "save it as 4.1")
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
        order = stream.order
        if self.version < 4:
            stream.order = None  # Version 3 has them as text in binary files too.
        if partitioned:
            _, ghost_count = stream.integers(2, self.size)
            stream.integers(2 * ghost_count)
        for dimension, count in enumerate(stream.integers(4, self.size)):
            for _ in range(count):
                self._entity(dimension, partitioned)
        stream.order = order

    def _entity(self, dimension: int, partitioned: bool) -> None:
        (tag,) = self.stream.integers(1)
        parent = tag
        if partitioned:
            _, parent = self.stream.integers(2)
            self._counted()  # Its partitions.
        if self.version >= 4:
            is_point = dimension == 0 and self.version > 4
            self.stream.numbers(3 if is_point else 6, "f8")  # Its position, or its box.
        # One list is the boundary, and the other the physical groups.
        lists = [self._counted() for _ in range(2 if dimension else 1)]
        if dimension == 2:
            physical = lists[0] if self.version >= 4 else lists[1]
            self.surfaces[tag] = _Source(parent, tuple(map(abs, physical)))

    def _block_count(self) -> int:
        """From version 4 on, nodes and elements come in one block for each entity."""
        return self.stream.integers(4 if self.version > 4 else 2, self.size)[0]

    def _block_head(self) -> tuple[int, int, int, int]:
        """The entity's dimension and tag, a number whose meaning the section gives, and the count of rows."""
        first, second, detail = self.stream.integers(3)
        (count,) = self.stream.integers(1, self.size)
        if self.version > 4:
            return first, second, detail, count
        return second, first, detail, count

    def nodes(self, parametric: bool = False) -> None:
        stream = self.stream
        if self.version >= 4:
            for _ in range(self._block_count()):
                self._node_block()
            return
        count = int(stream.line())
        # Version 1 shows its parametric nodes only by their longer lines.
        first_line = stream.data[stream.at : stream.at + 200].split(b"\n")[0]
        parametric |= self.version < 2 and len(first_line.split()) > 4
        if parametric or self.version >= 3:
            for _ in range(count):
                self._add_nodes(stream.numbers(1, "i4"), stream.numbers(3, "f8")[None])
                self._skip_parameters()
        else:
            self._add_nodes(*stream.labelled_rows(count, 3))

    def _node_block(self) -> None:
        dimension, _, has_parameters, count = self._block_head()
        width = 3 + has_parameters * dimension
        if self.version > 4:
            labels = self.stream.numbers(count, self.size)
            rows = self.stream.numbers(count * width, "f8")
        else:
            labels, rows = self.stream.labelled_rows(count, width)
        self._add_nodes(labels, rows.reshape(count, width))

    def _skip_parameters(self) -> None:
        """A node on a curve has one, and on a surface two. Version 3 gives the entity first, and 0 for none."""
        (first,) = self.stream.integers(1)
        if self.version < 3 or first:
            (second,) = self.stream.integers(1)
            dimension = first if self.version < 3 else second
            self.stream.numbers(dimension % 3, "f8")

    def _add_nodes(self, labels: Array, rows: Array) -> None:
        self.labels.append(labels)
        self.points.append(rows[:, :3])

    def elements(self) -> None:
        if self.version >= 4:
            for _ in range(self._block_count()):
                self._element_block()
            return
        found: dict[tuple[int, _Source], list[list[int]]] = defaultdict(list)
        left = int(self.stream.line())
        while left > 0:
            for kind, source, row in self._next_elements():
                found[kind, source].append(row)
                left -= 1
        for (kind, source), listed in found.items():
            self._add_elements(kind, source, np.array(listed))

    def _element_block(self) -> None:
        _, entity, kind, count = self._block_head()
        width = 1 + _shape(kind).node_count
        rows = self.stream.numbers(count * width, self.size if self.version > 4 else "i4")
        self._add_elements(kind, self._surface(entity), rows.reshape(count, width))

    def _next_elements(self) -> Iterator[tuple[int, _Source, list[int]]]:
        """In the versions before 4: one element, or one run of them in binary."""
        stream = self.stream
        if self.version >= 3:
            label, kind, entity, count = stream.integers(4)
            nodes = stream.integers(count)[: _shape(kind).node_count]
            yield kind, self._surface(entity), [label, *nodes]
        elif self.version < 2:
            label, kind, physical, entity, _ = stream.integers(5)
            nodes = stream.integers(_shape(kind).node_count)
            yield kind, _Source(entity, (physical,) if physical > 0 else ()), [label, *nodes]
        elif stream.order:
            kind, count, tag_count = stream.integers(3)
            for _ in range(count):
                (label,) = stream.integers(1)
                yield self._tagged_element(label, kind, tag_count)
        else:
            label, kind, tag_count = stream.integers(3)
            yield self._tagged_element(label, kind, tag_count)

    def _tagged_element(self, label: int, kind: int, tag_count: int) -> tuple[int, _Source, list[int]]:
        """The rest of an element in version 2: its tags, of which two matter, and its nodes."""
        numbers = self.stream.integers(tag_count + _shape(kind).node_count)
        physical, entity = [*numbers[:tag_count], 0, 0][:2]
        source = _Source(entity, (abs(physical),) if physical else ())
        return kind, source, [label, *numbers[tag_count:]]

    def _surface(self, tag: int) -> _Source:
        return self.surfaces.get(tag, _Source(tag, ()))

    def _add_elements(self, kind: int, source: _Source, rows: Array) -> None:
        if _shape(kind).dimension == 2 and len(rows):
            self.surface_rows.append((source, rows))
        elif _shape(kind).dimension == 1:
            self.line_ends.append(rows[:, 1:3])

    def data(self) -> None:
        names = self._counted_lines()
        self._counted_lines()  # Real numbers, such as the time.
        integers = self._counted_lines()
        name = names[0].strip('"') if names else "data"
        self.element_data[name] = self.stream.labelled_rows(count=int(integers[2]), width=int(integers[1]))

    def _counted_lines(self) -> list[str]:
        return [self.stream.line() for _ in range(int(self.stream.line()))]


def read_gmsh(data: bytes) -> Contents:
    reader = _Reader(data)
    reader.read_sections()
    runs = sorted(reader.surface_rows, key=lambda run: run[1].shape[1])
    if not runs:
        return Contents(np.empty((0, 3)), [])
    sources = [source for source, _ in runs]
    counts = [len(rows) for _, rows in runs]
    tables = _joined_by_width([rows for _, rows in runs])
    node_labels = np.concatenate(reader.labels)
    contents = Contents(np.concatenate(reader.points), [indices_of(node_labels, table[:, 1:]) for table in tables])
    contents.lines = indices_of(node_labels, np.concatenate(reader.line_ends))
    contents.data["gmsh:geometrical"] = np.repeat([source.entity for source in sources], counts)
    _add_element_data(contents, reader, np.concatenate([table[:, 0] for table in tables]))
    if any(source.physical for source in sources):
        _add_physical_groups(contents, reader, sources, counts)
    elif reader.names:
        warn(
            f"no element is in the physical groups {list(reader.names.values())}, "
            "as when gmsh saves all elements in format 2: the phases are the numbers of the surfaces. "
            "Save in format 4.1 to keep the names"
        )
    return contents


def _joined_by_width(tables: list[Array]) -> list[Array]:
    return [np.concatenate(list(same)) for _, same in itertools.groupby(tables, lambda rows: rows.shape[1])]


def _add_element_data(contents: Contents, reader: _Reader, element_labels: Array) -> None:
    """Only data that every plane element has."""
    for name, (known, values) in reader.element_data.items():
        if np.isin(element_labels, known).all():
            contents.data[name] = values[indices_of(known, element_labels)]


def _add_physical_groups(contents: Contents, reader: _Reader, sources: list[_Source], counts: list[int]) -> None:
    """The elements come in runs of `counts[k]` from `sources[k]`."""
    first_tags = [source.physical[0] if source.physical else 0 for source in sources]
    contents.data["gmsh:physical"] = np.repeat(first_tags, counts)
    contents.tag_names["gmsh:physical"] = reader.names
    tags = sorted({tag for source in sources for tag in source.physical})
    # Before version 3, an element is listed again for each of its groups.
    copy_of = _first_copies(contents.blocks) if reader.version < 3 and len(tags) > 1 else np.arange(contents.count)
    for tag in tags:
        inside = np.repeat([tag in source.physical for source in sources], counts)
        alone = len(tags) == 1 and inside.all()
        name = reader.names.get(tag, "matrix" if alone else str(tag))
        members = np.flatnonzero(np.isin(copy_of, copy_of[inside]))
        contents.groups[name] = np.union1d(members, contents.groups.get(name, members))


def _first_copies(blocks: list[Array]) -> Array:
    """For each element, the first one with the same nodes."""
    rows = np.concatenate([np.pad(block, ((0, 0), (0, 9 - block.shape[1])), constant_values=-1) for block in blocks])
    _, first, same = np.unique(np.sort(rows, axis=1), axis=0, return_index=True, return_inverse=True)
    return first[same.ravel()]
