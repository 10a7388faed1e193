"""The readers of the logs of ntpd, chrony, linuxptp, OpenTTP and K+K's counters."""

import re
from dataclasses import replace

import polars as pl

from ...model.errors import TauwatchError
from ...model.mjd import DAY_NS, parse_mjd
from ..clocks import keep_one_clock
from ..columns.layout import Layout
from ..columns.table import read_table
from ..dates import days_ns, seconds_ns, stamp_ns
from ..lines.plain import NUMBER_CELL
from ..protocol import Reader
from ..rows import Rows
from ..scaling import scale_for
from ..scan import by_pattern, scan
from ..source import Source

_VALUE = rf"(?P<cell>{NUMBER_CELL})"
_STAMP = r"^\s*(?P<stamp>\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?) +"
_LOOPSTATS = (
    r"^\s*(?P<mjd>\d{5}) +(?P<seconds>\d{1,5}\.\d{3}) +(?P<cell>-?\d+\.\d{6,9})"
    r"(?: +-?\d+\.\d+){3}(?: +\d\d?)?\s*$"
)
_TRACKING = (
    rf"{_STAMP}\S+ +\d+ +-?\d+\.\d+ +\d+\.\d+ +(?P<cell>-?\d\.\d+e[+-]\d+)(?: +[N+?-](?: |$)|\s*$)"
)
_REFCLOCKS = (
    rf"{_STAMP}(?P<clock>\S+) +\d+ +[N+?-] +[01] +{NUMBER_CELL} +{_VALUE} +{NUMBER_CELL}\s*$"
)
_CHRONY_OTHER = rf"^=+\s*$|Date \(UTC\)|{_STAMP}\S+ +- +[N+?-] +- +- "
_PTP = (
    r"\[(?P<seconds>\d+\.\d+)\]:? +(?:\[[^\]]*\]:? +)?(?:\S+ +)??(?P<clock>\S+?)(?: (?:phc|sys))?"
    r" offset +(?P<cell>-?\d+) s(?P<state>\d) freq "
)
_PTP_OTHER = r"\[\d+\.\d+\]|ptp4l|phc2sys|^-- "
_OPENTTP_NAME = re.compile(r"([0-9]{5})\.(\w+)(?:\.gz)?")
_KK = r"^(?P<date>\d{6})[* ](?P<clock>\d{6}\.\d{3}) +(?:[0-9A-F]{8} +)?"


def _is_mostly(source: Source, pattern: str, others: str = "^#") -> bool:
    return source.is_mostly(re.compile(pattern).search, re.compile(others).search)


def _read_servo_log(
    source: Source, pattern: str, unit: str, others: str | None, **columns: pl.Expr
) -> Rows:
    """Read the offsets that a clock servo logged. Lines that match `others` are ignored."""
    scale = scale_for(source, unit)
    columns["value"] = scale.convert(pl.col("cell"))
    rows = scan(source, [by_pattern(pattern)], columns, ignored=others)
    if "clock" in columns:
        keep_one_clock(rows, source)
    source.warn("these offsets are what a servo left over, not those of a free clock")
    return scale.annotate(rows, "phase")


def is_loopstats(source: Source) -> bool:
    return _is_mostly(source, _LOOPSTATS)


def read_loopstats(source: Source) -> Rows:
    time = days_ns(pl.col("mjd")) + seconds_ns(pl.col("seconds"))
    rows = _read_servo_log(source, _LOOPSTATS, "s", None, time=time)
    return replace(rows, times="MJD and seconds", dated=True)


def is_chrony(source: Source) -> bool:
    return any(_is_mostly(source, pattern, _CHRONY_OTHER) for pattern in (_TRACKING, _REFCLOCKS))


def read_chrony(source: Source) -> Rows:
    """Read tracking.log, or the raw rows of refclocks.log."""
    pattern, columns = _TRACKING, {"time": stamp_ns(pl.col("stamp"), "%Y-%m-%d")}
    if _is_mostly(source, _REFCLOCKS, _CHRONY_OTHER):
        pattern, columns["clock"] = _REFCLOCKS, pl.col("clock")
    rows = _read_servo_log(source, pattern, "s", _CHRONY_OTHER, **columns)
    return replace(rows, times="UTC", dated=True)


