import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tauwatch.formats.lines.plain import fractional_frequency, parse_line
from tauwatch.model.samples import SEGMENT_MARK


@pytest.mark.parametrize(
    "line",
    [
        "--1.000000001000",
        "12.-00000001000",
        "9.91E+37",
        "-9.9E37",
        "nan",
        "inf",
        "1_0",
        "1e999",
        "1,5",
        "\u0663",
    ],
)
def test_garbled_lines_have_no_value(line):
    assert math.isnan(parse_line(line, ["value"]).value)


def test_a_reading_keeps_its_text():
    reading = parse_line(" 40587.5, +2.76845904000198E-007 chA\r", ["mjd", "value", "skip"])
    assert reading[:4] == ("+2.76845904000198E-007", 2.76845904000198e-7, 43200 * 10**9, False)


def test_comments_are_not_readings():
    assert [parse_line(line, ["value"]) for line in ("", "# 1.0", "# segment")] == [
        None,
        None,
        SEGMENT_MARK,
    ]


def test_hertz_keep_digits_that_a_float_would_lose():
    assert fractional_frequency("10000000.000000000123", 10e6) == 1.23e-17


@given(st.text(), st.sampled_from([["value"], ["mjd", "value"]]))
def test_no_line_raises_or_gives_infinity(line, columns):
    reading = parse_line(line, columns)
    assert reading is None or not math.isinf(reading.value)
