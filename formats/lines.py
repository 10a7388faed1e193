"""Numbers and lines, as instruments send them and as files hold them."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal

from ..model.mjd import parse_mjd
from ..model.samples import BREAK, Reading
from ..model.units import EXACT, as_written

SEGMENT_LINE = "# segment"
EDGE = ' \t",;|'  # around a comment's words: a spreadsheet adds quotes and separators
SEGMENT = re.compile(rf"(?i)[{EDGE}]*#[#{EDGE}]*segment[{EDGE}]*")

NUMBER = re.compile(r"[+-]?(?:\d{1,60}(?:\.\d{0,60})?|\.\d{1,60})(?:[eE][+-]?\d{1,3})?", re.ASCII)
NUMBER_CELL = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"  # in a file
_SEPARATOR = re.compile(r"\s*[,;]\s*|\s+")
NO_READING = 1e37  # SCPI's 9.9e37 and 9.91e37 mean overflow and no signal


def split_fields(line: str) -> list[str]:
    return _SEPARATOR.split(line) if "," in line or ";" in line else line.split()


def parse_value(text: str) -> float:
    """NaN for anything but a plain decimal number that an instrument means as a reading."""
    if NUMBER.fullmatch(text) and abs(value := float(text)) < NO_READING:
        return value
    return math.nan


def fractional_frequency(hz: str | Decimal, nominal_hz: float) -> float:
    """Subtracts in decimal: a float would round a reading in Hz at 1e-16 of the nominal."""
    nominal = as_written(nominal_hz)
    return float(EXACT.divide(EXACT.subtract(Decimal(hz), nominal), nominal))


def parse_line(line: str, columns: Sequence[str]) -> Reading | None:
    """None for a blank line or a comment; a reading of NaN for a garbled one."""
    line = line.strip()
    if not line or line[0] == "#":
        return BREAK if SEGMENT.fullmatch(line) else None
    fields = split_fields(line)
    if len(fields) != len(columns):
        return Reading(line, math.nan)
    try:
        tag_ns = parse_mjd(fields[columns.index("mjd")]) if "mjd" in columns else None
    except ValueError:
        return Reading(line, math.nan)
    text = fields[columns.index("value")]
    return Reading(text, parse_value(text), tag_ns)
