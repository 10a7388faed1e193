"""Reading a table of columns: its first lines show the layout, which then reads the rest."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from ...model.errors import TauwatchError
from ...model.mjd import DAY_NS
from ..clocks import keep_one_section, section_titles
from ..protocol import Reader
from ..rows import Rows
from ..scan import scan
from ..source import Source
from .labels import Labels, is_flag_heading
from .layout import Layout
from .times import Times, time_type_of
from .units import check_later_units, scaled_values

_AS_STABLE32_WRITES = re.compile(r"\b[0-9]\.[0-9]{15}e[+-][0-9]+\s*$")


def read_plain(source: Source) -> Rows:
    """Read a file of columns that is of no other known format."""
    rows = read_table(Layout(source))
    rows.maybe_local = rows.times.startswith("MJD")
    if _opens_with_its_count(rows, source):
        source.warn(f"line {rows.table['line'][0]} is the number of rows, and no reading")
        rows.table = rows.table[1:]
    ends = [line[-30:] for line in source.head[:50] if re.match(r"\s*[+-]?[0-9]", line)]
    is_like_stable32 = ends and all(map(_AS_STABLE32_WRITES.search, ends))
    if is_like_stable32 and (rows.table["value"][1:-1] == 0).any():
        source.warn("zeros are read as values: if they are gaps, give --format stable32")
    return rows


def _opens_with_its_count(rows: Rows, source: Source) -> bool:
    """Return whether the first row is only the number of rows that follow."""
    first, *others = (source.head[line - 1 : line] for line in rows.table["line"][:20])
    are_fractions = len(others) > 5 and not any("".join(text).strip().isdigit() for text in others)
    return are_fractions and "".join(first).strip() == str(len(rows.table) - 1)


def read_table(layout: Layout, unit: str = "") -> Rows:
    """Read the values and times of a table. `unit` is what the format says of the values."""
    source, asked = layout.source, layout.source.options.column
    column = layout.column_named(asked) if asked else _column_of_clock(layout)
    clock = layout.headings[column].text if column is not None and not asked else ""
    times = layout.find_times(column)
    column = _only_value_column(layout, times) if column is None else column
    heading, (scale, converted, read) = layout.headings[column], scaled_values(layout, column, unit)
    read += times.columns if times else ()
    labels = Labels(layout, read)
    columns = {"value": converted} | ({"time": times.time_ns} if times else {}) | labels.columns
    titles = list[pl.DataFrame]()

    def check(others: pl.DataFrame) -> None:
        check_later_units(layout, column, heading.unit or scale.unit, others)
        titles.append(section_titles(others))

    split_block, splits = layout.splits(read + labels.texts, columns)
    rows = scan(source, splits, columns, split_block=split_block, header=layout.header, check=check)
    rows = labels.apply(replace(rows, clock=clock, value_column=column + 1))
    if titles and not rows.clock:
        keep_one_section(rows, source, pl.concat(titles))
    rows = scale.annotate(rows, None if scale.kind or not source.is_of_clock else heading.kind)
    is_period = "period" in heading.name and source.is_of_clock
    if is_period and not (source.options.kind or source.options.unit):
        raise TauwatchError(
            f"{heading.text!r} is neither phase nor frequency: give --kind if it is"
        )
    return _with_times(rows, times) if times else rows


def _with_times(rows: Rows, times: Times) -> Rows:
    """Return `rows` with the kind of its times noted, and times of day carried past midnight."""
    rows.times, rows.dated = times.name, times.dated
    rows.local, rows.counted = times.local, times.counted
    if times.daily:
        time_ns = rows.table["time"].to_numpy()
        rows.table = rows.table.with_columns(time=np.unwrap(time_ns, period=DAY_NS))
    return rows


def _column_of_clock(layout: Layout) -> int | None:
    """Return the column that has `--clock` as its heading, in a file with a column for each."""
    wanted = (layout.source.options.clock or "").lower()
    found = [
        k
        for k, (letter, heading) in enumerate(zip(layout.shape, layout.headings, strict=False))
        if wanted and letter == "n" and wanted in (heading.name, heading.text.lower())
    ]
    return found[0] if len(found) == 1 else None


def _only_value_column(layout: Layout, times: Times | None) -> int:
    """Return the one column that can hold the values. Refuse a file with several."""
    numbers = [k for k, letter in enumerate(layout.shape) if letter == "n"]
    numbers = [k for k in numbers if not (times and k in times.columns)]
    # Beside a date, a count of the rows or the same time again is no candidate.
    found = [k for k in numbers if not time_type_of(layout.headings[k])] or numbers
    found = [k for k in found if not is_flag_heading(layout.headings[k])] or found
    if len(found) > 1 and found[0] == 0 and not layout.headings[0].text and times:
        counts = layout.sample["0"].cast(pl.Int64, strict=False)
        found = found[1:] if (counts.diff()[1:] == 1).fill_null(False).median() == 1 else found
    if len(found) > 1:
        could_be_list = len(found) > 3 and not times and not layout.headings[found[0]].text
        other_way = ", or --format list if each line is a run of readings" if could_be_list else ""
        raise TauwatchError(
            f"it has several columns of values, {layout.describe_columns(found)}: give --column"
            + other_way
        )
    return found[0]


COLUMNS = Reader("columns", lambda _: True, read_plain, takes_column=True)
