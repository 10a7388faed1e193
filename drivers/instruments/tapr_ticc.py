"""The TAPR TICC, and the server of a multi-TICC.

It is set up in its own menu. The driver only listens, since a byte sent at the wrong moment opens
that menu and stops the data.
"""

import math
import re
from decimal import Decimal
from typing import Annotated

from pydantic import Field

from ...config.channel import ChannelSettings
from ...formats.lines.ticc import (
    INTERVAL_MODE,
    RESTART,
    BareIntervals,
    Line,
    is_bare,
    is_synthetic,
    parse_data,
    unwrapped,
)
from ...model.samples import BREAK, Reading
from ...model.units import EXACT, SECOND_PS
from ..driver import InstrumentFault
from ..stream import Stream, StreamSettings
from ..transports.link import Link

_HALTED = re.compile(r"(?i)Reference lost")
_OVERFLOWED = re.compile(r"9[12]\d{5}\.-")
_ABOUT = re.compile(r"# *(Software Version|Board Serial Number): *([ -~]{1,40})")
_NAMES = re.compile(r"# *(?:Ch|Channel) Names: *(\S)/(\S)")
_BINARY_FRAMES = re.compile("U\ufffd[A-Z].{9}U\ufffd[A-Z]")  # each begins 0x55, 0xAA and a name
_BINARY = "it is in Binary mode: choose Timestamp in its menu"
_FAULTS = {
    re.compile("Binary Timestamp"): _BINARY,
    _HALTED: "it has lost its 10 MHz reference",
    re.compile("No COARSE_CLOCK"): "it has no 10 MHz reference",
    re.compile("waiting for sync"): "it is in client mode, and waits for its master",
    re.compile("null output mode"): "it is in Null mode: choose another in its menu",
    re.compile(r"Poll Character: *\S$"): "it waits to be polled: unset that in its menu",
}
_RESTART_S = 5.0  # it takes longer
_MISFITS_FOR_FAULT = 5  # lines in a row that do not fit their channel, before that is a fault


class TiccSettings(StreamSettings):
    baud_rate: Annotated[int, Field(gt=0, lt=10**8)] = 115200

    def check(self, channels: list[ChannelSettings]) -> None:
        if len({channel.kind for channel in channels}) > 1 or channels[0].is_auxiliary:
            raise ValueError("its channels should all be phase, or in Period mode all frequency")
        for channel in channels:
            readings, beat_hz = channel.readings, channel.dmtd and channel.dmtd.beat
            if beat_hz and not math.isclose(beat_hz * readings.tau0_s, 1, rel_tol=0.02):
                raise ValueError(
                    f"it times every crossing of the beat: set tau0 to {1 / beat_hz:g}, or reduce"
                )
            if channel.kind == "frequency" and not (
                len(channel.inputs or []) == 1
                and not readings.has_dead_time
                and math.isclose((readings.nominal_hz or 0) * readings.tau0_s, 1, rel_tol=0.02)
                and not (channel.heterodyne and channel.heterodyne.reads == "period")
            ):
                raise ValueError(
                    "for frequency, in Period mode, a channel has one input, no gate, and a "
                    "nominal or the frequency of a beat that is 1/tau0"
                )


