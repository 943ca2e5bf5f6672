"""Decimal numbers from text, five times as fast as Python parses those of 17 digits."""

from fractions import Fraction
from functools import cache

import numpy as np

from .checks import Array
from .jit import helper, lean_kernel

# Beyond this power of ten, the products below could overflow or vanish.
_LARGEST_POWER = 270
# So many digits fit into 64 bits. Further ones change a number by less than a tenth of its last bit.
_FULL = 10**17
_BLANK, _PLUS, _MINUS, _POINT, _ZERO, _NINE = b" +-.09"
_SMALL_D, _SMALL_E = b"de"
# The bit by which a small letter differs from its capital.
_SMALL = 32


def parse_decimals(text: bytes) -> Array | None:
    """The numbers between blanks; None if one is no plain decimal."""
    numbers = np.empty(len(text) // 2 + 1)
    count = _parse(np.frombuffer(text + b" ", np.uint8), _powers_of_ten(), False, numbers)
    return None if count < 0 else numbers[:count].copy()


def parse_fields(characters: Array, start: Array, end: Array) -> Array:
    """The number between each `start` and `end`: NaN for blanks, and infinity for anything but one plain decimal.

    As in Fortran, an exponent needs no letter: 1.-3 is 1.e-3.
    """
    numbers = np.empty(len(start))
    room = int((end - start).max(initial=0)) + 1
    _parse_fields(characters, start, end, _powers_of_ten(), np.empty(room, np.uint8), np.empty(room), numbers)
    return numbers


@cache
def _powers_of_ten() -> Array:
    """Each as the sum of two doubles."""
    exact = [Fraction(10) ** power for power in range(-_LARGEST_POWER, _LARGEST_POWER + 1)]
    return np.array([(float(value), float(value - Fraction(float(value)))) for value in exact])


@helper
def _halves(value: float) -> tuple[float, float]:
    """Two numbers of 26 bits with this sum, whose products are exact (Dekker, 1971)."""
    scaled = value * (2.0**27 + 1)
    high = scaled - (scaled - value)
    return high, value - high


@helper
def _product(digits: int, power: float, rest_of_power: float) -> float:
    """To 100 bits, and then rounded."""
    first = float(digits)
    a, b = _halves(first)
    c, d = _halves(power)
    rounded = first * power
    lost = ((a * c - rounded) + a * d + b * c) + b * d
    return rounded + (lost + first * rest_of_power + (digits - int(first)) * power)


@lean_kernel
def _parse(text: Array, powers: Array, bare_exponents: bool, numbers: Array) -> int:
    """Fills `numbers` and returns their count, or -1. Each is a sign, times its digits, times a power of ten.

    `text` ends in a blank, which stops every loop.
    """
    count = 0
    at = 0
    while at < len(text):
        if text[at] <= _BLANK and (text[at] == _BLANK or 9 <= text[at] <= 13):
            at += 1
            continue
        # 1. The sign.
        sign = -1.0 if text[at] == _MINUS else 1.0
        at += text[at] == _MINUS or text[at] == _PLUS
        # 2. The digits, around a point.
        start = at
        digits = 0
        power = 0
        has_point = False
        while _ZERO <= text[at] <= _NINE or (text[at] == _POINT and not has_point):
            if text[at] == _POINT:
                has_point = True
            elif digits < _FULL:
                digits = 10 * digits + int(text[at]) - _ZERO
                power -= has_point
            else:
                power += not has_point
            at += 1
        if at == start + has_point:
            return -1
        # 3. The exponent.
        has_letter = _SMALL_D <= text[at] | _SMALL <= _SMALL_E
        if has_letter or (bare_exponents and text[at] > _BLANK):
            at += has_letter
            is_negative = text[at] == _MINUS
            at += is_negative or text[at] == _PLUS
            start = at
            exponent = 0
            while _ZERO <= text[at] <= _NINE and exponent < 1000:
                exponent = 10 * exponent + int(text[at]) - _ZERO
                at += 1
            if at == start:
                return -1
            power += -exponent if is_negative else exponent
        if text[at] > _BLANK or abs(power) > _LARGEST_POWER:
            return -1
        numbers[count] = sign * _product(digits, powers[_LARGEST_POWER + power, 0], powers[_LARGEST_POWER + power, 1])
        count += 1
    return count


@lean_kernel
def _parse_fields(text: Array, start: Array, end: Array, powers: Array, field: Array, found: Array, out: Array) -> None:
    """`field` and `found` are room for the characters of one field, and for its numbers."""
    for k in range(len(out)):
        length = end[k] - start[k]
        for place in range(length):
            field[place] = text[start[k] + place]
        field[length] = _BLANK
        count = _parse(field[: length + 1], powers, True, found)
        if count == 1:
            out[k] = found[0]
        else:
            out[k] = np.nan if count == 0 else np.inf
