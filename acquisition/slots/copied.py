"""The slots of samples that are copied from another node, through InfluxDB."""

import math

from ...integrations.influxdb.points import METHOD, describe_measurement
from ...model.mjd import BEFORE_ALL, SECOND_NS
from ...model.samples import (
    OFF_EPOCH,
    OFF_SPACING,
    SLOT_IN_DOUBT,
    TAG_IN_DOUBT,
    TAG_MOVED,
    Origin,
    Reading,
    Sample,
)
from ...storage.series import Series
from ..host_clock import HostTime
from .assigner import ResumePoint, SlotAssigner
from .continuity import Continuity
from .spacing import MEASURE_EVERY, SpacingMeter


def copied_description(series: Series) -> str | None:
    """Return the spacing and method that the samples copied into `series` declared, or None."""
    journal = series.journal
    # Earlier releases kept one description for the whole channel.
    state = journal.recall(_state_name(series)) or journal.recall(f"copied into {series.channel}")
    series_id, measures = state or (None, None)
    return measures if series_id == series.id and series.last() else None


def _state_name(series: Series) -> str:
    return f"copied into {series.channel}/{series.id}"


def _is_break(before: Origin, after: Origin) -> bool:
    """Return whether the node or its segment changed between two samples."""
    is_other_node = bool(before.node and after.node and before.node != after.node)
    return is_other_node or before.segment != after.segment


class CopiedSlots(SlotAssigner):
    """The assigner that keeps the other node's steps in slot and segment: its gaps and breaks.

    The numbers themselves are not kept, since they begin again when another node takes a channel
    over.
    """

    def __init__(self, series: Series) -> None:
        tau0_s, last = series.measurement.tau0_s, series.last_in_channel()
        self._stored_until_ns = last.tag_ns if last else BEFORE_ALL  # in any series
        last = series.last() or last
        meter = SpacingMeter(tau0_s, 0, tau0_s / 4)
        resume_point = ResumePoint(last, continues=series.last() is not None)
        super().__init__(tau0_s, resume_point, Continuity(), meter)
        self.problem: str | None = None
        self.needs_new_series = False  # the other node has changed how it makes its values
        self.earlier_series: Series | None = None  # that it has gone back to, if any
        self._series = series
        self._measures = copied_description(series)
        self._origin: Origin | None = None  # of the last sample

    def assign(self, readings: list[Reading], time: HostTime, flush: bool = False) -> list[Sample]:
        samples = []
        for reading in readings:
            origin, tag_ns = reading.origin, reading.tag_ns
            if origin is None or tag_ns is None or math.isnan(reading.value):
                continue
            if self._last and tag_ns == self._last.tag_ns:
                self._origin = origin
            elif tag_ns > self._stored_until_ns and self._accepts(origin.measures):
                samples.append(self._copy(reading, origin, tag_ns))
                if len(samples) % MEASURE_EVERY == 1:
                    self.meter.measure()
        self.meter.measure()
        return samples

    def _accepts(self, measures: str | None) -> bool:
        """Return whether a sample with this spacing and method belongs in the series.

        If it does not, `problem` or `needs_new_series` says why.
        """
        if measures is not None and measures != self._measures and not self.needs_new_series:
            theirs = measures.partition(METHOD)[0]
            ours = describe_measurement(self._series.measurement).partition(METHOD)[0]
            if theirs != ours:
                self.problem = f"its samples in InfluxDB have {theirs:.60}, and its config {ours}"
                return False
            if self._measures is None:
                state = [self._series.id, measures]
                self._series.journal.remember(_state_name(self._series), state)
                self._measures = measures
            if measures != self._measures:
                self.earlier_series = self._series_with(measures)
                self.needs_new_series = True  # last, since another thread waits for it
        self.problem = None
        return not self.needs_new_series

    def _series_with(self, measures: str) -> Series | None:
        """Return the channel's series whose samples declared this spacing and method, or None."""
        ours = self._series
        for series in reversed(Series.all_of(ours.journal, ours.channel)):
            if series.measurement == ours.measurement and copied_description(series) == measures:
                return series
        return None

    def _copy(self, reading: Reading, origin: Origin, tag_ns: int) -> Sample:
        slot = segment = 0
        if last := self._last:
            elapsed_s, before = (tag_ns - last.tag_ns) / SECOND_NS, self._origin
            steps = origin.slot - before.slot if before else 0
            is_break = not before or self._starts_segment or _is_break(before, origin)
            goes_on = steps > 0 and not is_break
            by_time = max(1, round(elapsed_s / self._tau0_s))
            if goes_on:
                self.meter.add(elapsed_s, steps)
            elif not 0 < steps <= 2 * by_time:
                steps = by_time
            slot, segment = last.slot + steps, last.segment + (not goes_on)
        flags = origin.flags & (OFF_SPACING | TAG_MOVED | TAG_IN_DOUBT | SLOT_IN_DOUBT | OFF_EPOCH)
        if origin.measures is None and self.meter.off:  # only the tags can show a wrong tau0
            flags |= OFF_SPACING
        self._last = Sample(tag_ns, slot, segment, reading.value, flags, reading.text)
        self._origin, self._starts_segment = origin, False
        return self._last
