"""Rows that are no readings: flagged, unlocked, placeholders, fillers, and those nobody marks."""

import numpy as np
import pytest

from support.made_files import adev_of, clock_ns, lines, read_as_advised, true_adev
from tauwatch.formats import read_record
from tauwatch.model.errors import TauwatchError

K, NS = np.arange(120), clock_ns()
IS_BAD = (K >= 50) & (K < 60)
WITH_GAP_S = np.where(IS_BAD, np.nan, NS * 1e-9)
WILD_NS = NS + IS_BAD * 1000 * np.random.default_rng(1).normal(size=120)


@pytest.mark.parametrize("head", ["# t\tdelta\tflag\n", ""])
def test_a_flag_column_is_named_and_its_advice_keeps_the_valid_rows(file, head):
    y = np.where(IS_BAD, 1000, 1) * 6e-14 * np.random.default_rng(0).normal(size=120)
    path = file(lines("{mjd}\t{}\t{:d}", y, 1 - IS_BAD, head=head))
    warning, record = read_as_advised(path, kind="frequency", column=2)
    assert warning.startswith("column 3") and "which rows are valid" in warning
    np.testing.assert_equal(record.values, np.where(IS_BAD, np.nan, y))
    assert record.warnings == []


@pytest.mark.parametrize(
    "where", ["sats>=4", "3>3", "sats != 0", "state=LOCKED", "4!=hold", ["sats<9", "sats>0"]]
)
def test_where_takes_a_heading_or_a_number_and_any_comparison(file, where):
    sats, states = np.where(IS_BAD, 0, 4 + K % 5), np.where(IS_BAD, "hold", "locked")
    path = file(lines("{mjd},{},{},{}", WILD_NS, sats, states, head="MJD,x [ns],sats,state\n"))
    record = read_record(path, column="x", where=where)
    np.testing.assert_allclose(record.values, WITH_GAP_S)
    assert record.warnings == []


@pytest.mark.parametrize(
    ("where", "message"),
    [("ok", "no comparison"), ("x>0", "'x' is none of"), ("ok>yes", "number"), ("ok>1", "no row")],
)
def test_a_mistake_in_where_is_named(file, where, message):
    with pytest.raises(TauwatchError, match=message):
        read_record(file(lines("{mjd},{},1", NS, head="MJD,phase [ns],ok\n")), where=where)


@pytest.mark.parametrize(
    ("start", "unlocked"),
    [
        (
            "phc2sys[{k}.400]: eth0 sys",
            {0: (-1700000000123456789, 0), 1: (-1700000000123306789, 1)},
        ),
        ("Mar 02 {t} host ts2phc: [{k}.000] eth0 master", {60: (1000000009, 0), 61: (19, 0)}),
    ],
)
def test_a_servos_unlocked_rows_are_gaps(file, start, unlocked):
    ns = np.rint(10 * NS).astype(int)
    rows = [unlocked.get(k, (x, 2)) for k, x in enumerate(ns)]
    record = read_record(file(lines(start + " offset {} s{} freq +9", *zip(*rows, strict=True))))
    truth_s = np.where(np.isin(K, list(unlocked)), np.nan, ns * 1e-9)
    np.testing.assert_allclose(record.values, truth_s[2 if 0 in unlocked else 0 :])
    assert len(record.warnings) == 1 and "not locked in 2 rows" in record.warnings[0]


def test_a_servo_that_only_measures_keeps_its_rows(file):
    record = read_record(file(lines("ptp4l[{k}.4]: master offset {:.0f} s0 freq +0", 10 * NS)))
    assert len(record.values) == 120 and "never locks" in record.warnings[0]


def test_ts2phc_measures_each_second_although_it_logs_later_and_later(file):
    text = lines("ts2phc[{:.3f}]: eth0 master offset {:.0f} s2 freq +0", 1.008 * K[:9], NS[:9])
    assert read_record(file(text)).tau0 == 1


