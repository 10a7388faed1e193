"""Slots for readings that carry their own time."""

import math

from ..model.clock import Instant
from ..model.mjd import SECOND_NS
from ..model.samples import TAG_MOVED, Reading, Sample
from ..storage.series import Series
from .slots import Slots
from .spacing import SpacingMeter

_HOLD_S = 2.0
_MEASURE_EVERY = 16  # readings


class TagSlots(Slots):
    """Tags are believed, and each step between them is rounded to slots.

    A reading that is already stored is dropped. Any other is kept, whatever its tag: where
    tags are out of order it takes the next slot, in a new segment.
    """

    def __init__(self, series: Series) -> None:
        super().__init__(series)
        self.meter = SpacingMeter(self._tau0_s, shortest_span_s=0, jitter_s=self._tau0_s / 4)
        self._series = series
        self._tau0_ns = self._tau0_s * SECOND_NS
        self._latest_ns = series.latest_tag_in_channel() or -math.inf
        self._reference_ns = self._last.tag_ns if self._last else None
        self._ahead_of_host_ns = 0
        self._held: list[tuple[Reading, int, int]] = []
        self._held_until_s = math.inf
        self._break_ahead = False

    def place(self, readings: list[Reading], now: Instant, flush: bool = False) -> list[Sample]:
        queue, self._held = self._held + self._new(readings), []
        if len(queue) > 1:
            self._held_until_s = math.inf
        samples = []
        for index, (reading, tag_ns, flags) in enumerate(queue):
            following_ns = queue[index + 1][1] if index + 1 < len(queue) else None
            if following_ns is None and not flush and self._must_wait(tag_ns, now):
                self._held = queue[index:]
                break
            slots_on, stray = self._step(tag_ns, following_ns)
            if index % _MEASURE_EVERY == 0:
                self.meter.measure()
            flags |= self._spacing_flag(self.meter.agrees(or_multiple=True))
            samples.append(self._sample(reading, tag_ns, slots_on, flags))
            self._broken = stray
            self._ahead_of_host_ns = tag_ns - now.utc_ns
            self._held_until_s = math.inf
        return samples

    def _new(self, readings: list[Reading]) -> list[tuple[Reading, int, int]]:
        """Those not seen before, each with a tag that no other sample has, and its flags."""
        unstored = {tag_ns: reading.value for reading, tag_ns, _ in self._held}
        new = []
        for reading in readings:
            self._break_ahead |= reading.after_break
            if math.isnan(reading.value) or (tag_ns := reading.tag_ns) is None:
                continue
            after_break, self._break_ahead = self._break_ahead, False
            while (taken := self._value_at(tag_ns, unstored)) not in (None, reading.value):
                tag_ns += 1  # or InfluxDB would overwrite the earlier sample
            if taken is not None:
                self.duplicates += 1
                continue
            unstored[tag_ns] = reading.value
            self._latest_ns = max(self._latest_ns, tag_ns)
            reading = reading._replace(after_break=True) if after_break else reading
            new.append((reading, tag_ns, TAG_MOVED * (tag_ns != reading.tag_ns)))
        return new

    def _value_at(self, tag_ns: int, unstored: dict[int, float]) -> float | None:
        if tag_ns > self._latest_ns:
            return None
        return unstored[tag_ns] if tag_ns in unstored else self._series.value_in_channel(tag_ns)

    def _must_wait(self, tag_ns: int, now: Instant) -> bool:
        """A jump that the host's clock did not make may be a garbled tag. The next one tells."""
        if self._reference_ns is None or round((tag_ns - self._reference_ns) / self._tau0_ns) == 1:
            return False
        if abs(tag_ns - now.utc_ns - self._ahead_of_host_ns) < _HOLD_S * SECOND_NS:
            return False
        hold_s = _HOLD_S + self._tau0_s * (tag_ns > now.utc_ns)
        self._held_until_s = min(self._held_until_s, now.monotonic_s + hold_s)
        return now.monotonic_s < self._held_until_s

    def _step(self, tag_ns: int, following_ns: int | None) -> tuple[int, bool]:
        """The slots from the last sample, and whether both neighbours contradict this tag."""
        previous_ns, self._reference_ns = self._reference_ns, tag_ns
        if previous_ns is None:
            return 1, False
        slots_on = round((tag_ns - previous_ns) / self._tau0_ns)
        if (
            slots_on != 1
            and following_ns is not None
            and previous_ns < following_ns
            and not previous_ns < tag_ns < following_ns
        ):
            self._reference_ns, self._broken = previous_ns + round(self._tau0_ns), True
            return 1, True
        if tag_ns > previous_ns:
            self.meter.add((tag_ns - previous_ns) / SECOND_NS, 1)
        self._broken |= slots_on < 1
        return max(slots_on, 1), False
