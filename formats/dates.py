"""Polars expressions that turn dates, counts of days and times of day into nanoseconds."""

import re
from collections.abc import Callable, Iterable
from decimal import Decimal

import numpy as np
import polars as pl

from ..model.errors import TauwatchError
from ..model.mjd import AFTER_ALL, BEFORE_ALL, DAY_NS, FIRST_MJD, LAST_MJD, MJD_OF_1970, SECOND_NS
from .options import DateOrder

_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_NAME = rf"{_MONTH}[a-zA-Z]{{0,6}}\.?"
_WEEKDAY = r"(?i:mon|tue|wed|thu|fri|sat|sun)[a-zA-Z]{0,6}\.?,? +"
_ZONE = r"(?: ?(?:Z|UTC|GMT))?(?: ?[+-][01]\d:?[0-5]\d|[+-][01]\d)?"
# After a blank, -0115 or -1000 is more likely the value than a zone.
CLOCK = (
    r"\d{1,3}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s?(?i:[ap]\.?m\.?))?"
    r"(?: ?(?:Z|UTC|GMT))?(?:[+-][01]\d(?::?[0-5]\d)?| (?:[+-][01]\d:|\+[01]\d|-0\d)(?:00|30|45))?"
)
_COMPACT = r"(\d{4})(\d\d)(\d\d)[T_ -]?(\d\d)(\d\d)(\d\d)"
DATE = (
    rf"(?:{_WEEKDAY})?(?:\d{{1,4}}[-/.\u5e74]\d\d?[-/.\u6708]\d{{1,4}}[.\u65e5]?"
    rf"|\d{{1,4}}(?:st|nd|rd|th)?[-/. ]{{0,2}}{_NAME}[-/, ]{{0,2}}\d{{1,4}}"
    rf"|{_NAME}[-/ ]{{1,2}}\d\d?(?:st|nd|rd|th)?,?(?: {CLOCK})?[-/ ]\d{{2,4}}"
    rf"|\d{{8}}[T_-]\d{{6}}(?:\.\d+)?{_ZONE})"
)
STAMP = re.compile(
    rf"\[?(?:(?:{DATE}|\d{{8}})(?:[T_:, -]+{CLOCK})?|{CLOCK}(?:[, ]+{DATE})?"
    r"|\d{8} \d{6}(?:\.\d+)?)\]?"
)
HAS_ZONE = re.compile(r":\d\d.*(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)\]?$|\d{6}Z$")

_CLOCK_PARTS = (
    r"(?:T|\b|_)(?P<h>\d{1,3}):(?P<m>[0-5]\d)(?::(?P<s>(?:[0-5]\d|60)(?:[.,]\d+)?))?"
    r"\s?(?:(?P<half>[AaPp])\.?[Mm]\.?)? ?(?:Z|UTC|GMT)? ?(?:(?P<zh>[+-]\d\d):?(?P<zm>\d\d)?)?"
)
_MJD_OF_DAY_ZERO = {"mjd": Decimal(0), "jd": Decimal("-2400000.5"), "excel": Decimal(15018)}
_SHORT_MJD = len("60000.0123456789")
_SHORT_YEAR_FIRST = "%y-%m-%d"
_ORDERS: dict[DateOrder, list[str]] = {
    "ymd": ["%Y-%m-%d", "%Y%m%d", "%Y-%b-%d", _SHORT_YEAR_FIRST],
    "dmy": ["%d-%m-%Y", "%d-%b-%Y", "%d%b%Y", "%d-%m-%y", "%d-%b-%y"],
    "mdy": ["%m-%d-%Y", "%b-%d-%Y", "%m-%d-%y", "%b-%d-%y"],
}