@pytest.mark.parametrize(
    ("first_rows", "row"),
    [
        (
            "2026-12-24 09:59:41 0.0.0.0 0 0.000 1000000.000 0.000e+00 ? 0 0.0e+00 0 1 1 1.5e+00\n"
            "2026-12-24 09:59:59 PPS0 1 -1.008 0.582 -2.014e-03 N 1 8.6e-09 0 1e-9 4e-6 1.5e+00\n",
            "2026-12-24 {t} PPS0 1 -1.004 0.045 {:.5e} N 1 1.7e-08 2e-03 1e-9 4e-6 2.0e-03",
        ),
        (
            "59999 86301.123 0.000000000 0.000 0.000000238 0.000000 6\n" * 2,
            "60000 {k}.878 {:.9f} -1.004 0.000001550 0.002000 3",
        ),
    ],
)
def test_the_rows_before_a_time_server_has_a_source_are_gaps(file, first_rows, row):
    record = read_record(file(first_rows + lines(row, NS * 1e-6)))
    np.testing.assert_allclose(record.values, NS * 1e-6)
    assert record.warnings == ["lines 1, 2: the servo is not locked in 2 rows, taken as gaps"]


@pytest.mark.parametrize(
    ("values", "placeholder", "options"),
    [(NS, -999.9, {"unit": "ns"}), (NS, 99999, {"unit": "ps"}), (1e7 + NS, 0, {"nominal": 1e7})],
)
def test_placeholders_are_gaps(file, values, placeholder, options):
    record = read_record(file(lines("{mjd} {}", np.where(IS_BAD, placeholder, values))), **options)
    assert np.isnan(record.values).tolist() == IS_BAD.tolist()
    assert len(record.warnings) == 1 and "stands for no reading in 10 rows" in record.warnings[0]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("", "70000.00000 {last}\n"),
        ("", "60000.00000 {last}\n65000.00000 0\n"),
        ("50000.00000 0.0\n", ""),
        ("", "59500.00000 1e-9\n"),
    ],
)
def test_filler_rows_are_left_out(file, before, after):
    phase_s = clock_ns(3000) * 1e-9  # longer than the way to the filler
    rows = lines("{:.5f} {}", 56000 + np.arange(3000), phase_s)
    record = read_record(
        file(f"# UTC(LAB) UTC(GPS)\n{before}{rows}{after.format(last=phase_s[-1])}")
    )
    np.testing.assert_equal(record.values, phase_s)
    assert len(record.warnings) == 1 and "a filler row far beyond" in record.warnings[0]


def test_a_true_reading_after_a_long_gap_stays(file):
    path = file(lines("{}.0 {}", [*range(58000, 58119), 58417], NS, head="MJD phase [ns]\n"))
    assert len(read_record(path).values) == 418


@pytest.mark.parametrize("is_bad", [IS_BAD, K % 40 == 7])
def test_zeros_among_other_values_are_noticed(file, is_bad):
    path = file(lines("{mjd} {}", np.where(is_bad, 0, NS)))
    warning, record = read_as_advised(path, unit="ns")
    assert "if 0 stands for no reading" in warning and record.warnings == []
    np.testing.assert_allclose(record.values, np.where(is_bad, np.nan, NS * 1e-9))


def test_a_clock_that_settles_is_noticed(file):
    settling_ns = np.r_[9e4, -3e4, 8e3, -900, np.zeros(116)]
    warning, record = read_as_advised(file(lines("{mjd} {}", NS + settling_ns)), unit="ns")
    assert warning.startswith("lines 1, 2, 3, 4: 99 % of the variance")
    np.testing.assert_allclose(record.values, NS[4:] * 1e-9)


def test_a_step_is_noticed_and_a_break_mends_it(file):
    rows = lines("{mjd} {}", NS + 377 * (K >= 70)).splitlines(keepends=True)
    (warning,) = read_record(file("".join(rows)), unit="ns").warnings
    assert warning.startswith("line 71: ") and "put a line '# segment' before" in warning
    record = read_record(file("".join([*rows[:70], "# segment\n", *rows[70:]])), unit="ns")
    assert adev_of(record) == pytest.approx(true_adev(np.insert(NS, 70, np.nan)) * 1e-9, abs=1e-20)


