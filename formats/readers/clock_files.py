"""The readers of published clock corrections: RINEX clock files, and TEMPO2's."""

import re

import polars as pl

from ...model.errors import TauwatchError
from ...model.mjd import FIRST_MJD, LAST_MJD
from ..clocks import keep_one_clock
from ..columns.headings import MENTIONED_UNIT
from ..dates import days_ns, stamp_ns
from ..lines.plain import NUMBER_CELL
from ..protocol import Reader
from ..rows import Rows, at_lines
from ..scaling import scale_for
from ..scan import by_pattern, scan
from ..source import Source

_RINEX_RECORD = (
    r"^(?P<type>A[RS]|CR|DR|MS) +(?P<clock>\S+) +(?P<year>\d{4}) +(?P<month>\d\d?) +(?P<day>\d\d?)"
    r" +(?P<h>\d\d?) +(?P<m>\d\d?) +(?P<s>\d\d?)(?P<within>\.\d*)? +[1-6] *"
    r"(?P<cell>[+-]?\d*\.\d+[eEdD][+-]\d\d\d?)(?:[ -]|$)"
)
_CONTINUATION = r"^\s*[+-]?\d*\.\d+[eEdD][+-]\d\d"
_BEHIND_TAI_S = {"GPS": 19, "GAL": 19, "QZS": 19, "IRN": 19, "BDT": 33, "BDS": 33, "TAI": 0}
_TIME_SCALE = r"(?:UTC|TAI?|TT|GPS|UT1)"
_TEMPO2_TITLE = re.compile(
    rf"#\s*(?!MJD\s)(?:(?:{_TIME_SCALE}\(\S+\)|TAI)\s+\S+|\S+\s+{_TIME_SCALE}\(\S+\)"
    rf"|{_TIME_SCALE}\s+{_TIME_SCALE})(?:\s+\d+)?\s*"
)


def is_rinex(source: Source) -> bool:
    return any("RINEX VERSION / TYPE" in line for line in source.head[:5])


def read_rinex(source: Source) -> Rows:
    """Read one clock's offsets. Each discontinuity record begins a new segment."""
    labelled = (line for line in source.head if "RINEX VERSION / TYPE" in line)
    if not re.match(r"\s*[0-9.]+\s+C", next(labelled, "")):
        raise TauwatchError("not a RINEX clock file, whose first line has the type C")
    header_lines = next((n for n, text in source.lines() if "END OF HEADER" in text), 0)
    if not header_lines:
        raise TauwatchError("the RINEX header has no END OF HEADER")
    clock = (pl.col(part).str.zfill(2) for part in ("h", "m", "s"))
    within = pl.col("within").fill_null(".") + "0"
    stamp = pl.format("{}-{}-{} {}:{}:{}{}", "year", "month", "day", *clock, within)
    scale = scale_for(source, "s")
    columns = {
        "value": scale.convert(pl.col("cell").str.replace("[dD]", "e")),
        "time": stamp_ns(stamp, "%Y-%m-%d"),
        "clock": pl.col("clock"),
        "type": pl.col("type"),
    }
    after_header = range(header_lines + 1, 2**32)
    rows = scan(
        source, [by_pattern(_RINEX_RECORD)], columns, ignored=_CONTINUATION, within=after_header
    )
    keep_one_clock(rows, source)
    # A discontinuity record comes before the samples that follow the jump, in time if not in line.
    jumps = rows.table.filter(pl.col("type") == "DR")["time"].sort()
    table = rows.table.filter(~pl.col("type").is_in(["DR", "CR"]))
    if table.is_empty():
        raise TauwatchError(f"{rows.clock} has only calibration and discontinuity records")
    segments = jumps.search_sorted(table["time"], "right").cast(pl.Int64)
    rows.table = table.drop("type").with_columns(breaks=segments.diff().fill_null(0) != 0)
    header = source.head[:header_lines]
    system = next((line.split()[0] for line in header if "TIME SYSTEM ID" in line), "GPS")
    if system not in (*_BEHIND_TAI_S, "UTC", "GLO"):
        source.warn(f"its time system, {system[:20]!r}, is unknown, and taken as UTC")
    behind_s = _BEHIND_TAI_S.get(system)
    times = "UTC" if behind_s is None else f"{system} time turned into UTC"
    return scale.annotate(rows, "phase", times=times, dated=True, behind_tai_s=behind_s)


def is_tempo2(source: Source) -> bool:
    title = next((line for line in source.head if line.strip()), "")
    row = next((line for line in source.head if re.match(r"\s*[0-9]", line)), "")
    is_title = _TEMPO2_TITLE.fullmatch(title) and not MENTIONED_UNIT.search(title)
    return bool(is_title and re.match(rf"\s*[0-9.]+\s+{NUMBER_CELL}(\s|$)", row))


def read_tempo2(source: Source) -> Rows:
    """Read a table of MJD and offset, without the dummy rows that only extend its range."""
    scale, mjd = scale_for(source, "s"), pl.col("mjd").cast(pl.Float64, strict=False)
    is_dummy = (mjd < FIRST_MJD) | (mjd >= LAST_MJD)
    columns = {
        "value": scale.convert(pl.col("cell").str.replace("[dD]", "e")),
        "time": pl.when(is_dummy)
        .then(0)
        .otherwise(days_ns(pl.col("mjd").str.replace("[dD]", "e"))),
        "dummy": is_dummy.fill_null(False),
    }
    pattern = rf"^\s*(?P<mjd>{NUMBER_CELL})\s+(?P<cell>{NUMBER_CELL})(?:[\s#]|$)"
    rows = scan(source, [by_pattern(pattern)], columns)
    if len(dummies := rows.table.filter("dummy")["line"]):
        source.warn(f"{at_lines(dummies)}: a dummy MJD that only extends the table, so left out")
    rows.table = rows.table.filter(~pl.col("dummy")).drop("dummy")
    names = next(line for line in source.head if line.strip()).lstrip("# ").split()
    clock = f"{names[1]} - {names[0]}" if is_tempo2(source) else ""
    return scale.annotate(rows, "phase", times="MJD", dated=True, clock=clock)


RINEX = Reader(
    "RINEX clock",
    is_rinex,
    read_rinex,
    join_warning="each RINEX file is its own solution, so the phase can jump between them",
)
TEMPO2 = Reader("TEMPO2 clock", is_tempo2, read_tempo2)
