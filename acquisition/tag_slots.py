"""Slots for readings that carry their own time."""

import math

from ..model.clock import Instant
from ..model.mjd import FUTURE_NS, SECOND_NS
from ..model.samples import TAG_MOVED, Reading, Sample
from ..storage.series import Series
from .slots import MEASURE_EVERY, Resume, Slots

_IMPORTED = ""  # the reading of a sample from a file


class TagSlots(Slots):
    """Tags are believed, and each step between them is rounded to slots.

    A reading that is already stored is dropped. Any other is kept, whatever its tag: one that
    is out of order takes the next slot in a new segment, so it cannot push a window on.
    """

    def __init__(self, tau0_s: float, resume: Resume, series: Series) -> None:
        super().__init__(tau0_s, resume)
        self._series = series
        self._latest_ns = series.latest_tag_in_channel() or -math.inf
        self._before_stray: Sample | None = None
        self._may_repeat = True  # on a new link, a logger may start over
        self._overlapped = False  # with readings that were not shown to be repeats

    def place(self, readings: list[Reading], now: Instant, flush: bool = False) -> list[Sample]:
        if self._last and self._last.tag_ns > now.utc_ns + FUTURE_NS:
            self._may_repeat = False  # or a garbled tag would shut out all before it
        new = self._new(readings)
        self._may_repeat |= flush
        samples = []
        for index, (reading, tag_ns) in enumerate(new):
            following_ns = new[index + 1][1] if index + 1 < len(new) else None
            slots_on = self._step(self._last, tag_ns, following_ns, now) if self._last else 1
            if index % MEASURE_EVERY == 0:
                self.meter.measure()
            flags = TAG_MOVED * (tag_ns != reading.tag_ns)
            samples.append(self._sample(reading, tag_ns, slots_on, flags))
        return samples

    def _new(self, readings: list[Reading]) -> list[tuple[Reading, int]]:
        """Those not seen before, each with a tag that no other sample has."""
        goes_back = any(r.tag_ns is not None and r.tag_ns <= self._latest_ns for r in readings)
        unstored = {s.tag_ns: s.reading for s in self._series.held[:]} if goes_back else {}
        new = []
        for reading in readings:
            self._break_ahead |= reading.after_break
            if math.isnan(reading.value) or (tag_ns := reading.tag_ns) is None:
                continue
            after_break, self._break_ahead = self._break_ahead, False
            while (taken := self._text_at(tag_ns, unstored)) not in (None, _IMPORTED, reading.text):
                tag_ns += 1  # or InfluxDB would overwrite the earlier sample
            self._may_repeat |= taken is not None and not new
            if (self._may_repeat and self._was_reduced(reading)) or taken is not None:
                self.duplicates += 1
                continue
            self._may_repeat = False
            after_break, self._overlapped = after_break or self._overlapped, False
            unstored[tag_ns] = reading.text
            self._latest_ns = max(self._latest_ns, tag_ns)
            new.append((reading._replace(after_break=True) if after_break else reading, tag_ns))
        return new

    def _was_reduced(self, reading: Reading) -> bool:
        """A reduced channel stores few of its readings, so it knows a repeat by its age."""
        last = self._before_stray or self._last
        if not (self._series.measurement.reduction and last and reading.tag_ns is not None):
            return False
        if reading.tag_ns > last.tag_ns:
            return False
        self._overlapped = (reading.tag_ns, reading.text) != (last.tag_ns, last.reading)
        return True

    def _text_at(self, tag_ns: int, unstored: dict[int, str]) -> str | None:
        if tag_ns > self._latest_ns:
            return None
        return unstored[tag_ns] if tag_ns in unstored else self._series.reading_in_channel(tag_ns)

    def _step(self, last: Sample, tag_ns: int, following_ns: int | None, now: Instant) -> int:
        """How many slots after `last` this tag belongs."""
        if tag_ns > last.tag_ns:
            self.meter.add((tag_ns - last.tag_ns) / SECOND_NS, 1)
        earlier = self._before_stray
        base = earlier if earlier and tag_ns > earlier.tag_ns else last
        steps = round((tag_ns - base.tag_ns) / SECOND_NS / self._tau0_s)
        if following_ns is None:
            contradicted = base.tag_ns < now.utc_ns + FUTURE_NS < tag_ns
        else:
            contradicted = base.tag_ns < following_ns < tag_ns
        stray = steps < 1 or (steps > 1 and contradicted)
        self._before_stray = (earlier or last) if stray else None
        self._broken |= stray or base is not last
        return 1 if stray else max(1, base.slot + steps - last.slot)
