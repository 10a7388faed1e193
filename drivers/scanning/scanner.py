"""The driver of a counter behind a switch, which visits each channel once in a round."""

import itertools
import math
from bisect import bisect_left
from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from statistics import fmean
from typing import Any, NamedTuple

from ...config.channel import ChannelSettings
from ...model.mjd import SECOND_NS
from ...model.samples import Reading
from ...model.units import SECOND_PS, as_written
from ..counter import NO_SIGNAL
from ..driver import Driver, InstrumentFault
from ..polled import Polled
from ..polled_settings import PULSE_PERIOD_S, PolledSettings, Round
from ..transports.link import NoReply
from ..transports.transcript import Transcript
from .switch import Steps, Switch, VisitFailed

_TOO_SLOW = "no reading came within its visit: check its signal, or give a longer switch.visit"
_LONGEST_PAUSE_S = 0.1
_SET_UP_S = 2.5  # that a 5370 needs after its link has opened
_SAME_PULSE_S = PULSE_PERIOD_S / 2
_HOST_RATE_ERROR = 1e-4
_MOST_SILENT_VISITS = 2  # after which the counter is taken to have lost its query
_LARGEST_READING = 1e30  # SCPI's 9.91E37 means that there is none


@dataclass
class _Memory:
    """What the earlier visits to one channel have shown."""

    usual_s: float | None = None  # from the start of a visit to its last reading
    was_late: bool = False
    was_silent: bool = False
    has_failed: bool = False


class _Plan(NamedTuple):
    """The round, and its channels in the order of their places."""

    round: Round
    starts_s: list[float]
    channels: list[ChannelSettings]


class _Taken(NamedTuple):
    """A reading, and the time at which it came."""

    reading: Reading
    time_s: float


