"""The readers of the logs of ntpd and chrony."""

from dataclasses import replace

import polars as pl

from ..clocks import keep_one_clock
from ..dates import days_ns, seconds_ns, stamp_ns
from ..lines.plain import NUMBER_CELL
from ..protocol import Reader
from ..rows import Rows
from ..source import Source
from .servos import only_locked, read_offsets

_DAY_AND_SECONDS = r"^\s*(?P<mjd>\d{5}) +(?P<seconds>\d{1,5}\.\d{3}) +"
_NTPD_OFFSET = r"(?P<cell>-?\d+\.\d{6,9})"
_LOOPSTATS = (
    rf"{_DAY_AND_SECONDS}{_NTPD_OFFSET}(?: +-?\d+\.\d+){{2}}"
    r" +(?P<wander>-?\d+\.\d+)(?: +\d\d?)?\s*$"
)
_PEERSTATS = (
    rf"{_DAY_AND_SECONDS}(?P<clock>\S+) +[0-9a-f]{{1,4}} +{_NTPD_OFFSET}(?: +-?\d+\.\d+){{3}}\s*$"
)

_STAMP = r"^\s*(?P<stamp>\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?) +"
_CHRONY_OFFSET = r"(?P<cell>-?\d\.\d+e[+-]\d+)"
_TRACKING = (
    rf"{_STAMP}\S+ +\d+ +-?\d+\.\d+ +\d+\.\d+ +{_CHRONY_OFFSET}"
    r"(?: +(?P<leap>[N+?-])(?:(?: +\S+){5} +(?P<error>\S+)| |$)|\s*$)"
)
_REFCLOCKS = (
    rf"{_STAMP}(?P<clock>\S+) +\d+ +[N+?-] +[01] +{NUMBER_CELL} +(?P<cell>{NUMBER_CELL})"
    rf" +{NUMBER_CELL}\s*$"
)
_MEASUREMENTS = (
    rf"{_STAMP}(?P<clock>\S+) +[N+?-] +\d+(?: +[01]{{3,4}}){{3}}(?: +-?\d+){{2}} +\S+"
    rf" +{_CHRONY_OFFSET} "
)
_CHRONY_OTHER = rf"^=+\s*$|Date \(UTC\)|{_STAMP}\S+ +- +[N+?-] +- +- "
_UNSYNCHRONISED_ERROR_S = 1  # chrony's maximum error is more than this until it has a source


def is_loopstats(source: Source) -> bool:
    return source.mostly_matches(_LOOPSTATS)


def read_loopstats(source: Source) -> Rows:
    """Read the loop's offsets. At its start, ntpd writes rows with no offset and no wander."""
    is_placeholder = pl.all_horizontal(pl.col("cell", "wander").cast(pl.Float64, strict=False) == 0)
    rows = _read_ntpd(source, _LOOPSTATS, locked=~is_placeholder)
    return only_locked(rows, source)


def is_peerstats(source: Source) -> bool:
    return source.mostly_matches(_PEERSTATS)


def read_peerstats(source: Source) -> Rows:
    rows = _read_ntpd(source, _PEERSTATS, clock=pl.col("clock"))
    keep_one_clock(rows, source)
    return replace(rows, notes=("against the steered local clock",))


def _read_ntpd(source: Source, pattern: str, **columns: pl.Expr) -> Rows:
    time = days_ns(pl.col("mjd")) + seconds_ns(pl.col("seconds"))
    rows = read_offsets(source, pattern, "s", None, time=time, **columns)
    return replace(rows, times="MJD and seconds", dated=True)


def is_chrony(source: Source) -> bool:
    return bool(_chrony_pattern(source))


def _chrony_pattern(source: Source) -> str | None:
    patterns = (_TRACKING, _REFCLOCKS, _MEASUREMENTS)
    return next((row for row in patterns if source.mostly_matches(row, _CHRONY_OTHER)), None)


def read_chrony(source: Source) -> Rows:
    """Read tracking.log, measurements.log, or the raw rows of refclocks.log."""
    pattern = _chrony_pattern(source) or _TRACKING
    columns = {"time": stamp_ns(pl.col("stamp"), "%Y-%m-%d")}
    if pattern == _TRACKING:
        error_s = pl.col("error").cast(pl.Float64, strict=False)
        columns["has_source"] = pl.col("leap").ne_missing("?")
        columns["locked"] = (error_s < _UNSYNCHRONISED_ERROR_S).fill_null(True)
    else:
        columns["clock"] = pl.col("clock")
    rows = read_offsets(source, pattern, "s", _CHRONY_OTHER, **columns)
    rows = replace(rows, times="UTC", dated=True)
    if pattern != _TRACKING:
        keep_one_clock(rows, source)
        return replace(rows, notes=("against the steered local clock",))
    # The first update from a source holds the error that the clock had gathered without one.
    has_source = pl.col("has_source")
    locked = pl.col("locked") & has_source & has_source.shift(fill_value=True)
    rows.table = rows.table.with_columns(locked).drop("has_source")
    return only_locked(rows, source)


LOOPSTATS = Reader("ntpd loopstats", is_loopstats, read_loopstats)
PEERSTATS = Reader("ntpd peerstats", is_peerstats, read_peerstats)
CHRONY = Reader("chrony log", is_chrony, read_chrony)
