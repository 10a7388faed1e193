"""The parsing of a TAPR TICC's lines, in every output mode, to whole picoseconds."""

import math
import re
from collections import deque
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple, TypeVar

from ...model.units import SECOND_PS

RESTART = re.compile(r"TAPR TICC|Got break character|No config found|(?i:Reference lost)")
INTERVAL_MODE = re.compile(r"# ?time interval")
HAT_MODE = re.compile(r"# timestamp ch.*; interval")

_TIME = r"(?P<time>-?\d{1,12}(?:\.\d{0,12})?)"
_PLAIN = re.compile(rf"{_TIME} +(?:(?:ch)?(?P<input>\S)|TI\((?P<start>\S)->(?P<stop>\S)\))")
_DEBUG = re.compile(
    r"(?:\d{1,12} +){5}(?P<ticks>\d{1,15}) +(?P<flight>-?\d{1,12}(?:\.\d{12})?) +(.*)"
)
_BARE = re.compile(r"(?P<minus>-?)(?P<whole>\d{1,12})\.(?P<decimals>\d{1,12})", re.ASCII)
_SYNTHETIC = re.compile(r".*ch\S \((B ?- ?A|int\(B\).*)\)")
_CUT_DEBUG_LINE = 60  # or longer; the firmware of 2025 stops at 62 characters
_TICK_PS = 10**8
_LONGEST_INTERVAL_PERIODS = 1.25  # each input keeps only its newest edge

Label = TypeVar("Label")


class Line(NamedTuple):
    """One line of data: a timestamp, a period or an interval."""

    ps: int
    inputs: str  # one for a timestamp or a period, two for an interval, none if cut off
    whole: str = ""  # the digits before the point
    decimals: int = 12
    wrap_ps: int = 0  # once it is seen to have a wrap set


def is_synthetic(line: str) -> bool:
    """Return whether this is TimeLab mode's third line.

    The TICC makes that line from the other two, and not always correctly.
    """
    return bool(_SYNTHETIC.fullmatch(line))


def parse_data(line: str) -> Line | None:
    """Return the data in a line, or None if it is garbled or holds none."""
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


def unwrapped(data: Line, before: Line | None) -> Line:
    """Return `data` with the leading digits restored that follow from the line before.

    With a wrap set, the TICC prints only the last digits of a timestamp, padded with zeros.
    """
    if before is None or len(data.whole) != len(before.whole):
        return data
    wrap_ps, size_ps = before.wrap_ps, 10 ** len(data.whole) * SECOND_PS
    if data.whole.startswith("0") and data.ps < before.ps - size_ps // 2:
        wrap_ps = size_ps
    turns = round((before.ps - data.ps) / wrap_ps) if wrap_ps else 0
    return data._replace(ps=data.ps + turns * wrap_ps, wrap_ps=wrap_ps)


def is_bare(line: str) -> bool:
    """Return whether a line is only a number, as the firmware of late 2025 prints intervals."""
    return bool(_BARE.fullmatch(line))


class BareIntervals:
    """The parser of intervals that are printed without their inputs' names.

    Some builds borrow a second for a negative one, and print -25 ns as -1.999999975. So a line
    such as -1.000000025 has two meanings, and is read only once another has shown which is right.
    """

    def __init__(self, period_s: float) -> None:
        self._longest_ps = _LONGEST_INTERVAL_PERIODS * period_s * SECOND_PS
        self._borrows: bool | None = None

    def parse(self, line: str, inputs: str = "AB") -> Line | None:
        """Return the interval in a line, or None if it cannot be one or has two meanings."""
        if not (match := _BARE.fullmatch(line)):
            return None
        ps = _ps(line)
        if match["minus"]:
            borrowed_ps = ps + 2 * _ps(f"0.{match['decimals']}")
            if int(match["whole"]) == 0:
                self._borrows = False
            elif self._borrows is None and -borrowed_ps <= self._longest_ps < -ps:
                self._borrows = True
            if self._borrows is None:
                return None
            ps = borrowed_ps if self._borrows else ps
        if abs(ps) > self._longest_ps:
            return None
        return Line(ps, inputs, match["whole"], len(match["decimals"]))


class Pairing:
    """The pairing of each start with the stop that continues the last interval, so none wraps.

    It goes by their values: close ones print in either order, and an input may lose an edge.
    """

    def __init__(self, period_ps: int | Decimal) -> None:
        self.interval_ps = 0
        self._reach_ps = math.ceil(period_ps / 2)

    def pairs(
        self, starts: deque[tuple[int, Label]], stops: deque[tuple[int, Label]]
    ) -> Iterator[tuple[int, Label, Label]]:
        """Yield each pair's start time and two labels, and remove used edges from the queues.

        While a pair is yielded, `interval_ps` is its interval.
        """
        while starts and stops:
            (start_ps, start), (stop_ps, stop) = starts[0], stops[0]
            change_ps = stop_ps - start_ps - self.interval_ps
            if change_ps <= -self._reach_ps:
                stops.popleft()
                continue
            starts.popleft()
            if change_ps <= self._reach_ps:
                self.interval_ps += change_ps
                yield start_ps, start, stop


def _ps(seconds: str) -> int:
    whole, _, decimals = seconds.partition(".")
    return int(whole + decimals.ljust(12, "0"))
