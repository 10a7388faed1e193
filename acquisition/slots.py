"""What the ways of giving readings their slots have in common."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ..model.clock import Instant
from ..model.samples import OFF_SPACING, Reading, Sample
from .spacing import SpacingMeter

SLEW = 0.75  # the pace of tags, while a host clock that stepped back catches up


class Resume(NamedTuple):
    """Where a channel's samples have got to."""

    last: Sample | None
    continues: bool  # or else the next sample begins a segment
    lost_segments: int = 0  # at most, after `last`; InfluxDB may have samples with their numbers


class Slots(ABC):
    """Turns one channel's readings into samples, going on from those that it has stored."""

    duplicates = 0

    def __init__(self, tau0_s: float, resume: Resume, meter: SpacingMeter | None = None) -> None:
        self.meter = meter = meter or SpacingMeter(tau0_s, 0, tau0_s / 4, or_multiple=True)
        self._tau0_s = tau0_s
        self._last = resume.last
        self._broken = not resume.continues
        self._lost_segments = resume.lost_segments
        self._break_ahead = False  # seen, and waiting for the next good reading
        meter.off = bool(resume.continues and resume.last and resume.last.off_spacing)

    @property
    def resume(self) -> Resume:
        return Resume(self._last, not (self._broken or self._break_ahead), self._lost_segments)

    @abstractmethod
    def place(self, readings: list[Reading], now: Instant, flush: bool = False) -> list[Sample]:
        """Unless told to `flush`, it may hold readings back for a moment, to see what follows."""

    def _sample(self, reading: Reading, tag_ns: int, slots_on: int, flags: int) -> Sample:
        slot = segment = 0
        if last := self._last:
            slot, segment = last.slot + slots_on, last.segment
            if self._broken or reading.after_break:
                segment += 1 + self._lost_segments
        if self.meter.off:
            flags |= OFF_SPACING
        self._last = Sample(tag_ns, slot, segment, reading.value, flags, reading.text)
        self._broken, self._lost_segments = False, 0
        return self._last
