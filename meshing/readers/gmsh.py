"""gmsh's `.msh` files, in the versions 1, 2, 3, 4.0 and 4.1, as text or binary."""

from collections import defaultdict
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from meshing.readers.common import Contents, Stream, Tally, damaged, indices_of, joined_by_width
from meshing.support import Array, InputError, equal_rows, first_equal_rows, warn

from .gmsh_elements import list_elements, shape_of

# The sections that say nothing of the cell's elements and phases: gmsh's own, and then those of Neper.
_HARMLESS = (
    *"$Comments $Comment $Periodic $GhostElements $Parametrizations $InterpolationScheme".split(),
    *"$MeshVersion $Domain $Topology $Periodicity $NSets $Fasets $NodePartitions".split(),
)


@dataclass(frozen=True)
class _Source:
    """What elements share: the surface that they mesh, and their physical groups."""

    entity: int
    physical: tuple[int, ...]


class _Reader:
    def __init__(self, data: bytes, tally: Tally) -> None:
        self.stream = Stream(data)
        self.tally = tally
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
        self.node_data: dict[str, tuple[Array, Array]] = {}
        self.unread: list[str] = []

    def read_sections(self) -> None:
        """Real numbers are slow to parse, so they wait until the elements have been counted against the limit."""
        first: dict[str, Callable[[], None]] = {
            "$MeshFormat": self.format,
            "$PhysicalNames": self.physical_names,
            "$Entities": self.entities,
            "$PartitionedEntities": partial(self.entities, partitioned=True),
            "$Elements": self.elements,
            "$ELM": self.elements,
        }
        later: dict[str, Callable[[], None]] = {
            "$ParametricNodes": partial(self.nodes, parametric=True),
            "$Nodes": self.nodes,
            "$NOD": self.nodes,
            "$ElementData": partial(self.data, self.element_data),
            "$NodeData": partial(self.data, self.node_data),
        }
        if not self.stream.peek().startswith("$"):
            raise InputError("it is not in gmsh format")
        postponed = []
        while name := self.stream.line():
            if name in first:
                self._read_section(name, first[name])
            elif name.startswith("$"):
                if name in later:
                    postponed.append((name, copy(self.stream)))
                elif name not in _HARMLESS:
                    self.unread.append(name)
                self.stream.skip_past(_end_of(name))
        for name, self.stream in postponed:
            try:
                self._read_section(name, later[name])
            except (ValueError, IndexError):
                if name != "$NodeData":  # It serves a warning alone.
                    raise
                self.unread.append(name)

    def _read_section(self, name: str, read: Callable[[], None]) -> None:
        read()
        if self.stream.line() != _end_of(name):
            raise damaged(f"{_end_of(name)} is not where it belongs")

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

    def _counts(self) -> list[int]:
        """Of blocks, and of rows in all. From version 4 on, nodes and elements come in one block for each entity."""
        return self.stream.integers(4 if self.version > 4 else 2, self.size)[:2]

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
            block_count, _ = self._counts()
            for _ in range(block_count):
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
        if self.version < 4:
            for listed in list_elements(self.stream, self.version, self.tally):
                for same in equal_rows(np.column_stack([listed.entity, listed.physical])):
                    source = self._listed_source(int(listed.entity[same[0]]), int(listed.physical[same[0]]))
                    self._add_elements(listed.kind, source, listed.rows[same])
            return
        block_count, count = self._counts()
        self.tally.expect_any(count)
        for _ in range(block_count):
            self._element_block()

    def _listed_source(self, entity: int, physical: int) -> _Source:
        if self.version >= 3:
            return self._surface(entity)
        return _Source(entity, (physical,) if physical else ())

    def _element_block(self) -> None:
        _, entity, kind, count = self._block_head()
        shape = shape_of(kind)
        if shape.dimension == 2:
            self.tally.add(count, shape.node_count)
        width = 1 + shape.node_count
        rows = self.stream.numbers(count * width, self.size if self.version > 4 else "i4")
        self._add_elements(kind, self._surface(entity), rows.reshape(count, width))

    def _surface(self, tag: int) -> _Source:
        return self.surfaces.get(tag, _Source(tag, ()))

    def _add_elements(self, kind: int, source: _Source, rows: Array) -> None:
        if shape_of(kind).dimension == 2 and len(rows):
            self.surface_rows.append((source, rows))
        elif shape_of(kind).dimension == 1:
            self.line_ends.append(rows[:, 1:3])

    def data(self, target: dict[str, tuple[Array, Array]]) -> None:
        names = self._counted_lines()
        self._counted_lines()  # Real numbers, such as the time.
        integers = self._counted_lines()
        name = names[0].strip('"') if names else "data"
        labels, values = self.stream.labelled_rows(count=int(integers[2]), width=int(integers[1]))
        # Each partition, and each step in time, has a section of its own. Of a label, the last value holds.
        if name in target and target[name][1].shape[1] == values.shape[1]:
            labels, values = map(np.concatenate, zip(target[name], (labels, values)))
        target[name] = labels, values

    def _counted_lines(self) -> list[str]:
        return [self.stream.line() for _ in range(int(self.stream.line()))]


