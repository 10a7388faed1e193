"""One record, saved in each of the ways that people do, is one record."""

import gzip
import io
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tauwatch.analysis import oadev
from tauwatch.formats import read_record
from tauwatch.formats.options import ReadOptions
from tauwatch.formats.source import open_file
from tauwatch.model.errors import TauwatchError
from tauwatch.model.measurement import Measurement

START = datetime(2023, 2, 24, 23, 59)  # a minute before MJD 60000
START_S = 1677283140
SECONDS = [k for k in range(120) if k not in (30, 31, 32)]
NS = np.random.default_rng(0).normal(size=120).cumsum().round(4).tolist()


def table(row, head=""):
    def cells(k):
        days, second = divmod(86340 + k, 86400)
        mjd = 59999 + Decimal(86340 + k) / 86400
        return {"k": k, "x": float(f"{NS[k]}e-9"), "ns": NS[k], "mjd": mjd, "day": 59999 + days,
                "s": second, "t": START + timedelta(seconds=k), "unix": START_S + k,
                "serial": mjd - 15018}  # fmt: skip

    return head + "".join(row.format(**cells(k)) + "\n" for k in SECONDS)


def workbook(apart=False):
    book, file = openpyxl.Workbook(), io.BytesIO()
    rows = [[None, START + timedelta(seconds=k), NS[k]] for k in SECONDS]
    if apart:
        rows = [[time.date(), time.time(), ns] for _, time, ns in rows]
    for row in [["Cs against maser"], [], [None, "time", "phase (ns)"], *rows]:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


PLAIN = table("{mjd:.12f} {x}")
DATED = {
    "blank": PLAIN,
    "aligned": table("  {mjd:.12f}  \t {x: .8e} # ok"),
    "csv": table('"{mjd:.12f}", "{x}",', "Run 5\n\nMJD,phase,\n") + ",,\n",
    "semicolons": table("{mjd:.12f};{x}").replace(".", ","),
    "tabs and commas": table("{mjd:.12f}\t{ns}", "MJD\tPhase difference [ns]\n").replace(".", ","),
    "quoted commas": table('"{mjd:.12f}"|"{x}"').replace(".", ",").replace("|", ","),
    "bars": table("{mjd:.12f} | {x}"),
    "fortran": table("{mjd:.16E} {x:.8E}").replace("E", "D"),
    "minus sign": PLAIN.replace("-", "\u2212"),
    "mark": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "code page": table("{mjd:.12f};{ns}e-3", "C\xe9sium\nMJD;phase/\xb5s\n").encode("cp1252"),
    "cr": PLAIN.replace("\n", "\r").rstrip(),
    "gzip": gzip.compress(PLAIN.encode()),
    "xlsx": workbook(),
    "comment heading": table("{mjd:.12f} {ns}", "# MJD phase [ns]\n"),
    "row of units": table("{mjd:.12f},{ns}", "MJD,offset\nd,ns\n"),
    "unit line": table("{mjd:.12f} {ns}", "# unit: ns\n"),
    "unit in the row": table("{mjd:.12f} {ns} ns"),
    "mjd and seconds": table("{day} {s} {x}"),
    "mjd and clock": table("{day} {t:%H:%M:%S} {x}"),
    "unix": table("{unix}.000,{x}"),
    "unix ms": table("{unix}000 {x}"),
    "pandas": table("{k},{t},{x}", ",time,phase\n"),
    "iso": table("{t:%Y-%m-%dT%H:%M:%S}Z,{x}"),
    "iso with blank": table("{t}.000+00:00 {ns}", "timestamp phase_ns\n"),
    "compact": table("{t:%Y%m%d %H%M%S} {x}"),
    "six columns": table("{t:%Y %m %d %H %M %S} {x}"),
    "german": table("{t:%d.%m.%Y;%H:%M:%S};{x}"),
    "american": table("{t:%m/%d/%y %I:%M:%S %p},{x}"),
    "month's name": table("{t:%d-%b-%Y %H:%M:%S} {x}"),
    "ctime": table("{t:%a %b %d %H:%M:%S %Y} {x}"),
    "torn first row": table("{mjd:.12f},{ns}", "MJD,phase [ns]\n59999.9,err 5\n"),
    "value first": table("{x},{t}"),
    "separators by turns": "".join(
        row.replace(" ", " ,;\t"[k % 4]) for k, row in enumerate(PLAIN.splitlines(keepends=True))
    ),
    "comma at the end": table("{mjd:.12f} {x},"),
    "prose in a comment": table("{mjd:.12f},{x}", "# phase of 5 MHz\n"),
    "prose of two words": table("{mjd:.12f}\t{x}", "# phase data\n"),
    "prose of three words": table("{mjd:.12f},{x},", "# time and phase\n"),
    "titles like keywords": table("{mjd:.12f} {x}", "Gate: 1 s\nMissing: 3\n"),
    "xlsx with date and time apart": workbook(apart=True),
    "mjd and hhmmss": table("{day} {t:%H%M%S} {x}"),
    "compact in a cell": table("{t:%Y%m%d %H%M%S},{x}"),
    "short year": table("{t:%d/%m/%y %H:%M:%S} {x}"),
    "two-byte code page": table("{mjd:.12f},{ns}e-3", "MJD,phase [\u03bcs]\n").encode("cp932"),
}
UNDATED = {
    "five decimals": table("{mjd:.5f} {x}"),
    "serial days": table("{serial:.10f},{x}", "Date,phase\n"),
    "elapsed": table("{k}.0 {x}"),
    "elapsed ms": table("{k}000,{x}", "t [ms],x\n"),
    "time of day": table("{t:%H:%M:%S} {x}"),
    "alone": "# tau0: 1\n"
    + "".join(f"{NS[k]}e-9\n" if k in SECONDS else "#N/A\n" for k in range(120)),
}
UNDATED["alone with commas"] = UNDATED["alone"].replace(".", ",")


