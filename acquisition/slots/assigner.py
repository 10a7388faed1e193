"""The base class of the ways to give readings their slots.

A slot is a position on the channel's grid, whose spacing is tau0. An empty slot is a gap. A segment
is a stretch of samples whose phase is continuous.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ...model.clock import Instant
from ...model.samples import OFF_SPACING, Reading, Sample
from .spacing import SpacingMeter

TAG_SLEW_RATE = 0.75  # the pace of tags, while a host clock that stepped back catches up


class ResumePoint(NamedTuple):
    """The place where a channel's samples end, from which the next ones are numbered."""

    last: Sample | None
    continues: bool  # if false, the next sample begins a segment
    lost_segments: int = 0  # at most, after `last`; InfluxDB may have samples with their numbers


class SlotAssigner(ABC):
    """The base class that gives one channel's readings their tags, slots and segments."""

    duplicates = 0  # readings that were dropped because they are already stored

    def __init__(
        self, tau0_s: float, resume_point: ResumePoint, meter: SpacingMeter | None = None
    ) -> None:
        self.meter = meter = meter or SpacingMeter(tau0_s, 0, tau0_s / 4, or_multiple=True)
        self._tau0_s = tau0_s
        self._last = resume_point.last
        self._starts_segment = not resume_point.continues
        self._lost_segments = resume_point.lost_segments
        self._break_pending = False  # seen, and waiting for the next good reading
        meter.off = bool(resume_point.continues and self._last and self._last.off_spacing)

    @property
    def resume_point(self) -> ResumePoint:
        """The place from which another assigner would continue."""
        continues = not (self._starts_segment or self._break_pending)
        return ResumePoint(self._last, continues, self._lost_segments)

    @abstractmethod
    def assign(self, readings: list[Reading], now: Instant, flush: bool = False) -> list[Sample]:
        """Return the samples for `readings`.

        Unless `flush` is true, it may keep readings for a later call, to see what follows them.
        """

    def _next_sample(self, reading: Reading, tag_ns: int, slot_step: int, flags: int) -> Sample:
        """Return the sample `slot_step` slots after the last one, and make it the last."""
        slot = segment = 0
        if last := self._last:
            slot, segment = last.slot + slot_step, last.segment
            if self._starts_segment or reading.after_break:
                segment += 1 + self._lost_segments
        if self.meter.off:
            flags |= OFF_SPACING
        self._last = Sample(tag_ns, slot, segment, reading.value, flags, reading.text)
        self._starts_segment, self._lost_segments = False, 0
        return self._last
