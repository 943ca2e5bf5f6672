"""The cards of Abaqus input files, and what their rows say. Keywords ignore case and blanks, and may be cut short."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from meshing.readers.common import Deck, Tally, damaged, parse_numbers
from meshing.support import Array, InputError, as_input_error

from .abaqus_keywords import PARAMETERS, spelled_keyword, spelled_out
from .shared import lines_starting

# The next line that is neither blank nor a comment.
_NEXT_LINE = re.compile(rb"(?:\s*\*\*.*\n)*\s*(\S.*)\n?")
_NO_SEPARATORS = bytes(set(range(256)) - set(b",\n"))


@dataclass(eq=False)
class Card:
    """`keyword` and the keys of `options` are written out in full, in lower case and without blanks.

    `rank` counts the cards in the order of reading, and `texts` holds the data lines, without comments.
    """

    keyword: str
    options: dict[str, str]
    written: str
    line: "_Line"
    rank: int = 0
    texts: list[memoryview] = field(default_factory=list)

    @cached_property
    def text(self) -> bytes:
        return b"\n".join(self.texts).strip()

    @cached_property
    def rows(self) -> list[list[str]]:
        lines = filter(None, map(str.strip, self.text.decode().split("\n")))
        return [[cell.strip() for cell in line.rstrip(", \t").split(",")] for line in lines]

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        context = "in the card *{} at line {}"
        try:
            yield
        except KeyError as error:
            raise InputError(f"{error.args[0]!r} is missing").within(context.format(self.written, self.line)) from None
        except (IndexError, ValueError) as error:
            raise as_input_error(error).within(context.format(self.written, self.line)) from None


@dataclass(frozen=True)
class _Line:
    """Its number is counted only for a message."""

    text: bytes
    start: int

    def __str__(self) -> str:
        return str(1 + self.text.count(b"\n", 0, self.start))


def key(name: str) -> str:
    return "".join(name.lower().split())


def _keyword_card(line: str, where: _Line) -> Card:
    written, *entries = re.findall(r'(?:"[^"]*"|[^,])+', line[1:]) or [""]
    card = Card(spelled_keyword(key(written)), {}, written.strip(), where)
    for entry in entries:
        if entry.strip():
            name, _, value = entry.partition("=")
            card.options[spelled_out(key(name), PARAMETERS.get(card.keyword, ()))] = value.strip().strip('"')
    return card


def _statements(deck: Deck) -> Iterator[Card | memoryview]:
    """Keyword lines and runs of data lines, with included files in their places."""
    text = deck.text()
    at = 0
    for start, end in lines_starting(b"*", text):
        if start < at:
            continue
        if start > at:
            yield memoryview(text)[at : start - 1]
        at = end
        line = text[start:end].decode().strip()
        if line.startswith("**"):
            continue
        where = _Line(text, start)
        while line.endswith(",") and (following := _NEXT_LINE.match(text, at)):
            if not _continues(_keyword_card(line, where), following[1].decode()):
                break
            line += following[1].decode().strip()
            at = following.end()
        card = _keyword_card(line, where)
        if card.keyword != "include":
            yield card
        if card.keyword in ("include", "node", "element", "elset") and "input" in card.options:
            yield from _statements(deck.included(card.options["input"]))
    yield memoryview(text)[at:]


def _continues(card: Card, line: str) -> bool:
    """Many programs end a whole keyword line in a comma, so the next line must look like parameters."""
    if line.startswith("*"):
        return False
    first = key(line.partition(",")[0])
    starts_with_parameter = len(first) > 2 and any(name.startswith(first) for name in PARAMETERS.get(card.keyword, ()))
    return "=" in line or starts_with_parameter


def cards(deck: Deck) -> Iterator[Card]:
    card = None
    ranks = itertools.count()
    for statement in _statements(deck):
        if isinstance(statement, Card):
            if card:
                yield card
            card = statement
            card.rank = next(ranks)
        elif card:
            card.texts.append(statement)
    if card:
        yield card


def _table(card: Card) -> Array | None:
    """The rows as one array, if each has as many numbers and no empty cell. That is ten times as fast as `rows`."""
    try:
        numbers = parse_numbers(card.text.replace(b",", b" "))
    except ValueError:
        return None
    packed = card.text.translate(None, b" \t").rstrip(b",").replace(b",\n", b"\n")
    separators = np.frombuffer(packed.translate(None, _NO_SEPARATORS) + b"\n", np.uint8)
    widths = np.diff(np.flatnonzero(separators == ord("\n")), prepend=-1)
    if len(separators) != len(numbers) or np.ptp(widths):
        return None
    return numbers.reshape(len(widths), -1)


def nodes_of(card: Card) -> tuple[Array, Array]:
    """The labels and the positions."""
    table = _table(card)
    if table is None:
        table = np.array([[int(row[0]), *reals(row[1:4], 3)] for row in card.rows if row[0]]).reshape(-1, 4)
    positions = table[:, 1:4].astype(float)
    return table[:, 0].astype(np.int64), np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))


def real(cell: str) -> float:
    return float(key(cell).replace("d", "e") or 0)


def reals(cells: Sequence[str], count: int) -> list[float]:
    """The first `count` numbers of a row. Those left out are zero."""
    numbers = list(map(real, cells))
    if len(numbers) == count:
        return numbers
    return (numbers + [0.0] * count)[:count]


def is_cartesian(card: Card) -> bool:
    return "rectangular".startswith(key(card.options.get("system", "r")))


def elements_of(card: Card, kind: str, node_count: int, tally: Tally) -> Array:
    """Rows of the label and the nodes of each element of an *Element card."""
    # An element has at least one line, and but for padding at most one comma to each of its numbers.
    tally.expect(min(card.text.count(b"\n"), card.text.count(b",") // (1 + node_count)), node_count)
    table = _table(card)
    if table is None or table.shape[1] != 1 + node_count or table.dtype.kind != "i":
        table = np.array(list(_elements_by_rows(card, kind, node_count)), np.int64).reshape(-1, 1 + node_count)
    tally.add(len(table), node_count)
    return table


def _elements_by_rows(card: Card, kind: str, node_count: int) -> Iterator[list[int]]:
    """One element may run over several rows."""
    numbers: list[int] = []
    for cells in card.rows:
        numbers += [int(cell) for cell in cells if cell]
        if len(numbers) > node_count:
            if any(numbers[1 + node_count :]):
                raise InputError(f"element {numbers[0]} has more nodes than a {kind}")
            yield numbers[: 1 + node_count]
            numbers = []
    if numbers:
        raise damaged(f"element {numbers[0]} lacks nodes")


def turn_about_z(orientation: Card) -> float | None:
    """The degrees from x to the first axis of an *Orientation; None if it is no such turn."""
    try:
        a, b, origin = np.reshape(reals(orientation.rows[0], 9), (3, 3))
        axis, extra = reals(orientation.rows[1], 2) if len(orientation.rows) > 1 else (3, 0.0)
    except (ValueError, IndexError):  # A distribution gives each element its own.
        return None
    a = a - origin
    b = b - origin
    leaves_plane = a[2] or b[2] or (extra and axis != 3)
    if leaves_plane or not is_cartesian(orientation) or "definition" in orientation.options:
        return None
    return math.degrees(math.atan2(a[1], a[0])) + extra * np.sign(np.cross(a, b)[2])
