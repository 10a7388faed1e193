"""The slots and tags of readings that the instrument times by its own clock."""

import math

from ...model.clock import Instant
from ...model.mjd import SECOND_NS
from ...model.samples import TAG_MOVED, Reading, Sample
from ...model.units import SECOND_PS
from ..host_clock import HostTime
from .assigner import ResumePoint
from .continuity import Continuity
from .host_dated import TAG_SLEW_RATE, HostDatedSlots
from .spacing import MEASURE_EVERY

_RATE_ALLOWANCE = 1e-3  # how much slower than the host its clock can run
_LOST_S = 30.0  # a step that is this much shorter than by the host's clock hides a restart
_GARBLED_S = 3600.0  # and one this much longer is no gap
_MOVED_NS = 10**6  # a tag that is delayed by more than this is flagged
_STOOD_STILL_S, _OFF_BEAT = 0.5, 0.01  # after which the pulses come at another moment


class OwnTimeSlots(HostDatedSlots):
    """The assigner that takes the steps between readings from the instrument's clock.

    The host's clock says only where they lie in UTC.
    """

    def __init__(self, tau0_s: float, resume_point: ResumePoint, continuity: Continuity) -> None:
        super().__init__(tau0_s, resume_point, continuity)
        self._time_ps: int | None = None  # of the last sample
        self._zero_s = math.inf  # when its clock began, by the monotonic one
        self._due_s: float | None = None  # the last sample, likewise
        self._heard_s = 0.0
        self._after_stray = self._went_back = False

    def assign(self, readings: list[Reading], time: HostTime, flush: bool = False) -> list[Sample]:
        self._note_time(time)
        samples, now = [], time.now
        for run in self._runs(readings, now.monotonic_s):
            samples += self._assign_run(run, now)
            self._heard_s = now.monotonic_s
        return samples

    def _runs(self, readings: list[Reading], now_s: float) -> list[list[tuple[Reading, int]]]:
        """Split the good readings into runs that are each on one time scale.

        The first reading of a run that begins a new scale has `after_break` set.
        """
        runs: list[list[tuple[Reading, int]]] = []
        last_ps = self._time_ps
        newest_ps = max((reading.time_ps or 0 for reading in readings), default=0)
        for reading in readings:
            self._break_pending |= reading.after_break
            if math.isnan(reading.value) or (time_ps := reading.time_ps) is None:
                continue
            silent_s = 0 if runs else now_s - self._heard_s
            broken = (
                self._break_pending
                or last_ps is None
                or self._has_jumped((time_ps - last_ps) / SECOND_PS, silent_s)
                # Lines that are merely late bring the later ones with them.
                or (newest_ps - last_ps) / SECOND_PS < (1 - _RATE_ALLOWANCE) * silent_s - _LOST_S
            )
            self._break_pending, self._went_back = False, last_ps is not None and time_ps <= last_ps
            if broken or not runs:
                runs.append([])
            runs[-1].append((reading._replace(after_break=broken), time_ps))
            last_ps = time_ps
        return runs

    def _has_jumped(self, step_s: float, silent_s: float) -> bool:
        """Return whether its clock restarted or stood still, or either time is garbled."""
        slots = step_s / self._slot_s
        furthest_s = silent_s + self._tau0_s + (_LOST_S if self._went_back else _GARBLED_S)
        is_late = silent_s - step_s > _STOOD_STILL_S
        return not 0 < step_s < furthest_s or (is_late and abs(slots - round(slots)) > _OFF_BEAT)

    @property
    def _slot_s(self) -> float:
        """The measured length of a slot. With tau0, a beat 0.1 % off would miscount a long gap."""
        spacing_s = self.meter.spacing_s
        if not spacing_s or self.meter.off:
            return self._tau0_s
        return spacing_s / max(1, round(spacing_s / self._tau0_s))

    def _assign_run(self, run: list[tuple[Reading, int]], now: Instant) -> list[Sample]:
        # A reading can be late but never early, so the earliest arrivals mark the zero.
        silent_s = now.monotonic_s - self._heard_s
        latest_s = math.inf if run[0][0].after_break else self._zero_s + _RATE_ALLOWANCE * silent_s
        self._zero_s = min(now.monotonic_s - run[-1][1] / SECOND_PS, latest_s)
        slew_ns = round((1 - TAG_SLEW_RATE) * silent_s * SECOND_NS)
        samples = []
        for index, (reading, time_ps) in enumerate(run):
            due_s = self._zero_s + time_ps / SECOND_PS
            wanted_ns = now.utc_ns - round((now.monotonic_s - due_s) * SECOND_NS)
            step_s = self._step_s(reading, time_ps, due_s)
            tag_ns = wanted_ns
            if last := self._sample_to_follow(wanted_ns):
                step_ns = max(round(step_s * SECOND_NS), 1)
                leeway_ns = min(slew_ns, int((1 - TAG_SLEW_RATE) * step_ns))
                tag_ns = max(wanted_ns, last.tag_ns + step_ns - leeway_ns)
                slew_ns -= max(0, last.tag_ns + step_ns - tag_ns)
            if index % MEASURE_EVERY == 0:
                self.meter.measure()
            slot_step = round(slots := step_s / self._slot_s)
            if slot_step > 1 and abs(slots - slot_step) > 0.25:
                reading = reading._replace(after_break=True)
            # An extra edge takes a slot that is not its own, so no term may join it.
            self._starts_segment |= self._after_stray or slot_step < 1
            self._after_stray = slot_step < 1
            flags = TAG_MOVED if tag_ns > wanted_ns + _MOVED_NS else 0
            samples.append(self._next_sample(reading, tag_ns, max(slot_step, 1), flags))
            self._time_ps, self._due_s = time_ps, due_s
        return samples

    def _step_s(self, reading: Reading, time_ps: int, due_s: float) -> float:
        """Return the time since the last sample, by the best clock that has run all the while."""
        if self._time_ps is not None and not reading.after_break:
            step_s = (time_ps - self._time_ps) / SECOND_PS
            self.meter.add(step_s, 1)
            return step_s
        return self._tau0_s if self._due_s is None else max(due_s - self._due_s, self._tau0_s)
