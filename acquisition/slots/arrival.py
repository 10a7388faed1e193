"""The slots and tags of readings that carry no time, and so are timed by their arrival."""

import math

from ...model.clock import Instant
from ...model.mjd import SECOND_NS
from ...model.samples import TAG_MOVED, Reading, Sample
from ..host_clock import HostTime
from .assigner import COUNTABLE_TAU0_S, ResumePoint
from .continuity import Continuity
from .host_dated import TAG_SLEW_RATE, HostDatedSlots
from .spacing import SpacingMeter

_MAX_WAIT_S = 0.6  # for the rest of a late burst; a sample must be stored within a second
_JITTER_S = 0.05
_RATE_ALLOWANCE = 0.04  # how much slower than the host an instrument can run without gaps
_MAX_GARBLED = 100  # in a row, so that a flood of junk cannot push a window on
_COUNTABLE_GAP = 2500  # slots; beyond this, 100 ppm between the clocks could miscount it


class ArrivalSlots(HostDatedSlots):
    """The assigner that gives consecutive slots, until readings fall behind the monotonic clock.

    A reading can be late but never early, so the earliest arrivals show when readings are due.
    Where the timing cannot say how many slots are empty, or which, the readings are interrupted.
    """

    def __init__(self, tau0_s: float, resume_point: ResumePoint, continuity: Continuity) -> None:
        meter = SpacingMeter(tau0_s, max(0.8 * tau0_s, 0.5), 3 * _JITTER_S)
        super().__init__(tau0_s, resume_point, continuity, meter)
        self._due_s: float | None = None  # when the last sample was due
        self._arrived_s: float | None = None
        self._after_gap = False
        self._unplaced_slots = 0  # of a gap that lay somewhere among the last readings
        self._garbled = 0
        self._waiting: list[tuple[Reading, int]] = []  # each with the garbled lines before it
        self._waiting_since_s = 0.0
        self._waiting_slots = 0
        self._implied_due_s = math.inf  # the latest that `_due_s` can be, by the waiting readings

    @property
    def has_waiting(self) -> bool:
        return bool(self._waiting)

    def assign(self, readings: list[Reading], time: HostTime, flush: bool = False) -> list[Sample]:
        if self.has_backlog:
            self._take_stop_for_delay(time)
        self._note_time(time)
        now = time.now
        self._add_waiting(readings, now.monotonic_s)
        if not self._waiting:
            return []
        self._decide_garbled_slots()
        behind = self._behind_slots()
        waited_s = now.monotonic_s - self._waiting_since_s
        in_a_burst = len(self._waiting) > 1.5 + waited_s / self._tau0_s
        # The newest of a backlog can be almost tau0 old.
        missing = math.floor(behind + (0.02 if in_a_burst else 0.25))
        counted = all(r.counted and not (n or r.after_break) for r, n in self._waiting)
        if counted or behind * self._tau0_s <= _JITTER_S:
            missing = 0
        in_doubt = missing > 0 and not self._waiting[0][0].after_break  # or the gap is at the break
        if in_doubt and not flush and waited_s < _MAX_WAIT_S:
            return []
        is_unplaced = in_doubt and (in_a_burst or self._tau0_s < COUNTABLE_TAU0_S)
        unplaced_slots = missing if is_unplaced else 0  # it could lie between any two readings
        false_gap_slots = -behind if self._after_gap and behind < -0.5 else 0
        if unplaced_slots or self._unplaced_slots or false_gap_slots or missing > _COUNTABLE_GAP:
            self._interrupt(len(self._waiting) if unplaced_slots else 1)
            self._miscount_slots += unplaced_slots + self._unplaced_slots + false_gap_slots
        samples = self._release(missing, now)
        self._after_gap, self._unplaced_slots, self._miscount_slots = missing > 0, unplaced_slots, 0
        return samples

    def _take_stop_for_delay(self, time: HostTime) -> None:
        """Go on from the last sample as if we had never stopped, and the backlog were just late."""
        self.has_backlog, last, now = False, self._last, time.now
        is_trusted = time.is_on_line and not time.is_in_doubt and self._anchor == last
        if last and is_trusted and last.tag_ns < now.utc_ns:
            self._due_s = now.monotonic_s - (now.utc_ns - last.tag_ns) / SECOND_NS
            self._anchor, self._is_first = None, False

    def _interrupt(self, count: int) -> None:
        """Mark the first `count` waiting readings as coming after an interruption."""
        self._waiting[:count] = [
            (r._replace(after_break=True), n) for r, n in self._waiting[:count]
        ]

    def _add_waiting(self, readings: list[Reading], now_s: float) -> None:
        """Add the good readings to those that wait for a slot, and count the garbled ones."""
        if not self._waiting:
            self._waiting_since_s, self._waiting_slots, self._implied_due_s = now_s, 0, math.inf
        before = len(self._waiting)
        for reading in readings:
            if reading.after_break:
                self._break_pending, self._garbled, self._arrived_s = True, 0, None
            elif math.isnan(reading.value):
                self._garbled = min(self._garbled + 1, _MAX_GARBLED)
            else:
                self._waiting.append(
                    (reading._replace(after_break=self._break_pending), self._garbled)
                )
                self._waiting_slots += 1 + self._garbled
                self._garbled, self._break_pending = 0, False
        if len(self._waiting) > before:
            implied_s = now_s - self._waiting_slots * self._tau0_s
            self._implied_due_s = min(self._implied_due_s, implied_s)

    def _behind_slots(self) -> float:
        """Return how many slots later than expected the waiting readings arrived."""
        return 0.0 if self._due_s is None else (self._implied_due_s - self._due_s) / self._tau0_s

    def _decide_garbled_slots(self) -> None:
        """Decide whether the garbled lines take slots, or mark a break if that is unknown.

        Only the timing can tell a damaged reading, which has a slot, from a line of junk.
        """
        garbled, behind = self._waiting_slots - len(self._waiting), self._behind_slots()
        countable = self._tau0_s >= COUNTABLE_TAU0_S and self._due_s is not None
        if not garbled or (countable and behind >= -0.25):
            return
        if countable and -0.25 < behind + garbled < 0.75:
            self._waiting = [(reading, 0) for reading, _ in self._waiting]
            self._waiting_slots -= garbled
            self._implied_due_s += garbled * self._tau0_s
        else:
            self._miscount_slots = garbled
            self._waiting = [
                (r._replace(after_break=True) if n else r, n) for r, n in self._waiting
            ]

    def _release(self, missing: int, now: Instant) -> list[Sample]:
        """Return the waiting readings as samples, after a gap of `missing` slots."""
        waiting, self._waiting = self._waiting, []
        slots = missing + self._waiting_slots
        seen_s = self._implied_due_s + self._waiting_slots * self._tau0_s
        if self._arrived_s is not None:
            self.meter.add(seen_s - self._arrived_s, self._waiting_slots)
            self.meter.measure()
        previous_s, self._arrived_s, self._due_s = self._due_s, seen_s, seen_s
        if previous_s is not None and not (self._starts_segment or waiting[0][0].after_break):
            latest_s = previous_s + (slots + _RATE_ALLOWANCE * len(waiting)) * self._tau0_s
            self._due_s = min(seen_s, latest_s)
        end_ns = now.utc_ns - round((now.monotonic_s - self._due_s) * SECOND_NS)
        elapsed_s = 0.0 if previous_s is None else self._due_s - previous_s
        return self._tag_samples(waiting, slots, end_ns, elapsed_s)

    def _tag_samples(
        self, waiting: list[tuple[Reading, int]], slots: int, end_ns: int, elapsed_s: float
    ) -> list[Sample]:
        """Return samples that end at `end_ns`, `slots` on, and are tau0 apart if there is room."""
        step_ns, flags = round(self._tau0_s * SECOND_NS), 0
        if last := self._sample_to_follow(end_ns):
            earliest_ns = last.tag_ns + max(round(TAG_SLEW_RATE * elapsed_s * SECOND_NS), slots)
            if end_ns < earliest_ns:
                end_ns, flags = earliest_ns, TAG_MOVED
            step_ns = min(step_ns, (end_ns - last.tag_ns) // slots)
        samples, missing = [], slots - self._waiting_slots
        for reading, garbled in waiting:
            slot_step, missing = 1 + garbled + missing, 0
            slots -= slot_step
            samples.append(self._next_sample(reading, end_ns - slots * step_ns, slot_step, flags))
        return samples
