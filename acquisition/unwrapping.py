"""The unwrapping of phase, for readings that are known only within a period."""

from collections import deque
from itertools import pairwise
from statistics import median

from ..model.samples import Sample

REMEMBERED = 64  # recent steps, from which the phase after a gap is predicted

_MAX_ERROR_PERIODS = 0.25  # any further from what was expected, and the cycle count is in doubt
# How far the frequency may move unseen during a gap: with the recent steps known, and without.
_WANDER, _WANDER_OF_OFFSET, _UNKNOWN_OFFSET = 1e-11, 0.1, 1e-6
_FEWEST_STEPS = 3


class Unwrapper:
    """The unwrapper that adds whole periods to each value, to keep the phase continuous.

    Where their number is in doubt, a new segment begins.
    """

    def __init__(self, period_s: float, tau0_s: float, earlier: list[Sample]) -> None:
        self._period_s = period_s
        self._tau0_s = tau0_s
        self._last = earlier[-1] if earlier else None
        pairs = [(a, b) for a, b in pairwise(earlier) if a.segment == b.segment]
        steps_s = [(b.value - a.value) / (b.slot - a.slot) for a, b in pairs]  # for one slot
        self._steps_s = deque(steps_s, maxlen=REMEMBERED)
        self._breaks = 0  # its own, which the segments that it is given do not count

    def unwrap(self, samples: list[Sample]) -> list[Sample]:
        """Return `samples` with continuous phase."""
        return list(map(self._unwrap, samples))

    def _unwrap(self, sample: Sample) -> Sample:
        value_s = sample.value
        if last := self._last:
            slots = sample.slot - last.slot
            value_s = self._nearest(value_s, last.value)
            if sample.segment + self._breaks == last.segment:
                if slots > 1 or abs(value_s - last.value) > _MAX_ERROR_PERIODS * self._period_s:
                    value_s, sure = self._predicted(sample.value, last.value, slots)
                    self._breaks += not sure
                if slots == 1:
                    self._steps_s.append(value_s - last.value)
        self._last = sample._replace(value=value_s, segment=sample.segment + self._breaks)
        return self._last

    def _predicted(self, value_s: float, last_s: float, slots: int) -> tuple[float, bool]:
        """Return the value that the recent frequency points to, and whether it is certain."""
        steps_s = self._steps_s
        step_s = median(steps_s) if steps_s else 0.0
        doubt_s = _UNKNOWN_OFFSET * self._tau0_s
        if len(steps_s) >= _FEWEST_STEPS:
            doubt_s = median(abs(s - step_s) for s in steps_s)
            doubt_s += _WANDER_OF_OFFSET * abs(step_s) + _WANDER * self._tau0_s
        expected_s = last_s + slots * step_s
        value_s = self._nearest(value_s, expected_s)
        error_s = max(abs(value_s - expected_s), slots * doubt_s if slots > 1 else 0)
        return value_s, error_s <= _MAX_ERROR_PERIODS * self._period_s

    def _nearest(self, value_s: float, to_s: float) -> float:
        """Return `value_s`, moved by whole periods to be nearest to `to_s`."""
        periods = round((to_s - value_s) / self._period_s)
        return value_s + periods * self._period_s if periods else value_s
