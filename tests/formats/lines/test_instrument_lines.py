from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tauwatch.formats.lines.hp_53131a import parse_printed
from tauwatch.formats.lines.ticc import is_synthetic, parse_data

REGISTERS = "000848 001271 001000 001839 036830 73240178"


@pytest.mark.parametrize(
    ("line", "ps", "inputs"),
    [
        ("8640000.000000000001 chA", 8640000 * 10**12 + 1, "A"),
        ("07.68958459456 chH", 7689584594560, "H"),
        ("12 chB", 12 * 10**12, "B"),
        ("3.50000000000 B", 35 * 10**11, "B"),
        ("1.5 ch2", 15 * 10**11, "2"),
        ("-0.00000000123 TI(A->B)", -1230, "AB"),
        (f"{REGISTERS} 0.000099976974 7324.017700023026 chA", 7324017700023026, "A"),
        (f"{REGISTERS} 99976974 7324.0177", 7324017700023026, ""),
    ],
)
def test_ticc_lines(line, ps, inputs):
    assert parse_data(line)[:2] == (ps, inputs)


@pytest.mark.parametrize(
    "line",
    [
        "--1.000000001000 chA",
        "12.-00000001000 chA",
        "-1.000000001000 chA",
        "9.91E+37 chA",
        "1.000000001000",
        "1.00000000 1",
        "1.0000000010001 chA",
        f"{REGISTERS} 99976974 7325.0177",
    ],
)
def test_garbled_ticc_lines(line):
    assert parse_data(line) is None


def test_timelabs_third_channel_is_not_a_multi_ticcs():
    assert all(map(is_synthetic, ["1.5 chC (B-A)", "1.5chC (B-A)", "1 chC (int(B) + (B - A))"]))
    assert not is_synthetic("1.5 chC")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("10.000,000,001,2 MHz", ("frequency", Decimal("10000000.0012"))),
        ("9,999.999,9** kHz", ("frequency", Decimal("9999999.9"))),
        ("0.123,4 us", ("phase", Decimal("123.4e-9"))),
        ("-0.000,5 us", ("phase", Decimal("-5e-10"))),
        ("0.999,999,998,0 s", ("phase", Decimal("0.999999998"))),
        ("12.5ns", ("phase", Decimal("12.5e-9"))),
        ("0.12,4 us", None),
        ("0.1*3,4 us", None),
        ("0.123,4", None),
        ("MEAN: 10.0 MHz", None),
    ],
)
def test_printed_lines(line, expected):
    assert parse_printed(line) == expected


@given(st.text("0123456789.,*- chABTI()>uMHzs\N{ARABIC-INDIC DIGIT ONE}", max_size=70))
def test_any_line_is_a_number_or_nothing(line):
    assert (data := parse_data(line)) is None or isinstance(data.ps, int)
    assert (printed := parse_printed(line)) is None or printed[1].is_finite()
