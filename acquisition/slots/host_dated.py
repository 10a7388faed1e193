"""The base class of the assigners whose tags come from the host's clock."""

from ...model.mjd import FUTURE_NS, LONGEST_STOP_NS, SECOND_NS
from ...model.samples import TAG_IN_DOUBT, TAG_MOVED, Reading, Sample
from ..host_clock import SETTLING_S, HostTime
from .assigner import ON_GRID_S, ResumePoint, SlotAssigner, is_on_grid
from .continuity import LONGEST_DETOUR_NS, Continuity, Detour
from .spacing import SpacingMeter

TAG_SLEW_RATE = 0.75  # the pace of tags, while a host clock that stepped back catches up

_LONGEST_SLEW_NS = 3600 * SECOND_NS  # tags that are further ahead were wrong, and so go back
_HOST_RATE_ERROR = 1e-4  # of a clock that nothing steers


class HostDatedSlots(SlotAssigner):
    """The base class that carries host-dated samples across restarts and interruptions.

    Only UTC can count the slots of a stop, from the last trusted sample before it: the anchor. The
    count waits while the host's clock is in doubt, and is made again if NTP corrects that clock
    soon after the start.
    """

    def __init__(
        self,
        tau0_s: float,
        resume_point: ResumePoint,
        continuity: Continuity,
        meter: SpacingMeter | None = None,
    ) -> None:
        super().__init__(tau0_s, resume_point, continuity, meter)
        self._miscount_slots = 0.0  # by which a subclass may have misplaced an interrupted reading
        self._is_first = True
        self._time_flag = self._now_ns = 0
        self._can_count = self._must_count = True
        self._zero_ns: int | None = None  # UTC at the monotonic clock's zero
        self._settled_s = 0.0

    def _note_time(self, time: HostTime) -> None:
        """Take note of how far the host's time can be trusted. Call it before each batch."""
        self._time_flag = TAG_IN_DOUBT if time.is_in_doubt else 0
        self._can_count, self._now_ns = time.is_on_line, time.now.utc_ns
        if not (self._anchor and time.is_on_line):
            return
        zero_ns, now_s = time.now.counted_on(0), time.now.monotonic_s
        if self._zero_ns is None or time.is_in_doubt:
            self._settled_s = now_s + SETTLING_S
        shift_s = 0 if self._zero_ns is None else abs(zero_ns - self._zero_ns) / SECOND_NS
        if shift_s > max(self._tau0_s / 2, ON_GRID_S):
            self._must_count = True
        elif now_s > self._settled_s and not self._must_count:
            self._anchor = None
        self._zero_ns = zero_ns

    def _sample_to_follow(self, tag_ns: int) -> Sample | None:
        """Return the last sample, if this tag must be kept later than its tag."""
        is_corrected = self._anchor and self._must_count and self._can_count and not self._is_first
        longest_ns, last = FUTURE_NS if is_corrected else _LONGEST_SLEW_NS, self._last
        return last if last and last.tag_ns < tag_ns + longest_ns else None

    def _next_sample(self, reading: Reading, tag_ns: int, slot_step: int, flags: int) -> Sample:
        last, anchor = self._last, self._anchor
        if last and anchor and self._can_count and self._must_count:
            slot_step = self._count_from(anchor, last, tag_ns, slot_step, flags)
        elif last and self._is_first:  # the next slot will do, until the stop can be counted
            slot_step, self._starts_segment, self._is_uncounted = 1, True, True
        elif last and reading.after_break:
            miscount_slots = self._miscount_slots + self._miscount(last, tag_ns, slot_step, flags)
            self._starts_segment |= not self._continuity.survives(miscount_slots)
        self._is_first = False
        if reading.after_break:
            reading = reading._replace(after_break=False)
        return super()._next_sample(reading, tag_ns, slot_step, flags | self._time_flag)

    def _count_from(
        self, anchor: Sample, last: Sample, tag_ns: int, planned_step: int, flags: int
    ) -> int:
        """Return how many slots after `last` this tag belongs, by its time since the anchor."""
        true_ns = min(tag_ns, self._now_ns)  # since the tag may be waiting for the host to catch up
        since_anchor = round((true_ns - anchor.tag_ns) / SECOND_NS / self._tau0_s)
        step = anchor.slot + since_anchor - last.slot
        survives = self._continuity.survives
        miscount_slots = self._miscount(anchor, tag_ns, since_anchor, flags)
        self._must_count = False
        if self._is_first and not self._is_uncounted and (step >= 1 or anchor == last):
            self._starts_segment |= not survives(miscount_slots + max(0, 1 - step))
            self._anchor = anchor if self._continuity.is_absolute or self._time_flag else None
            return max(step, 1)
        error_slots = abs(step - planned_step)
        is_slight = error_slots * self._tau0_s * SECOND_NS <= FUTURE_NS
        if not self._is_uncounted and is_slight and survives(error_slots):
            return planned_step
        # The samples since the anchor are in the wrong slots, so no term may join them to others.
        lost_slots = min(since_anchor, last.slot - anchor.slot)
        was_right = anchor.tag_ns + LONGEST_STOP_NS < last.tag_ns < tag_ns  # a very long stop
        is_short = lost_slots * self._tau0_s * SECOND_NS < LONGEST_DETOUR_NS and not was_right
        is_continuous = is_short and survives(miscount_slots)
        if is_continuous or step < 1 or last.segment == anchor.segment:
            detour = Detour(anchor, tag_ns, is_continuous, false_slots=max(0, 1 - step))
            self._continuity.detours.append(detour)
        self._anchor, self._is_uncounted, self._starts_segment = None, False, True
        return max(step, 1)

    def _miscount(self, before: Sample, tag_ns: int, slot_step: int, flags: int) -> float:
        """Return by how many slots a step may be wrong that was counted between host-dated tags."""
        if (before.flags | flags) & TAG_MOVED:
            return 1 + FUTURE_NS / SECOND_NS / self._tau0_s
        off_s = (tag_ns - before.tag_ns) / SECOND_NS - slot_step * self._tau0_s
        if is_on_grid(off_s, self._tau0_s):
            return 0.0
        return 1 + ON_GRID_S / self._tau0_s + _HOST_RATE_ERROR * slot_step