@pytest.mark.parametrize("way", DATED | UNDATED)
def test_each_way_gives_the_same_samples(read, way):
    record = read((DATED | UNDATED)[way])
    assert record.measurement == Measurement("phase", 1)
    assert (record.samples["slot"] - 1).tolist() == SECONDS
    assert record.samples["value"] == pytest.approx(np.array(NS)[SECONDS] * 1e-9, rel=1e-15, abs=0)
    assert record.tagged == (way in DATED or way in ("five decimals", "serial days"))
    if way in DATED:
        assert np.abs(record.samples["tag_ns"] - (START_S + np.array(SECONDS)) * 10**9).max() < 50


@pytest.mark.parametrize(
    "heading",
    ["offset ns", "PhaseNs", "phase-ns", "phase.ns", "phase <ns>", "offset_nanos", "x [1e-9 s]"],
)
@pytest.mark.parametrize("head", ["MJD\t{}\n", "# MJD {}\n"])
def test_a_headings_unit_counts_however_it_is_spelled(read, head, heading):
    record = read(head.format(heading) + "60000\t2\n60001\t4\n")
    assert record.samples["value"].tolist() == [2e-9, 4e-9]


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("dT/ns\n2\n4\n", [2e-9, 4e-9]),
        ("# phase [s]\n# resolution [ps]\n2\n4\n", [2, 4]),
        ("# UTC(PTB) ns\n60000 2\n60000.00001157 4\n", [2e-9, 4e-9]),
        ("# nothing\n2\n# phase [s]\n4\n", [2, 4]),
        ("10 MHz against the maser\n2\n4\n5\n3 readings\n", [2, 4, 5]),
        ("0 4.707,\n1 4.353,\n", [4.707, 4.353]),
        ("2024-01-01 00:00:00 -1000\n2024-01-01 00:00:01 -1030\n", [-1000, -1030]),
        ("0;1.5\n1;2.25\n" + "".join(f"{k};1\n" for k in range(2, 300)) + "300;2,125\n",
         [1.5, 2.25, *[1] * 298]),
    ],
)  # fmt: skip
def test_nothing_but_a_reading_becomes_a_value(read, content, values):
    record = read(content, tau0_s=1)
    assert (record.format, record.samples["value"].tolist()) == ("columns", values)


