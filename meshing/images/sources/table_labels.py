"""Whether the first row and the first column of a table are labels or pixels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meshing.support import Array, warn

_WORDS = {"true": 1.0, "false": 0.0}
# Fewer numbers count up by chance too often to say anything.
_LEAST_COUNT = 3
# So many pixels hardly ever do.
_UNLIKELY_COUNT = 6


class Row(NamedTuple):
    """A line of the file, with its number there for messages. R puts its label in quotes, and none of its numbers."""

    line: int
    cells: list[str]
    has_quoted_label: bool

    def without_first_cell(self) -> "Row":
        return Row(self.line, self.cells[1:], False)


def number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return _WORDS.get(cell.lower())


def without_labels(heading: Row | None, rows: list[Row]) -> list[Row]:
    """`heading` is a line of words above the rows."""
    names_columns = heading is not None and len(heading.cells) >= max(_LEAST_COUNT, len(rows[-1].cells) - 1)
    may_have_labels = not names_columns or number(rows[0].cells[0]) is None
    if len(rows) > 1 and may_have_labels and _labels_columns(rows[0], rows[1:]):
        heading = rows[0]
        rows = rows[1:]
    if len(rows[0].cells) > 1 and _have_labels(heading, rows):
        return [row.without_first_cell() for row in rows]
    return rows


def _labels_columns(first: Row, body: list[Row]) -> bool:
    width = len(body[-1].cells)
    has_corner = len(first.cells) == width and number(first.cells[0]) is None
    labels = first.cells[1:] if has_corner else first.cells
    stands_over_labels = has_corner or len(first.cells) == width - 1
    if stands_over_labels and _are_in_order(labels):
        # Under a word, other words may name the rows, and then this is one of them.
        return not first.cells[0] or _are_in_order([row.cells[0] for row in body]) or _counts(labels)
    skipped = 1 if has_corner or first.has_quoted_label else 0
    return _is_count_apart("row", first.cells[skipped:], [row.cells[skipped:] for row in body])


def _have_labels(heading: Row | None, rows: list[Row]) -> bool:
    column = [row.cells[0] for row in rows]
    if all(number(cell) is None for cell in column) or all(row.has_quoted_label for row in rows):
        return True
    if heading and _shows_labels(heading.cells, column, width=len(rows[-1].cells)):
        return True
    return _counts(column) and _is_count_apart("column", column, list(zip(*(row.cells[1:] for row in rows))))


def _shows_labels(heading: list[str], column: list[str], width: int) -> bool:
    """By its corner: R and pandas leave that empty or out, or name it before the numbers of the columns."""
    if len(heading) == width - 1 > 1:
        return _are_in_order(column)
    if len(heading) != width:
        return False
    return not heading[0] or (number(heading[0]) is None and _are_in_order(heading[1:]))


def _numbers(cells: Sequence[str]) -> Array:
    """NaN for a word."""
    return np.array([number(cell) for cell in cells], float)


def _are_in_order(cells: Sequence[str]) -> bool:
    steps = np.diff(_numbers(cells))
    return len(cells) >= _LEAST_COUNT and bool((steps > 0).all() or (steps < 0).all())


def _counts(cells: Sequence[str]) -> bool:
    """Whether they are written as whole numbers, that go up or down in ones."""
    is_whole = all(cell.isdecimal() for cell in cells)
    return is_whole and _are_in_order(cells) and abs(int(cells[-1]) - int(cells[0])) == len(cells) - 1


def _is_count_apart(kind: str, cells: Sequence[str], others: Sequence[Sequence[str]]) -> bool:
    """Whether the first row or column counts, and the `others` are unlike it. Where that is in doubt, it is said."""
    if not _counts(cells) or not others:
        return False
    texts = {cell for line in others for cell in line}
    values = {number(cell) for cell in texts}
    from_start = cells[0] in ("0", "1") and int(cells[1]) > int(cells[0])
    passes_the_values = len(values) < len(cells) and not set(_numbers(cells).tolist()) <= values
    others_are_real = all(any(not cell.lstrip("-").isdecimal() for cell in line[1:]) for line in others)
    if (from_start and passes_the_values) or others_are_real:
        return True
    # As in a ramp, or where the pixels are numbered.
    if _are_in_order(others[0]) and np.ptp(np.diff(_numbers(others[0]))) == 0:
        return False
    is_likely = len(cells) >= _UNLIKELY_COUNT
    if from_start or is_likely:
        warn(
            f"the table's first {kind} counts from {cells[0]} to {cells[-1]}, and is taken for "
            f"{'labels' if is_likely else 'pixels'}: if that is wrong, load the table yourself and pass the array"
        )
    return is_likely
