"""The slots and tags of a channel that a switch visits once in each round."""

import math

from ...model.mjd import SECOND_NS
from ...model.samples import TAG_MOVED, Reading, Sample
from ...model.units import SECOND_PS
from ..host_clock import HostTime
from .assigner import ON_GRID_S, ResumePoint
from .continuity import Continuity
from .host_dated import TAG_SLEW_RATE, HostDatedSlots


class ScannedSlots(HostDatedSlots):
    """The assigner that gives each round a slot, and each reading the tag of its own moment.

    When that moment moves within the round, the clock's frequency offset becomes a step of phase.
    The segment goes on only if that step is lost in the noise.
    """

    def __init__(self, tau0_s: float, resume_point: ResumePoint, continuity: Continuity) -> None:
        super().__init__(tau0_s, resume_point, continuity)
        self._last_s: float | None = None  # the last sample's time, by the monotonic clock
        self.problem: str | None = None  # with the last visit

    def assign(self, readings: list[Reading], time: HostTime, flush: bool = False) -> list[Sample]:
        self._note_time(time)
        samples = []
        for reading in readings:
            if reading.after_break:
                self._break_pending = True
                continue
            if math.isnan(reading.value) or reading.time_ps is None:
                self.problem = f"its last visit gave no sample: {reading.text}"
                continue
            self.problem = None
            time_s = reading.time_ps / SECOND_PS
            step_s = self._tau0_s if self._last_s is None else time_s - self._last_s
            if (slots := round(step_s / self._tau0_s)) < 1:
                continue  # a second visit in one round, as its place has changed
            tag_ns, flags = time.now.counted_on(time_s), 0
            if last := self._sample_to_follow(tag_ns):
                passed_s = 0 if self._last_s is None else step_s
                earliest_ns = last.tag_ns + max(round(TAG_SLEW_RATE * passed_s * SECOND_NS), 1)
                if tag_ns < earliest_ns:  # the host's clock has stepped back
                    tag_ns, flags = earliest_ns, TAG_MOVED
            has_moved = abs(step_s - slots * self._tau0_s) > ON_GRID_S
            reading = reading._replace(after_break=self._break_pending or has_moved)
            samples.append(self._next_sample(reading, tag_ns, slots, flags))
            self._last_s, self._break_pending = time_s, False
        return samples

    def _miscount(self, before: Sample, tag_ns: int, slot_step: int, flags: int) -> float:
        """Return the part of a round by which the moment has moved. Rounds are easy to count."""
        if (before.flags | flags) & TAG_MOVED:
            return super()._miscount(before, tag_ns, slot_step, flags)
        off_s = abs((tag_ns - before.tag_ns) / SECOND_NS - slot_step * self._tau0_s)
        return off_s / self._tau0_s if off_s > ON_GRID_S else 0.0