def test_a_column_that_starts_empty_is_not_passed_over(read):
    content = "t,phase,temp\n" + "".join(f"{k},{'5' * (k >= 300)},23\n" for k in range(302))
    with pytest.raises(TauwatchError, match="--column"):
        read(content)
    assert read(content, column="phase").samples[["slot", "value"]].tolist() == [(301, 5), (302, 5)]


def test_daily_files_in_any_order_give_the_oadev_of_the_whole(tmp_path):
    lines = PLAIN.splitlines(keepends=True)
    (tmp_path / "b").write_text("".join(lines[:58]))
    (tmp_path / "a").write_text("".join(lines[57:]))
    record = read_record([tmp_path / "a", str(tmp_path / "b")], kind="phase")
    x = np.where(np.isin(range(120), SECONDS), NS, np.nan) * 1e-9
    first = np.sqrt(np.nanmean(np.diff(x, 2) ** 2) / 2)
    assert oadev(record.values, record.tau0, record.kind).value[0] == pytest.approx(
        first, abs=1e-21
    )
    assert record.warnings == [
        f"{tmp_path}/a line 1: the same tag and value as another row, so left out"
    ]
    assert record.mjd[60] == 60000
    assert "117 samples, 1 gap (3 missing), 1 segment" in record.description


def test_files_that_may_differ_in_unit_are_not_joined(tmp_path):
    (tmp_path / "a").write_text("MJD,phase [ns]\n60000,1\n")
    (tmp_path / "b").write_text("60001,2\n")
    with pytest.raises(ValueError, match="names no unit, and another ns: give --unit"):
        read_record(sorted(tmp_path.iterdir()))


def test_a_break_never_becomes_a_step_in_the_library(tmp_path):
    (tmp_path / "x").write_text("1\n2\n# segment\n7\nnan\n9\n")
    record = read_record(tmp_path / "x", kind="phase", tau0=1)
    with pytest.raises(ValueError, match="2 segments"):
        oadev(record.values)
    np.testing.assert_equal([part.values for part in record.segments], [[1, 2], [7, np.nan, 9]])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("{}.{}", {}),
        ("{:,}.{}", {}),
        ("{},{}", {}),
        ("{}.{}e-6", {"unit": "MHz"}),
        ("{}.{}", {"nominal_hz": None, "assume": Measurement("frequency", 1, None, 1e7)}),
    ],
)
def test_readings_in_hertz_keep_all_their_digits(read, text, options):
    digits = ["000000000001234567", "000000000001234568", "000000000000000001"]
    content = "".join(text.format(10**7, decimals) + "\n" for decimals in digits)
    record = read(content, None, **{"tau0_s": 1, "nominal_hz": 1e7} | options)
    expected = [float(Fraction(int(decimals), 10**25)) for decimals in digits]
    assert record.samples["value"] == pytest.approx(expected, rel=5e-16, abs=0)


def test_an_assumed_nominal_leaves_fractional_values_alone(read):
    record = read("1e-12\n2e-12\n", None, Measurement("frequency", 2, 1, 1e7))
    assert record.measurement == Measurement("frequency", 2, 1)
    assert record.samples["value"].tolist() == [1e-12, 2e-12]


