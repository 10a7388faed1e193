"""The reader of OpenTTP's daily logs of a time-interval counter, or of a TICC's timestamps."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from ...model.errors import TauwatchError
from ...model.mjd import DAY_NS, parse_mjd
from ..columns.layout import Layout
from ..columns.table import read_table
from ..lines.plain import NUMBER_CELL
from ..protocol import Reader
from ..rows import Rows, with_default_columns
from ..source import Source

_NAME = re.compile(r"([0-9]{5})\.(?:[AB]\.)?(\w+)(?:\.gz)?")
_WHOLE_SECONDS = r"^(\s*[0-9:.]+\s+)([0-9]+)(\.[0-9]+\s*)$"


def is_openttp(source: Source) -> bool:
    """Recognise a file by its name, which alone has the date, and by its rows."""
    name = _NAME.fullmatch(source.path.name)
    time = r"\d\d:\d\d:\d\d|\d{10}" if name and name[2] == "tic" else r"\d\d:\d\d:\d\d"
    row = rf"^\s*(?:{time})(?:\.\d+)?\s+{NUMBER_CELL}\s*$"
    return bool(name) and source.mostly_matches(row, r"^\s*\D")


def read_openttp(source: Source) -> Rows:
    if _has_timestamps(source):
        rows = _phase_of_timestamps(source)
    else:
        rows = read_table(Layout(source), "s")
    if rows.dated or "time" not in rows.table:
        return rows
    try:
        midnight_ns = parse_mjd(source.path.name.partition(".")[0])
    except ValueError:
        raise TauwatchError("an OpenTTP file is named for its day, such as 60000.tic") from None
    # A file can begin with the last second of the day before.
    days = rows.table["time"][len(rows.table) // 2] // DAY_NS
    table = rows.table.with_columns(pl.col("time") + (midnight_ns - days * DAY_NS))
    return replace(rows, table=table, times="the day in its name", dated=True)


def _has_timestamps(source: Source) -> bool:
    """Return whether the values count the seconds, as the timestamps of a 1 PPS do."""
    rows = (re.match(_WHOLE_SECONDS, line[:100]) for line in source.head[:300])
    steps = np.diff([float(row[2]) for row in rows if row])
    return bool(len(steps) and np.mean(steps == 1) > 0.5)


def _phase_of_timestamps(source: Source) -> Rows:
    """Read timestamps as phase against the TICC's timebase. A restart begins a segment.

    The whole seconds are taken off in the text, since a float would lose the picoseconds.
    """
    lines = pl.concat(block.lines() for block in source.blocks())
    fractions = source.rewritten(lines["text"].str.replace(_WHOLE_SECONDS, "${1}0${3}"))
    rows = read_table(Layout(fractions), "s")
    seconds = lines["text"].str.extract(_WHOLE_SECONDS, 2).cast(pl.Float64)
    restarts = (seconds.gather(rows.table["line"] - 1).diff() < 0).fill_null(False)
    value = pl.col("value").fill_nan(None)
    wraps = value.forward_fill().diff().round().fill_null(0).cum_sum()
    rows.table = with_default_columns(rows.table).with_columns(
        pl.col("breaks") | restarts, pl.col("value") - wraps
    )
    return replace(rows, notes=("timestamps against the timebase",))


OPENTTP = Reader("OpenTTP", is_openttp, read_openttp, takes_column=True)
