"""The base class of the ways to give readings their slots.

A slot is a position on the channel's grid, whose spacing is tau0. An empty slot is a gap. A segment
is a stretch of samples whose phase is continuous.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ...model.samples import OFF_SPACING, Reading, Sample
from ..host_clock import HostTime
from ..witnesses import Witness
from .continuity import Continuity
from .spacing import SpacingMeter

ON_GRID_S = 0.25  # the jitter of a reading's arrival
COUNTABLE_TAU0_S = 0.5  # faster than this, arrival cannot count single slots


def is_on_grid(off_s: float, tau0_s: float) -> bool:
    """Return whether a reading that arrives so far from a slot's time is sure to be that slot's."""
    return tau0_s >= COUNTABLE_TAU0_S and abs(off_s) <= min(ON_GRID_S, tau0_s / 4)


class ResumePoint(NamedTuple):
    """The place where a channel's samples end, from which the next ones are numbered."""

    last: Sample | None
    continues: bool  # if false, the next sample begins a segment
    lost_segments: int = 0  # at most, after `last`; InfluxDB may have samples with their numbers
    anchor: Sample | None = None  # the one to count slots from, if that is not `last`
    is_uncounted: bool = False  # the slots of the samples after the anchor were never counted
    break_pending: bool = False


class SlotAssigner(ABC):
    """The base class that gives one channel's readings their tags, slots and segments."""

    duplicates = 0  # readings that were dropped because they are already stored
    has_backlog = False  # the readings that came while we were stopped have been kept for us
    witness: Witness | None = None  # the time by the readings' own tags, if they are live

    def __init__(
        self,
        tau0_s: float,
        resume_point: ResumePoint,
        continuity: Continuity,
        meter: SpacingMeter | None = None,
    ) -> None:
        self.meter = meter = meter or SpacingMeter(tau0_s, 0, tau0_s / 4, or_multiple=True)
        self._tau0_s = tau0_s
        self._last = resume_point.last
        self._anchor = resume_point.anchor or resume_point.last
        self._is_uncounted = resume_point.is_uncounted
        self._continuity = continuity
        self._starts_segment = not resume_point.continues
        self._lost_segments = resume_point.lost_segments
        self._break_pending = (
            resume_point.break_pending
        )  # seen, and waiting for the next good reading
        meter.off = bool(resume_point.continues and self._last and self._last.off_spacing)

    @property
    def resume_point(self) -> ResumePoint:
        """The place from which another assigner would continue."""
        return ResumePoint(
            self._last,
            not self._starts_segment,
            self._lost_segments,
            self._anchor,
            self._is_uncounted,
            self._break_pending,
        )

    @property
    def has_waiting(self) -> bool:
        """Whether it keeps readings for a later call."""
        return False

    def lose_origin(self) -> None:
        """Have the next sample begin a segment, even if the readings are absolute."""
        self._starts_segment = True

    @abstractmethod
    def assign(self, readings: list[Reading], time: HostTime, flush: bool = False) -> list[Sample]:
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