class Ticc(Stream[TiccSettings]):
    Settings = TiccSettings
    reads_intervals = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._spacing_s: dict[str, float] = {}  # by the inputs in use
        self._names = "AB"
        self._about: dict[str, str] = {}
        self._halted = self._overflowed = False
        self._misfits = 0
        self._reset_timeline()

    def read(self, link: Link) -> list[Reading]:
        if self._halted:  # until it gets a byte, and then it restarts
            link.write("")
            self._halted = False
        if self._overflowed:  # opening its port resets it
            self._overflowed = False
            raise InstrumentFault("its time has overflowed, after 106 days: it must be restarted")
        return super().read(link)

    def parse_all(self, lines: list[str]) -> list[Reading]:
        if lines:  # a reload can change the channels
            self._spacing_s = {
                name: c.readings.tau0_s for c in self.channels for name in c.inputs or "AB"
            }
        return super().parse_all(lines)

    def parse(self, line: str) -> Reading | None:
        if not (line := line.strip()) or is_synthetic(line):
            return None
        if line.startswith("#") or RESTART.match(line):
            return self._parse_message(line)
        if _BINARY_FRAMES.search(line):
            self.fault = _BINARY
        if data := parse_data(line):
            self._expects_bare = False
        elif is_bare(line) and not self._expects_bare:  # this may be a timestamp that lost its name
            self._expects_bare = True
        elif is_bare(line):
            if not (data := self._bare_intervals.parse(line, self._names)):
                return self._misfit(line, "its intervals cannot be read safely: use Timestamp mode")
            self._fit()
        self._overflowed |= bool(_OVERFLOWED.search(line))
        if data is None or not self._has_its_usual_decimals(data):
            return Reading(line, math.nan)
        if not data.inputs:
            if len(self._spacing_s) > 1:
                return self._misfit(line, "its Debug lines do not name their input: use Timestamp")
            data = data._replace(inputs=next(iter(self._spacing_s)))
        if self.measurement.kind == "frequency":
            return self._period(line, data)
        if len(data.inputs) == 2:
            strays = [c for c in self.channels if set(c.inputs or "AB") != set(data.inputs)]
            wanted = f"its channels' inputs are {' and '.join(data.inputs)}"
            self.fault = f"it is in Interval mode, in which {wanted}" if strays else None
            return Reading.of(line, Decimal(data.ps).scaleb(-12), inputs=data.inputs)
        return self._timestamp(line, data)

    def _parse_message(self, line: str) -> Reading | None:
        """Note what a line that is not data says, and return `BREAK` if the TICC restarted."""
        for pattern, fault in _FAULTS.items():
            if pattern.search(line):
                self.fault = fault
        if about := _ABOUT.match(line):
            self._about[about[1]] = about[2].strip()
            self.identity = ", ".join(["TAPR TICC", *self._about.values()])
        if names := _NAMES.match(line):
            self._names = names[1] + names[2]
        self._expects_bare |= bool(INTERVAL_MODE.match(line))
        self._halted |= bool(_HALTED.search(line))
        if RESTART.search(line):
            self._reset_timeline()
            return BREAK
        return None

    def _reset_timeline(self) -> None:
        self._last: dict[str, Line] = {}  # by input, with the wraps added
        self._newest: Line | None = None
        self._heard_s = self.now_s
        self._decimals: dict[str, list[int]] = {}  # by input: the usual number, and a new one
        self._bare_intervals = BareIntervals(self.measurement.tau0_s)
        self._expects_bare = False

    def _has_its_usual_decimals(self, data: Line) -> bool:
        """Return whether a line has its input's usual number of decimals, or repeats a new one.

        A line that lost a digit on the wire is still a number.
        """
        known = self._decimals.get(data.inputs, [data.decimals])
        fits = data.decimals in known
        self._decimals[data.inputs] = [data.decimals] if fits else [known[0], data.decimals]
        return fits

    def _misfit(self, line: str, why: str) -> Reading:
        """Return a line that does not fit its channel as garbled. Several in a row are a fault."""
        self._misfits += 1
        if self._misfits >= _MISFITS_FOR_FAULT:
            self.fault = why
        return Reading(line, math.nan)

    def _fit(self) -> None:
        self._misfits, self.fault = 0, None

    def _period(self, line: str, data: Line) -> Reading | None:
        """Return a line of Period mode as a frequency, or None if no channel has its input."""
        if len(data.inputs) == 1 and data.inputs not in self._spacing_s:
            return None
        # After a missed edge, a period spans two.
        if not 0.75 < data.ps / SECOND_PS / self._spacing_s.get(data.inputs, math.inf) < 1.25:
            return self._misfit(line, "its lines are not periods of tau0: is it in Period mode?")
        self._fit()
        return Reading.of(line, EXACT.divide(SECOND_PS, data.ps), inputs=data.inputs)

    def _timestamp(self, line: str, data: Line) -> Reading:
        """Return a line of Timestamp mode as a reading, after a break if the TICC restarted."""
        stamp, last = unwrapped(data, self._newest), self._last.get(data.inputs)
        if data.inputs not in self._spacing_s:  # such as hat mode's third, whose time can go back
            return Reading(line, stamp.ps / SECOND_PS, time_ps=stamp.ps, inputs=data.inputs)
        restarted = self._is_in_doubt(stamp) or bool(last and stamp.ps <= last.ps)
        spacing_ps = self._spacing_s[data.inputs] * SECOND_PS
        if last and abs(data.ps - spacing_ps) + abs(last.ps - spacing_ps) < spacing_ps / 10:
            return self._misfit(line, 'it is in Period mode: use Timestamp, or kind = "frequency"')
        if last:
            self._fit()
        if restarted:
            self._reset_timeline()
            stamp = data
        self._last[data.inputs] = self._newest = stamp
        self._heard_s = self.now_s
        seconds = stamp.ps / SECOND_PS
        return Reading(line, seconds, after_break=restarted, time_ps=stamp.ps, inputs=data.inputs)

    def _is_in_doubt(self, stamp: Line) -> bool:
        """Return whether, with a wrap set, a long silence may hide a restart or a further wrap."""
        if not (stamp.wrap_ps and self._newest):
            return False
        silent_s, step_s = self.now_s - self._heard_s, (stamp.ps - self._newest.ps) / SECOND_PS
        return silent_s > _RESTART_S and abs(step_s - silent_s) > 2
