"""Slots and tags for readings that carry no time."""

import math

from ..model.clock import Instant
from ..model.mjd import SECOND_NS
from ..model.samples import TAG_MOVED, Reading, Sample
from ..storage.series import Series
from .slots import Slots
from .spacing import SpacingMeter

_HOLD_S = 0.6  # for the rest of a late burst; a sample must be stored within a second
_JITTER_S = 0.05
_RATE_ALLOWANCE = 0.04  # how much slower than the host an instrument can run without gaps
_COUNTABLE_TAU0_S = 0.5  # faster than this, arrival cannot count the slots in a gap
_COUNTABLE_GAP = 2500  # slots; beyond this, 100 ppm between the clocks could miscount it
_SLEW = 0.75  # the pace of tags, while a host clock that stepped back catches up


class ArrivalSlots(Slots):
    """Readings take consecutive slots, until they fall behind the monotonic clock.

    A reading can be late but never early, so the earliest arrivals mark the instrument's beat.
    Where a gap cannot be counted exactly, a new segment begins.
    """

    def __init__(self, series: Series) -> None:
        super().__init__(series)
        tau0_s = self._tau0_s
        self.meter = SpacingMeter(tau0_s, max(0.8 * tau0_s, 0.5), jitter_s=3 * _JITTER_S)
        self._beat_s: float | None = None  # when the last sample was due
        self._arrived_s: float | None = None
        self._after_gap = False
        self._garbled, self._break_ahead = 0, False
        self._held: list[tuple[Reading, int]] = []  # each with the garbled lines before it
        self._held_since_s = 0.0
        self._held_slots = 0
        self._implied_beat_s = math.inf  # the latest that `_beat_s` can be, by the held readings
        self._catching_up = False

    def place(self, readings: list[Reading], now: Instant, flush: bool = False) -> list[Sample]:
        self._hold(readings, now.monotonic_s)
        if not self._held:
            return []
        self._forget_junk()
        missing = self._missing()
        if missing and not flush and now.monotonic_s < self._held_since_s + _HOLD_S:
            return []
        return self._release(missing, now)

    def _hold(self, readings: list[Reading], now_s: float) -> None:
        if not self._held:
            self._held_since_s, self._held_slots, self._implied_beat_s = now_s, 0, math.inf
        slots = 0
        for reading in readings:
            if reading.after_break:
                self._break_ahead, self._garbled, self._arrived_s = True, 0, None
            elif math.isnan(reading.value):
                self._garbled += 1
            else:
                self._held.append((reading._replace(after_break=self._break_ahead), self._garbled))
                slots += 1 + self._garbled
                self._garbled, self._break_ahead = 0, False
        if slots:
            self._held_slots += slots
            implied_s = now_s - self._held_slots * self._tau0_s
            self._catching_up = implied_s + self._tau0_s / 2 < self._implied_beat_s < math.inf
            self._implied_beat_s = min(self._implied_beat_s, implied_s)

    def _behind_slots(self) -> float:
        return 0.0 if self._beat_s is None else (self._implied_beat_s - self._beat_s) / self._tau0_s

    def _forget_junk(self) -> None:
        """A garbled line keeps its slot, unless the timing shows that there was none for it."""
        garbled = self._held_slots - len(self._held)
        if self._tau0_s >= _COUNTABLE_TAU0_S and -garbled - 0.25 < self._behind_slots() < -0.25:
            self._held = [(reading, 0) for reading, _ in self._held]
            self._held_slots -= garbled
            self._implied_beat_s += garbled * self._tau0_s

    def _missing(self) -> int:
        behind = self._behind_slots()
        return math.floor(behind + 0.25) if behind * self._tau0_s > _JITTER_S else 0

    def _release(self, missing: int, now: Instant) -> list[Sample]:
        held, self._held = self._held, []
        slots = missing + self._held_slots
        uncountable = missing > _COUNTABLE_GAP or self._tau0_s < _COUNTABLE_TAU0_S
        was_no_gap = self._after_gap and self._behind_slots() < -0.5
        self._broken |= (
            self._beat_s is None
            or was_no_gap
            or bool(missing and (uncountable or self._catching_up))
        )
        self._after_gap = missing > 0

        seen_s = beat_s = self._implied_beat_s + self._held_slots * self._tau0_s
        elapsed_s = slots * self._tau0_s
        if self._beat_s is not None:
            if not (self._broken or held[0][0].after_break):
                allowance_s = _RATE_ALLOWANCE * self._tau0_s * len(held)
                beat_s = min(seen_s, self._beat_s + elapsed_s + allowance_s)
            elapsed_s = beat_s - self._beat_s
        end_ns = now.utc_ns - round((now.monotonic_s - beat_s) * SECOND_NS)
        if self._beat_s is None and self._last:  # after a restart, only UTC knows how long it took
            missing = max(0, round((end_ns - self._last.tag_ns) / SECOND_NS / self._tau0_s) - slots)
            slots, elapsed_s = slots + missing, 0.0
        self._beat_s = beat_s

        if self._arrived_s is not None:
            self.meter.add(seen_s - self._arrived_s, self._held_slots)
            self.meter.measure()
        self._arrived_s = seen_s
        flags = self._spacing_flag(self.meter.agrees())

        step_ns = round(self._tau0_s * SECOND_NS)
        if self._last:
            earliest_ns = self._last.tag_ns + max(round(_SLEW * elapsed_s * SECOND_NS), slots)
            if end_ns < earliest_ns:
                end_ns, flags = earliest_ns, flags | TAG_MOVED
            step_ns = min(step_ns, (end_ns - self._last.tag_ns) // slots)
        samples = []
        for reading, garbled in held:
            slots_on, missing = 1 + garbled + missing, 0
            slots -= slots_on
            samples.append(self._sample(reading, end_ns - slots * step_ns, slots_on, flags))
        return samples