def days_ns(number: pl.Expr, count: str = "mjd") -> pl.Expr:
    """Convert an MJD, a Julian date or a spreadsheet's days to nanoseconds since 1970.

    The result is the nearest nanosecond, as that of `parse_mjd` is.
    """
    zero_ns = int((_MJD_OF_DAY_ZERO[count] - MJD_OF_1970) * DAY_NS)
    attodays = pl.first().cast(pl.Decimal(38, 18), strict=False).to_physical()
    of_any = (attodays * 864 + 5 * 10**6) // 10**7 + pl.lit(zero_ns, pl.Int128)
    # Twice as fast, and as exact up to ten decimals: a float holds 15 digits.
    ticks = pl.first().cast(pl.Float64, strict=False).clip(0, 10**5) * 1e10 + 0.5
    of_short = ticks.cast(pl.Int64, strict=False) * (DAY_NS // 10**10) + zero_ns

    def converted(cells: pl.Series) -> pl.Series:
        is_short = count != "jd" and (cells.str.len_bytes() <= _SHORT_MJD).all()
        tags_ns = cells.to_frame().select(of_short if is_short else of_any).to_series()
        return tags_ns.cast(pl.Int64, strict=False)

    return in_range(number.map_batches(converted, pl.Int64, is_elementwise=True))


def in_range(tag_ns: pl.Expr) -> pl.Expr:
    """Return the tags, with null for those outside the MJDs that are accepted."""
    first_ns, last_ns = ((mjd - MJD_OF_1970) * DAY_NS for mjd in (FIRST_MJD, LAST_MJD))
    return pl.when(tag_ns.is_between(first_ns, last_ns)).then(tag_ns)


def scaled_ns(number: pl.Expr, unit_s: Decimal) -> pl.Expr:
    """Convert text in units of `unit_s` seconds to nanoseconds, or to null if out of range."""
    nanounits = number.cast(pl.Decimal(28, 9), strict=False).to_physical()
    times, per = unit_s.as_integer_ratio()
    time_ns = (nanounits.clip(-(10**28) // times, 10**28 // times) * times // per).cast(
        pl.Int64, strict=False
    )
    return pl.when(time_ns.is_between(BEFORE_ALL, AFTER_ALL)).then(time_ns)


def seconds_ns(number: pl.Expr) -> pl.Expr:
    """Convert text in seconds to nanoseconds."""
    return number.cast(pl.Decimal(19, 9), strict=False).to_physical().cast(pl.Int64, strict=False)


def clock_ns(stamp: pl.Expr) -> pl.Expr:
    """Convert a time of day to nanoseconds since midnight, less the offset of any zone it names."""

    def part(name: str) -> pl.Expr:
        return pl.field(name).cast(pl.Int64, strict=False)

    half = pl.field("half").str.to_lowercase()
    hours = pl.when(half.is_null()).then(part("h")).otherwise(part("h") % 12 + 12 * (half == "p"))
    west = pl.field("zh").str.starts_with("-")
    zone_min = (part("zh") * 60 + part("zm").fill_null(0) * (1 - 2 * west)).fill_null(0)
    within_ns = seconds_ns(pl.field("s").str.replace(",", ".", literal=True)).fill_null(0)
    total_ns = (hours * 60 + part("m") - zone_min) * (60 * SECOND_NS) + within_ns
    return stamp.str.extract_groups(_CLOCK_PARTS).struct.with_fields(ns=total_ns).struct.field("ns")


def stamp_ns(stamp: pl.Expr, spelling: str) -> pl.Expr:
    """Convert a date and time to nanoseconds since 1970.

    `spelling` is the date's `strptime` format, with hyphens for whatever stands between its parts.
    """
    stamp = _expand_compact(stamp)
    # A spreadsheet leaves out the time at midnight.
    within_ns = pl.when(stamp.str.contains(":", literal=True)).then(clock_ns(stamp)).otherwise(0)
    return _days(stamp, spelling) * DAY_NS + within_ns


def _expand_compact(stamp: pl.Expr) -> pl.Expr:
    """Rewrite a stamp such as 20230224T235900 as 2023-02-24 23:59:00."""
    return stamp.str.replace(_COMPACT, "$1-$2-$3 $4:$5:$6")


def _days(stamp: pl.Expr, spelling: str) -> pl.Expr:
    """Convert a stamp's date to days since 1970, or to null if it is not spelled that way."""
    date = stamp.str.replace(_CLOCK_PARTS, " ")
    if "%b" in spelling:
        date = date.str.replace(rf"({_MONTH})[a-zA-Z]*", "$1").str.replace(
            r"(\d)(st|nd|rd|th)", "$1"
        )
    date = date.str.replace(_WEEKDAY, "").str.replace_all("[^0-9a-zA-Z]+", "-").str.strip_chars("-")
    days = date.str.to_date(spelling, strict=False).cast(pl.Int64)
    return pl.when((days + MJD_OF_1970).is_between(FIRST_MJD, LAST_MJD)).then(days)


def find_spelling(
    sample: pl.Series, order: DateOrder | None, all_stamps: Callable[[], Iterable[pl.Series]]
) -> str:
    """Return the `strptime` format of the dates, or refuse them if it is ambiguous.

    Where the sample leaves day and month open, the rest of the file may settle it.
    """
    spellings = [s for name in _ORDERS for s in _ORDERS[name] if order in (None, name) or "b" in s]
    marks = re.search(r"\d([./])\d\d?[./]", sample[0])
    if order and re.match(r"\[?\d{4}", sample[0]):
        spellings = _ORDERS["ymd"]
    elif order is None and marks and marks[1] == ".":  # with points, the month never comes first
        spellings = [spelling for spelling in spellings if spelling not in _ORDERS["mdy"]]

    def narrowed(spellings: list[str], dates: pl.Series) -> dict[str, pl.Series]:
        days = dates.to_frame().select(**{s: _days(pl.first(), s) for s in spellings})
        fewest = min(column.null_count() for column in days)
        return {column.name: column for column in days if column.null_count() == fewest}

    def dates_in(stamps: pl.Series) -> pl.Series:
        date = _expand_compact(pl.first()).str.replace(_CLOCK_PARTS, " ")
        return stamps.to_frame().select(date.unique()).to_series()

    found = narrowed(spellings, dates_in(sample))
    if next(iter(found.values())).is_null().all():
        raise TauwatchError(
            f"{sample[0][:40]!r} is no known date: give --date-order, or --time none"
        )
    if len(found) > 1:
        found = narrowed(list(found), pl.concat(map(dates_in, all_stamps())))
    if marks and len(found) > 1 and _SHORT_YEAR_FIRST in found:
        # That is rare but with hyphens, so it counts only if it brings the dates closer together.
        spans = {s: np.ptp(days.drop_nulls().to_numpy()) for s, days in found.items()}
        if spans.pop(_SHORT_YEAR_FIRST) >= min(spans.values()):
            del found[_SHORT_YEAR_FIRST]
    first, *others = found.values()
    if not all(first.equals(other, check_names=False) for other in others):
        orders = " or ".join(name for name in _ORDERS if set(_ORDERS[name]) & set(found))
        parts = "year" if orders == "ymd or dmy" else "month"
        raise TauwatchError(
            f"day and {parts} are ambiguous in {sample[0][:40]!r}: give --date-order {orders}"
        )
    return next(iter(found))
