"""The selection of one channel's readings, from an instrument with several inputs."""

import math
from collections import deque
from collections.abc import Iterator
from decimal import Decimal

from ..config.channel import ChannelSettings
from ..formats.lines.ticc import Pairing
from ..model.samples import BREAK, Reading
from ..model.units import EXACT, SECOND_PS, as_written

_MAX_WAITING = 10_000  # timestamps of one input, while the other is silent
_SILENT_PERIODS = 5
_FURTHEST_PERIODS = 10


class InputSelector:
    """The selector of one channel's readings. It turns timestamps into time intervals."""

    def __init__(self, channel: ChannelSettings) -> None:
        self._names = "".join(channel.inputs or "AB")
        self._period_ps = as_written(channel.readings.tau0_s) * SECOND_PS
        self._silence_s = max(_SILENT_PERIODS * channel.readings.tau0_s, 2)
        self._beat_hz = channel.dmtd and as_written(channel.dmtd.beat)
        if self._beat_hz:
            self._period_ps = EXACT.divide(SECOND_PS, self._beat_hz)
        self._starts: deque[tuple[int, str]] = deque(maxlen=_MAX_WAITING)
        self._stops: deque[tuple[int, str]] = deque(maxlen=_MAX_WAITING)
        self._pairing = Pairing(self._period_ps)
        self._heard_s: dict[str, float] = {}  # by input
        self._first_s = 0.0
        self.has_timestamps = False  # the last reading of an input was one

    @property
    def problem(self) -> str | None:
        """A message if one of the channel's inputs is silent while another is not, or None."""
        heard_s = self._heard_s.copy()  # it is asked from another thread
        lately_s = max(heard_s.values(), default=-math.inf) - self._silence_s
        if silent := [name for name in self._names if heard_s.get(name, self._first_s) < lately_s]:
            others = ", ".join(sorted(name for name in heard_s if heard_s[name] >= lately_s))
            return f"input {' and '.join(silent)} gives no readings, though {others} does"
        return None

    def select(self, readings: list[Reading], now_s: float) -> Iterator[Reading]:
        """Yield the channel's own readings, with each break as a separate `BREAK`."""
        for reading in readings:
            if reading.after_break:
                self._starts.clear()
                self._stops.clear()
                self._pairing.interval_ps, self._heard_s = 0, {}
                yield BREAK
            if reading.inputs:
                self.has_timestamps = reading.time_ps is not None
                time_s = now_s if reading.time_ps is None else reading.time_ps / SECOND_PS
                self._first_s = self._first_s if self._heard_s else time_s
                self._heard_s |= dict.fromkeys(reading.inputs, time_s)
                yield from self._select_own(reading)
            elif not reading.after_break:
                yield reading

    def _select_own(self, reading: Reading) -> Iterator[Reading]:
        """Yield what a reading that names its inputs gives this channel, which may be nothing."""
        if reading.time_ps is None:
            if reading.inputs == self._names:
                yield reading
            elif reading.inputs == self._names[::-1]:
                yield Reading.of(reading.text, -reading.number)
        elif reading.inputs == self._names:
            # As if the instrument's timebase had started the interval.
            yield _interval(reading.text, reading.time_ps, reading.time_ps % self._period_ps)
        elif reading.inputs in self._names:
            edges = self._starts if reading.inputs == self._names[0] else self._stops
            edges.append((reading.time_ps, reading.text))
            yield from self._interpolated(self._beat_hz) if self._beat_hz else self._paired()

    def _paired(self) -> Iterator[Reading]:
        """Yield the interval from each waiting start to its stop, and a break if it runs away."""
        pairing = self._pairing
        for start_ps, start, stop in pairing.pairs(self._starts, self._stops):
            yield _interval(f"{start}, {stop}", start_ps, Decimal(pairing.interval_ps))
            if abs(pairing.interval_ps) > _FURTHEST_PERIODS * self._period_ps:
                pairing.interval_ps = 0
                yield BREAK

    def _interpolated(self, beat_hz: Decimal) -> Iterator[Reading]:
        """Yield the stop input's phase at each start, from its crossings on either side."""
        starts, stops = self._starts, self._stops
        while starts and len(stops) > 1:
            (start_ps, start), (before_ps, _), (after_ps, stop) = starts[0], stops[0], stops[1]
            if after_ps < start_ps:
                stops.popleft()
                continue
            starts.popleft()
            if before_ps <= start_ps and 0.75 < (after_ps - before_ps) / self._period_ps < 1.25:
                cycles = EXACT.divide(after_ps - start_ps, after_ps - before_ps)
                yield _interval(f"{start}, {stop}", start_ps, cycles * SECOND_PS / beat_hz)


def _interval(text: str, time_ps: int, interval_ps: Decimal) -> Reading:
    return Reading.of(text, interval_ps.scaleb(-12), time_ps=time_ps)
