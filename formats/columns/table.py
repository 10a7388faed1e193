"""Reading a table of columns: its first lines show the layout, which then reads the rest."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import polars as pl

from ...model.errors import TauwatchError
from ...model.mjd import DAY_NS
from ..keywords import KEYWORD
from ..protocol import Reader
from ..rows import Rows, listed
from ..scaling import find_unit, scale_for
from ..scan import COMMENT, BlockSplitter, LineSplitter, keep_one_clock, no_readings_error, scan
from ..source import Source
from .dialect import SHEET_GAP, find_dialect
from .headings import MENTIONED_UNIT, Heading, find_headings
from .times import TimeFinder, Times, time_type_of

_SAMPLE_LINES, _WIDEST = 200, 1000
_STATED_UNIT = re.compile(r"(?i)\W*units?\s*[:=]\s*(\S+?)[\s\",;]*")
_COULD_NAME_UNIT = r"(?i)s\b|sec|hz|pp[mbt]|[\[(]|unit"
_AS_STABLE32_WRITES = re.compile(r"\b[0-9]\.[0-9]{15}e[+-][0-9]+\s*$")
_LABEL = re.compile(r"clock|channel|ch|name|station|sat(?:ellite)?|prn|id|device")


class Layout:
    """The dialect, the headings and a sample of the rows, as the file's first lines show them."""

    def __init__(self, source: Source, header_lines: int = 0) -> None:
        self.source = source
        head = dict(islice(enumerate(source.head, 1), header_lines, None))
        is_row = re.compile(rf"(?!{COMMENT})|\s*{SHEET_GAP}").match
        lines = dict(islice(((n, text) for n, text in head.items() if is_row(text)), _SAMPLE_LINES))
        if not (found := find_dialect(lines, source.options.decimal)):
            raise no_readings_error(list(lines.items()))
        self.dialect, cells = found
        self.shape, first_line = self.dialect.shape, min(cells)
        self.width = max(len(self.shape), min(map(len, cells.values())))
        if self.width > _WIDEST:
            raise TauwatchError(
                f"line {first_line}: over {_WIDEST} columns; put each sample in a row"
            )
        self.above = {
            n: text for n, text in head.items() if n < first_line and not re.match(KEYWORD, text)
        }
        self.headings, heading_lines = find_headings(self.above, self.dialect, self.width)
        self.above = {n: text for n, text in self.above.items() if n not in heading_lines}
        if any(self.dialect.separator in head[line] for line in heading_lines):
            self.shape = _with_empty_channels(self.shape, self.headings)
            self.dialect = replace(self.dialect, shape=self.shape)
        self.header = [*range(1, header_lines + 1), *heading_lines]
        self.split: LineSplitter = partial(self.dialect.split, width=self.width)
        self._lines = pl.DataFrame({"line": list(cells), "text": [lines[n] for n in cells]})
        self.sample = self.split(self._lines.lazy()).collect()

    def splits(
        self, read: list[int], columns: dict[str, pl.Expr]
    ) -> tuple[BlockSplitter | None, list[LineSplitter]]:
        """Return the splitters for `scan`: the quick ones first, if they serve most rows."""
        if set(self.shape) != {"n"} or max(read) >= len(self.shape):
            return None, [self.split]
        slow = [self.split]
        if len(self.shape) > 1 and not self.dialect.commas:
            slow.append(partial(self.dialect.split_mixed, read=read))
        for padded in (False, True):
            quick = partial(self.dialect.split_numbers, read=read, padded=padded)
            tried = quick(self._lines.lazy()).filter("fits").select(**columns).drop_nulls()
            if len(tried.collect()) > 0.9 * len(self._lines):
                split_block = None if padded else partial(self.dialect.split_block, read=read)
                return split_block, [quick, *slow]
        return None, slow

    def find_times(self, value_column: int | None) -> Times | None:
        """Return the columns that hold the time, or None if the rows have no tags."""

        def whole_file(cells: pl.Expr) -> Iterator[pl.Series]:
            for block in self.source.blocks():
                rows = self.split(block.lines().lazy()).filter("fits")
                yield rows.select(cells).collect().to_series()

        source, shape = self.source, self.shape
        return TimeFinder(
            source, shape, self.headings, self.sample, whole_file, value_column
        ).find()

    def column_named(self, name: str) -> int:
        """Return the index of the column that `--column` names, by its heading or its number."""
        numbers = [k for k, letter in enumerate(self.shape) if letter == "n"]
        for spelled in (lambda h: h.text.lower(), lambda h: h.name):
            if len(found := [k for k in numbers if spelled(self.headings[k]) == name.lower()]) == 1:
                return found[0]
        if re.fullmatch("[0-9]{1,9}", name) and int(name) - 1 in numbers:
            return int(name) - 1
        raise TauwatchError(f"--column: {name!r} is none of {self.describe_columns(numbers)}")

    def describe_columns(self, columns: list[int]) -> str:
        """List the columns for a message, each by its number and its heading or first cell."""
        names = (self.headings[k].text or f"{self.sample[str(k)][0]}, ..." for k in columns)
        return listed(
            [f"{k + 1} ({name[:30]})" for k, name in zip(columns, names, strict=True)], 12
        )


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
    column = layout.column_named(asked) if asked else None
    times = layout.find_times(column)
    column = _only_value_column(layout, times) if column is None else column
    heading, cell = layout.headings[column], pl.col(str(column))
    read = [column, *(times.columns if times else ())]
    if suffix := _unit_after(layout, column):  # a row in another unit is then a stray
        cell, read = pl.when(pl.col(str(column + 1)) == suffix).then(cell), [*read, column + 1]
    numbers = layout.sample[str(column)].cast(pl.Float64, strict=False).drop_nulls()
    scale = scale_for(source, suffix or unit or _stated_unit(layout, heading), numbers)
    columns = {"value": scale.convert(cell)} | ({"time": times.time_ns} if times else {})
    if (label := _label_column(layout, times, column)) is not None:
        columns["clock"], read = pl.col(str(label)), [*read, label]
    check = partial(_check_unit, layout, column, heading.unit or scale.unit)
    split_block, splits = layout.splits(read, columns)
    rows = scan(source, splits, columns, split_block=split_block, header=layout.header, check=check)
    if label is not None:
        keep_one_clock(rows, source)
    rows = scale.annotate(rows, None if scale.kind else heading.kind)
    if "period" in heading.name and not (source.options.kind or source.options.unit):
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


