"""Tables of pixel values as text, as people and spreadsheets save them."""

import re
from collections.abc import Callable

import numpy as np

from meshing.support import Array, warn

_WORDS = {"true": 1.0, "false": 0.0}
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|N/A|VALUE!|REF!|NAME\?|NUM!|NULL!)")


def parse_table(text: str, check_pixels: Callable[[int], None]) -> Array:
    """The numbers of a table. Blank rows, comments, headers and a column of row labels are passed over."""
    # Such a row would pass for a comment.
    if error := _SPREADSHEET_ERROR.search(text):
        number = text.count("\n", 0, error.start()) + 1
        raise ValueError(f"line {number} holds the spreadsheet error {error[0]}")
    lines = [
        (n, line)
        for n, line in enumerate(text.split("\n"), 1)
        if line.strip(" \t\xa0,;|\"'") and not line.lstrip().startswith(("#", "%", "```"))
    ]
    if not lines:
        raise ValueError("it is empty")
    split = _splitter(lines[len(lines) // 2][1] if len(lines) > 2 else lines[-1][1])
    check_pixels(len(lines) * len(split(lines[-1][1])))
    rows = [(number, split(line)) for number, line in lines]
    while rows and _is_heading(rows[0][1], len(rows[-1][1])):
        rows.pop(0)
    if not rows:
        raise ValueError("it holds no table of numbers")
    while all(cells[:1] == [""] for _, cells in rows):
        rows = [(number, cells[1:]) for number, cells in rows]
    if len(rows) > 1 and _is_numeric_heading([cell for cell in rows[0][1] if cell], rows[1:]):
        rows.pop(0)
    labels = [cells[0] for _, cells in rows]
    if len(rows[0][1]) > 1 and (all(_number(cell) is None for cell in labels) or _counts_up(labels, rows)):
        rows = [(number, cells[1:]) for number, cells in rows]
    if len(rows) == len(rows[-1][1]) + 1 and all(
        line.rstrip(" ").endswith(tuple(",;\t")) for _, line in lines[-len(rows) :]
    ):
        warn(
            "every row ends in a separator, which is passed over: if the last column has lost its values, restore them"
        )
    table = np.empty((len(rows), len(rows[-1][1])))
    for k, (number, cells) in enumerate(rows):
        if len(cells) != table.shape[1]:
            raise ValueError(f"line {number} has {len(cells)} values, but line {rows[-1][0]} has {table.shape[1]}")
        values = [_number(cell) for cell in cells]
        if None in values:
            column = values.index(None)
            raise ValueError(f"line {number}, column {column + 1} holds {cells[column]!r}, which is not a number")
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
    title = 0 < len(cells) != width and bool(cells[0]) and _number(cells[0]) is None
    return numbers == 0 or title or (words >= numbers and len(cells) > 2)


def _is_numeric_heading(cells: list[str], body: list[tuple[int, list[str]]]) -> bool:
    """The table's own size, or column numbers such as pandas writes."""
    width = len(body[-1][1])
    if len(cells) == 2 != width:
        return sorted(cells) == sorted([str(len(body)), str(width)])
    numbered = cells if _number(cells[0]) is not None else cells[1:]
    return _counts_up(numbered, body)


def _counts_up(cells: list[str], rows: list[tuple[int, list[str]]]) -> bool:
    """Whether the cells run 0, 1, 2, … or 1, 2, 3, … to a number that the pixel values do not reach."""
    if len(cells) < 3 or cells not in [[str(k) for k in range(start, start + len(cells))] for start in (0, 1)]:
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
        on_grid = counts[0] * counts[1] == len(table) or (len(table) >= 12 and max(counts) < len(table))
        if min(counts) > 1 and on_grid and len(np.unique(pairs, axis=0)) == len(table):
            raise ValueError(
                f"the table has {len(table)} rows of x, y and value, and is no picture: put the values in a 2D array "
                "whose top row is the top of the cell, as with image[-1 - j, i] = value"
            )
