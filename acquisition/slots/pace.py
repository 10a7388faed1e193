"""The test of whether a stream's tags keep pace with their arrival."""

import math

from ...model.clock import Instant
from ...model.mjd import SECOND_NS

_LIVE_AFTER_S = 5.0
_RENEW_AFTER_S = 60.0
_JITTER_S = 1.0
_EARLY_S = 0.5  # the most by which a live reading can come sooner than those before it
_RATE_ALLOWANCE = 1e-3  # between the tags' clock and the monotonic one


class Pace:
    """The meter of whether tags are live. A backlog's or a replay's are not, as they come faster.

    Live tags tell the present time, and so can be held against other clocks.
    """

    def __init__(self) -> None:
        self.is_live = False
        self.newest: Instant | None = None  # a tag, and when it arrived
        self._reference: Instant | None = None

    def add(self, tag_ns: int, arrived_s: float) -> None:
        """Take note of the newest tag of a batch."""
        self.newest, reference = Instant(tag_ns, arrived_s), self._reference
        elapsed_s = arrived_s - reference.monotonic_s if reference else 0.0
        off_s = abs(tag_ns - reference.counted_on(arrived_s)) / SECOND_NS if reference else math.inf
        if off_s > _JITTER_S + _RATE_ALLOWANCE * elapsed_s:
            self._reference, self.is_live = self.newest, False
        elif elapsed_s >= _LIVE_AFTER_S:
            self.is_live = True
            if elapsed_s >= _RENEW_AFTER_S:
                self._reference = self.newest

    def due_ns(self, now_s: float) -> int | None:
        """Return the tag that a reading made now would have, or None unless the tags are live."""
        if not (self.is_live and self.newest and self._reference):
            return None
        # A reading can be late but never early.
        return max(self.newest.counted_on(now_s), self._reference.counted_on(now_s))

    def allows(self, tag_ns: int, now_s: float) -> bool:
        """Return whether enough time has passed since the newest tag for this one to follow it."""
        if self.newest is None:
            return False
        slack_s = _RATE_ALLOWANCE * (now_s - self.newest.monotonic_s)
        if (due_ns := self.due_ns(now_s + slack_s + _EARLY_S)) is not None:
            return tag_ns <= due_ns
        return tag_ns <= self.newest.counted_on(now_s + slack_s + 2 * _JITTER_S)
