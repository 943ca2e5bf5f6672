"""Tables of pixel values as text, as people and spreadsheets save them."""

import re
from collections.abc import Callable
from itertools import dropwhile
from typing import NamedTuple

import numpy as np

from meshing.support import Array, InputError, warn

_WORDS = {"true": 1.0, "false": 0.0}
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|N/A|VALUE!|REF!|NAME\?|NUM!|NULL!)")


class _Row(NamedTuple):
    """A line of the file, with its number there for messages."""

    line: int
    cells: list[str]


def parse_table(text: str, check_pixels: Callable[[int], None]) -> Array:
    """The numbers of a table. Blank rows, comments, headers and a column of row labels are passed over."""
    _refuse_spreadsheet_errors(text)
    lines = {number: line for number, line in enumerate(text.split("\n"), 1) if _has_content(line)}
    if not lines:
        raise InputError("it is empty")
    texts = list(lines.values())
    split = _splitter(texts[len(texts) // 2])
    check_pixels(len(texts) * len(split(texts[-1])))
    rows = [_Row(number, split(line)) for number, line in lines.items()]
    rows = _without_row_labels(_without_headings(rows))
    _warn_of_lost_column(rows, lines)
    return _to_numbers(rows)


def _refuse_spreadsheet_errors(text: str) -> None:
    """A row that starts with one would pass for a comment."""
    found = _SPREADSHEET_ERROR.search(text)
    if found:
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"line {line} holds the spreadsheet error {found[0]}")


def _has_content(line: str) -> bool:
    is_blank = not line.strip(" \t\xa0,;|\"'")
    is_comment = line.lstrip().startswith(("#", "%", "```"))
    return not is_blank and not is_comment


def _without_headings(rows: list[_Row]) -> list[_Row]:
    """Also without the empty columns on the left, which would hide a heading of numbers."""
    width = len(rows[-1].cells)
    rows = list(dropwhile(lambda row: _is_heading(row.cells, width), rows))
    if not rows:
        raise InputError("it holds no table of numbers")
    while all(row.cells[:1] == [""] for row in rows):
        rows = _without_first_column(rows)
    first_cells = [cell for cell in rows[0].cells if cell]
    if len(rows) > 1 and _is_numeric_heading(first_cells, rows[1:]):
        return rows[1:]
    return rows


def _without_row_labels(rows: list[_Row]) -> list[_Row]:
    labels = [row.cells[0] for row in rows]
    are_words = all(_number(cell) is None for cell in labels)
    if len(rows[0].cells) > 1 and (are_words or _counts_up(labels, rows)):
        return _without_first_column(rows)
    return rows


def _without_first_column(rows: list[_Row]) -> list[_Row]:
    return [_Row(row.line, row.cells[1:]) for row in rows]


def _warn_of_lost_column(rows: list[_Row], lines: dict[int, str]) -> None:
    nearly_square = len(rows) == len(rows[-1].cells) + 1
    if nearly_square and all(lines[row.line].rstrip(" ").endswith((",", ";", "\t")) for row in rows):
        warn(
            "every row ends in a separator, which is passed over: if the last column has lost its values, restore them"
        )


def _to_numbers(rows: list[_Row]) -> Array:
    width = len(rows[-1].cells)
    table = np.empty((len(rows), width))
    for k, (line, cells) in enumerate(rows):
        if len(cells) != width:
            raise InputError(f"line {line} has {len(cells)} values, but line {rows[-1].line} has {width}")
        values = [_number(cell) for cell in cells]
        if None in values:
            column = values.index(None)
            raise InputError(f"line {line}, column {column + 1} holds {cells[column]!r}, which is not a number")
        table[k] = values
    return table


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return _WORDS.get(cell.lower())


def _splitter(sample: str) -> Callable[[str], list[str]]:
    """How to split lines, judged from a typical one. Beside another separator, a comma is a decimal mark."""
    if re.fullmatch(r"\d{4,}", sample.strip()):
        return lambda line: list(line.strip())
    separator = next((mark for mark in ";|\t," if mark in sample.strip()), None)
    if separator == "," and re.search(r"\d\s+[-+\d]", sample):
        separator = None
    # A quoted cell may hold the separator.
    pattern = re.compile(r"\s+" if separator is None else re.escape(separator) + r'(?=(?:[^"]*"[^"]*")*[^"]*$)')

    def split(line: str) -> list[str]:
        line = line.strip(" \xa0[]") if separator else line.strip().strip("[] ")
        parts = pattern.split(line) if '"' in line else line.split(separator)
        cells = [cell.strip(" \t\xa0\"'[],") for cell in parts]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    return split


def _is_heading(cells: list[str], width: int) -> bool:
    """Mostly words, or a title of another width than the table; not a row of numbers with a slip in it."""
    numbers = sum(_number(cell) is not None for cell in cells)
    words = sum(map(bool, cells)) - numbers
    title = len(cells) not in (0, width) and bool(cells[0]) and _number(cells[0]) is None
    return numbers == 0 or title or (words >= numbers and len(cells) > 2)


def _is_numeric_heading(cells: list[str], body: list[_Row]) -> bool:
    """The table's own size, or column numbers such as pandas writes."""
    width = len(body[-1].cells)
    if len(cells) == 2 and width != 2:
        return sorted(cells) == sorted([str(len(body)), str(width)])
    numbered = cells if _number(cells[0]) is not None else cells[1:]
    return _counts_up(numbered, body)


def _counts_up(cells: list[str], rows: list[_Row]) -> bool:
    """Whether the cells run 0, 1, 2, … or 1, 2, 3, … to a number that the pixel values do not reach."""
    counting = [str(k) for k in range(len(cells) + 1)]
    if len(cells) < 3 or cells not in (counting[:-1], counting[1:]):
        return False
    values = {_number(cell) for _, row in rows for cell in row[1:]}
    return len(values) < len(cells) and not {float(cell) for cell in cells} <= values


def refuse_list_of_points(table: Array, least_rows: int) -> None:
    """A narrow table in which two neighbouring columns never repeat together lists positions: it is no picture."""
    if table.ndim != 2 or table.dtype.kind not in "iuf" or not 3 <= table.shape[1] <= 6 or len(table) < least_rows:
        return
    for first in range(table.shape[1] - 1):
        pairs = table[:, first : first + 2]
        counts = [len(np.unique(column)) for column in pairs.T]
        fills_grid = counts[0] * counts[1] == len(table)
        on_grid = fills_grid or (len(table) >= 12 and max(counts) < len(table))
        if min(counts) > 1 and on_grid and len(np.unique(pairs, axis=0)) == len(table):
            raise InputError(
                f"the table has {len(table)} rows of x, y and value, and is no picture",
                "put the values in a 2D array whose top row is the top of the cell, as with image[-1 - j, i] = value",
            )
