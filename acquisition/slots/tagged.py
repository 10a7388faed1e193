"""The slots of readings that carry their own UTC tag."""

import math
from collections.abc import Iterable
from itertools import count, repeat
from operator import sub

from ...model.mjd import FUTURE_NS, SECOND_NS
from ...model.samples import TAG_MOVED, Reading, Sample
from ...storage.series import Series
from ..host_clock import HostTime
from .assigner import ResumePoint, SlotAssigner
from .continuity import Continuity
from .pace import Pace
from .spacing import MEASURE_EVERY
from .tag_line import GPS_ROLLOVER_NS, Placement, TagLine

_IMPORTED = ""  # the reading of a sample from a file
_MIN_BULK_READINGS = 16  # fewer are quicker to assign one by one
_FROZEN_AFTER = 16  # readings with one tag, after which the next is taken as new unseen
_LOOK_AHEAD_NS = 64  # tags after a taken one, fetched with it, since each query is slow


class TagSlots(SlotAssigner):
    """The assigner that believes the tags, and rounds each step between them to slots.

    A reading that is already stored is dropped. Any other is kept, whatever its tag: `TagLine`
    places one that strays so that it cannot push a window on.
    """

    def __init__(
        self, tau0_s: float, resume_point: ResumePoint, continuity: Continuity, series: Series
    ) -> None:
        super().__init__(tau0_s, resume_point, continuity)
        self._series = series
        self._latest_ns = series.latest_tag_in_channel() or -math.inf
        self._line = TagLine(tau0_s, self._anchor, self._last, continuity)
        self._anchor = None
        self._may_repeat = True  # on a new link, a logger may start over
        self._given_ns = self._moved_ns = 0  # the last new tag, and by how much it was moved
        self._last_gap_ns = _last_gap_ns(series)
        self._repeats = Pace()  # of the readings that were all dropped
        self._overlapped = False  # with readings that were not shown to be repeats

    def assign(self, readings: list[Reading], time: HostTime, flush: bool = False) -> list[Sample]:
        is_flood = len(readings) >= _MIN_BULK_READINGS and not flush
        samples = self._assign_steady(readings) if is_flood else []
        samples = samples or self._assign_each(readings, time)
        self._may_repeat |= flush
        if samples:
            self.witness = self._line.end_batch(samples[-1], time.now.monotonic_s)
        return samples

    def _assign_each(self, readings: list[Reading], time: HostTime) -> list[Sample]:
        if (base := self._line.base) and base.tag_ns > time.now.utc_ns + FUTURE_NS:
            self._may_repeat = False  # or a garbled tag would shut out all before it
        new, tags_ns = self._drop_duplicates(readings)
        if not new and readings and (dropped_ns := readings[-1].tag_ns):
            self._repeats.add(dropped_ns, time.now.monotonic_s)
            self._may_repeat &= not self._repeats.is_live  # a replay would come faster
        samples = []
        for index, (reading, tag_ns) in enumerate(zip(new, tags_ns, strict=True)):
            slot_step, flags, is_break = Placement(1)
            if last := self._last:
                slot_step, flags, is_break = self._line.place(last, tags_ns, index, time)
                if tag_ns > last.tag_ns:
                    self.meter.add((tag_ns - last.tag_ns) / SECOND_NS, 1)
            if index % MEASURE_EVERY == 0:
                self.meter.measure()
            self._starts_segment |= is_break
            if tag_ns != reading.tag_ns:
                flags |= TAG_MOVED
            samples.append(self._next_sample(reading, tag_ns, slot_step, flags))
            self._line.follow(samples[-1])
        return samples

    def _assign_steady(self, readings: list[Reading]) -> list[Sample]:
        """Return a flood's samples if each reading is good and tau0 after the last, or else [].

        This is a shortcut: it gives the samples that `_assign_each` would.
        """
        last, is_broken = self._last, self._starts_segment or self._break_pending
        in_doubt = self._may_repeat or self._overlapped or self._lost_segments
        if not last or is_broken or in_doubt or last != self._line.base:
            return []
        if last.tag_ns < self._latest_ns:
            return []
        texts, values, tags_ns, breaks, *_ = zip(*readings, strict=True)
        if any(breaks) or not all(tags_ns) or math.isnan(sum(values)):
            return []
        if not self.meter.add_steady(list(map(sub, tags_ns, (last.tag_ns, *tags_ns)))):
            return []
        rows = zip(tags_ns, count(last.slot + 1), repeat(last.segment), values, repeat(0), texts)
        samples = list(map(tuple.__new__, repeat(Sample), rows))  # faster than Sample(*row)
        self._last, self._latest_ns = samples[-1], tags_ns[-1]
        self._line.follow(samples[-1])
        return samples

    def _drop_duplicates(self, readings: list[Reading]) -> tuple[list[Reading], list[int]]:
        """Return the readings not seen before, and for each a tag that no other sample has."""
        new, tags_ns = [], []
        texts: dict[int, str | None] = {}  # by tag; empty until a tag goes back
        for reading in readings:
            if reading.after_break:
                self._break_pending = True
            if math.isnan(reading.value) or (tag_ns := reading.tag_ns) is None:
                continue
            after_break, self._break_pending = self._break_pending, False
            taken = None
            if tag_ns == self._given_ns and self._moved_ns >= _FROZEN_AFTER:
                tag_ns += self._moved_ns + 1
            elif tag_ns <= self._latest_ns:
                if not texts:
                    self._look_up((r.tag_ns for r in readings if r.tag_ns is not None), texts)
                    texts.update(zip(tags_ns, (r.text for r in new), strict=True))
                tag_ns, taken = self._free_tag(tag_ns, reading.text, texts)
                self._may_repeat |= taken is not None and not new
            if (self._may_repeat and self._is_reduced_repeat(reading)) or taken is not None:
                self.duplicates += 1
                continue
            if after_break or self._overlapped:
                reading = reading._replace(after_break=True)
            self._may_repeat = self._overlapped = False
            if texts:
                texts[tag_ns] = reading.text
            if tag_ns > self._latest_ns:
                self._latest_ns = tag_ns
            self._given_ns = reading.tag_ns or 0
            self._moved_ns = tag_ns - self._given_ns
            new.append(reading)
            tags_ns.append(tag_ns)
        return new, tags_ns

    def _free_tag(
        self, tag_ns: int, text: str, texts: dict[int, str | None]
    ) -> tuple[int, str | None]:
        """Return the first tag from `tag_ns` on that no other reading has, and the text there.

        InfluxDB would overwrite the earlier of two samples with one tag.
        """
        while tag_ns <= self._latest_ns:
            if tag_ns not in texts:
                self._look_up(range(tag_ns, tag_ns + _LOOK_AHEAD_NS), texts)
            if texts[tag_ns] in (None, _IMPORTED, text):
                return tag_ns, texts[tag_ns]
            tag_ns += 1
        return tag_ns, None

    def _look_up(self, tags_ns: Iterable[int], texts: dict[int, str | None]) -> None:
        """Add to `texts` the channel's reading at each tag, or None, with one journal query."""
        wanted = set(tags_ns) - texts.keys()
        # Before the query, or a sample that is committed meanwhile would be in neither place.
        unstored = {sample.tag_ns: sample.reading for sample in self._series.pending[:]}
        stored = self._series.readings_in_channel(sorted(wanted - unstored.keys()))
        texts.update({tag_ns: unstored.get(tag_ns, stored.get(tag_ns)) for tag_ns in wanted})

    def _is_reduced_repeat(self, reading: Reading) -> bool:
        """Return whether a reduced channel has had this reading before.

        Such a channel stores few of its readings, so it knows a repeat by its age.
        """
        last = self._line.base
        if not (self._series.measurement.reduction and last and reading.tag_ns is not None):
            return False
        if not 0 <= last.tag_ns - reading.tag_ns < GPS_ROLLOVER_NS / 2:  # new, or a wrong date
            return False
        if reading.tag_ns in self._last_gap_ns:  # the tag after that gap may have been garbled
            return False
        self._overlapped = (reading.tag_ns, reading.text) != (last.tag_ns, last.reading)
        return True


def _last_gap_ns(series: Series) -> range:
    """Return the tags between the series' last two samples, if a gap lies between those."""
    match series.newest(2):
        case [before, last] if last.slot > before.slot + 1:
            step_ns = round(series.measurement.tau0_s * SECOND_NS)
            return range(before.tag_ns + 1, last.tag_ns - step_ns)
        case _:
            return range(0)