@dataclass(eq=False, repr=False)
class Scanner(Driver[PolledSettings]):
    """A driver that gives one reading for each visit, marked with the `select` of its channel.

    The reading's `time_ps` is by the monotonic clock. A failed visit gives NaN, with the reason as
    its text. The counter never has more than one query to answer, and a reading is kept only if it
    was asked for and answered between two checks of the switch. So none can be another channel's.
    """

    counter: Polled[Any] = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        assert self.settings.switch
        self.switch_settings = self.settings.switch
        self.reads_intervals, self.counter.is_on_request = self.counter.reads_intervals, True
        self.place_channels({})
        self._memories: dict[str, _Memory] = {}
        self._switch: Switch | None = None
        self._steps: Steps = iter(())
        self._readings: list[Reading] = []  # for the next poll to return
        self._zero_s: float | None = None  # the start of one round
        self._visited_s = -math.inf  # the start of the last visit
        self._silent_visits = self._blind_moves = 0

    @property
    def round(self) -> Round:
        return self._plan.round

    def place_channels(self, earlier: Mapping[str, int]) -> None:
        """Give each channel a place in the round, and keep those in `places`, by `own_command`.

        A channel keeps its `earlier` place, if the round still has that. Any thread may call this.
        """
        planned = self.settings.plan_round(self.channels)
        channels = {channel.own_command: channel for channel in self.channels}
        places = {c: n for c, n in earlier.items() if c in channels and n < planned.places}
        taken = set(places.values())
        free = (place for place in itertools.count() if place not in taken)
        places |= {command: next(free) for command in channels if command not in places}
        order = sorted(places, key=places.__getitem__)
        starts_s = [places[command] * planned.visit_s for command in order]
        self._plan = _Plan(planned, starts_s, [channels[command] for command in order])
        self.places = places

    def open(self, wait_s: float, transcript: Transcript | None) -> None:
        wait_s = min(wait_s, self.round.slack_s / 4)  # so that no poll delays the next visit
        self._switch = switch = Switch(self.switch_settings, self.clock, wait_s, transcript)
        try:
            self.counter.open(wait_s, transcript)
        except NoReply:
            self._release_counter(switch)
            raise
        self.identity, self._silent_visits = self.counter.identity, 0
        self._steps = self._scan(switch)

    def poll(self) -> list[Reading]:
        self.pause_s = next(self._steps, _LONGEST_PAUSE_S)
        readings, self._readings = self._readings, []
        return readings

    def close(self) -> None:
        self.counter.close()
        if self._switch:
            self._switch.close()
        self._switch, self._steps = None, iter(())

    def _scan(self, switch: Switch) -> Steps:
        """Visit the channels in their places, for as long as the counter's link lasts."""
        while True:
            plan = self._plan
            start_s, channel = self._next_visit(plan)
            if start_s > self.now_s:
                yield from self._wait_until(min(start_s, self.now_s + _LONGEST_PAUSE_S))
                continue
            self._visited_s = start_s
            memory = self._memories.setdefault(channel.own_command, _Memory())
            try:
                reading = yield from self._visit(switch, channel, plan.round, start_s, memory)
                memory.has_failed, self.fault = False, None
            except VisitFailed as failure:
                reading, memory.has_failed = Reading(str(failure), math.nan), True
                all_fail = all(each.has_failed for each in self._all_memories())
                self.fault = str(failure) if failure.is_general or all_fail else None
            self._readings.append(reading._replace(command=channel.own_command))
            yield 0.0
            if self._silent_visits >= _MOST_SILENT_VISITS:
                self._release_counter(switch)
                raise InstrumentFault(self.counter.no_reply_fault)

    def _all_memories(self) -> list[_Memory]:
        return [self._memories.get(command, _Memory()) for command in self.places]

    def _next_visit(self, plan: _Plan) -> tuple[float, ChannelSettings]:
        """Return the start and the channel of the first visit that there is still time for."""
        period_s, visit_s = plan.round.period_s, plan.round.visit_s
        if self._zero_s is None:
            self._zero_s = self._start_of_a_round_s(period_s)
        earliest_s = max(self.now_s - plan.round.slack_s, self._visited_s + visit_s / 2)
        rounds, into_round_s = divmod(earliest_s - self._zero_s, period_s)
        wraps, index = divmod(bisect_left(plan.starts_s, into_round_s), len(plan.channels))
        start_s = self._zero_s + (rounds + wraps) * period_s + plan.starts_s[index]
        return start_s, plan.channels[index]

    def _start_of_a_round_s(self, period_s: float) -> float:
        """Return a time at which a round starts. On UTC's grid, a restart keeps step."""
        now = self.clock()
        if not self.keeps_utc_grid:
            return now.monotonic_s + _SET_UP_S
        # The counter is then armed midway between two of UTC's seconds, and races no pulse.
        past_the_second_s = (PULSE_PERIOD_S / 2 - self.switch_settings.settle) % PULSE_PERIOD_S
        into_round_s = now.utc_ns % round(period_s * SECOND_NS) / SECOND_NS
        return now.monotonic_s - into_round_s + past_the_second_s

    def _visit(
        self,
        switch: Switch,
        channel: ChannelSettings,
        timing: Round,
        start_s: float,
        memory: _Memory,
    ) -> Generator[float, None, Reading]:
        """Select the channel, and return the mean of its readings, or raise VisitFailed."""
        path, end_s = channel.select or [], start_s + timing.visit_s
        yield from switch.select(path, end_s)
        yield from self._wait_until(min(self.now_s + self.switch_settings.settle, end_s))
        switch.skip_chatter()
        taken = yield from self._take_readings(channel.average, timing, start_s, memory)
        yield from switch.confirm(path, max(end_s, self.now_s + timing.slack_s / 2))
        last_s = start_s + _steady_time_s(taken[-1].time_s - start_s, timing, memory)
        time_s = last_s - fmean(taken[-1].time_s - each.time_s for each in taken)
        mean = self._mean([each.reading for each in taken], channel)
        return mean._replace(time_ps=round(time_s * SECOND_PS))

    def _take_readings(
        self, count: int, timing: Round, start_s: float, memory: _Memory
    ) -> Generator[float, None, list[_Taken]]:
        """Return the `count` readings that the visit keeps.

        The first reading is dropped. It may be one that the counter began on a dead signal, and
        could not finish before the switch moved.
        """
        end_s = start_s + timing.visit_s
        earliest_s = start_s
        if memory.usual_s and not timing.spacing_s:  # it may catch a pulse that it usually misses
            earliest_s += memory.usual_s - _SAME_PULSE_S
        taken: list[_Taken] = []
        while len(taken) <= count or taken[-1].time_s < earliest_s:
            if timing.spacing_s:
                due_s = start_s + timing.first_reading_s + len(taken) * timing.spacing_s
                yield from self._wait_until(due_s)
            reading = yield from self._one_reading(end_s)
            if reading is None:
                self._note_silence(memory, is_silent=not taken)
                if len(taken) > count:  # its pulses have drifted out of the visit
                    memory.usual_s = None
                raise VisitFailed(_TOO_SLOW)
            self._note_silence(memory, is_silent=False)
            if taken and not abs(reading.value) < _LARGEST_READING:
                fault = self.counter.fault
                reason = fault or f"the counter read {reading.text[:40]!r}"
                raise VisitFailed(reason, is_general=fault not in (None, NO_SIGNAL))
            taken.append(_Taken(reading, self.now_s))
        return taken[-count:]

    def _one_reading(self, end_s: float) -> Generator[float, None, Reading | None]:
        """Return the counter's next reading, or None if it has not come by `end_s`."""
        while self.now_s < end_s:
            if not self.counter.is_measuring:
                self.counter.request_reading()
            readings = self._poll_counter()
            if not self.counter.is_measuring:
                return readings[-1] if readings else Reading("", math.nan)
            yield self.counter.pause_s
        return None

    def _wait_until(self, time_s: float) -> Steps:
        """Let the time pass, and drop any reading that comes meanwhile."""
        while True:
            self._poll_counter()
            if (left_s := time_s - self.now_s) <= 0:
                return
            yield min(left_s, _LONGEST_PAUSE_S)

    def _poll_counter(self) -> list[Reading]:
        """Return the counter's readings. An interruption is passed on to all the channels."""
        readings = self.counter.poll()
        self._readings += [reading for reading in readings if reading.after_break]
        return [reading for reading in readings if not reading.after_break]

    def _note_silence(self, memory: _Memory, is_silent: bool) -> None:
        """Count the visits in a row that had no reply, except where that was to be expected."""
        if not is_silent:
            self._silent_visits = 0
        elif not memory.was_silent or all(m.was_silent for m in self._all_memories()):
            self._silent_visits += 1
        memory.was_silent = is_silent

    def _release_counter(self, switch: Switch) -> None:
        """Try another signal, since a counter that waits for a dead one takes no command."""
        channels, self._blind_moves = self._plan.channels, self._blind_moves + 1
        switch.move_blindly(channels[self._blind_moves % len(channels)].select or [])

    def _mean(self, readings: list[Reading], channel: ChannelSettings) -> Reading:
        """Return the mean of the readings, each unwrapped to lie nearest to the first."""
        if len(readings) == 1:
            return readings[0]
        first, *_ = numbers = [reading.number for reading in readings]
        if wrap_s := channel.wrap_s(self.reads_intervals):
            period = as_written(wrap_s) / abs(as_written(self.settings.multiplier))
            numbers = [number - round((number - first) / period) * period for number in numbers]
        mean = sum(numbers, Decimal()) / len(numbers)
        return Reading.of(f"{mean:.15E}", mean)


def _steady_time_s(came_s: float, timing: Round, memory: _Memory) -> float:
    """Return the time into a visit of its last reading, without the jitter of that reply.

    A late reply is of another pulse, or of an unknown moment. It is refused, unless the one before
    was late too.
    """
    is_late = memory.usual_s is not None and came_s > memory.usual_s + _SAME_PULSE_S
    memory.was_late = is_late and not memory.was_late
    if memory.was_late:
        raise VisitFailed("its reading came later in the visit than usual")
    if memory.usual_s is None or is_late:
        memory.usual_s = came_s
    else:  # a reply can be late but never early
        memory.usual_s = min(came_s, memory.usual_s + _HOST_RATE_ERROR * timing.period_s)
    return memory.usual_s
