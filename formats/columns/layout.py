"""The layout of a table of columns, as its first lines show it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import polars as pl

from ...model.errors import TauwatchError
from ..keywords import KEYWORD
from ..rows import listed
from ..scan import COMMENT, BlockSplitter, LineSplitter, no_readings_error
from ..source import Source
from .dialect import SHEET_GAP, find_dialect
from .headings import Heading, find_headings
from .times import TimeFinder, Times

SAMPLE_LINES = 200
_WIDEST = 1000
_RULE = re.compile(r"[-=_+|\s]+")  # that underlines the headings


class Layout:
    """The dialect, the headings and a sample of the rows, as the file's first lines show them."""

    def __init__(self, source: Source, header_lines: int = 0) -> None:
        self.source = source
        head = dict(islice(enumerate(source.head, 1), header_lines, None))
        is_row = re.compile(rf"(?!{COMMENT})|\s*{SHEET_GAP}").match
        lines = dict(islice(((n, text) for n, text in head.items() if is_row(text)), SAMPLE_LINES))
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
        rules = [n for n, text in self.above.items() if heading_lines and _RULE.fullmatch(text)]
        self.header = [*range(1, header_lines + 1), *heading_lines, *rules]
        self.split: LineSplitter = partial(self.dialect.split, width=self.width)
        self._lines = pl.DataFrame({"line": list(cells), "text": [lines[n] for n in cells]})
        self.sample = self.split(self._lines.lazy()).collect()

    def splits(
        self, read: list[int], columns: dict[str, pl.Expr]
    ) -> tuple[BlockSplitter | None, list[LineSplitter]]:
        """Return the splitters for `scan`: the quick ones first, if they serve most rows."""
        if set(self.shape) != {"n"} or max(read) >= len(self.shape) or self.dialect.suffixed:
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

    def column_named(self, name: str, flag: str = "--column", letters: str = "n") -> int:
        """Return the index of the column that a flag names, by its heading or its number.

        `letters` are the sorts of column that the flag can take, as in `Dialect.shape`.
        """
        shape = self.shape.ljust(self.width, "t")
        columns = [k for k, letter in enumerate(shape) if letter in letters]
        for spelled in (lambda h: h.text.lower(), lambda h: h.name):
            if len(found := [k for k in columns if spelled(self.headings[k]) == name.lower()]) == 1:
                return found[0]
        if re.fullmatch("[0-9]{1,9}", name) and int(name) - 1 in columns:
            return int(name) - 1
        raise TauwatchError(f"{flag}: {name!r} is none of {self.describe_columns(columns)}")

    def describe_columns(self, columns: list[int]) -> str:
        """List the columns for a message, each by its number and its heading or first cell."""
        names = (self.headings[k].text or f"{self.sample[str(k)][0]}, ..." for k in columns)
        return listed(
            [f"{k + 1} ({name[:30]})" for k, name in zip(columns, names, strict=True)], 12
        )


def _with_empty_channels(shape: str, headings: list[Heading]) -> str:
    """Return the shape with empty columns counted as numbers, where the heading says so.

    A channel can have no readings at first, and leave its column empty.
    """
    pairs = zip(shape.ljust(len(headings), "e"), headings, strict=True)
    letters = ("n" if letter == "e" and (h.kind or h.unit) else letter for letter, h in pairs)
    return "".join(letters).rstrip("e")
