"""The layouts in which counters and loggers write a clock, and the formats that are not read."""

import io

import numpy as np
import openpyxl
import pytest

from support.made_files import clock_ns, lines
from tauwatch.formats import read_record
from tauwatch.model.errors import TauwatchError

NS = clock_ns(40)
Y = np.rint(100 * (NS - 250)) * 1e-11  # a whole number of 0.1 mHz at 10 MHz
HZ = [f"{1e7 * (1 + y):.4f}" for y in Y]
PRINTED_MHZ = [f"{hz[:-11]}.{hz[-11:-8]},{hz[-8:-5]},{hz[-4:-1]},{hz[-1]} MHz" for hz in HZ]
PRINTED_US = [f"0.{x:.3f}".replace(".", ",").replace(",", ".", 1) + " us" for x in NS]
SCPI = [f"{float(hz):+.14E}" for hz in HZ]
TICC_BANNER = "# TICC Configuration: \n# Coarse tick (ps): 100000000\n"
HEATHER = "#\n#  10:00:00 UTC   02 Mar 2024 - interval 1 seconds\n#\n"
HEATHER += "# tow\t\t\tpps(sec) \tosc(ppb)\tdac(v)  \tsats\n"
IN_HZ, UNTAGGED_HZ = {"nominal": 1e7}, {"nominal": 1e7, "tau0": 1}


def in_lines_of(count, start=""):
    return "".join(start + ",".join(SCPI[k : k + count]) + "\n" for k in range(0, 40, count))


LAYOUTS = {
    "53131a-mjd.txt": (lines("{mjd} {}", PRINTED_MHZ), IN_HZ),
    "53131a-stamped.txt": (lines("[2024-03-02 {t}.120] {}", PRINTED_MHZ), IN_HZ),
    "53131a-iso.txt": (lines("2024-03-02 {t} {}", PRINTED_US), {}),
    "53131a.csv": (lines("2024-03-02T{t},{}", PRINTED_US), {}),
    "one-line.txt": (in_lines_of(40), UNTAGGED_HZ),
    "replies.txt": (in_lines_of(10, "#3219"), UNTAGGED_HZ | {"format": "list"}),
    "comma.txt": (
        lines("GNS: 2024-03-02 {t}.06 17093736{k:02}.06 9.5 {}e-9, ltcy: 0.09 us", NS),
        {"kind": "phase", "column": 6},
    ),
    "bracket.txt": (lines("{mjd} at [7 {}e-9] ok", NS), {"kind": "phase", "column": 4}),
    "heather.log": (
        lines("{t}  5544{k:02}\t{}e-9\t0.01\t0.51\t7 ", NS, head=HEATHER),
        {"column": "pps(sec)"},
    ),
    "60373.tic": (lines("17095104{k:02}.0129 {:.12f}", NS * 1e-9, head=TICC_BANNER), {}),
    "60374.A.tic": (lines("{t} 9000{k:02}.{:012.0f}", NS * 1000, head=TICC_BANNER), {}),
    "240302_1_Frequ.txt": (
        "240302*100000.302  Measurement interval (re-)synchronized!\n"
        + lines("240302*1000{k:02}.302  {}   9999999.99999211356", HZ),
        IN_HZ | {"column": 1},
    ),
    "no-break.txt": (
        lines("{mjd}\t{}", (f"{float(hz):,.4f}" for hz in HZ))
        .replace(",", "\u00a0")
        .replace(".", ","),
        IN_HZ,
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_clock_and_no_warning(file, name):
    text, options = LAYOUTS[name]
    record = read_record(file(text, name), **options)
    assert (record.tau0, record.warnings) == (1, [])
    np.testing.assert_allclose(record.values, Y if "nominal" in options else NS * 1e-9, rtol=1e-12)


def test_short_lines_of_readings_could_be_channels_and_get_a_warning(file):
    path = file(in_lines_of(5))
    record = read_record(path, **UNTAGGED_HZ)
    np.testing.assert_allclose(record.values, Y, rtol=1e-12)
    assert "each line is read as 5 readings in a row" in record.warnings[0]
    np.testing.assert_allclose(read_record(path, column=2, **UNTAGGED_HZ).values, Y[1::5])


def test_readings_under_a_heading_each_are_channels(file):
    with pytest.raises(TauwatchError, match=r"1 \(A\), 2 \(B\).*give --column"):
        read_record(file("A,B,C,D\n" + in_lines_of(4)), **UNTAGGED_HZ)


def test_a_counters_whole_memory_can_be_one_line(file):
    record = read_record(file(",".join(SCPI * 200)), **UNTAGGED_HZ)
    np.testing.assert_allclose(record.values, np.tile(Y, 200), rtol=1e-12)
    assert record.warnings == []


def test_a_workbooks_text_can_have_no_break_spaces_between_thousands(read):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for k, hz in enumerate(HZ):
        book.active.append([60000 + k, f"{float(hz):,.4f}".replace(",", "\u00a0")])
    book.save(saved)
    record = read(saved.getvalue(), None, nominal_hz=1e7)
    np.testing.assert_allclose(record.samples["value"], Y, rtol=1e-12)


@pytest.mark.parametrize(("first", "time"), [(2460000, "jd"), (1677283200, "unix"), (7, "seconds")])
def test_mjds_out_of_range_are_named_with_what_they_may_be(file, first, time):
    path = file(lines("{}.5,{}", first + np.arange(40), NS, head="MJD,phase [ns]\n"))
    with pytest.raises(TauwatchError, match=f"line 2: .* not between MJD .*give --time {time}"):
        read_record(path)
    np.testing.assert_allclose(read_record(path, time=time).values, NS * 1e-9)


def test_daily_rows_at_a_changing_time_of_day_are_named_as_that(file):
    mjds = 60000 + np.arange(40) + np.random.default_rng(0).uniform(0, 0.95, 40)
    path = file(lines("{:.3f} {}", mjds, NS, head="MJD phase [ns]\n"))
    with pytest.raises(TauwatchError, match=r"changing times of day.*give --consecutive"):
        read_record(path, tau0=86400)
    np.testing.assert_allclose(read_record(path, tau0=86400, consecutive=True).values, NS * 1e-9)


def test_timelabs_mjd_is_utc_whatever_the_zone(file):
    path = file(lines(" {}E-9", NS, head="PER 1\nMJD 60000.5\nTIC 40\n"))
    assert read_record(path).warnings == []
    assert read_record(path, zone="+02:00").mjd[0] == 60000.5


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"CGGTTS     GENERIC DATA FORMAT VERSION = 2E\n", "a CGGTTS file"),
        (b"GGTTS GPS DATA FORMAT VERSION = 01\n", "a CGGTTS file"),
        (b"#dP2024  3  2  0  0  0.00000000      96 ORBIT\n", "an SP3 orbit file"),
        (b"# AF  Tau  #  Alpha  Min Sigma\n", "a table of deviations"),
        (b"\x89HDF\r\n", "an HDF5 file"),
    ],
)
def test_a_known_format_that_is_not_read_is_named(read, start, name):
    with pytest.raises(TauwatchError, match=f"{name}, which is not read"):
        read(start + b"1 2\n2 3\n")
