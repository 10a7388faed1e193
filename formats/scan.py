"""The one pass over a file's lines, in blocks. Polars parses them, and a format says how."""

import re
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl

from ..model.errors import TauwatchError
from .keywords import KEYWORD, apply_keywords
from .rows import Rows, at_lines
from .source import Block, Source

LineSplitter = Callable[[pl.LazyFrame], pl.LazyFrame]
"""A function that splits the column `text` into cells, and adds `fits`: whether it is a row."""

BlockSplitter = Callable[[Block], pl.LazyFrame | None]
"""A quicker splitter that takes a whole block at once, and returns None if it cannot."""

COMMENT = r'^[\s",;|]*(?:#|%|//|!|$)|^;\s*[^\s\d;.+-]'
BLANK = r'^[\s",;|]*$'
_FEW_STRAYS, _STRAY_SHARE, _MOST_STRAYS = 10, 0.1, 100_000
_LOOK_BACK = 100  # rows that show what a whole one looks like
_LAST_DIGITS = r"([.,]\d*(?:[eEdD][+-]?\d*)?)$"


def by_pattern(pattern: str) -> LineSplitter:
    """Return a splitter whose cells are the pattern's named groups. One must be named `cell`."""
    cells, fits = pl.col("text").str.extract_groups(pattern), pl.col("cell").is_not_null()
    return lambda lines: lines.with_columns(cells=cells).unnest("cells").with_columns(fits=fits)


def scan(
    source: Source,
    splits: Sequence[LineSplitter],
    columns: Mapping[str, pl.Expr],
    *,
    split_block: BlockSplitter | None = None,
    header: Collection[int] = (),
    ignored: str | None = None,
    within: range | None = None,
    check: Callable[[pl.DataFrame], None] = lambda _: None,
) -> Rows:
    """Read the file's rows, apply its keyword comments, and report the stray lines.

    A row is a line that fits `split_block` or else one of `splits`, and has no null in `columns`.
    Any other line is a stray, unless it is a comment, is numbered in `header`, repeats such a line,
    or matches `ignored`. Only the lines `within` are looked at. `check` is called with the lines
    that are not rows.
    """
    text, tables, strays, keywords = pl.col("text"), [], [line_table([])], list[tuple[int, str]]()
    is_comment = text.str.contains(f"{COMMENT}|{ignored}" if ignored else COMMENT)
    known = is_comment | text.is_in([source.head[line - 1] for line in header])
    tail, blanks, row_count, stray_count = deque[Block](maxlen=3), [], 0, 0
    for block in _read_ahead(source.blocks()):
        table, others = _parse_block(block, split_block, splits, columns)
        if within is not None:
            is_within = pl.col("line").is_between(within.start, within.stop, "left")
            table, others = table.filter(is_within), others.filter(is_within)
        tables.append(table)
        tail.append(block)
        row_count += len(table)
        if others.is_empty():
            continue
        check(others)
        keywords += others.filter(text.str.contains(KEYWORD)).iter_rows()
        strays.append(others.filter(~known))
        if "time" not in columns:
            blanks.append(others.filter(text.str.contains(BLANK))["line"])
        stray_count += len(strays[-1])
        if stray_count > max(_MOST_STRAYS, row_count):
            break
    if not row_count:
        raise no_readings_error(pl.concat(strays).head(1).rows())
    table = _drop_truncated_row(pl.concat(tables), tail, source)
    rows = Rows(report_stray_lines(table, pl.concat(strays), source))
    if blanks and len(inner := _between_rows(pl.concat(blanks), table)):
        are = "are" if len(inner) > 1 else "is"
        source.warn(f"{at_lines(inner)} {are} blank, and no gap: write nan for one")
    apply_keywords(keywords, rows, source)
    return rows


def line_table(lines: Sequence[tuple[int, str]]) -> pl.DataFrame:
    """Return numbered lines as a table with the columns `line` and `text`."""
    return pl.DataFrame(lines, {"line": pl.UInt32, "text": pl.String}, orient="row")


def no_readings_error(lines: Sequence[tuple[int, str]] = ()) -> TauwatchError:
    """Return the error for a file without rows, which quotes the first of `lines`."""
    return TauwatchError(
        "no readings found" + "".join(f": line {n} is {text[:60]!r}" for n, text in lines[:1])
    )


