"""A unit counts only if it is known, and clearly belongs to the values."""

import numpy as np
import pytest

from support.made_files import advice_in, clock_ns, lines
from tauwatch.formats import read_record
from tauwatch.model.errors import TauwatchError

NS = clock_ns(20)


def assert_is_the_clock(record):
    np.testing.assert_allclose(record.values, NS * 1e-9, rtol=1e-14)


@pytest.mark.parametrize(
    ("unit", "per_cycle"), [("cyc", 1), ("UI", 1), ("turns", 1), ("mrad", 2000 * np.pi)]
)
def test_cycles_and_angles_need_their_carrier(file, unit, per_cycle):
    head = f"% Time (s), Input 1 Phase ({unit})\n"
    path = file(lines("{k}.0, {:.17e}", NS / 100 * per_cycle, head=head))
    with pytest.raises(TauwatchError, match=f"in {unit}: give the nominal frequency"):
        read_record(path)
    assert_is_the_clock(read_record(path, nominal=10e6))


@pytest.mark.parametrize(
    ("head", "row", "unit"),
    [
        ("MJD,Phase (ticks)\n", "{mjd},{}", "ticks"),
        ("MJD,phase [V]\n", "{mjd},{}", "V"),
        ("MJD;Phase in Nanosekunden\n", "{mjd};{}", "Nanosekunden"),
        ("MJD,phase (furlongs)\n", "{mjd},{}", "furlongs"),
        ("MJD,phase (2.5 ns)\n", "{mjd},{}", "2.5 ns"),
        ("MJD,phase\nd,LSB\n", "{mjd},{}", "LSB"),
        ("# unit: jiffies\n", "{mjd} {}", "jiffies"),
        ("# The values are in ticks\n", "{mjd} {}", "ticks"),
        ("", "{mjd} {} mV", "mV"),
        ("MJD  Offset, nanosec\n", "{mjd}  {}", "nanosec"),
        ("MJD,clock_bias_m\n", "{mjd},{}", "m"),
        ("MJD,PhaseTicks\n", "{mjd},{}", "Ticks"),
        ("MJD;Abweichung in Takten\n", "{mjd};{}", "Takten"),
    ],
)
def test_an_unknown_unit_stops_the_reading_until_its_size_is_given(file, head, row, unit):
    path = file(lines(row, NS / 2.5, head=head))
    with pytest.raises(TauwatchError, match=f"the unit '{unit}', which is not known: give --unit"):
        read_record(path, kind="phase")
    assert_is_the_clock(read_record(path, unit="2.5ns"))


@pytest.mark.parametrize("heading", ["UTC-UTC(PTB)", "phase (raw)", "phase (Cs1 - HM2)", "maser H"])
def test_a_name_or_a_remark_is_no_unit(file, heading):
    record = read_record(file(lines("{mjd},{}e-9", NS, head=f"MJD,{heading}\n")), kind="phase")
    assert_is_the_clock(record)
    assert record.warnings == []


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("   MJD       EECO-REF    NIST-REF NS     DATE     COMMENTS", "{:11.6f} 1    04-SEP-17"),
        ("   MJD       EECO-REF    NIST-REF NS     DATE     COMMENTS", "{:11.6f} k"),
        ("   MJD       EECO-REF    NIST-REF ns     comment", "{:11.6f} 12"),
    ],
)
def test_the_next_columns_heading_is_no_unit(file, head, row):
    rule = "=========    ========    ======== ==   =========  ========"
    path = file(lines(" 580{k:02}.50       0.0   " + row, NS / 1000, head=f"{head}\n{rule}\n"))
    with pytest.raises(TauwatchError, match=r"'(NS|ns)'.*give --unit"):
        read_record(path, kind="phase", column=3)
    assert_is_the_clock(read_record(path, column=3, unit="us"))


@pytest.mark.parametrize("row", ["{mjd},{} ns", "{mjd}\t{}ns", "{mjd};{} ns;23.5 V", "{mjd} {}ns"])
def test_a_cell_can_hold_its_unit(file, row):
    assert_is_the_clock(read_record(file(lines(row, NS)), column=2))


def test_a_word_under_another_heading_is_no_unit(file):
    path = file(lines("{mjd} {} ms", NS, head="MJD phase site\n"))
    with pytest.raises(TauwatchError, match="has the heading 'site': give --unit"):
        read_record(path)
    assert_is_the_clock(read_record(path, unit="ns"))


def test_each_row_can_have_its_own_unit(file):
    cells = [f"{x} ns" if k % 3 else f"{x / 1000:.6f} us" for k, x in enumerate(NS)]
    assert_is_the_clock(read_record(file(lines("{mjd},{}", cells))))


@pytest.mark.parametrize(("unit", "size_hz"), [("Hz", 1), ("\u00b5Hz", 1e-6)])
def test_the_advice_for_offsets_in_hertz_gives_their_fraction(file, unit, size_hz):
    y = NS * 1e-15
    path = file(lines("{mjd},{}", y * 5e6 / size_hz, head=f"MJD,delta f ({unit})\n"))
    (warning,) = read_record(path, nominal=5e6).warnings
    record = read_record(path, kind="frequency", **advice_in(warning))
    np.testing.assert_allclose(record.values, y, rtol=1e-12)
