"""Picking one clock from a file that holds several. They are never merged."""

import re
from collections.abc import Mapping

import polars as pl

from ..model.errors import TauwatchError
from ..model.text import printable
from .rows import Rows, listed, with_default_columns
from .source import Source

_SECTION = r'(?i)^[\s"]*#+\s*clock\s*[:=]\s*(\S.*?)[\s",;]*$'
_TIME_OF_DAY = r"\d:\d\d"  # which is no name of a clock


def keep_one_clock(rows: Rows, source: Source, aliases: Mapping[str, str] | None = None) -> None:
    """Keep the rows of the clock that the user asked for, or of the only one.

    The column `clock` has the names. `aliases` has more words by which the user may know each.
    """
    names = rows.table["clock"].unique().sort().to_list()
    if wanted := source.options.clock:
        names = [_clock_named(wanted, names, aliases or {})]
    if len(names) > 1:
        raise TauwatchError(f"it holds {len(names)} clocks, {listed(names, 12)}: give --clock")
    table, is_own = rows.table, pl.col("clock") == names[0]
    if "breaks" in table:  # one before another clock's row is before this one's next, too
        table = table.with_columns(pl.col("breaks").cum_sum()).filter(is_own)
        table = table.with_columns(pl.col("breaks").diff().fill_null(0) > 0)
    rows.clock, rows.table = names[0], table.filter(is_own).drop("clock")


def section_titles(lines: pl.DataFrame) -> pl.DataFrame:
    """Return the `line` and the `clock` of each comment such as `# Clock: HM1` in these lines."""
    titles = lines.select("line", clock=pl.col("text").str.extract(_SECTION))
    return titles.filter(~pl.col("clock").str.contains(_TIME_OF_DAY))


def keep_one_section(rows: Rows, source: Source, titles: pl.DataFrame) -> None:
    """Keep the rows of one clock, if the `section_titles` above the rows name several."""
    lines = rows.table["line"]
    if titles["clock"].n_unique() < 2 or titles["line"][0] > lines[0]:
        return
    clocks = titles["clock"].gather(titles["line"].search_sorted(lines) - 1)
    if clocks.n_unique() < 2:
        return
    rows.table = with_default_columns(rows.table).with_columns(clock=clocks)
    if "time" not in rows.table:  # so nothing says how long a clock's rows had stopped for
        is_first = (clocks != clocks.shift()).fill_null(False)
        rows.table = rows.table.with_columns(pl.col("breaks") | is_first)
    keep_one_clock(rows, source)


def _clock_named(wanted: str, names: list[str], aliases: Mapping[str, str]) -> str:
    """Return the one name that is `wanted`, or else has its words, as `ptp4l.1.config` has `1`."""
    lower = wanted.lower()
    found = (
        [name for name in names if wanted in (name, printable(name))]
        or [name for name in names if name.lower() == lower]
        or [name for name in names if _words(wanted) in _words(f"{name} {aliases.get(name, '')}")]
        # A station's name has four letters, or nine that begin with those.
        or [name for name in names if len(name) == 9 and name[:4].lower() == lower]
    )
    if len(found) > 1:
        raise TauwatchError(f"--clock: {wanted!r} could be any of {listed(found, 12)}")
    if not found:
        near = [name for name in names if name[:1].lower() == lower[:1] and len(names) > 12]
        raise TauwatchError(f"--clock: no clock {wanted!r}; it has {listed(near or names, 12)}")
    return found[0]


def _words(text: str) -> str:
    """Return the words of a name in lower case, with a blank on both sides of each."""
    return f" {' '.join(re.findall(r'[0-9a-z]+', text.lower()))} "