def report_stray_lines(table: pl.DataFrame, strays: pl.DataFrame, source: Source) -> pl.DataFrame:
    """Warn of the lines that are not rows, or refuse a file that has too many.

    Return the table, with each stray counted in `skipped` of the next row.
    """
    if table.is_empty():
        raise no_readings_error(strays.head(1).rows())
    is_title = strays["line"] < table["line"][0]
    if len(titles := strays.filter(is_title)):
        source.warn(f"{_lines_were(titles)} skipped as a title: {titles['text'][0][:60]!r}")
    strays = strays.filter(~is_title)
    if len(strays) > max(_FEW_STRAYS, _STRAY_SHARE * len(table)) or len(titles) > _MOST_STRAYS:
        strays = strays if len(strays) else titles
        raise TauwatchError(
            f"{at_lines(strays['line'])}: too many lines are unlike the rows, such as "
            f"{strays['text'][0][:60]!r}; split the file, or start such lines with #"
        )
    if len(strays) and strays["line"][-1] == source.unended_line:
        warn_of_truncated_line(source, strays["text"][-1])
        strays = strays.head(-1)
    if strays.is_empty():
        return table
    fate = "" if "time" in table else "; between rows, each counts as a gap"
    source.warn(f"{_lines_were(strays)} skipped as no row: {strays['text'][0][:60]!r}{fate}")
    following = table["line"].search_sorted(strays["line"]).to_numpy().astype(np.int64)
    skipped = np.bincount(following, minlength=len(table))[: len(table)]
    return table.with_columns(skipped=skipped.astype(np.int32))


def warn_of_truncated_line(source: Source, text: str) -> None:
    source.warn(f"line {source.unended_line}, the last, is cut off, and left out: {text[:60]!r}")


def _read_ahead(blocks: Iterator[Block]) -> Iterator[Block]:
    """Yield the blocks, and unpack and decode the next one while this one is parsed."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = thread.submit(next, blocks, None)
            yield block


def _parse_block(
    block: Block,
    split_block: BlockSplitter | None,
    splits: Sequence[LineSplitter],
    columns: Mapping[str, pl.Expr],
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return a block's rows, and its other lines."""
    tables = []

    def take_rows(cells: pl.LazyFrame) -> pl.Series:
        """Add the lines that are rows to `tables`, and return which lines are left."""
        table = (
            cells.select("line", pl.col("fits").fill_null(False), **columns)
            .with_columns(pl.all_horizontal("fits", pl.col(list(columns)).is_not_null()))
            .collect(engine="streaming")
        )
        tables.append(table.filter(table["fits"]).drop("fits"))
        return ~table["fits"]

    if split_block is None or (cells := split_block(block)) is None:
        lines = block.lines()
    else:
        lines = block.lines().filter(left) if (left := take_rows(cells)).any() else line_table([])
    for split in splits:
        if len(lines):
            lines = lines.filter(take_rows(split(lines.lazy())))
    table = pl.concat(tables)
    return table if table["line"].is_sorted() else table.sort("line"), lines


def _drop_truncated_row(table: pl.DataFrame, tail: Iterable[Block], source: Source) -> pl.DataFrame:
    """Return the table without its last row, if that row was cut off.

    A number that lost its end is still a number, and many whole files lack the last line end. So
    the row is compared with those before it.
    """
    if table["line"][-1] != source.unended_line or len(table) < 3 or np.isnan(table["value"][-1]):
        return table
    lines = pl.concat(block.lines() for block in tail)
    last = table.tail(_LOOK_BACK).join(lines, "line", "left", maintain_order="left")
    *ends, end = last["text"].str.extract(_LAST_DIGITS).fill_null("")
    lengths, values = {len(other) for other in ends if other}, last["value"].abs().fill_nan(0)
    is_short = bool(lengths) and len(end) < min(lengths)
    *exponents, exponent = (len(re.sub(r"^[.,]\d*", "", text)) for text in [*ends, end])
    if (is_short and len(lengths) == 1 and len(ends) >= 5) or (
        exponent < max(exponents) and values[-1] > 100 * max(values[:-1])
    ):
        warn_of_truncated_line(source, last["text"][-1])
        return table.head(-1)
    if is_short and len(ends) >= 5:
        source.warn(
            f"line {source.unended_line}, the last, is kept, but is short and may be cut off"
        )
    return table


def _between_rows(lines: pl.Series, table: pl.DataFrame) -> pl.Series:
    return lines.filter(lines.is_between(table["line"][0], table["line"][-1]))


def _lines_were(lines: pl.DataFrame) -> str:
    return f"{at_lines(lines['line'])} {'were' if len(lines) > 1 else 'was'}"
