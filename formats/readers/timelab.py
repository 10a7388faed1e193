"""The reader of TimeLab's .tim files, and of those of the older TI.EXE."""

import re

import polars as pl

from ...model.errors import TauwatchError
from ...model.mjd import SECOND_NS, parse_mjd
from ..lines.plain import NUMBER
from ..protocol import Reader
from ..rows import Rows
from ..scaling import scale_for
from ..scan import by_pattern, scan
from ..source import Source

_FIELD = re.compile(r'\s*(?:STR|DBL|BLN|[SU]32|[SU]64) +0x\w+ +"([^"]*)"(.*)|(PER|SCA|MJD) (.*)')
_DATA = re.compile(r"\s*TIC +([0-9]{1,12})(?: +([0-9]{1,3}))?\s*")
_OLD_NAMES = {"PER": "Sample Interval", "SCA": "Scale Factor"}


def is_timelab(source: Source) -> bool:
    return any(map(_DATA.fullmatch, source.head)) and any(map(_FIELD.match, source.head))


def read_timelab(source: Source) -> Rows:
    fields, start, data = dict[str, str](), 0, None
    while data is None:
        if start == len(source.head):
            raise TauwatchError("no TIC line opens the data")
        if field := _FIELD.match(source.head[start]):
            name = field[1] or _OLD_NAMES.get(field[3], field[3])
            fields[name] = (field[2] or field[4] or "").strip()
        data, start = _DATA.fullmatch(source.head[start]), start + 1
    count, width = int(data[1]), int(data[2] or 1)
    column = source.channel(width, source.options.column)

    # A sample's channels follow each other, on one line or on a line each.
    is_wide = len("".join(source.head[start : start + 1]).split()) == width
    stride, place = (1, column) if is_wide else (width, 0)
    cells = (
        rf"^\s*(?:\S+\s+){{{place}}}(?P<cell>\S+)(?:\s+\S+){{{width // stride - place - 1}}}\s*$"
    )
    scale, data_lines = scale_for(source, "s"), range(start + 1, start + 1 + count * stride)
    columns = {"value": scale.convert(pl.col("cell"))}
    rows = scan(source, [by_pattern(cells)], columns, within=data_lines)
    since = pl.col("line").cast(pl.Int64) - data_lines.start
    rows.table = rows.table.filter(since % stride == column % stride).with_columns(
        step=(since // stride + 1).diff().fill_null(since.first() // stride + 1)
    )
    if len(rows.table) < count:
        source.warn(f"its TIC line says {count} samples, but it has {len(rows.table)}")
    rows = scale.annotate(rows, "phase", consecutive=True)
    if NUMBER.fullmatch(text := fields.get("Scale Factor", "1")) is None or float(text) != 1:
        source.warn(f"its Scale Factor is {text[:40]}, which is not applied here")
    if NUMBER.fullmatch(text := fields.get("Sample Interval", "")):
        rows.tau0_s = float(text)
    return _dated(rows, fields.get("MJD", ""), source)


def _dated(rows: Rows, mjd: str, source: Source) -> Rows:
    """Return the rows with tags counted from the header's MJD, if that and tau0 are usable."""
    tau0_s, lines = source.options.tau0_s or rows.tau0_s, rows.table["line"]
    try:
        start_ns = parse_mjd(mjd)
    except ValueError:
        return rows
    if rows.table.is_empty() or not (tau0_s and 0 < tau0_s * len(lines) < 1e9):
        return rows
    since_ns = ((pl.col("step").cum_sum() - 1) * (tau0_s * SECOND_NS)).round().cast(pl.Int64)
    rows.table = rows.table.with_columns(time=since_ns + start_ns)
    rows.times, rows.dated = "from its MJD, taken as the first sample's", True
    return rows


TIMELAB = Reader("TimeLab", is_timelab, read_timelab, takes_column=True, restarts_phase=True)
