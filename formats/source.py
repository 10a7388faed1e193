"""One file while it is being read: its lines, what the user said of it, and what to warn of."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import polars as pl

from ..model.errors import TauwatchError
from ..model.measurement import Measurement
from ..model.text import check_size, text_blocks
from .options import ReadOptions
from .workbook import sheet_as_text

LONGEST_LINE = 2**16
MOST_LINES = 10**9
_HEAD_LINES, _HEAD_BYTES = 5000, 2**16


class Source:
    def __init__(
        self, path: Path, file: IO[bytes], options: ReadOptions, assume: Measurement | None
    ) -> None:
        self.path, self.options, self.assume = path, options, assume
        self.warnings: list[str] = []
        self.open_line = 0  # the last line's number, if it has no line end; known after `blocks`
        self._file = file
        self.head: list[str] = []
        for block in self.blocks(_HEAD_BYTES):
            self.head += block["text"].head(_HEAD_LINES - len(self.head)).to_list()
            if len(self.head) == _HEAD_LINES:
                break

    def warn(self, text: str) -> None:
        self.warnings.append(text)

    def is_mostly(self, is_row: Callable[[str], object], is_other: Callable[[str], object]) -> bool:
        """Whether most of the first lines are such rows, but for comments and the others."""
        lines = [
            text[:500] for line in self.head[:300] if (text := line.strip()) and text[0] != "#"
        ]
        rows = [bool(is_row(text)) for text in lines if is_row(text) or not is_other(text)]
        return sum(rows) > len(rows) / 2

    def blocks(self, size: int = 2**23) -> Iterator[pl.DataFrame]:
        """From the start, as the columns `line`, which counts from 1, and `text`."""
        count, rest = 0, ""
        for text in text_blocks(self._file, size):
            lines = _lines(rest, text)
            if (too_long := lines.str.len_bytes() > LONGEST_LINE).any():
                line = count + too_long.arg_true()[0] + 1
                raise TauwatchError(f"line {line}: longer than the limit of {LONGEST_LINE} bytes")
            if count > MOST_LINES:
                raise TauwatchError(f"more than the limit of {MOST_LINES:.0e} lines")
            yield lines.head(-1).to_frame().with_row_index("line", count + 1)
            count, rest = count + len(lines) - 1, lines[-1]
        if rest:
            self.open_line = count + 1
            yield pl.DataFrame({"text": [rest]}).with_row_index("line", count + 1)

    def lines(self) -> Iterator[tuple[int, str]]:
        """Numbered and stripped, without the blank ones."""
        for block in self.blocks():
            yield from (
                block.with_columns(pl.col("text").str.strip_chars())
                .filter(pl.col("text") != "")
                .iter_rows()
            )


def _lines(start: str, text: str) -> pl.Series:
    """Of the two joined, with the open one last. The CSV parser is quickest; no text has a NUL."""
    return pl.read_csv(
        f"text\n{start}{text}\n".encode(),
        separator="\0",
        quote_char=None,
        schema={"text": pl.String},
        empty_string_is_null=False,
    )["text"]


@contextmanager
def opened(path: Path, options: ReadOptions, assume: Measurement | None) -> Iterator[Source]:
    """`-` is standard input. A workbook's sheet becomes text, with its rows as the lines."""
    with ExitStack() as stack:
        file = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
        if not file.seekable():
            pipe, file = file, stack.enter_context(tempfile.TemporaryFile())
            while data := pipe.read(2**20):
                file.write(data)
                check_size(file.tell(), file.tell())
        file.seek(0)
        warnings = []
        if (mark := file.read(4)) == b"PK\x03\x04":
            workbook, file = file, stack.enter_context(tempfile.TemporaryFile())
            warnings = sheet_as_text(workbook, options.sheet, file)
        elif mark == b"\xd0\xcf\x11\xe0":
            raise TauwatchError("an old or locked Excel workbook: save it as xlsx or CSV")
        source = Source(path, file, options, assume)
        source.warnings += warnings
        yield source
