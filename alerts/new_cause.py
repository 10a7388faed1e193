"""The search for a new fault behind a spec alert that an earlier one keeps open."""

import math
from collections import defaultdict

from ..analysis.detection.outliers import UNSETTLED
from ..analysis.phase_buffer import Window
from ..config.channel import ChannelSettings
from ..model.compliance import Check
from ..model.events import Alert
from .verdicts import Criterion, Factors, estimate

_SHORTEST_BLOCK = 512  # samples
_LONGER = 4  # times, from one length of block to the next; each is checked so often in its length
_TAUS_IN_BLOCK = 16
_RISE = 2  # so that a marginal clock's scatter is no new fault

Point = tuple[str, float]
"""A statistic, and a tau in seconds."""


class NewCauseSearch:
    """Checks the newest samples alone, a block at a time, while a spec alert is open.

    One slip keeps a window over its limits for the window's whole length. If a block after it is
    within the spec and a later one fails, that failure has another cause. Longer taus have longer
    blocks.
    """

    def __init__(self, channel: ChannelSettings, criterion: Criterion, factors: Factors) -> None:
        self._channel, self._criterion = channel, criterion
        shortest_m = min(min(some) for some in factors.values())
        self._shortest = max(_SHORTEST_BLOCK, _TAUS_IN_BLOCK * shortest_m)
        self._factors: dict[int, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for name, some in factors.items():
            for m in some:
                block = self._shortest
                while block < _TAUS_IN_BLOCK * m:
                    block *= _LONGER
                self._factors[block][name].append(m)
        self.reset()

    def reset(self) -> None:
        """Begin again, for a new alert."""
        self._unseen_samples = 0
        self._checked_slots: dict[int, int] = {}  # by the length of block
        self._good: dict[Point, float] = {}  # the values of the last good blocks
        self._well_from_slot = math.inf  # from here on, the fault of the open alert is over

    def is_due(self, new_samples: int) -> bool:
        """Count new samples, and say whether they complete a block."""
        self._unseen_samples += new_samples
        return self._unseen_samples >= self._shortest

    def new_failures(self, span: Window, alert: Alert | None) -> set[Point]:
        """Return the points that fail in the newest blocks, and that `alert` does not explain."""
        self._unseen_samples = 0
        failures: set[Point] = set()
        for block, factors in sorted(self._factors.items()):
            start = span.points - UNSETTLED - block
            if start < 0 or span.last_slot < self._checked_slots.get(block, 0) + block // _LONGER:
                continue
            self._checked_slots[block] = span.last_slot
            noises = self._channel.noise, self._channel.counter_noise_s
            found = estimate(span.part(start, block), factors, *noises, edf=True)
            checks = list(self._criterion.checks(None, factors, found))
            first_slot = span.last_slot - UNSETTLED - block
            self._note_if_good(checks, first_slot, alert)
            failures |= {(c.statistic, c.tau) for c in checks if self._is_new(c, first_slot)}
        return failures

    def _note_if_good(self, checks: list[Check], first_slot: int, alert: Alert | None) -> None:
        """Keep the values of a block that is within the spec."""
        # The shortest tau of each statistic has the least scatter, so it has to be clearly well.
        shortest = {check.statistic: check.verdict for check in reversed(checks)}
        has_failed = any(check.verdict == "fail" for check in checks)
        if has_failed or not set(shortest.values()) <= {"pass", "floor-limited"}:
            return
        self._good |= {(c.statistic, c.tau): c.value for c in checks if c.value}
        passed = [(c.statistic, c.tau) for c in checks if c.verdict == "pass"]
        if alert and (alert.statistic, alert.tau) in passed:
            self._well_from_slot = min(self._well_from_slot, first_slot)

    def _is_new(self, check: Check, first_slot: int) -> bool:
        """Say whether a check fails, at well over the value that it is known to have had."""
        # A long block may have had no time to be good between the two faults.
        otherwise = check.limit if first_slot >= self._well_from_slot else math.inf
        good = self._good.get((check.statistic, check.tau), otherwise)
        return check.verdict == "fail" and (check.value or 0) > _RISE * good
