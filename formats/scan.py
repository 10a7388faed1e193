"""The one pass over a file's lines, in blocks. Polars parses; a format only says how."""

import re
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl

from ..model.errors import TauwatchError
from .keywords import KEYWORD, apply_keywords
from .rows import Rows, at_lines, listed
from .source import Block, Source

Split = Callable[[pl.LazyFrame], pl.LazyFrame]
"""From the column `text` to its cells, and to `fits`: whether it is laid out as a row."""

Cut = Callable[[Block], pl.LazyFrame | None]
"""The same for a whole block at once, which is quicker; None if that cannot be done."""

COMMENT = r'^[\s",;|]*(?:#|%|//|!|$)|^;\s*[^\s\d;.+-]'
BLANK = r'^[\s",;|]*$'
_FEW_STRAYS, _STRAY_SHARE, _ENOUGH_TO_TELL = 10, 0.1, 100_000
_LOOK_BACK = 100  # rows that show what a whole one looks like
_LAST_DIGITS = r"([.,]\d*(?:[eEdD][+-]?\d*)?)$"


def by_pattern(pattern: str) -> Split:
    """The cells are the named groups, of which one is `cell`."""
    cells, fits = pl.col("text").str.extract_groups(pattern), pl.col("cell").is_not_null()
    return lambda lines: lines.with_columns(cells=cells).unnest("cells").with_columns(fits=fits)


def scan(
    source: Source,
    splits: Sequence[Split],
    columns: Mapping[str, pl.Expr],
    *,
    cut: Cut | None = None,
    header: Collection[int] = (),
    ignored: str | None = None,
    within: range | None = None,
    check: Callable[[pl.DataFrame], None] = lambda _: None,
) -> Rows:
    """A row is a line that fits `cut` or else one of `splits`, and has no null in `columns`.

    The lines numbered in `header`, their repeats, and those that match `ignored` are no strays.
    Only the lines `within` are looked at. `check` sees those that are no rows.
    """
    text, tables, strays, keywords = pl.col("text"), [], [lines_of([])], list[tuple[int, str]]()
    known = text.str.contains(COMMENT + f"|{ignored}" * bool(ignored)) | text.is_in(
        [source.head[line - 1] for line in header]
    )
    tail, blanks, row_count, stray_count = deque[Block](maxlen=3), [], 0, 0
    for block in _read_ahead(source.blocks()):
        table, others = _parsed(block, cut, splits, columns)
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
        if stray_count > max(_ENOUGH_TO_TELL, row_count):
            break
    if not row_count:
        raise no_readings(pl.concat(strays).head(1).rows())
    table = _without_cut_row(pl.concat(tables), tail, source)
    rows = Rows(with_strays(table, pl.concat(strays), source))
    if blanks and len(inner := _inner(pl.concat(blanks), table)):
        are = "are" if len(inner) > 1 else "is"
        source.warn(f"{at_lines(inner)} {are} blank, and no gap: write nan for one")
    apply_keywords(keywords, rows, source)
    return rows


def lines_of(lines: Sequence[tuple[int, str]]) -> pl.DataFrame:
    return pl.DataFrame(lines, {"line": pl.UInt32, "text": pl.String}, orient="row")


def no_readings(lines: Sequence[tuple[int, str]] = ()) -> TauwatchError:
    return TauwatchError(
        "no readings found" + "".join(f": line {n} is {text[:60]!r}" for n, text in lines[:1])
    )