def _with_empty_channels(shape: str, headings: list[Heading]) -> str:
    """Return the shape with empty columns counted as numbers, where the heading says so.

    A channel can have no readings at first, and leave its column empty.
    """
    pairs = zip(shape.ljust(len(headings), "e"), headings, strict=True)
    letters = ("n" if letter == "e" and (h.kind or h.unit) else letter for letter, h in pairs)
    return "".join(letters).rstrip("e")


def _only_value_column(layout: Layout, times: Times | None) -> int:
    """Return the one column that can hold the values. Refuse a file with several."""
    numbers = [k for k, letter in enumerate(layout.shape) if letter == "n"]
    numbers = [k for k in numbers if not (times and k in times.columns)]
    # Beside a date, a count of the rows or the same time again is no candidate.
    found = [k for k in numbers if not time_type_of(layout.headings[k])] or numbers
    if len(found) > 1 and found[0] == 0 and not layout.headings[0].text and times:
        counts = layout.sample["0"].cast(pl.Int64, strict=False)
        found = found[1:] if (counts.diff()[1:] == 1).fill_null(False).median() == 1 else found
    if len(found) > 1:
        raise TauwatchError(
            f"it has several columns of values, {layout.describe_columns(found)}: give --column"
        )
    return found[0]


def _unit_after(layout: Layout, column: int) -> str:
    """Return the unit that the rows give in the cell after the value, if any."""
    names = layout.sample[str(column + 1)].drop_nulls().unique().to_list()
    units = [name for name in names if find_unit(name) and not name[0].isdigit()]
    if len(units) > 1:
        raise TauwatchError(
            f"the rows are in several units, {listed(sorted(units))}: write them in one"
        )
    return units[0] if units else ""


def _stated_unit(layout: Layout, heading: Heading) -> str:
    """Return the unit that the heading or a line above it states. Report one that is unclear."""
    source = layout.source
    if source.options.unit:
        return ""
    if find_unit(heading.unit):
        return heading.unit
    for line, text in layout.above.items():
        if (stated := _STATED_UNIT.fullmatch(text)) and find_unit(stated[1]):
            layout.header.append(line)
            return stated[1]
    if heading.unit or re.search(r"\[.+\]$", heading.text):
        source.warn(f"the heading {heading.text[:40]!r} names no known unit: give --unit")
    titles = {n: source.head[n - 1] for n in layout.header if MENTIONED_UNIT.search(heading.text)}
    for line, text in (layout.above | titles).items():
        if mention := MENTIONED_UNIT.search(text):
            said = f"says {mention[1] or mention[2]!r}, but not of which column: give --unit"
            if not re.match(COMMENT, text):
                raise TauwatchError(f"line {line}: the title {said}")
            source.warn(f"line {line} {said}, or the values are read unscaled")
    return ""


def _check_unit(layout: Layout, column: int, unit: str, others: pl.DataFrame) -> None:
    """Refuse a later heading with another unit. Files that were concatenated each bring one."""
    size = own.size if (own := find_unit(unit)) else 1
    top = layout.source.head[: layout.sample["line"][0]]
    later = others.filter(~pl.col("text").is_in(top), pl.col("text").str.contains(_COULD_NAME_UNIT))
    for line, text in later.unique("text", maintain_order=True).head(_SAMPLE_LINES).iter_rows():
        heading = find_headings({line: text}, layout.dialect, layout.width)[0][column]
        new = stated[1] if (stated := _STATED_UNIT.fullmatch(text)) else heading.unit
        if (found := find_unit(new)) and found.size != size:
            raise TauwatchError(f"line {line}: the unit changes to {new} here: split the file")


def _label_column(layout: Layout, times: Times | None, value_column: int) -> int | None:
    """Return the column that names each row's clock, in a file that has several by turns."""
    repeats = not times or layout.sample.select(times.time_ns.is_duplicated().mean()).item() > 0.5
    for k, letter in enumerate(layout.shape.ljust(layout.width, "t")):
        labels = layout.sample[str(k)]
        takes_turns = labels.n_unique() <= len(labels) / 2 < (labels != labels.shift()).sum()
        is_named = _LABEL.fullmatch(layout.headings[k].name)
        signs = [letter == "t", bool(is_named), takes_turns and repeats]
        if sum(signs) >= 2 and k != value_column:
            return k
    return None


COLUMNS = Reader("columns", lambda _: True, read_plain, takes_column=True)