@pytest.mark.parametrize(
    ("content", "flag", "options", "values"),
    [
        ("t,A,B\n0,1,3\n1,2,4\n", r"2 \(A\), 3 \(B\): give --column", {"column": "b"}, [3, 4]),
        ("60000 1 3\n60001 2 4\n", "--column", {"column": "2", "negate": True}, [-1, -2]),
        ("01/02/2024 1\n02/02/2024 2\n", "--date-order dmy or mdy", {"date_order": "dmy"}, [1, 2]),
        ("# tau0: 1\n1,5\n2,5\n", "--decimal", {"decimal": "comma"}, [1.5, 2.5]),
        ("0\t1,234\n1\t1,100\n", "--decimal", {"decimal": "point"}, [1234, 1100]),
        ("All in ms\n0 1000\n1 0\n", "--unit", {"unit": "ms"}, [1, 0]),
        ("t,ns_offset\n0,2\n1,4\n", "--unit", {"unit": "ns"}, [2e-9, 4e-9]),
        ("t,maser_FS\n0,2\n1,4\n", "--unit", {"unit": "s"}, [2, 4]),
        ("23/02/24 1\n23/02/25 2\n", "--date-order ymd or dmy", {"date_order": "ymd"}, [1, 2]),
        ("t,ch,x\n0,1,1\n0,2,3\n1,1,2\n1,2,4\n", "--column", {"column": "x", "clock": "2"}, [3, 4]),
        ("t,freq (kHz)\n0,3\n1,1\n", "--nominal", {"nominal_hz": 2000}, [0.5, -0.5]),
        ("t,phase [deg]\n0,90\n1,180\n", "--nominal", {"nominal_hz": 0.25}, [1, 2]),
        ("t,clock,x\n0,a,1\n0,b,3\n1,a,2\n1,b,4\n", "a, b: give --clock", {"clock": "b"}, [3, 4]),
        ("0 1\n1 2\n2.4 3\n2.9 4\n4.7 1\n", "uneven", {"consecutive": True}, [1, 2, 3, 4, 1]),
    ],
)
def test_what_is_open_names_the_flag_that_settles_it(read, content, flag, options, values):
    kind = None if "--nominal" in flag else "phase"
    with pytest.raises(TauwatchError, match=flag):
        read(content, kind)
    assert read(content, kind, **options).samples["value"].tolist() == values


def test_a_late_date_settles_day_and_month(read):
    rows = (f"{datetime(2024, 2, 1) + timedelta(hours=k):%d/%m/%Y %H:%M} 1\n" for k in range(300))
    assert "tau0 3600 s, 300 samples, 0 gaps" in read("".join(rows)).description


def test_local_time_runs_through_the_hour_that_comes_twice(read):
    times = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    content = "".join(f"2023-10-29 {time} {k}\n" for k, time in enumerate(times))
    tags_ns = read(content, zone="Europe/Berlin").samples["tag_ns"]
    assert (tags_ns // 10**9).tolist() == [1698535800 + 1800 * k for k in range(6)]


@settings(max_examples=30)
@given(st.lists(st.integers(0, 10**18 - 1), min_size=2, max_size=50), st.integers(8, 18))
def test_mjds_give_the_nearest_nanosecond(read, fractions, decimals):
    mjds = [f"99998.{digits:018d}"[: 6 + decimals] for digits in fractions]
    text = "".join(f"{mjd} 1\n" for mjd in mjds)
    record = read(text, tau0_s=1, consecutive=True, time="mjd")  # one a row could be seconds
    for tag_ns, mjd in zip(record.samples["tag_ns"].tolist(), mjds, strict=True):
        assert 2 * abs(tag_ns - (Fraction(mjd) - 40587) * 86400 * 10**9) <= 1


@given(st.text('x^1 ,"#\n\xb5\u2028', max_size=30), st.integers(1, 9))
def test_lines_are_the_same_wherever_a_block_ends(tmp_path_factory, text, size):
    (path := tmp_path_factory.getbasetemp() / "lines").write_text(text, "utf-8")
    with open_file(path, ReadOptions(), None) as source:
        lines = [row for block in source.blocks(size) for row in block.lines().iter_rows()]
    assert lines == list(enumerate(text.removesuffix("\n").split("\n") if text else [], 1))


@settings(max_examples=40)
@given(
    st.lists(st.sampled_from(["", " ", "7", "7,", ",7", "7,7,", "7,7,7", "#", "7,x"]), max_size=4)
)
def test_odd_lines_among_plain_rows_read_as_among_quoted_ones(read, odd):
    """Plain rows take the quickest way through the parser, and quoted ones the slowest."""

    def outcome(row):
        rows = [row.format(60000 + k / 8, k) for k in range(12)]
        record = read("\n".join([*odd, *rows[:6], *odd, *rows[6:], *odd, ""]))
        return record.samples.tolist(), record.warnings

    assert outcome("{},{}") == outcome('"{}","{}"')