def with_strays(table: pl.DataFrame, strays: pl.DataFrame, source: Source) -> pl.DataFrame:
    """Reports the lines that are no rows, and counts them in the `skipped` of the next row."""
    if table.is_empty():
        raise no_readings(strays.head(1).rows())
    is_title = strays["line"] < table["line"][0]
    if len(titles := strays.filter(is_title)):
        source.warn(f"{_were(titles)} skipped as a title: {titles['text'][0][:60]!r}")
    strays = strays.filter(~is_title)
    if len(strays) > max(_FEW_STRAYS, _STRAY_SHARE * len(table)) or len(titles) > _ENOUGH_TO_TELL:
        strays = strays if len(strays) else titles
        raise TauwatchError(
            f"{at_lines(strays['line'])}: too many lines are unlike the rows, such as "
            f"{strays['text'][0][:60]!r}; split the file, or start such lines with #"
        )
    if len(strays) and strays["line"][-1] == source.open_line:
        warn_of_cut_line(source, strays["text"][-1])
        strays = strays.head(-1)
    if strays.is_empty():
        return table
    fate = "" if "time" in table else "; between rows, each counts as a gap"
    source.warn(f"{_were(strays)} skipped as no row: {strays['text'][0][:60]!r}{fate}")
    following = table["line"].search_sorted(strays["line"]).to_numpy().astype(np.int64)
    skipped = np.bincount(following, minlength=len(table))[: len(table)]
    return table.with_columns(skipped=skipped.astype(np.int32))


def warn_of_cut_line(source: Source, text: str) -> None:
    source.warn(f"line {source.open_line}, the last, is cut off, and left out: {text[:60]!r}")


def of_one_clock(rows: Rows, source: Source) -> None:
    """Keeps the rows whose `clock` is the only one, or the one that was asked for."""
    names = rows.table["clock"].unique().sort().to_list()
    if wanted := source.options.clock:
        # A station's name has four letters, or nine that begin with those.
        same = [name for name in names if name.lower() == wanted.lower()]
        found = same or [name for name in names if name[:4].lower() == wanted.lower()]
        if len(found) != 1:
            near = [name for name in names if name[:1].lower() == wanted[:1].lower()]
            raise TauwatchError(f"--clock: no clock {wanted!r}; it has {listed(near or names, 12)}")
        names = found
    if len(names) > 1:
        raise TauwatchError(f"it holds {len(names)} clocks, {listed(names, 12)}: give --clock")
    table, is_own = rows.table, pl.col("clock") == names[0]
    if "breaks" in table:  # one before another clock's row is before this one's next, too
        table = table.with_columns(pl.col("breaks").cum_sum()).filter(is_own)
        table = table.with_columns(pl.col("breaks").diff().fill_null(0) > 0)
    rows.clock, rows.table = names[0], table.filter(is_own).drop("clock")


def _read_ahead(blocks: Iterator[Block]) -> Iterator[Block]:
    """The next block is unpacked and decoded while this one is parsed."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = thread.submit(next, blocks, None)
            yield block


def _parsed(
    block: Block, cut: Cut | None, splits: Sequence[Split], columns: Mapping[str, pl.Expr]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows, and the other lines."""
    tables = []

    def left_by(cells: pl.LazyFrame) -> pl.Series:
        table = (
            cells.select("line", pl.col("fits").fill_null(False), **columns)
            .with_columns(pl.all_horizontal("fits", pl.col(list(columns)).is_not_null()))
            .collect(engine="streaming")
        )
        tables.append(table.filter(table["fits"]).drop("fits"))
        return ~table["fits"]

    if cut is None or (cells := cut(block)) is None:
        lines = block.lines()
    else:
        lines = block.lines().filter(left) if (left := left_by(cells)).any() else lines_of([])
    for split in splits:
        if len(lines):
            lines = lines.filter(left_by(split(lines.lazy())))
    table = pl.concat(tables)
    return table if table["line"].is_sorted() else table.sort("line"), lines


def _without_cut_row(table: pl.DataFrame, tail: Iterable[Block], source: Source) -> pl.DataFrame:
    """A number that lost its end is still a number. Many whole files lack the last line end."""
    if table["line"][-1] != source.open_line or len(table) < 3 or np.isnan(table["value"][-1]):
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
        warn_of_cut_line(source, last["text"][-1])
        return table.head(-1)
    if is_short and len(ends) >= 5:
        source.warn(f"line {source.open_line}, the last, is kept, but is short and may be cut off")
    return table


def _inner(lines: pl.Series, table: pl.DataFrame) -> pl.Series:
    return lines.filter(lines.is_between(table["line"][0], table["line"][-1]))


def _were(lines: pl.DataFrame) -> str:
    return f"{at_lines(lines['line'])} {'were' if len(lines) > 1 else 'was'}"
