import numpy as np
import pytest

from meshing.support import parse_decimals, parse_fields


@pytest.mark.parametrize("form", ["{!r}", "{:.18e}", "{:.16g}", "{:+.6E}", "{:.25f}"])
def test_every_bit_is_pythons(form):
    random = np.random.default_rng(0)
    values = random.normal(size=20_000) * 10.0 ** random.integers(-3 if "f" in form else -200, 200, 20_000)
    words = [form.format(value) for value in values.tolist()]
    assert parse_decimals("\n\t".join(words).encode()).tolist() == list(map(float, words))


def test_the_forms_of_fortran_and_nastran():
    assert parse_decimals(b"1.5D2 -.5d-1 +7. 9007199254740993").tolist() == [150, -0.05, 7, 2**53]
    start = np.arange(0, 30, 6)
    numbers = parse_fields(np.frombuffer(b"  1.-3-2.5+2      4E1    1 2  ", np.uint8), start, start + 6)
    np.testing.assert_array_equal(numbers, [1e-3, -250, np.nan, 40, np.inf])


@pytest.mark.parametrize("text", ["1.-3", "-", ".", "1e", "1e+", "1.2.3", "1,5", "nan", "e5", "1e999", "1\0", "1x"])
def test_anything_else_is_left_to_the_caller(text):
    assert parse_decimals(f"1 {text}".encode()) is None
