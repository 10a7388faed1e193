"""The reader of readings that follow each other along a line, as a SCPI counter sends them."""

import re

import numpy as np
import polars as pl

from ..keywords import KEYWORD, apply_keywords
from ..lines.plain import NUMBER_CELL, SCPI_NUMBER
from ..protocol import Reader
from ..rows import Rows
from ..scaling import scale_for
from ..scan import COMMENT, report_stray_lines
from ..source import Source

_BLOCK_HEADER = r"^#[1-9][0-9]+([+-])"  # which gives the length of a reply to `R?`
_SEPARATOR = r"\s*[,;]\s*|\s+"
_FEWEST_ALONE = 8  # readings on a file's only line: fewer could be one row of a table
_MOST_CHANNELS = 24


def is_list(source: Source) -> bool:
    """Recognise one long line of numbers, or lines of SCPI readings whose columns are all alike."""
    lines = _head_cells(source)
    if not lines or source.options.column:
        return False
    number = re.compile(NUMBER_CELL if len(lines) == 1 else SCPI_NUMBER)
    if not all(number.fullmatch(cell) for cells in lines[:-1] or lines for cell in cells[:100]):
        return False
    if len(lines) == 1:  # under headings, it is a table's only row
        has_title = sum(not re.match(COMMENT, line) for line in source.head) > 1
        return len(lines[0]) >= _FEWEST_ALONE and not has_title
    if any(_has_headings(line, len(lines[0])) for line in source.head[:100]):
        return False
    return max(map(len, lines)) > 2 and (not _could_be_table(lines) or _columns_are_alike(lines))


def read_list(source: Source) -> Rows:
    lines = pl.concat(block.lines() for block in source.blocks())
    text = pl.col("text")
    lines = lines.with_columns(text.str.replace(_BLOCK_HEADER, "$1"))
    cells = (
        text.str.replace_all('"', "")
        .str.strip_chars(" \t,;")
        .str.replace_all(_SEPARATOR, ",")
        .str.split(",")
    )
    table = lines.filter(~text.str.contains(COMMENT)).with_columns(cells).explode("text")
    scale = scale_for(
        source, "", table["text"].head(200).cast(pl.Float64, strict=False).drop_nulls()
    )
    table, is_stray = table.with_columns(value=scale.convert(text)), pl.col("value").is_null()
    strays = table.filter(is_stray).unique("line", maintain_order=True).drop("value")
    # A line that has readings keeps a slot for each of its cells.
    table = table.filter(~is_stray.all().over("line")).select(
        "line", pl.col("value").fill_null(np.nan)
    )
    report_stray_lines(table, strays, source)
    rows = Rows(table)
    apply_keywords(lines.filter(text.str.contains(KEYWORD)).iter_rows(), rows, source)
    if not source.options.format and _could_be_table(head := _head_cells(source)):
        source.warn(
            f"each line is read as {len(head[0])} readings in a row: give --format list if that "
            "is so, or --column if they are channels"
        )
    return scale.annotate(rows)


def _head_cells(source: Source) -> list[list[str]]:
    """Return the cells of the first lines that begin with a number."""
    lines = (re.sub(_BLOCK_HEADER, r"\1", line).replace('"', "") for line in source.head[:100])
    return [
        re.split(_SEPARATOR, line.strip(" \t,;"))
        for line in lines
        if re.match(rf"\s*{NUMBER_CELL}", line)
    ]


def _has_headings(line: str, count: int) -> bool:
    """Return whether a line has a word for each of `count` columns."""
    cells = re.split(r"\s*[,;\t]\s*", line.strip("#% \t"))
    return len(cells) == count and any(cells) and not re.search(SCPI_NUMBER, line)


def _could_be_table(lines: list[list[str]]) -> bool:
    """Return whether the lines have as many cells each as a counter can have channels."""
    widths = {len(cells) for cells in lines[:-1]}
    return len(widths) == 1 and max(widths) <= _MOST_CHANNELS


def _columns_are_alike(lines: list[list[str]]) -> bool:
    """Return whether a reading is no further from the next along the line than from that below."""
    values = np.array(lines[:-1], float)
    if len(values) < 2:
        return False
    along = np.median(np.abs(np.diff(values, axis=1)), axis=0).max()
    return bool(along <= 3 * np.median(np.abs(np.diff(values, axis=0))))


LIST = Reader("list of readings", is_list, read_list)
