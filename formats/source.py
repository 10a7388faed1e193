"""One open file: its lines, the user's options for it, and the warnings so far."""

import io
import re
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import polars as pl

from ..model.errors import TauwatchError
from ..model.measurement import Measurement
from ..model.system.files import is_seekable
from ..model.text import check_size, text_blocks
from .auxiliary import exported_unit
from .lines.plain import SCPI_NUMBER
from .options import ReadOptions
from .unread import refuse_unread_binary
from .workbook import sheet_as_text

LONGEST_LINE = 2**16
MOST_LINES = 10**9
_HEAD_LINES, _HEAD_BYTES = 5000, 2**16
_RUN_OF_READINGS = re.compile(rf"((?:{SCPI_NUMBER}, ?){{1000}})".encode())


class Block(NamedTuple):
    """A run of whole lines of a file."""

    first: int  # line, counted from 1
    data: bytes | memoryview  # in UTF-8, and each line with its end

    def lines(self) -> pl.DataFrame:
        """Return a table with the columns `line` (its number) and `text`."""
        return self.cells("\0", ["text"])  # which no text has

    def cells(self, separator: str, names: list[str]) -> pl.DataFrame:
        """Return a table of `line` and the named cells. Polars raises if a line has more cells."""
        return pl.read_csv(
            f"{separator.join(names)}\n".encode() + self.data,
            separator=separator,
            quote_char=None,
            schema=dict.fromkeys(names, pl.String),
            empty_string_is_null=len(names) > 1,
        ).with_row_index("line", self.first)


class Source:
    """A file that is being read. `head` holds its first lines, for recognising the format."""

    def __init__(
        self, path: Path, file: IO[bytes], options: ReadOptions, assume: Measurement | None
    ) -> None:
        self.path, self.options, self.assume = path, options, assume
        self.warnings: list[str] = []
        self.unended_line = 0  # the last line's number, if it has no line end; set by `blocks`
        self._file = file
        self.head: list[str] = []
        for block in self.blocks(_HEAD_BYTES):
            self.head += block.lines()["text"].head(_HEAD_LINES - len(self.head)).to_list()
            if len(self.head) == _HEAD_LINES:
                break

    @property
    def auxiliary_unit(self) -> str | None:
        """The unit of the values if they are an auxiliary channel's, or None if a clock's."""
        stated = exported_unit(self.head)
        if stated is None and self.assume:
            stated = self.assume.unit
        if stated is None and self.options.kind == "auxiliary":
            stated = ""
        return stated if stated is None else self.options.unit or stated

    @property
    def is_of_clock(self) -> bool:
        """Whether the values are a clock's, and not those of an auxiliary channel."""
        return self.auxiliary_unit is None

    def channel(self, count: int, asked: str | None) -> int:
        """Return the index, from 0, of the channel that the user asked for among `count`."""
        names = [str(number) for number in range(1, count + 1)]
        if (asked := asked or ("1" if count == 1 else "")) not in names:
            raise TauwatchError(f"it has {count} channels: give --column, from 1 to {count}")
        return names.index(asked)

    def warn(self, text: str) -> None:
        self.warnings.append(text)

    def is_mostly(self, is_row: Callable[[str], object], is_other: Callable[[str], object]) -> bool:
        """Return whether most of the first lines are rows, leaving out comments and `is_other`."""
        lines = [
            text[:500] for line in self.head[:300] if (text := line.strip()) and text[0] != "#"
        ]
        rows = [bool(is_row(text)) for text in lines if is_row(text) or not is_other(text)]
        return sum(rows) > len(rows) / 2

    def mostly_matches(self, row: str, others: str = "^#") -> bool:
        """Return `is_mostly` for the patterns of a row and of the other lines."""
        return self.is_mostly(re.compile(row).search, re.compile(others).search)

    def rewritten(self, lines: Iterable[str]) -> "Source":
        """Return this file with other text on its lines. The two share their warnings."""
        file = io.BytesIO()
        file.writelines(f"{line}\n".encode() for line in lines)
        source = Source(self.path, file, self.options, self.assume)
        source.warnings = self.warnings
        return source

    def blocks(self, size: int = 2**23) -> Iterator[Block]:
        """Yield the whole file from its start, in blocks of about `size` bytes."""
        first, rest = 1, b""
        for text in text_blocks(self._file, size):
            end = _end_of_lines(data := rest + text.encode())
            if len(data) - end > LONGEST_LINE:  # a counter sends all its memory as one line
                end = _end_of_lines(data := _RUN_OF_READINGS.sub(rb"\1\n", data))
            count = int(np.count_nonzero(np.frombuffer(data, np.uint8, end) == ord("\n")))
            if len(rest := data[end:]) > LONGEST_LINE:
                raise TauwatchError(
                    f"line {first + count}: longer than the limit of {LONGEST_LINE} bytes"
                )
            if first > MOST_LINES:
                raise TauwatchError(f"more than the limit of {MOST_LINES:.0e} lines")
            if count:
                yield Block(first, memoryview(data)[:end])
            first += count
        if rest:
            self.unended_line = first
            yield Block(first, rest + b"\n")

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield the number and the stripped text of each line that is not blank."""
        for block in self.blocks():
            yield from (
                block.lines()
                .with_columns(pl.col("text").str.strip_chars())
                .filter(pl.col("text") != "")
                .iter_rows()
            )


def _end_of_lines(data: bytes) -> int:
    """Return the length of the whole lines at the start of `data`, up to any that is too long."""
    end = 0
    while found := data.rfind(b"\n", end, end + LONGEST_LINE + 1) + 1:
        end = found
    return end


@contextmanager
def open_file(path: Path, options: ReadOptions, assume: Measurement | None) -> Iterator[Source]:
    """Open a file as a `Source`. The path `-` is standard input.

    A workbook's sheet becomes text, with its rows as the lines.
    """
    with ExitStack() as stack:
        file = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
        if not is_seekable(file):
            pipe, file = file, stack.enter_context(tempfile.TemporaryFile())
            while data := pipe.read(2**20):
                file.write(data)
                check_size(file.tell(), file.tell())
        file.seek(0)
        warnings = []
        refuse_unread_binary(start := file.read(16))
        if start.startswith(b"PK\x03\x04"):
            workbook, file = file, stack.enter_context(tempfile.TemporaryFile())
            warnings = sheet_as_text(workbook, options.sheet, file)
        source = Source(path, file, options, assume)
        source.warnings += warnings
        yield source
