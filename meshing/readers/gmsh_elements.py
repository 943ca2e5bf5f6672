"""gmsh's types of element, and their lists in the versions before 4, where each row has its own length."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from meshing.readers.common import Stream, Tally, damaged, unsupported
from meshing.support import Array, InputError, runs


class _Shape(NamedTuple):
    dimension: int
    node_count: int


# By gmsh's number for an element type.
_TYPES = {15: (0, 1), 1: (1, 2), 8: (1, 3), 2: (2, 3), 9: (2, 6), 3: (2, 4), 16: (2, 8), 10: (2, 9)}
_SHAPES = {kind: _Shape(*shape) for kind, shape in _TYPES.items()}
_SOLIDS = (4, 5, 6, 7, 11, 12, 13, 14, 17, 18, 19, 29, 30, 31, 92, 93)


def shape_of(kind: int) -> _Shape:
    if kind not in _SHAPES:
        raise _unknown(kind)
    return _SHAPES[kind]


def _unknown(kind: int) -> InputError:
    return unsupported(f"gmsh type {kind}", 3 if kind in _SOLIDS else 2)


class Listed(NamedTuple):
    """Elements of one type. `rows` holds each one's label and its nodes' labels. A tag is 0 where it is not given."""

    kind: int
    rows: Array
    entity: Array
    physical: Array


def list_elements(stream: Stream, version: float, tally: Tally) -> Iterator[Listed]:
    """Read the body of the section."""
    count = int(stream.line())
    tally.expect_any(count)
    numbers, places = _read_rows(stream, count, version)
    for kind in np.flatnonzero(np.bincount(places.kind)).tolist():
        own = _Places(*(column[places.kind == kind] for column in places))
        shape = shape_of(kind)
        if shape.dimension == 2:
            tally.add(len(own.kind), shape.node_count)
        nodes = numbers[own.first_node[:, None] + np.arange(shape.node_count)]
        rows = np.column_stack([numbers[own.label], nodes])
        yield Listed(kind, rows, _tags(numbers, own.entity), np.abs(_tags(numbers, own.physical)))


def _tags(numbers: Array, places: Array) -> Array:
    return np.where(places < 0, 0, numbers[places])


class _Places(NamedTuple):
    """By element: its type, and where each of the others stands among the numbers, or -1."""

    kind: Array
    label: Array
    first_node: Array
    entity: Array
    physical: Array


def _read_rows(stream: Stream, count: int, version: float) -> tuple[Array, _Places]:
    """All numbers of the section, and the places of its elements among them."""
    if stream.order:
        # Where binary rows end shows only when they have been walked through.
        numbers = np.frombuffer(stream.data, stream.order + "i4", (len(stream.data) - stream.at) // 4, stream.at)
    else:
        numbers = stream.all_numbers()
    numbers = numbers.astype(np.int64, copy=False)
    try:
        places, end = _in_runs(numbers, count) if stream.order and version < 3 else _one_by_one(numbers, count, version)
    except IndexError:
        raise damaged("it holds fewer elements than it declares") from None
    if stream.order:
        stream.at += 4 * end
    if end > len(numbers) or (end < len(numbers) and not stream.order):
        raise damaged("it holds other elements than it declares")
    return numbers, places


def _one_by_one(numbers: Array, count: int, version: float) -> tuple[_Places, int]:
    """Each row starts with a label and a type. Returns also where the last one ends.

    Then come: in version 1, the physical tag, the entity, a count and so many nodes; in version 2, a count, so many
    tags and the nodes; in version 3, the entity, a count, and so many nodes and further numbers.
    """
    values = numbers.data
    count_at = {1: 4, 2: 2, 3: 3}[int(version)]
    uncounted = {kind: shape.node_count if int(version) == 2 else 0 for kind, shape in _SHAPES.items()}
    starts = []
    at = 0
    for _ in range(count):
        starts.append(at)
        kind = values[at + 1]
        if kind not in uncounted or values[at + count_at] < 0:
            raise _unreadable(kind)
        at += count_at + 1 + values[at + count_at] + uncounted[kind]
    label = np.array(starts, np.int64)
    kinds = numbers[label + 1]
    if version < 2:
        return _Places(kinds, label, label + 5, label + 3, label + 2), at
    if version < 3:
        return _tagged(kinds, label, label + 3, numbers[label + 2]), at
    return _Places(kinds, label, label + 4, label + 2, np.full(count, -1)), at


def _in_runs(numbers: Array, count: int) -> tuple[_Places, int]:
    """Version 2 in binary: a type, a count of rows and a count of tags; then rows of a label, tags and nodes."""
    values = numbers.data
    starts = []
    at = 0
    while count > 0:
        starts.append(at)
        kind = values[at]
        if kind not in _SHAPES or values[at + 1] < 1 or values[at + 2] < 0:
            raise _unreadable(kind)
        count -= values[at + 1]
        at += 3 + values[at + 1] * (1 + values[at + 2] + _SHAPES[kind].node_count)
    if at > len(numbers):
        raise IndexError
    heads = np.array(starts, np.int64)
    widths = (np.diff(heads, append=at) - 3) // numbers[heads + 1]
    run, row = runs(numbers[heads + 1])
    label = heads[run] + 3 + row * widths[run]
    return _tagged(numbers[heads][run], label, label + 1, numbers[heads + 2][run]), at


def _tagged(kinds: Array, label: Array, first_tag: Array, tag_counts: Array) -> _Places:
    """Of the tags of version 2, the first two matter."""
    physical = np.where(tag_counts > 0, first_tag, -1)
    entity = np.where(tag_counts > 1, first_tag + 1, -1)
    return _Places(kinds, label, first_tag + tag_counts, entity, physical)


def _unreadable(kind: int) -> InputError:
    return damaged("it declares a negative count") if kind in _SHAPES else _unknown(kind)
