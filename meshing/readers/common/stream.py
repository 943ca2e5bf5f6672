"""A stream of words, and of numbers as text or in binary."""

import re
from copy import copy

import numpy as np

from meshing.support import Array, decode, parse_decimals

from .contents import damaged

# The start of a token that is no number.
_WORD = re.compile(rb"(?<![\w.+-])(?!nan\b|inf\b)[a-z_$#%\"\x80-\xff]", re.IGNORECASE)
_TOKEN = re.compile(rb"\S+")
_BLANK = re.compile(rb"\s")
_IN_WHOLE_NUMBERS = b"0123456789 \t\r\n"
_IN_NUMBERS = _IN_WHOLE_NUMBERS + b".+-eEdD"
# Text is taken in parts of so many bytes, which stay in the cache.
_PART = 2**18


def parse_numbers(text: bytes) -> Array:
    """Those between blanks; as whole numbers if all are digits. Raises ValueError."""
    parts = [np.empty(0, np.int64)]
    start = 0
    while start < len(text):
        blank = _BLANK.search(text, start + _PART)
        end = blank.start() if blank else len(text)
        part = text[start:end]
        if part.translate(None, _IN_WHOLE_NUMBERS):
            parts.append(_reals(part))
        elif not part.isspace():
            parts.append(np.fromstring(part, np.int64, sep=" "))
        start = end
    return np.concatenate(parts)


def _reals(text: bytes) -> Array:
    """Python takes what is no plain decimal, such as NaN, and names what is no number."""
    numbers = parse_decimals(text)
    return np.array(text.replace(b"D", b"e").split(), float) if numbers is None else numbers


class Stream:
    """`order` is None while numbers are text, and otherwise "<" or ">" for their byte order."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.at = 0
        self.order: str | None = None
        # Numbers in text are parsed a whole run at a time, and wait here.
        self._parsed = np.empty(0)

    def _next_token(self) -> re.Match[bytes] | None:
        if len(self._parsed):
            raise damaged(f"it holds more numbers than it declares, before byte {self.at}")
        return _TOKEN.search(self.data, self.at)

    def peek(self) -> str:
        """The next word, which stays unread; "" at the end."""
        token = self._next_token()
        return token[0][:40].decode("latin-1") if token else ""

    def word(self) -> str:
        token = self._next_token()
        self.at = token.end() if token else len(self.data)
        return token[0].decode("latin-1") if token else ""

    def line(self) -> str:
        """The next line that is not blank; "" at the end."""
        token = self._next_token()
        self.at = token.start() if token else len(self.data)
        return self.rest_of_line()

    def rest_of_line(self) -> str:
        end = self.data.find(b"\n", self.at)
        start = self.at
        self.at = len(self.data) if end < 0 else end + 1
        return decode(self.data[start : self.at]).strip()

    def skip_past(self, marker: str) -> None:
        found = self.data.find(marker.encode("latin-1", "replace"), self.at)
        if found < 0:
            raise damaged(f"{marker} is missing")
        self.at = found + len(marker)
        self._parsed = np.empty(0)

    def _next_word(self) -> int:
        """Where it starts. The pattern is slow, so it begins on the first line with a letter that no number has."""
        start = self.at
        size = 256
        while start < len(self.data):
            part = self.data[start : start + size]
            letters = part.translate(None, _IN_NUMBERS)
            if letters:
                line_start = self.data.rfind(b"\n", self.at, start + part.index(letters[:1]))
                word = _WORD.search(self.data, max(self.at, line_start))
                return word.start() if word else len(self.data)
            start += size
            size = min(4 * size, _PART)
        # A last word, such as "End" cut short, may have no such letter.
        word = _WORD.search(self.data, max(self.at, len(self.data) - 80))
        return word.start() if word else len(self.data)

    def postponed(self) -> "Stream":
        """Pass over the numbers in text up to the next word. Returns a stream that will read them."""
        later = copy(self)
        self.at = self._next_word()
        return later

    def all_numbers(self) -> Array:
        """The numbers in text up to the next word."""
        waiting = self._parsed
        start = self.at
        self.at = self._next_word()
        self._parsed = np.empty(0)
        try:
            numbers = parse_numbers(self.data[start : self.at])
        except ValueError as error:
            raise damaged(error) from None
        return np.concatenate([waiting, numbers]) if len(waiting) else numbers

    def numbers(self, count: int, kind: str) -> Array:
        """`kind` is the NumPy type that they have in binary."""
        if count < 0:
            raise damaged("it declares a negative count")
        if self.order is None:
            if count > len(self._parsed):
                self._parsed = self.all_numbers()
            values = self._parsed[:count]
            self._parsed = self._parsed[count:]
        else:
            dtype = np.dtype(self.order + kind)
            left = (len(self.data) - self.at) // dtype.itemsize
            values = np.frombuffer(self.data, dtype, min(count, left), self.at)
            self.at += values.nbytes
        if len(values) < count:
            raise damaged("it holds fewer numbers than it declares")
        return values.astype(float if kind[0] == "f" else np.int64)

    def integers(self, count: int, kind: str = "i4") -> list[int]:
        return self.numbers(count, kind).tolist()

    def labelled_rows(self, count: int, width: int) -> tuple[Array, Array]:
        """Rows of a whole number and `width` real ones."""
        if self.order is None:
            rows = self.numbers(count * (1 + width), "f8").reshape(count, 1 + width)
            return rows[:, 0].astype(np.int64), rows[:, 1:]
        record = np.dtype([("label", self.order + "i4"), ("values", self.order + "f8", (width,))])
        rows = self.numbers(count * record.itemsize, "u1").astype(np.uint8).view(record)
        return rows["label"].astype(np.int64), rows["values"].astype(float)
