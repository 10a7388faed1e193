"""The data lines of a TAPR TICC, in every output mode, to whole picoseconds."""

import re
from typing import NamedTuple

from ..model.units import SECOND_PS

RESTART = re.compile(r"TAPR TICC|Got break character|No config found|(?i:Reference lost)")

_TIME = r"(?P<time>-?\d{1,12}(?:\.\d{0,12})?)"
_PLAIN = re.compile(rf"{_TIME} +(?:(?:ch)?(?P<input>\S)|TI\((?P<start>\S)->(?P<stop>\S)\))")
_DEBUG = re.compile(
    r"(?:\d{1,12} +){5}(?P<ticks>\d{1,15}) +(?P<flight>-?\d{1,12}(?:\.\d{12})?) +(.*)"
)
_SYNTHETIC = re.compile(r".*ch\S \((B ?- ?A|int\(B\).*)\)")
_CUT_DEBUG_LINE = 60  # or longer; the firmware of 2025 stops at 62 characters
_TICK_PS = 10**8


class Line(NamedTuple):
    ps: int
    inputs: str  # one for a timestamp or a period, two for an interval, none if cut off
    whole: str = ""  # the digits before the point
    decimals: int = 12


def is_synthetic(line: str) -> bool:
    """TimeLab mode's third line, which is made from the other two, and not always rightly."""
    return bool(_SYNTHETIC.fullmatch(line))


def parse_data(line: str) -> Line | None:
    if not line.isascii():
        return None
    debug = _DEBUG.fullmatch(line)
    if plain := _PLAIN.fullmatch(debug[3] if debug else line):
        whole, _, decimals = plain["time"].partition(".")
        inputs = plain["input"] or plain["start"] + plain["stop"]
        if not (plain["input"] and (whole[0] == "-" or (inputs.isdigit() and "ch" not in line))):
            return Line(_ps(plain["time"]), inputs, whole, len(decimals))
    elif debug and "." not in debug["flight"] and len(line) >= _CUT_DEBUG_LINE:
        ps = int(debug["ticks"]) * _TICK_PS - int(debug["flight"])
        if f"{ps // SECOND_PS}.".startswith(debug[3][: debug[3].find(".") + 1 or None]):
            return Line(ps, "")
    return None


def _ps(seconds: str) -> int:
    whole, _, decimals = seconds.partition(".")
    return int(whole + decimals.ljust(12, "0"))
