"""The reader of the CSV that `export` writes, whose columns state each slot, segment and flag."""

import re
from functools import partial

import polars as pl

from ...model.errors import TauwatchError
from ...model.samples import COPIED, JOINED
from ..columns.dialect import Dialect
from ..dates import days_ns
from ..keywords import apply_keywords
from ..protocol import Reader
from ..rows import Rows
from ..scaling import scale_for
from ..scan import scan
from ..source import Source
from ..writers import CSV_HEADINGS, CSV_SETTINGS, FLAG_NAMES

_FORMULA_GUARD = re.compile(r"(^|;)'(?=[\s\"]*[=+\-@])")  # which the export puts in


def is_exported(source: Source) -> bool:
    return bool(_heading_line(source))


def _heading_line(source: Source) -> int | None:
    words = (tuple(re.findall(r"\w+", text[:200])) for text in source.head[:20])
    known = CSV_HEADINGS, (*CSV_HEADINGS, "unit")
    return next((line for line, found in enumerate(words, 1) if found in known), None)


def read_exported(source: Source) -> Rows:
    """Read the CSV, also if a spreadsheet saved it with its own separator and decimal mark."""
    if not (line := _heading_line(source)):
        raise TauwatchError("it lacks the headings that export writes; try --format columns")
    separator = next((mark for mark in ",;\t|" if mark in source.head[line - 1]), ",")
    head = [text.split(separator) for text in source.head]
    decimal_columns = CSV_HEADINGS.index("mjd"), CSV_HEADINGS.index("value")
    commas = frozenset(k for k in decimal_columns if any("," in r[k] for r in head if k < len(r)))
    dialect, scale = Dialect(separator, "ntnnn", commas), scale_for(source)
    unit = ["unit"] if "unit" in source.head[line - 1] else []
    cell = {name: pl.col(str(k)) for k, name in enumerate([*CSV_HEADINGS, *unit])}
    # What is imported from a copy is this node's own to send on. The segments show the joins.
    flags = (
        cell["flags"].str.contains(FLAG_NAMES[flag]) * flag
        for flag in {*FLAG_NAMES} - {COPIED, JOINED}
    )
    columns = {
        "value": scale.convert(cell["value"]),
        "time": days_ns(cell["mjd"]),
        "slot": cell["slot"].cast(pl.Int64, strict=False).clip(-(2**60), 2**60),
        "segment": cell["segment"].cast(pl.Int64, strict=False),
        "flags": pl.sum_horizontal(flags).cast(pl.UInt16),
        # The reading comes last, so a row that has it is whole up to there.
        "settings": pl.when(cell["reading"].is_not_null())
        .then(pl.concat_str((cell[name] for name in [*CSV_SETTINGS, *unit]), separator="\n"))
        .cast(pl.Categorical),
    }
    split = partial(dialect.split, width=len(cell))
    rows = scan(source, [split], columns, header=[line])
    changes = rows.table.filter(pl.col("settings").is_first_distinct())
    if len(changes) > 1:
        raise TauwatchError(
            f"line {changes['line'][1]}: kind, tau0, gate, reduction or unit changes here: "
            "split the file, and analyse each part"
        )
    cells = changes["settings"][0].split("\n")
    settings = zip(CSV_SETTINGS, cells, strict=False)
    apply_keywords([(line, f"# {name}: {text}") for name, text in settings if text], rows, source)
    steps = pl.col("slot").diff().fill_null(1)
    breaks = (pl.col("segment") != pl.col("segment").shift()).fill_null(False)
    # Rows that were sorted or repeated since have their tags to go by.
    rows.table = rows.table.with_columns(
        step=pl.when((steps > 0).all()).then(steps).otherwise(0), breaks=breaks
    ).drop("slot", "segment", "settings")
    rows = scale.annotate(rows, times="MJD", dated=True)
    if unit and rows.kind == "auxiliary":
        as_written = cells[-1].strip().replace('""', '"')
        rows.unit = source.options.unit or _FORMULA_GUARD.sub(r"\1", as_written)
    return rows


CSV = Reader("tauwatch's CSV", is_exported, read_exported)