def is_ptp4l(source: Source) -> bool:
    pattern = re.compile(rf"{_PTP}|\[\d+\.\d+\]:? .*rms +\d+ max +\d+ freq")
    return any(pattern.search(line[:500]) for line in source.head[:1000] if " freq " in line)


def read_ptp4l(source: Source) -> Rows:
    if not any(re.search(_PTP, line[:500]) for line in source.head):
        raise TauwatchError(
            "no offsets found; lines with rms and max are summaries, which hold no phase"
        )
    time, state, clock = seconds_ns(pl.col("seconds")), pl.col("state"), pl.col("clock")
    rows = _read_servo_log(source, _PTP, "ns", _PTP_OTHER, time=time, state=state, clock=clock)
    # The clock is stepped after a row in state 1, and uptime goes back at a reboot.
    breaks = ((state.shift() == "1") | (pl.col("time").diff() < 0)).fill_null(False)
    return replace(rows, table=rows.table.with_columns(breaks=breaks).drop("state"), times="uptime")


def is_openttp(source: Source) -> bool:
    """Recognise a file by its name, which alone has the date, and by its rows."""
    name = _OPENTTP_NAME.fullmatch(source.path.name)
    time = r"\d\d:\d\d:\d\d|\d{10}" if name and name[2] == "tic" else r"\d\d:\d\d:\d\d"
    return bool(name) and _is_mostly(source, rf"^\s*(?:{time})\s+{NUMBER_CELL}\s*$", r"^\s*\D")


def read_openttp(source: Source) -> Rows:
    rows = read_table(Layout(source), "s")
    if rows.dated or "time" not in rows.table:
        return rows
    try:
        midnight_ns = parse_mjd(source.path.name.partition(".")[0])
    except ValueError:
        raise TauwatchError("an OpenTTP file is named for its day, such as 60000.tic") from None
    # A file can begin with the last second of the day before.
    days = rows.table["time"][len(rows.table) // 2] // DAY_NS
    table = rows.table.with_columns(pl.col("time") + (midnight_ns - days * DAY_NS))
    return replace(rows, table=table, times="the day in its name", dated=True)


def is_kk(source: Source) -> bool:
    return _is_mostly(source, rf"{_KK}\d+\.\d+", r"^\s*\D")


def read_kk(source: Source) -> Rows:
    matches = (re.match(f"{_KK}(?P<rest>.*)", line) for line in source.head)
    sample = [match["rest"].split() for match in matches if match]
    width = max(map(len, sample), default=1)
    before = source.channel(width, source.options.column or source.options.clock)
    pattern = rf"{_KK}(?:\S+ +){{{before}}}{_VALUE}(?: +\S+){{{width - before - 1}}}\s*$"
    if "phase" in source.path.name.lower() and not source.options.unit:
        raise TauwatchError("K+K's phase files are not read: log frequency")
    scale = scale_for(source, "Hz")
    time = stamp_ns("20" + pl.col("date") + "T" + pl.col("clock"), "%Y-%m-%d")
    columns = {"value": scale.convert(pl.col("cell")), "time": time}
    rows = scan(source, [by_pattern(pattern)], columns)
    if not source.options.zone:
        source.warn("its tags are the computer's local time, and taken as UTC: give --zone")
    clock = f"channel {before + 1}"
    return scale.annotate(rows, times="dates", dated=True, local=True, clock=clock)


LOOPSTATS = Reader("ntpd loopstats", is_loopstats, read_loopstats)
CHRONY = Reader("chrony log", is_chrony, read_chrony)
PTP4L = Reader("linuxptp log", is_ptp4l, read_ptp4l)
OPENTTP = Reader("OpenTTP", is_openttp, read_openttp, takes_column=True)
KK = Reader("K+K log", is_kk, read_kk, takes_column=True)
