"""The reader of Stable32's data files: columns under a header, in which zero is a gap."""

import math
import re

import polars as pl

from ...model.errors import TauwatchError
from ...model.measurement import Kind
from ..columns.layout import Layout
from ..columns.table import read_table
from ..lines.plain import NUMBER
from ..protocol import Reader
from ..rows import Rows
from ..source import Source
from ..writers import STABLE32_ZERO

_FIELD = re.compile(
    r"\W*(File|Date|Type|Points|Tau|Addend|Multiplier|Tag Scale|Tag Offset|Header End)\b"
    r"[:\s\",;]*(.*?)[\s\",;]*"
)
_KINDS: dict[str, Kind] = {"phas": "phase", "freq": "frequency"}
_NEUTRAL = {"Addend": 0, "Multiplier": 1, "Tag Offset": 0}


def is_stable32(source: Source) -> bool:
    fields = _header(source)[0]
    return "Header End" in fields or {"Type", "Points", "Tau"} <= set(fields)


def read_stable32(source: Source) -> Rows:
    fields, header_lines = _header(source)
    rows = read_table(Layout(source, header_lines))
    rows.kind = _KINDS.get(fields.get("Type", "")[:4].lower()) or rows.kind
    rows.tau0_s = _number(fields, "Tau") or rows.tau0_s
    for name, neutral in _NEUTRAL.items():
        if _number(fields, name) not in (None, neutral):
            source.warn(f"its {name} is {fields[name]}, which is not applied here")
    count = len(rows.table)
    if not rows.consecutive and (points := _number(fields, "Points")) not in (None, count):
        source.warn(f"its header says {points:.0f} points, but it has {count}")
    value, is_gap = pl.col("value"), pl.col("value") == 0
    # Phase that is summed from frequency starts at 0. A file that says it has a row for each slot
    # spells every true zero out.
    if (source.options.kind or rows.kind) != "frequency" and not rows.consecutive:
        is_gap &= pl.int_range(count).is_between(1, count - 2)
    value = pl.when(value.abs() == STABLE32_ZERO).then(value * 0).otherwise(value)
    rows.table = rows.table.with_columns(value=pl.when(is_gap).then(math.nan).otherwise(value))
    return rows


def _header(source: Source) -> tuple[dict[str, str], int]:
    """Return the header's fields, and the number of its last line."""
    fields, last = dict[str, str](), 0
    for line, text in enumerate(source.head[:50], 1):
        if (field := _FIELD.fullmatch(text[:1000])) and field[1] not in fields:
            fields[field[1]], last = field[2], line
        elif re.match(r"\s*[+-]?\.?[0-9]", text):
            break
    return fields, last


def _number(fields: dict[str, str], name: str) -> float | None:
    if name in fields and not NUMBER.fullmatch(fields[name].replace(",", ".")):
        raise TauwatchError(f"the header's {name} is no number: {fields[name][:40]!r}")
    return float(fields[name].replace(",", ".")) if name in fields else None


STABLE32 = Reader("Stable32", is_stable32, read_stable32, takes_column=True)
