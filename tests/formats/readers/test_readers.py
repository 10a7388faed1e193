"""The field's own formats: real files where there are any, and otherwise their manuals' layouts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.reference import shared
from tauwatch.formats.reading import ReadOptions, read_files
from tauwatch.model.errors import TauwatchError
from tauwatch.model.measurement import Measurement


def real(name, **options):
    return read_files([shared(f"formats/{name}")], ReadOptions(**options))


# fmt: off
REAL = [
    ("53230a-gps-1pps.txt", {"tau0_s": 1}, "phase in s, tau0 1 s, 10000 samples, 0 gaps",
     2.76845904000198e-7, 2.80361529000198e-7),
    ("53230a-ocxo-hz.txt", {"tau0_s": 1, "nominal_hz": 1e7}, "10000 samples, 0 gaps",
     1.26856699585915e-8, 1.25733699649572e-8),
    ("ticc-debug-loopback.txt", {}, "tau0 1 s, 1000 samples, 1 gap (4 missing)",
     0.017700023026, 0.017700023045),
    ("stable32-tagged-freq.txt", {}, "frequency, tau0 2.5 s, 1252 samples, 0 gaps",
     8.768489e-17, 1.3191528e-16),
    ("rinex200-cod20352.clk", {"clock": "PIE1"}, "tau0 30 s, 9 samples",
     -0.434274916279e-3, -0.434275035628e-3),
    ("rinex200-cod20352.clk", {"clock": "R24"}, "9 samples, 1 gap (1192 missing)",
     None, -0.175808940568e-3),
    ("rinex300-igs15904.clk", {"clock": "PTBB"}, "tau0 300 s, 12 samples, 0 gaps",
     5.317905615864e-7, 5.319396702162e-7),
    ("rinex304-igs-excerpt.clk", {"clock": "DGAR", "tau0_s": 30}, "2017-03-10T23:59:42Z",
     0.371678253222e-7, None),
    ("rinex304-spec-example.clk", {"clock": "AREQ00USA", "tau0_s": 30}, "1 sample,",
     -0.123456789012, None),
    ("tempo2-nist2utc.clk", {}, "tau0 432000 s, 2040 samples, 404 gaps", -3.764e-6, 4e-10),
    ("tempo2-obspm2gps.clk", {}, "tau0 86400 s, 7901 samples, 4 gaps (70 missing)", 6.2e-8, 2e-10),
    ("tempo2-wsrt2gps.clk", {"tau0_s": 86400, "consecutive": True}, "5778 samples",
     6.5e-8, 6.522e-6),
    ("ntpd-loopstats.txt", {}, "tau0 8 s, 4000 samples, 0 gaps", 1.853e-6, -8.886e-6),
    ("stable32-header-phase.dat", {}, "phase in s, tau0 1 s, 8192 samples, 0 gaps",
     -1.788195612013654e-1, 2.496768292102964e1),
    ("stable32-PHASE.DAT", {"kind": "phase", "tau0_s": 1, "format": "stable32"}, "1001 samples",
     0, 9.908740494779522e-14),
    ("timelab-handmade.tim", {}, "tau0 0.1 s, 16 samples",
     1.0908292894732103e-13, -2.2500366243707214e-13),
]
# fmt: on


@pytest.mark.parametrize(("name", "options", "described", "first", "last"), REAL)
def test_real_files_read_as_published(name, options, described, first, last):
    record = real(name, **options)
    assert described in record.description
    for value, expected in zip(record.samples["value"][[0, -1]], (first, last), strict=True):
        assert expected is None or value == pytest.approx(expected, rel=5e-16, abs=0)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("53230a-gps-1pps.txt", {}, "--tau0"),
        ("stable32-PHASE.DAT", {}, "--kind"),
        ("rinex200-cod20352.clk", {}, "361 clocks.*--clock"),
        ("rinex300-igs15904.clk", {"clock": "G01"}, "no clock 'G01'"),
        ("rinex304-igs-excerpt.clk", {"clock": "G02"}, "--tau0"),
        ("tempo2-wsrt2gps.clk", {}, "uneven.*--tau0"),
    ],
)
def test_real_files_that_leave_something_open(name, options, message):
    with pytest.raises(TauwatchError, match=message):
        real(name, **options)


def rinex(*rows):
    labels = [("     3.00           C", "RINEX VERSION / TYPE"), ("", "END OF HEADER")]
    return "".join(f"{text:60}{label}\n" for text, label in labels) + "\n".join(rows) + "\n"


def ticc(*rows):
    return "".join(f"{row}\r\n" for row in rows)


TRACKING = "2017-08-22 13:22:{} 203.0.113.15 2 -3.541 0.075 {} N 2 2.940e-03 -2.084e-04\n"
REFCLOCK = "2009-11-30 14:33:{}.000000 {} {} N {} {} {} 1.000e-06\n"
PTP = "ptp4l[{}]: master offset {:10} s{} freq +2955449 path delay   -748721\n"
BANNER = "=" * 40 + "\n   Date (UTC) Time     IP Address   St   Freq ppm\n" + "=" * 40 + "\n"

# Each is the format, its text, options, tau0, and then the slot, segment and value of each sample.
# fmt: off
MADE = [
    ("stable32", "Type: Phase\nPoints: 5\nTau: 2\n# Header End\n0\n1e-99\n0\n4\n0\n", {}, 2,
     [(1, 0, 0), (2, 0, 0), (4, 0, 4), (5, 0, 0)]),
    ("stable32", "Type: Freq\nPoints: 3\nTau: 2\n# Header End\n0\n1\n0\n", {}, 2, [(2, 0, 1)]),
    ("timelab", "PER 0.5\nSCA 1\nTIC 2\n 1E-9\n 2E-9\nSPE 1\n 5\n", {}, 0.5,
     [(1, 0, 1e-9), (2, 0, 2e-9)]),
    ("timelab", "PER 1\nTIC 2 2\n 1\n 2\n 3\n 4\n", {"column": "2"}, 1, [(1, 0, 2), (2, 0, 4)]),
    ("timelab", "PER 1\nTIC 2 2\n 1 2\n 3 4\n", {"column": "2"}, 1, [(1, 0, 2), (2, 0, 4)]),
    ("rinex", rinex("AR PTBB 2016 12 31 23 59 30.000000  1    0.1D-08",
                    "AR PTBB 2017  1  1  0  0  0.000000  1    0.2E-08",
                    "DR PTBB 2017  1  1  0  0 15.000000  1    0.5E-06",
                    "AR PTBB 2017  1  1  0  0 30.000000  1    -.3E-08"), {}, 30,
     [(1, 0, 1e-9), (2, 0, 2e-9), (3, 1, -3e-9)]),
    ("tempo2", "# UTC(AO) UTC\n0.0 0\n50000 1D-9 x\n50001 0 # y\n99999 1\n", {}, 86400,
     [(1, 0, 1e-9), (2, 0, 0)]),
    ("openttp", "23:59:57  +4.0E-006\n23:59:58 +5.0E-006\n00:00:00 +6.0E-006\n",
     {"name": "60000.tic"}, 1, [(1, 0, 4e-6), (2, 0, 5e-6), (4, 0, 6e-6)]),
    ("kk", "161101*000000.299 FFFFFFFF  5.0  32000000.00000000032\n"
           "161101 000001.299 FFFFFFFF  5.0  31999999.99999999968\n",
     {"column": "2", "nominal_hz": 32e6}, 1, [(1, 0, 1e-17), (2, 0, -1e-17)]),
    ("chrony", BANNER + TRACKING.format(20, "-8.621e-06") + BANNER + TRACKING.format(36, "1.0e-06"),
     {}, 16, [(1, 0, -8.621e-6), (2, 0, 1e-6)]),
    ("chrony", REFCLOCK.format(27, "PPS2", 7, 1, "4.9e-07", "-6.7e-07")
     + REFCLOCK.format(27, "PPS2", "-", "-", "-", "9.0e-07")
     + REFCLOCK.format(28, "GPS", 0, 0, "1.0e-01", "1.0e-01")
     + REFCLOCK.format(29, "PPS2", 0, 1, "4.9e-07", "2.0e-07"),
     {"clock": "PPS2"}, 2, [(1, 0, -6.7e-7), (2, 0, 2e-7)]),
    ("ptp4l", PTP.format(1.906, 2250620, 1) + "ptp4l[2.1]: port 1: UNCALIBRATED to SLAVE\n"
     + PTP.format(2.906, -5, 2) + PTP.format(3.906, 7, 2), {}, 1,
     [(1, 0, -5e-9), (2, 0, 7e-9)]),
    ("ptp4l", "phc2sys[5.0]: CLOCK_REALTIME phc offset 3 s2 freq -1 delay 5\n"
              "phc2sys[6.0]: CLOCK_REALTIME phc offset 4 s2 freq -1 delay 5\n", {}, 1,
     [(1, 0, 3e-9), (2, 0, 4e-9)]),
    ("53131a", "10.000,000,001,2 MHz\r\nN : 100\r\n9.999,999,99* MHz\r\n",
     {"nominal_hz": 1e7, "tau0_s": 1}, 1, [(1, 0, 1.2e-10), (2, 0, -1e-9)]),
    ("53131a", "0.123,4 us\n1.2.3 us\n125.0 ns\n", {"tau0_s": 1}, 1,
     [(1, 0, 1.234e-7), (3, 0, 1.25e-7)]),
    ("ticc", ticc("9000000.000000000005 chB", "9000000.000000000003 chA",
                  "9000001.000000000003 chA", "9000001.000000000002 chB",
                  "# TAPR TICC Timestamping Counter",
                  "0.500000000000 chA", "0.500000000007 chB"), {}, 1,
     [(1, 0, 2e-12), (2, 0, -1e-12), (3, 1, 7e-12)]),
    ("ticc", ticc("98.25000000000 chA", "99.25000000001 chA", "00.25000000002 chA",
                  "02.25000000003 chA"), {}, 1,
     [(1, 0, 0.25), (2, 0, 0.25000000001), (3, 0, 0.25000000002), (5, 0, 0.25000000003)]),
    ("ticc", ticc("0.00000000123 TI(A->B)", "0.0000000013 TI(A->B)", "-0.00000000001 TI(A->B)"),
     {"tau0_s": 1}, 1, [(1, 0, 1.23e-9), (3, 0, -1e-11)]),
    ("ticc", ticc("# time interval ch0->ch1 (seconds with 11 decimal places)", "0.00000000123",
                  "-1.99999997500", "0.00000000001"),
     {"tau0_s": 1}, 1, [(1, 0, 1.23e-9), (2, 0, -25e-9), (3, 0, 1e-11)]),
    ("ticc", ticc("# timestamp ch0, ch1; interval ch0->ch1 (seconds with 3 decimal places)",
                  "5.500 chA", "5.502 chB", "5.002 chC", "6.500 chA", "6.499 chB", "5.001 chC"),
     {}, 1, [(1, 0, 0.002), (2, 0, -0.001)]),
    ("ticc", ticc("5.500 chA", "5.502 chB", "5.002 chC", "6.500 chA", "6.499 chB", "5.001 chC",
                  "7.500 chA", "7.501 chB", "7.001 chC"),
     {"clock": "A,B"}, 1, [(1, 0, 0.002), (2, 0, -0.001), (3, 0, 0.001)]),
    ("ticc", ticc("1.00000000001 chA", "0.99999999998 chA", "2.00000000000 chA",
                  "1.00000000000 chA"), {}, 1,
     [(1, 0, -1e-11 / 1.00000000001), (2, 0, 2e-11 / 0.99999999998), (5, 0, 0)]),
]
# fmt: on


@pytest.mark.parametrize(("format_", "content", "options", "tau0", "samples"), MADE)
def test_each_format_is_known_by_its_content(read, format_, content, options, tau0, samples):
    record = read(content, None, **options)
    assert (record.format, record.measurement.tau0_s) == (format_, tau0)
    found = record.samples[["slot", "segment", "value"]].tolist()
    np.testing.assert_allclose(found, samples, rtol=1e-15)


def test_gps_time_becomes_utc_across_a_leap_second(read):
    tags_ns = read(next(case[1] for case in MADE if case[0] == "rinex")).samples["tag_ns"]
    assert (tags_ns // 10**9 - 1483228800).tolist() == [-47, -17, 12]


PIECES = ["", "1", "60000.5", "nan", "1e999", "-", " ", ",", ";", "\n", "#", '"', "x", "\0", "0"]
PIECES += ["# segment\n", "# missing: 9\n", "12:00:00", "1/2/03", "9" * 30, " ns"]
TEXTS = [(case[1], case[2]) for case in MADE]
TEXTS += [("t,x\n60000.5,1\n60001.5,2\n", {}), ("2024-01-02 03:04:05 1\n", {}), ("1\n2\n", {})]


@settings(max_examples=150)
@given(
    st.sampled_from(TEXTS),
    st.lists(
        st.tuples(st.integers(0, 400), st.integers(0, 9), st.sampled_from(PIECES)), max_size=6
    ),
)
def test_a_damaged_file_gives_samples_or_a_clear_error(read, case, damage):
    content, options = case
    for place, length, piece in damage:
        place %= len(content) + 1
        content = content[:place] + piece + content[place + length :]
    try:
        samples = read(content, None, Measurement("phase", 1), **options).samples
    except TauwatchError as error:
        assert options.get("name", "record.txt") in str(error)
    else:
        assert np.isfinite(samples["value"]).all() and (np.diff(samples["slot"]) > 0).all()


def test_a_ticc_log_whose_debug_lines_are_all_cut_short(read):
    registers = "000848 001271 001000 001839 036830"
    lines = [f"{registers} {73240178 + 10000 * k} 99976974 {7324 + k}.0177" for k in range(9)]
    record = read("\n".join([*lines, ""]))
    assert (record.format, len(record.samples), record.measurement.tau0_s) == ("ticc", 9, 1)