def test_a_wild_row_late_in_a_long_file_is_noticed(file):
    ns = clock_ns(140_000)
    ns[135_000] += 4321
    (warning,) = read_record(file("\n".join(map(str, ns)) + "\n"), unit="ns", tau0=1).warnings
    assert warning.startswith("line 135001: ") and "--outliers exclude" in warning


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        (NS, {"kind": "phase"}, "no unit is stated, and the phase"),
        (NS / 1000, {"kind": "frequency"}, "no unit is stated, and the fractional frequency is"),
        (1e7 + NS / 1e6, {"kind": "frequency"}, "if they are in Hz, give their nominal"),
        (1e7 + NS / 1e6, {"kind": "phase"}, "the phase is 1e+07 s"),
        (NS * 10, {"unit": "s"}, "not plausible for a clock: check --unit"),
        (K + NS * 1e-9, {"unit": "s"}, "the times of a clock's edges, give --wrap 1s"),
        (0 * NS, {"unit": "s"}, "all the values are 0"),
    ],
)
def test_what_no_clock_would_give_is_noticed(file, values, options, cause):
    (warning,) = read_record(file(lines("{}", values)), tau0=1, **options).warnings
    assert cause in warning


def test_a_last_digit_that_seldom_flickers_is_no_fault(file):
    counts = 25 + (K % 50 == 7) + (K > 100)
    assert read_record(file(lines("{mjd} {}0", counts)), unit="ns").warnings == []


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("alarm", "0x0000", "0x0040"),
        ("alarms", "green", "red"),
        ("fault", "N", "Y"),
        ("error_code", 0, 7),
        ("err", 0, 1),
    ],
)
def test_a_column_of_alarms_is_noticed_however_it_is_spelled(file, heading, good, bad):
    head = f"MJD,phase_ns,{heading}\n"
    path = file(lines("{mjd},{},{}", NS, np.where(IS_BAD, bad, good), head=head))
    _, record = read_as_advised(path, column=2)
    np.testing.assert_allclose(record.values, WITH_GAP_S)


@pytest.mark.parametrize(("count", "first"), [(120, 40), (140_000, 135_000)])
def test_a_frozen_reading_is_named(file, count, first):
    ns = clock_ns(count)
    ns[first : first + 500 * count // 1000] = ns[first - 1]
    (warning,) = read_record(file("\n".join(map(str, ns)) + "\n"), unit="ns", tau0=1).warnings
    assert warning.startswith(f"lines {first + 1}, ")
    assert "does not change" in warning


UNEVEN_LEVELS = np.random.default_rng(0).choice([0, 9, 19], 5000, p=[0.2, 0.6, 0.2])


@pytest.mark.parametrize("ns", [NS.round(), (0.01 * (K - 60) ** 2).round(), UNEVEN_LEVELS])
def test_a_coarse_counter_is_not_frozen(file, ns):
    assert read_record(file(lines("{}", ns)), unit="ns", tau0=1).warnings == []


@pytest.mark.parametrize("first_bad", [50, 250])
@pytest.mark.parametrize(("row", "mark"), [("{mjd} {} {}", "*"), ("{mjd},{},{}", "invalid")])
def test_a_mark_at_the_end_of_some_rows_is_noticed(file, row, mark, first_bad):
    ns, is_bad = clock_ns(300), np.isin(np.arange(300) - first_bad, range(10))
    path = file(lines(row, ns, np.where(is_bad, mark, "")))
    (warning,) = read_record(path, unit="ns").warnings
    assert warning.endswith("""give --where "3==''\"""")
    record = read_record(path, unit="ns", where="3==''")
    np.testing.assert_allclose(record.values, np.where(is_bad, np.nan, ns * 1e-9))
    assert record.warnings == []