def _end_of(section: str) -> str:
    return ("$END" if section in ("$NOD", "$ELM") else "$End") + section[1:]


def read_gmsh(data: bytes, tally: Tally) -> Contents:
    reader = _Reader(data, tally)
    reader.read_sections()
    runs = sorted(reader.surface_rows, key=lambda run: run[1].shape[1])
    if not runs:
        return Contents(np.empty((0, 3)), [], unread=reader.unread)
    sources = [source for source, _ in runs]
    counts = [len(rows) for _, rows in runs]
    tables, _ = joined_by_width([rows for _, rows in runs])
    node_labels = np.concatenate(reader.labels)
    contents = Contents(np.concatenate(reader.points), [indices_of(node_labels, table[:, 1:]) for table in tables])
    contents.unread = reader.unread
    contents.point_data = {name: values for name, (_, values) in reader.node_data.items()}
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


def _add_element_data(contents: Contents, reader: _Reader, element_labels: Array) -> None:
    for name, (known, values) in reader.element_data.items():
        has_value = np.isin(element_labels, known)
        if has_value.all():
            contents.data[name] = values[indices_of(known, element_labels)]
        elif has_value.any():
            contents.unread.append(f"the $ElementData {name!r}, which only some elements have")


def _add_physical_groups(contents: Contents, reader: _Reader, sources: list[_Source], counts: list[int]) -> None:
    """The elements come in runs of `counts[k]` from `sources[k]`."""
    first_tags = [source.physical[0] if source.physical else 0 for source in sources]
    contents.data["gmsh:physical"] = np.repeat(first_tags, counts)
    contents.tag_names["gmsh:physical"] = reader.names
    runs_of_tag = defaultdict(list)
    for source, run in zip(sources, np.split(np.arange(contents.count), np.cumsum(counts))):
        for tag in set(source.physical):
            runs_of_tag[tag].append(run)
    # Before version 3, an element is listed again for each of its groups.
    may_repeat = reader.version < 3 and len(runs_of_tag) > 1
    copy_of = _first_copies(contents.blocks) if may_repeat else np.arange(contents.count)
    has_copies = (copy_of != np.arange(contents.count)).any()
    for tag in sorted(runs_of_tag):
        members = np.concatenate(runs_of_tag[tag])
        alone = len(runs_of_tag) == 1 and len(members) == contents.count
        name = reader.names.get(tag, "matrix" if alone else str(tag))
        if has_copies:
            members = np.flatnonzero(np.isin(copy_of, copy_of[members]))
        contents.groups[name] = np.union1d(members, contents.groups[name]) if name in contents.groups else members


def _first_copies(blocks: list[Array]) -> Array:
    """For each element, the first one with the same nodes."""
    offsets = np.cumsum([0, *map(len, blocks)])
    return np.concatenate([offset + first_equal_rows(np.sort(block)) for offset, block in zip(offsets, blocks)])
