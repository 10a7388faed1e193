"""Finding which columns hold the time, and how it is written."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
import polars as pl

from ...model.errors import TauwatchError
from ...model.mjd import DAY_NS, FIRST_MJD, LAST_MJD, SECOND_NS
from ...model.units import SECONDS_IN
from ..dates import (
    HAS_ZONE,
    clock_ns,
    days_ns,
    find_spelling,
    in_range,
    scaled_ns,
    seconds_ns,
    stamp_ns,
)
from ..source import Source
from .headings import Heading

_TIME_HEADINGS = {
    "mjd": r".*(?:mjd|modified julian).*",
    "jd": r"jd|julian da(?:te|y)",
    "unix": r".*(?:unix|posix).*",
    "index": r"index|idx|samples?|sample (?:no|number)\.?|n|i|k|no\.?|nr\.?|#|row|point",
    "seconds": r"t|time|zeit|temps|.*elapsed.*|uptime|time ?(?:stamp|tag)|epoch|utc|date(?: ?time)?"
    r"|sod|tow|sec(?:ond)?s? of day",
}
_UNIX_S = 6e8, 2.3e9  # 1989 to 2042
_JULIAN_DAYS = 2.43e6, 2.5e6
_EXCEL_DAYS = 36526, 49000  # 2000 to 2034; as MJDs, before 1993
_COMPACT_DATE = r"^(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:\d{6}(?:\.\d+)?)?$"
_HHMMSS = r"^([0-2]\d)([0-5]\d)([0-6]\d(?:\.\d+)?)$"  # a day's seconds have five digits at most
_LIKE_A_TIME = re.compile(r"\d:\d\d|\d[-/.]\d+[-/.]\d")
_ADDRESS = re.compile(r"\d{1,3}(?:\.\d{1,3}){3}|[0-9a-f:]*::[0-9a-f:]*")  # of a time server
_DAY_NAMES = {"mjd": "MJD", "jd": "Julian dates", "excel": "a spreadsheet's days"}


@dataclass(frozen=True)
class Times:
    """The columns that hold the time, and how to convert them. The flags are those of `Rows`."""

    columns: list[int]
    time_ns: pl.Expr  # null for a cell that is no such time
    name: str
    dated: bool = False
    local: bool = False
    counted: bool = False
    daily: bool = False  # it starts again at midnight


def time_type_of(heading: Heading) -> str | None:
    """Return the type of time that a heading names, such as "mjd" or "index", or None."""
    found = (time for time, names in _TIME_HEADINGS.items() if re.fullmatch(names, heading.name))
    return next(found, None)


class TimeFinder:
    """Finds a table's time columns.

    `sample` has the first rows' cells, and `whole_file` evaluates an expression on all rows.
    """

    def __init__(
        self,
        source: Source,
        shape: str,
        headings: list[Heading],
        sample: pl.DataFrame,
        whole_file: Callable[[pl.Expr], Iterable[pl.Series]],
        value_column: int | None,
    ) -> None:
        self._source, self._shape, self._headings = source, shape, headings
        self._sample, self._whole_file = sample, whole_file
        numbers = [k for k, letter in enumerate(shape) if letter == "n"]
        self._numbers = {
            k: sample[str(k)].cast(pl.Float64, strict=False).clip(-1e99, 1e99).to_numpy()
            for k in numbers
        }
        self._free = [k for k in numbers if k != value_column]
        self._spare = len(numbers) - 1  # one is the value

    def find(self) -> Times | None:
        """Return the times as `--time` asks, or as the cells show, or None if there are none."""
        asked = self._source.options.time
        if asked == "none":
            return None
        if asked:
            if self._spare < 1 + (asked == "mjd-seconds"):
                raise TauwatchError(f"--time {asked}: the rows have too few numbers for that")
            named = [k for k in self._free if time_type_of(self._headings[k]) == asked]
            return self._numeric((named or self._free)[0], asked)
        times = self._written_dates()
        mjds = [k for k in self._free if time_type_of(self._headings[k]) == "mjd"]
        if times and mjds and self._spare and self._is_only_a_date(times):
            times = None  # it is a remark beside the MJD, which has the time of day too
        # Dates alone that repeat suggest that the hours stand elsewhere.
        if times and not (
            self._is_only_a_date(times)
            and self._sample.select(times.time_ns.is_duplicated().any()).item()
        ):
            return times
        for k, letter in enumerate(self._shape.ljust(len(self._headings), "t")):
            cell = self._sample[str(k)][0] or ""
            is_unread = letter in "td" and not (times and k in times.columns)
            if is_unread and _LIKE_A_TIME.search(cell) and not _ADDRESS.fullmatch(cell):
                raise TauwatchError(
                    f"line {self._sample['line'][0]}: {cell[:40]!r} is no known spelling of a "
                    "time: write it as ISO 8601, or give --time none and --tau0"
                )
        return times or (self._guess_numeric() if self._spare else None)

    def _is_only_a_date(self, times: Times) -> bool:
        return self._sample.select((times.time_ns % DAY_NS == 0).all()).item()

    def _written_dates(self) -> Times | None:
        """Find dates and times of day, in one cell or in several."""
        cells = {k: pl.col(str(k)) for k in range(len(self._shape))}
        texts = [k for k, letter in enumerate(self._shape) if letter == "d"]
        clocks = [k for k in texts if self._all_match(k, r"^\[?\d+:[^/]*$")]
        clocks = [k for k in clocks if not self._all_match(k, r"\d[-.]\d+[-.]\d+\]?$")]
        if dates := [k for k in texts if k not in clocks]:
            has_clock = self._all_match(dates[0], r"\d:\d\d|\d{6}")
            return self._dated(dates[:1] + ([] if has_clock else clocks[:1]))
        first = self._free[0] if self._free and self._spare else None
        if first is not None and self._all_match(first, _COMPACT_DATE):
            if self._spare > 1 and self._all_match(first + 1, r"^\d{6}(?:\.\d+)?$"):
                return self._dated([first, first + 1])
            if clocks or self._is_monotonic(first):
                return self._dated([first, *clocks[:1]])
        if clocks and first is not None and self._mostly_within(first, FIRST_MJD, LAST_MJD):
            days = days_ns(cells[first]) // DAY_NS * DAY_NS
            time_ns = days + clock_ns(cells[clocks[0]])
            return Times([first, clocks[0]], time_ns, "MJD and time of day", dated=True)
        if clocks:
            if not self._all_match(clocks[0], r":\d\d:"):
                self._source.warn("the times are taken as hours and minutes, not as mm:ss")
            return Times(clocks[:1], clock_ns(cells[clocks[0]]), "times of day", daily=True)
        ranges = [(1970, 2100), (1, 12), (1, 31), (0, 24), (0, 59), (0, 61)]
        for count, spelling in [(6, "{}-{}-{} {}:{}:{}"), (5, "{}-{}-{} {}:{}"), (3, "{}-{}-{}")]:
            parts = self._free[:count]
            if self._spare >= count and all(
                self._mostly_within(k, *limits)
                and (limits[1] == 61 or self._all_match(k, r"^\d+$"))
                for k, limits in zip(parts, ranges, strict=False)
            ):
                padded = (cells[k].str.replace(r"^(\d(?:\.|$))", "0$1") for k in parts)
                return self._dated(parts, pl.format(spelling, *padded))
        return None

    def _dated(self, columns: list[int], stamp: pl.Expr | None = None) -> Times:
        if stamp is None:
            stamp = pl.concat_str(map(str, columns), separator=" ")
        stamps = self._sample.select(stamp).to_series()
        order = self._source.options.date_order
        spelling = find_spelling(stamps, order, lambda: self._whole_file(stamp))
        time_ns = stamp_ns(stamp, spelling)
        return Times(columns, time_ns, "dates", dated=True, local=not HAS_ZONE.search(stamps[0]))

    def _guess_numeric(self) -> Times | None:
        """Find a time among the numbers.

        A date is preferred, then elapsed time, then a row count.
        """
        found: dict[str, int] = {}
        for k in self._free:
            named = time_type_of(self._headings[k])
            is_leading = k == self._free[0] or (k == self._free[1] and "index" in found)
            what = self._guess_time_type(k, named) if named or is_leading else None
            if what and (named or k == self._free[0] or what in ("mjd", "unix")):
                found.setdefault(what, k)
        what = next(
            (w for w in ("mjd", "jd", "excel", "unix", "seconds", "index") if w in found), None
        )
        if what is None:
            return None
        k = found[what]
        if what == "mjd" and self._has_seconds_of_day(k):
            what = "mjd-seconds"
        times = self._numeric(k, what)
        if what == "index" and not self._headings[k].text and not self._says_tau0():
            self._source.warn(
                "the first column counts 1 a row, and is taken as seconds: "
                "if it numbers the samples, give --tau0"
            )
            times = self._numeric(k, "seconds")
        elif what == "seconds" and not (self._names_unit(k) or self._says_tau0()):
            self._source.warn(
                f"column {k + 1} is taken as seconds: give --time seconds if it is, "
                "or else its unit in a heading such as t [h]"
            )
        others = [other for other in found.values() if other not in times.columns]
        return replace(times, columns=[*times.columns, *others][: self._spare])

    def _guess_time_type(self, k: int, named: str | None) -> str | None:
        """Return the type of time that column `k` seems to hold, or None."""
        heading, numbers = self._headings[k], self._numbers[k]
        if named in ("mjd", "jd", "unix"):
            return named
        if heading.kind and not named:
            return None
        in_days = SECONDS_IN.get(heading.unit.lower(), 86400) == 86400
        if named != "index" and in_days and self._mostly_within(k, FIRST_MJD, LAST_MJD):
            return self._type_in_mjd_range(k, named)
        # Readings in Hz can be as large, but then so are their neighbours.
        is_alone = sum(bool(self._unix_unit_s(other)) for other in self._numbers) == 1
        if self._unix_unit_s(k) and named != "index" and (is_alone or self._is_monotonic(k)):
            return "unix"
        if not self._is_monotonic(k) and (len(numbers) > 1 or not named):
            return None
        if named:
            return named
        if self._mostly_within(k, *_JULIAN_DAYS) and not self._all_match(k, r"^\d+(?:\.0*)?$"):
            return "jd"
        step = np.nanmedian(np.abs(np.diff(numbers)))
        if step == 1 and self._all_match(k, r"^\d+$") and not heading.text:
            return "index"
        return "seconds" if np.nanmax(numbers) - np.nanmin(numbers) > 1e-6 * len(numbers) else None

    def _type_in_mjd_range(self, k: int, named: str | None) -> str:
        """Return the type of time in a column whose numbers could be MJDs.

        Seconds pass through the range of MJDs, and so do a spreadsheet's days.
        """
        step = np.median(np.diff(self._numbers[k])) if len(self._sample) > 1 else 0
        tau0_s = self._source.options.tau0_s
        if tau0_s and abs(step / tau0_s - 1) < 0.02:
            return "seconds"
        if self._mostly_within(k, *_EXCEL_DAYS):
            taken, other = ("excel", "mjd") if named else ("mjd", "excel")
            self._source.warn(
                f"the times are taken as {_DAY_NAMES[taken]}: if they are not, "
                f"give --time {other} or --time seconds"
            )
            return taken
        is_named = re.match("date|epoch", self._headings[k].name)
        if step >= 0.99 and not (is_named or self._says_tau0()):
            self._source.warn(
                f"the first column is taken as MJD, {step:.3g} d apart: "
                "if it is in seconds, give --time seconds"
            )
        return "mjd"

    def _has_seconds_of_day(self, k: int) -> bool:
        """Return whether column `k` has whole days, and the next column the time within them."""
        if self._spare < 2 or k + 1 not in self._free or (self._numbers[k] % 1).any():
            return False
        heading = self._headings[k + 1]
        if time_type_of(heading) == "seconds" or re.fullmatch(r"s|sec(?:ond)?s?", heading.name):
            return True
        same_day = np.diff(self._numbers[k]) == 0
        later = np.diff(self._numbers[k + 1])[same_day] > 0
        is_in_day = self._mostly_within(k + 1, 0, 86401) or self._all_match(k + 1, _HHMMSS)
        return is_in_day and later.sum() > same_day.sum() / 2

    def _numeric(self, k: int, what: str) -> Times:
        """Return the times of column `k`, read as the type `what`."""
        cell = pl.col(str(k))
        if what in _DAY_NAMES:
            self._check_days(k, what)
            return Times([k], days_ns(cell, what), _DAY_NAMES[what], True, local=what == "excel")
        if what == "mjd-seconds":
            second = next(other for other in [*self._free, k + 1] if other > k)
            within_ns, name = seconds_ns(pl.col(str(second))), "MJD and seconds"
            if self._all_match(second, _HHMMSS):
                clock = pl.col(str(second)).str.replace(_HHMMSS, "$1:$2:$3")
                within_ns, name = clock_ns(clock), "MJD and time of day"
            within_ns = pl.when(within_ns.is_between(0, DAY_NS + SECOND_NS)).then(within_ns)
            return Times([k, second], days_ns(cell) + within_ns, name, dated=True)
        if what == "unix":
            time_ns = in_range(scaled_ns(cell, self._unix_unit_s(k) or Decimal(1)))
            return Times([k], time_ns, "Unix time", dated=True)
        if what == "index":
            return Times([k], scaled_ns(cell, Decimal(1)), "sample numbers", counted=True)
        unit_s = SECONDS_IN.get(self._headings[k].unit.lower(), Decimal(1))
        return Times([k], scaled_ns(cell, unit_s), "elapsed time")

    def _check_days(self, k: int, what: str) -> None:
        """Refuse a column of days in which no number is in range, and say what else it may be."""
        if self._sample.select(days_ns(pl.col(str(k)), what).is_not_null().any()).item():
            return
        if self._mostly_within(k, *_JULIAN_DAYS):
            advice = "give --time jd"
        elif self._unix_unit_s(k):
            advice = "give --time unix"
        else:
            advice = "head it t [d] if it counts days, or give --time seconds"
        raise TauwatchError(
            f"line {self._sample['line'][0]}: column {k + 1} is taken as {_DAY_NAMES[what]}, but "
            f"{self._sample[str(k)][0][:40]} is not between MJD {FIRST_MJD} and {LAST_MJD}: "
            f"{advice}"
        )

    def _unix_unit_s(self, k: int) -> Decimal | None:
        """Return the unit in which column `k` would be a recent Unix time, or None."""
        powers = [p for p in (0, 3, 6, 9) if self._mostly_within(k, *(s * 10**p for s in _UNIX_S))]
        unit_s = Decimal(10) ** -powers[0] if powers else None
        return unit_s if SECONDS_IN.get(self._headings[k].unit.lower(), unit_s) == unit_s else None

    def _names_unit(self, k: int) -> bool:
        heading = self._headings[k]
        return heading.unit.lower() in SECONDS_IN or bool(re.search("sec|sod|tow", heading.name))

    def _says_tau0(self) -> bool:
        stated = any(re.match(r"(?i)\W*tau0?\s*[:=]", line) for line in self._source.head[:100])
        return bool(stated or self._source.options.tau0_s or self._source.assume)

    def _mostly_within(self, k: int, low: float, high: float) -> bool:
        return bool(np.mean((low <= self._numbers[k]) & (self._numbers[k] <= high)) > 0.5)

    def _is_monotonic(self, k: int) -> bool:
        """Return whether column `k` goes up, or down (newest first), except in a few rows.

        Tags with few digits can repeat.
        """
        steps = np.diff(self._numbers[k])
        up, down = np.sum(steps > 0), np.sum(steps < 0)
        return bool(max(up, down) > 0 and min(up, down) <= 0.2 * max(up, down))

    def _all_match(self, k: int, pattern: str) -> bool:
        return str(k) in self._sample and self._sample[str(k)].str.contains(pattern).all()
