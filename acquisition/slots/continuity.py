"""Whether a channel's phase goes on across an interruption."""

from collections import deque
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from ...model.mjd import DAY_NS
from ...model.samples import Sample

RECENT_SAMPLES = 1000
LONGEST_DETOUR_NS = 2 * DAY_NS  # a longer one is worth more than the continuity across it

_FEWEST_STEPS = 16


class Detour(NamedTuple):
    """A stretch of misplaced samples, between two whose tags are trusted."""

    before: Sample
    after_ns: int  # the tag of the sample after it
    is_continuous: bool  # the phase after it goes on from the phase before it
    false_slots: int = 0  # of a gap at its start, which was counted too long


class Continuity:
    """The judge of whether readings stay in one segment when their instrument is interrupted.

    Only absolute readings can, since any others may have begun again from a new origin.
    """

    def __init__(self, is_absolute: bool = False) -> None:
        self.is_absolute = is_absolute
        self.detours: deque[Detour] = deque()  # that have ended, and are not yet on record
        self._recent: deque[Sample] = deque(maxlen=RECENT_SAMPLES)

    def add(self, samples: list[Sample]) -> None:
        """Take note of the newest samples, whose phase must be unwrapped."""
        self._recent.extend(samples)

    def newest(self, count: int) -> list[Sample]:
        """Return the last `count` samples that were added."""
        return list(islice(reversed(self._recent), count))[::-1]

    def survives(self, miscount_slots: float) -> bool:
        """Return whether an interrupted segment goes on, if the next slot may be so far wrong."""
        return self.is_absolute and self.is_harmless(miscount_slots)

    def is_harmless(self, miscount_slots: float) -> bool:
        """Return whether a count that is wrong by so many slots would not show in the phase.

        It turns the frequency offset into a step of phase. That does no harm while it is smaller
        than the noise from one reading to the next.
        """
        if not miscount_slots:
            return True
        steps_s = [
            after.value - before.value
            for before, after in pairwise(self._recent)
            if (after.slot, after.segment) == (before.slot + 1, before.segment)
        ]
        if len(steps_s) < _FEWEST_STEPS:
            return False
        usual_s = np.clip(steps_s, *np.quantile(steps_s, [0.02, 0.98]))  # without the outliers
        return bool(abs(usual_s.mean()) * miscount_slots <= usual_s.std())
