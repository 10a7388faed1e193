"""The parsing of numbers and lines, as instruments send them and as files hold them."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import repeat

from ...model.mjd import parse_mjd, parse_plain_mjds
from ...model.samples import SEGMENT_MARK, Reading
from ...model.units import EXACT, as_written

SEGMENT_LINE = "# segment"
EDGE = ' \t",;|'  # around a comment's words: a spreadsheet adds quotes and separators
SEGMENT = re.compile(rf"(?i)[{EDGE}]*#[#{EDGE}]*segment[{EDGE}]*")

NUMBER = re.compile(r"[+-]?(?:\d{1,60}(?:\.\d{0,60})?|\.\d{1,60})(?:[eE][+-]?\d{1,3})?", re.ASCII)
NUMBER_CELL = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"  # in a file
SCPI_NUMBER = r"[+-][0-9]\.[0-9]+E[+-][0-9]{2,3}"
_SEPARATOR = re.compile(r"\s*[,;]\s*|\s+")
_QUOTED = re.compile(r'"(.*)"')
NO_READING = 1e37  # SCPI's 9.9e37 and 9.91e37 mean overflow and no signal
_PLAIN_MJD = re.compile(r"0{5}\.0*")  # with its digits turned to zeros
_DIGITS_TO_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_MIN_BULK_LINES = 16  # fewer are quicker to parse one by one


def split_fields(line: str) -> list[str]:
    """Return a line's fields, which commas, semicolons or white space separate."""
    return _SEPARATOR.split(line) if "," in line or ";" in line else line.split()


def parse_value(text: str) -> float:
    """Return a plain decimal number's value, or NaN for other text and for "no reading" codes."""
    if NUMBER.fullmatch(text) and abs(value := float(text)) < NO_READING:
        return value
    return math.nan


def fractional_frequency(hz: str | Decimal, nominal_hz: float) -> float:
    """Return (hz - nominal) / nominal.

    It subtracts in decimal: a float would round a reading in Hz at 1e-16 of the nominal.
    """
    nominal = as_written(nominal_hz)
    return float(EXACT.divide(EXACT.subtract(Decimal(hz), nominal), nominal))


def parse_line(line: str, columns: Sequence[str]) -> Reading | None:
    """Return a line's reading, whose value is NaN if the line is garbled.

    A segment mark gives `SEGMENT_MARK`, and a blank line or any other comment gives None.
    """
    line = line.strip()
    if not line or line[0] == "#":
        return SEGMENT_MARK if SEGMENT.fullmatch(line) else None
    fields = split_fields(line)
    if fields[len(columns) :] == [""]:  # it ends with a separator
        fields.pop()
    if '"' in line:
        fields = [quoted[1] if (quoted := _QUOTED.fullmatch(f)) else f for f in fields]
    if len(fields) != len(columns):
        return Reading(line, math.nan)
    try:
        tag_ns = parse_mjd(fields[columns.index("mjd")]) if "mjd" in columns else None
    except ValueError:
        return Reading(line, math.nan)
    text = fields[columns.index("value")]
    return Reading(text, parse_value(text), tag_ns)


def parse_lines(lines: list[str], columns: Sequence[str]) -> list[Reading]:
    """Return the readings that `parse_line` finds in `lines`, which hold no line ends.

    With named columns, a line gives a reading for each, whose `command` is the column's name.
    """
    if (names := value_columns(columns)) != ["value"]:
        return [reading for line in lines for reading in _parse_named(line, columns, names)]
    if len(lines) >= _MIN_BULK_LINES:
        with suppress(ValueError):
            return _parse_by_column(lines, columns)
    return [reading for line in lines if (reading := parse_line(line, columns))]


def value_columns(columns: Sequence[str]) -> list[str]:
    """Return the names of the columns that hold a value."""
    return [name for name in columns if name not in ("mjd", "skip")]


def _parse_named(line: str, columns: Sequence[str], names: list[str]) -> Iterator[Reading]:
    for name in names:
        as_one = ["value" if c == name else "mjd" if c == "mjd" else "skip" for c in columns]
        reading = parse_line(line, as_one)
        if reading is None:
            return
        if reading is SEGMENT_MARK:  # which is for every channel
            yield reading
            return
        yield reading._replace(command=name)


def _parse_by_column(lines: list[str], columns: Sequence[str]) -> list[Reading]:
    """Parse a flood of lines quickly, or raise ValueError unless all are plain, good readings.

    With their digits turned to zeros, the lines have only a few forms. Each form is checked once.
    """
    text = "\n".join(lines)
    mjd_forms = set()
    for form in set(text.encode("ascii").translate(_DIGITS_TO_ZEROS).split(b"\n")):
        named = dict(zip(columns, cells := split_fields(form.decode().strip()), strict=True))
        if b"#" in form or "" in cells or not NUMBER.fullmatch(named["value"]):
            raise ValueError("a line is not a plain reading")
        mjd_forms.add(named.get("mjd"))
    fields = text.replace(",", " ").replace(";", " ").split()
    texts = fields[columns.index("value") :: len(columns)]
    values = list(map(float, texts))
    mjd_form, *other_forms = mjd_forms
    if other_forms or max(map(abs, values)) >= NO_READING:
        raise ValueError("the MJDs differ in form, or a value means no reading")
    if mjd_form is None:
        return Reading.many(texts, values, repeat(None))
    if not _PLAIN_MJD.fullmatch(mjd_form):
        raise ValueError("the MJDs are not plain")
    mjds = fields[columns.index("mjd") :: len(columns)]
    return Reading.many(texts, values, parse_plain_mjds(mjds, len(mjd_form.partition(".")[2])))
