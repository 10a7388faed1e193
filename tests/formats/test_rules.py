"""What becomes of odd rows, odd tags and files past the limits."""

import gzip

import numpy as np
import pytest

from tauwatch.formats.lines.plain import parse_line
from tauwatch.model.errors import TauwatchError
from tauwatch.model.samples import SEGMENT_MARK


def rows_at(seconds, decimals=10):
    return "".join(f"{60000 + s / 86400:.{decimals}f} {k}e-9\n" for k, s in enumerate(seconds))


def slots(record):
    return (record.samples["slot"] - record.samples["slot"][0]).tolist()


def test_zero_is_a_value_and_nan_is_a_gap(read):
    record = read("# a comment\n1e-9\n0\nnan\n\n9.91E+37\n-3e-9", tau0_s=1)
    assert record.samples["value"].tolist() == [1e-9, 0, -3e-9]
    assert slots(record) == [0, 1, 4]


@pytest.mark.parametrize("tau0", [0.1, 1, 2.5, 30, 86400, 12345])
def test_tags_give_tau0_and_gaps(read, tau0):
    record = read(rows_at(tau0 * np.array([0, 1, 2, 3, 7, 8, 9])))
    assert (record.measurement.tau0_s, slots(record)) == (tau0, [0, 1, 2, 3, 7, 8, 9])


def test_a_logger_50_ppm_off_has_no_gaps(read):
    record = read(rows_at(np.arange(40000) * 1.00005))
    assert (record.measurement.tau0_s, slots(record)[-1]) == (1, 39999)


@pytest.mark.parametrize("tau0", [1, 2, 5])
def test_five_decimals_of_mjd_show_tau0_and_the_true_gaps(read, tau0):
    present = [*range(300), *range(303, 450), *range(451, 600)]
    record = read(rows_at(tau0 * np.array(present), 5))
    assert (record.measurement.tau0_s, slots(record)) == (tau0, present)


@pytest.mark.parametrize("spacing", [0.1223, 0.125, 0.103, 0.05])
def test_tags_that_contradict_tau0_are_never_relabelled(read, spacing):
    rows = rows_at(np.arange(100) * spacing)
    with pytest.raises(TauwatchError, match=rf"typically {spacing} s apart, and fit no grid"):
        read(rows, tau0_s=0.1)
    for record in read("# tau0: 0.1\n" + rows), read(rows, tau0_s=0.1, consecutive=True):
        assert slots(record) == list(range(100))
        assert f"{spacing} s apart" in record.warnings[0]


def test_under_a_stated_tau0_repeated_tags_are_consecutive_rows(read):
    record = read("# tau0: 1\n" + rows_at(range(1000), 4))
    assert slots(record) == list(range(1000))
    assert "taken as consecutive" in record.warnings[0]


# fmt: off
ODD_TAGS = [
    ([0, 1, 3, 2, 4], {}, [0, 1, 3, 2, 4], [0, 1, 2, 3, 4], 1, "line 4: earlier than the row"),
    ([0, 1, 1, 2, 3], {}, [0, 1, 3, 4], [0, 1, 2, 3], 1, "line 3: the tag of the row before"),
    ([0, 1, 2.9, 3, 4, 5], {}, range(6), range(6), 1, None),
    ([0, 1, 2, 3.5, 4.5, 5.5], {}, range(6), [0, 1, 2, 4, 5, 6], 2, "line 4: the slots before"),
    ([0, 1, 2, 3, 1, 2, 3, 4], {}, range(8), range(8), 2, "line 5: time goes back"),
    ([0, 1, 1.4, 2, 3, 4, 5], {"tau0_s": 1}, [0, 1, 3, 4, 5, 6], range(6), 1, "line 3: between"),
]
# fmt: on


@pytest.mark.parametrize(("seconds", "options", "rows", "places", "segments", "warning"), ODD_TAGS)
def test_odd_tags_follow_their_rule(read, seconds, options, rows, places, segments, warning):
    record = read(rows_at(seconds), **options)
    assert record.samples["value"].tolist() == [float(f"{row}e-9") for row in rows]
    assert (slots(record), record.samples["segment"][-1] + 1) == (list(places), segments)
    assert [warning in text for text in record.warnings] == ([True] if warning else [])


def test_a_leap_second_has_a_slot(read):
    stamps = ["2016-12-31 23:59:58", "2016-12-31 23:59:59", "2016-12-31 23:59:60"]
    stamps += ["2017-01-01 00:00:00", "2017-01-01 00:00:01"]
    assert slots(read("".join(f"{t} {k}\n" for k, t in enumerate(stamps)))) == [0, 1, 2, 3, 4]


def test_keywords_typed_by_hand_count_or_are_warned_of(read):
    record = read("#Gate = 250 ms\n# tau0: often\n1\n#segment\n2\n", "frequency", tau0_s=1)
    assert (record.measurement.gate_s, record.samples["segment"].tolist()) == (0.25, [0, 1])
    assert "line 2 was not understood" in record.warnings[0]


