"""The steps from a reading to a sample, for one channel."""

import logging
import math
from contextlib import suppress

from ..config.channel import ChannelSettings
from ..drivers.sources.readings_by_series import ReadingsBySeries
from ..model.clock import Instant
from ..model.errors import TauwatchError
from ..model.mjd import BEFORE_ALL
from ..model.samples import COPIED, OFF_SPACING, SEGMENT_MARK, Reading, Sample
from ..storage.series import Series
from .conversion import conversion
from .detours import DetourRecorder
from .dmtd.correction import BeatCorrector
from .host_clock import HostTime
from .inputs import InputSelector
from .reduction import Reducer
from .resuming import remember_new_origin, resume
from .slots.arrival import ArrivalSlots
from .slots.assigner import SlotAssigner
from .slots.continuity import Continuity
from .slots.copied import CopiedSlots
from .slots.host_dated import HostDatedSlots
from .slots.own_time import OwnTimeSlots
from .slots.scanned import ScannedSlots
from .slots.tagged import TagSlots
from .unwrapping import Unwrapper
from .witnesses import Witness

log = logging.getLogger(__name__)

_MAX_VALUE = 1e12  # no clock gives more, and it would cost the rolling sums their digits
_LOG_EVERY_S = 60.0


class SampleBuilder:
    """The builder of one channel's samples.

    It selects the channel's readings, converts them, assigns slots, corrects a DMTD's beat, unwraps
    the phase and reduces the rate, in that order. It continues from the samples that the series
    already has.
    """

    def __init__(
        self,
        series: Series,
        channel: ChannelSettings,
        multiplier: float = 1.0,
        reads_intervals: bool = False,
    ) -> None:
        self.series = series
        self.channel = channel
        self.command = channel.own_command
        self.rejected = 0
        self.last_rejected = ""
        self._spacing_s = spacing_s = channel.readings.tau0_s
        self._inputs = InputSelector(channel)
        self._convert = conversion(channel, multiplier)
        self._reducer = channel.reduce and Reducer(channel.readings_per_sample, channel.reduce.by)
        series.flush()
        earlier, resume_point = resume(series, channel, self._reducer)
        self._corrector = channel.dmtd and BeatCorrector(
            series, channel, channel.dmtd, earlier, multiplier
        )
        self.wrap_s = period_s = channel.wrap_s(reads_intervals)
        self._unwrapper = Unwrapper(period_s, spacing_s, earlier) if period_s else None
        self._continuity = Continuity(_is_absolute(channel, reads_intervals))
        self._continuity.add(earlier)
        assigner = ScannedSlots if channel.select else ArrivalSlots
        self.slots: SlotAssigner = assigner(spacing_s, resume_point, self._continuity)
        self._latest_ns = series.latest_tag_in_channel() or BEFORE_ALL
        may_join = not period_s or period_s >= spacing_s  # a detour can hide a shorter wrap
        self._detours = DetourRecorder(
            series, self._continuity.detours, channel.readings_per_sample, may_join
        )
        self._segment: int | None = None
        self._from_influxdb = False
        self._logged_s: dict[str, float] = {}

    @property
    def problem(self) -> str | None:
        """The reason why the samples are not as the config describes them, or None."""
        meter = self.slots.meter
        if isinstance(self.slots, CopiedSlots | ScannedSlots) and self.slots.problem:
            return self.slots.problem
        if meter.spacing_s and (meter.off or meter.spacing_s > 1.5 * self._spacing_s):
            setting = "reduce's spacing" if self._reducer else "tau0"
            return (
                f"readings come every {meter.spacing_s:.4g} s, "
                f"but {setting} is {self._spacing_s:g} s{self.beat_advice(meter.spacing_s)}"
            )
        return self._inputs.problem

    @property
    def measures_beat(self) -> bool:
        """Whether the readings are a DMTD's intervals, whose beat has to be measured."""
        return bool(self._corrector)

    @property
    def beat_hz(self) -> float | None:
        """The beat of a DMTD that an interval counter reads, once that has been measured."""
        return self._corrector.beat_hz if self._corrector else None

    @property
    def warnings(self) -> list[str]:
        """What casts doubt on the recent samples, though they can be used."""
        return self._corrector.warnings if self._corrector else []

    def beat_advice(self, spacing_s: float) -> str:
        """Return a clause that names what in a DMTD may cause this spacing, if anything may."""
        mixer, ratio = self.channel.dmtd, self._spacing_s / spacing_s
        if self.measures_beat and 0.45 < ratio < 0.55:
            return (
                "; the counter may be missing starts, as the interval is close to a spillover, "
                "so move it away with a cable in one input"
            )
        if not mixer or not 0.7 < ratio < 1.4:
            return ""
        return (
            f"; the beat seems to be {mixer.beat * ratio:.4g} Hz, so tune the offset oscillator, "
            "or correct dmtd.beat too"
        )

    @property
    def witness(self) -> Witness | None:
        """The present time by the instrument's own tags, if they tell it."""
        return None if self._from_influxdb else self.slots.witness

    @property
    def last_taken(self) -> Sample | None:
        """The last reading that was timed by its arrival, if a reduction may leave it unstored."""
        is_needed = self._reducer and isinstance(self.slots, ArrivalSlots)
        return self.slots.resume_point.last if is_needed else None

    def expect_backlog(self, last_taken: Sample | None) -> None:
        """Expect the readings that came during a stop, from the one after `last_taken`.

        Counted from the last stored sample, they would seem too few, and so to hide a gap.
        """
        point = self.slots.resume_point
        if last_taken and (stored := point.last) and point.anchor == stored:
            is_later = last_taken.segment == stored.segment and last_taken.slot > stored.slot
            if is_later and not last_taken.flags:
                point = point._replace(last=last_taken, anchor=last_taken)
                self.slots = ArrivalSlots(self._spacing_s, point, self._continuity)
        self.slots.has_backlog = True

    def newest(self, count: int) -> list[Sample]:
        """Return the last `count` samples, stored or not, before any reduction."""
        return self._continuity.newest(count)

    def value_of(self, reading: Reading) -> float:
        """Return a reading in the channel's unit, with its delay taken off, and not unwrapped."""
        return self._convert(reading.number) if self._convert else reading.value

    def add_readings(self, readings: list[Reading], time: HostTime, flush: bool = False) -> None:
        """Turn `readings` into samples, and queue those for the journal.

        A reading may wait a moment for its slot, unless `flush` is true.
        """
        if isinstance(readings, ReadingsBySeries):
            self._from_influxdb = True
            if readings.are_samples and not isinstance(self.slots, CopiedSlots):
                self.slots, self._spacing_s = CopiedSlots(self.series), self.channel.tau0
                self._convert = self._corrector = self._unwrapper = self._reducer = None
            readings = readings.collect(self.series, self.channel)
        marks = [index for index, reading in enumerate(readings) if reading is SEGMENT_MARK]
        first = 0
        for index in marks if marks and self._would_bridge(readings) else ():
            self._build(readings[first:index], time, flush=True)
            self.slots.lose_origin()
            first = index
        self._build(readings[first:], time, flush)
        if marks:
            is_pending = all(math.isnan(reading.value) for reading in readings[marks[-1] :])
            with suppress(TauwatchError):  # the samples must not wait for a journal that fails
                remember_new_origin(self.series, is_pending)
        self._detours.record(flush)
        if self._corrector:
            self._corrector.save(flush)

    def _would_bridge(self, readings: list[Reading]) -> bool:
        """Return whether a mere interruption among these readings could leave the segment whole."""
        is_tagged = isinstance(self.slots, TagSlots) or any(r.tag_ns for r in readings)
        return self._continuity.is_absolute and not is_tagged

    def _build(self, readings: list[Reading], time: HostTime, flush: bool) -> None:
        now = time.now
        selected = self._inputs.select(readings, now.monotonic_s)
        if convert := self._convert:
            selected = (
                r if math.isnan(r.value) else r._replace(value=convert(r.number)) for r in selected
            )
        converted = [r if abs(r.value) < _MAX_VALUE else self._reject(r, now) for r in selected]
        for reading in reversed(converted):
            if not (math.isnan(reading.value) or self.channel.select):
                self._choose_slots(reading, time)
                break
        self._enqueue(self.slots.assign(converted, time, flush), now)

    def _enqueue(self, samples: list[Sample], now: Instant) -> None:
        """Correct, unwrap and reduce `samples`, and queue the result for the journal."""
        if self._corrector and self._inputs.has_timestamps:
            self._corrector = None  # they give the beat's phase itself
        if self._corrector:
            arrived_s = now.monotonic_s if isinstance(self.slots, ArrivalSlots) else None
            samples = self._corrector.correct(samples, isinstance(self.slots, TagSlots), arrived_s)
        if self._unwrapper:
            samples = self._unwrapper.unwrap(samples)
        self._continuity.add(samples)
        if self._reducer:
            samples = self._reducer.reduce(samples)
        if samples and isinstance(self.slots, HostDatedSlots):
            samples = self._with_free_tags(samples)
        if self._from_influxdb:
            samples = [sample._replace(flags=sample.flags | COPIED) for sample in samples]
        if self.channel.is_auxiliary:  # its values are good at any spacing, and have no origin
            samples = [sample._replace(flags=sample.flags & ~OFF_SPACING) for sample in samples]
        elif samples:
            if self._segment not in (None, samples[-1].segment):
                self._log(now, "began a new segment, as its phase may not be continuous")
            self._segment = samples[-1].segment
        self.series.enqueue(samples)
        self._detours.note(samples)

    def _with_free_tags(self, samples: list[Sample]) -> list[Sample]:
        """Return `samples`, with a nanosecond added to any tag that an earlier sample has.

        After a wrong date, tags pass through the same time twice, and no two may be equal.
        """
        tags_ns = [sample.tag_ns for sample in samples]
        taken: set[int] = set()
        if min(tags_ns) <= self._latest_ns:
            taken = {sample.tag_ns for sample in self.series.pending[:]}
            with suppress(TauwatchError):  # the samples must not wait for a journal that fails
                taken.update(self.series.readings_in_channel(tags_ns))
        self._latest_ns = max(self._latest_ns, *tags_ns)
        return [s._replace(tag_ns=s.tag_ns + 1) if s.tag_ns in taken else s for s in samples]

    def _log(self, now: Instant, message: str, *details: object) -> None:
        """Log a warning, at most once a minute for each `message`."""
        if now.monotonic_s >= self._logged_s.get(message, -math.inf) + _LOG_EVERY_S:
            self._logged_s[message] = now.monotonic_s
            log.warning(f"channel %s: {message}", self.series.channel, *details)

    def _choose_slots(self, reading: Reading, time: HostTime) -> None:
        """Assign slots by the best time that `reading` carries. A TICC's mode can change that."""
        timed = ArrivalSlots if reading.time_ps is None else OwnTimeSlots
        if reading.origin or isinstance(self.slots, timed if reading.tag_ns is None else TagSlots):
            return
        self._enqueue(self.slots.assign([], time, flush=True), time.now)
        where = self._spacing_s, self.slots.resume_point, self._continuity
        self.slots = timed(*where) if reading.tag_ns is None else TagSlots(*where, self.series)

    def _reject(self, reading: Reading, now: Instant) -> Reading:
        """Count a garbled or absurd reading, and return it as NaN. A break passes unchanged."""
        if reading.after_break:
            return reading
        self.rejected, self.last_rejected = self.rejected + 1, reading.text
        if self.channel.select:
            self._log(now, "a visit gave no sample: %.200s", reading.text)
        else:
            self._log(now, "rejected the reading %.80r (%d so far)", reading.text, self.rejected)
        return reading._replace(value=math.nan)


def _is_absolute(channel: ChannelSettings, reads_intervals: bool) -> bool:
    """Return whether the channel's readings keep their origin when the instrument restarts."""
    if channel.absolute is not None:
        return channel.absolute
    # A single input is timed against the instrument's own count, which begins anew.
    return channel.kind == "phase" and reads_intervals and len(channel.inputs or "AB") == 2
