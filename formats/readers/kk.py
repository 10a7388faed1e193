"""The reader of the frequency logs of K+K's counters."""

import re
from collections import Counter

import polars as pl

from ...model.errors import TauwatchError
from ..dates import stamp_ns
from ..lines.plain import NUMBER_CELL
from ..protocol import Reader
from ..rows import Rows
from ..scaling import scale_for
from ..scan import by_pattern, scan
from ..source import Source

_STAMP = r"^(?P<date>\d{6})[* ](?P<clock>\d{6}\.\d{3}) +"
_START = rf"{_STAMP}(?:[0-9A-F]{{8}} +)?"  # with the status word, if that is logged
_MESSAGE = rf"{_STAMP}[A-Z][a-z]"  # such as "Measurement interval (re-)synchronized!"


def is_kk(source: Source) -> bool:
    return source.mostly_matches(rf"{_START}\d+\.\d+", rf"^\s*\D|{_MESSAGE}")


def read_kk(source: Source) -> Rows:
    matches = (re.match(rf"{_START}(?P<rest>-?\d+\..*)", line) for line in source.head)
    widths = Counter(len(match["rest"].split()) for match in matches if match)
    width = max(widths, key=widths.__getitem__, default=1)
    before = source.channel(width, source.options.column or source.options.clock)
    after = width - before - 1
    pattern = rf"{_START}(?:\S+ +){{{before}}}(?P<cell>{NUMBER_CELL})(?: +\S+){{{after}}}\s*$"
    if "phase" in source.path.name.lower() and not source.options.unit:
        raise TauwatchError("K+K's phase files are not read: log frequency")
    scale = scale_for(source, "Hz")
    time = stamp_ns("20" + pl.col("date") + "T" + pl.col("clock"), "%Y-%m-%d")
    columns = {"value": scale.convert(pl.col("cell")), "time": time}
    rows = scan(source, [by_pattern(pattern)], columns, ignored=_MESSAGE)
    clock = f"channel {before + 1}"
    return scale.annotate(rows, times="dates", dated=True, local=True, clock=clock)


KK = Reader("K+K log", is_kk, read_kk, takes_column=True)