@pytest.mark.parametrize(
    ("content", "places", "warning"),
    [
        ("Run 5\n1\n2\n", [0, 1], "line 1 was skipped as a title: 'Run 5'"),
        ("# cable delay (ns): 25\n1\n2\n", [0, 1], "line 1 says 'ns'"),
        ("# values: us\n1\n2\n", [0, 1], "line 1 says 'us'"),
        ("# measured by us\n1\n2\n", [0, 1], None),
        ('1\n""\n2\n', [0, 2], None),
        ("1.5 ns\n# missing: 2\n2.5 ns\n", [0, 3], None),
        ("\n1\n\n2\n\n", [0, 1], "line 3 is blank"),
        ("# 10 MHz, about 250ns of cable\n\n1\n2\n\n", [0, 1], None),
        ("1\n2\ntimeout\n4\n", [0, 1, 3], "line 3 was skipped as no row: 'timeout'"),
        ("1\n2\n\0\0\0\0\n4\n" + "5\n" * 30, [0, 1, *range(3, 34)], "line 3 was skipped"),
        ("t x\n0 1\n1 2 2 3\n3 1\nt x\n4 1\n5 1\n", [0, 3, 4, 5], "line 3 was skipped"),
        ("1.25e-09\n1.5e-09\n1.75e-0", [0, 1], "line 3, the last, is cut off"),
        ("1.25e-09\n1.5e-09\n1.75e-05", [0, 1, 2], None),
        ("1.250\n" * 5 + "1.2", [0, 1, 2, 3, 4], "line 6, the last, is cut off"),
        ("1.250\n" * 5 + "1.200", [0, 1, 2, 3, 4, 5], None),
        ("1.000000000000000e+00\n0.000000000000000e+00\n" * 2, [0, 1, 2, 3], "--format stable32"),
        ("1.000000000000001e-09\n0.0\n1.5e-09\n", [0, 1, 2], None),
    ],
)
def test_what_might_have_meant_something_gets_a_warning(read, content, places, warning):
    record = read(content, tau0_s=1)
    assert slots(record) == places
    assert [warning in text for text in record.warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("2023.25 1\n2023.5 2\n", "column 1 is taken as seconds"),
        ("00:58,1\n00:59,2\n", "hours and minutes"),
        ("t [s],x\n0.5,1\n1,2\n", None),
    ],
)
def test_a_guessed_unit_of_time_gets_a_warning(read, content, warning):
    assert [warning in text for text in read(content).warnings] == ([True] if warning else [])


def test_the_made_up_tags_of_gaps_say_nothing_of_the_spacing(read):
    rows = "0 1\n1 2\n" + "".join(f"1.{k} nan\n" for k in range(1, 9))
    assert read("# tau0: 1\n# rows: consecutive\n" + rows).warnings == []


BAD = [
    ("t,x [ns]\n0,1\n1,2\nt,x [ps]\n2,3\n", {}, "line 4: the unit changes to ps"),
    ("# unit: ns\n1\n# unit: us\n2\n", {}, "line 3: the unit changes to us"),
    ("2024-01-02 03.04.05 1\n2024-01-02 03.04.06 2\n", {"tau0_s": 1}, "'03.04.05' is no known"),
    (rows_at(np.arange(20) // 3, 8), {}, "many rows share a tag"),
    ("1\n2\n", {}, "--tau0"),
    ("1\n2\n", {"kind": None, "tau0_s": 1}, "--kind"),
    ("1\n2\n" + "x\n" * 11, {}, "lines 3, 4, 5, 6, 7 and 6 more: too many"),
    ("40000 1\n76500 2\n", {"tau0_s": 1}, "line 2: the rows span more than the limit"),
    ("# tau0: 1\n1\n# tau0: 2\n1\n", {}, "line 3: tau0 changes here"),
    ("2024-01-02 03:04:05 CET,1\n", {"tau0_s": 1}, "no known spelling of a time"),
    ((" " * 60000 + "x\n") * 5 + "1\n", {}, "no time tags"),  # and at once
    ("# nothing\n", {}, "no readings"),
    ("", {}, "no readings"),
    ("1\n" + "2" * 70000, {}, "line 2: longer than the limit"),
    (np.random.default_rng(0).bytes(800), {}, "not a text file"),
    (b"PK\x03\x04", {}, "not a readable xlsx"),
    (gzip.compress(b"1\n" * 99, mtime=0)[:-9], {}, "ended before"),
    (gzip.compress(b"1\n" + (b"#" * 1023 + b"\n") * 1024, mtime=0) * 40, {}, "100 times its size"),
]


@pytest.mark.parametrize(("content", "options", "message"), BAD, ids=[case[2] for case in BAD])
def test_bad_files_name_the_place_and_the_cause(read, content, options, message):
    with pytest.raises(TauwatchError, match=r"record\.txt: ") as caught:
        read(content, **options)
    assert message in str(caught.value)


def test_a_count_of_the_rows_on_the_first_line_is_no_reading(read):
    record = read("12\n" + "".join(f"{k}.5e-9\n" for k in range(12)), tau0_s=1)
    assert (len(record.samples), record.samples["value"][0]) == (12, 0.5e-9)
    assert record.warnings == ["line 1 is the number of rows, and no reading"]
    assert len(read("12\n" + "13\n" * 12, tau0_s=1, unit="ns").samples) == 13


@pytest.mark.parametrize("mark", ["# segment", "#segment", "## Segment "])
def test_a_break_is_spelled_alike_in_a_stream_a_table_and_a_ticc_log(read, mark):
    assert parse_line(mark, ["value"]) is SEGMENT_MARK
    for row in ("{}e-9", "{}.00000000001 chA"):
        lines = [row.format(k) for k in range(10, 16)]
        record = read("\n".join([*lines[:3], mark, *lines[3:], ""]), tau0_s=1)
        assert record.samples["segment"].tolist() == [0, 0, 0, 1, 1, 1]
