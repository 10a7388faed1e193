"""The recorder of what must be put right once a channel's time is back on its line."""

from collections import deque
from contextlib import suppress

from ..model.errors import TauwatchError
from ..model.samples import IMPORTED, TAG_IN_DOUBT, Sample
from ..storage.annotations import Annotations
from ..storage.series import Series
from .resuming import marked_slot
from .slots.continuity import Detour

_EXCLUDED = "the time was wrong, so these samples are not in their true slots"
_JOINED = "the readings go on from those before the time was wrong"


class DetourRecorder:
    """The recorder that excludes the samples of each detour, and joins the record across it.

    It waits until a sample after the detour is stored, since only that shows readers where the
    detour's samples belong in time. The assigners add to `detours`.
    """

    def __init__(
        self, series: Series, detours: deque[Detour], readings_per_sample: int, may_join: bool
    ) -> None:
        self._series = series
        self._detours = detours
        self._readings_per_sample = readings_per_sample
        self._may_join = may_join
        self._trusted_ns = 0  # the last tag that was not in doubt
        self._is_in_doubt = False
        self._retimed_after_ns: int | None = None
        self._due = 0  # the count of arrived samples that must be stored first

    def note(self, samples: list[Sample]) -> None:
        """Take note of the samples that have just been queued."""
        if not samples:
            return
        is_in_doubt = bool(samples[-1].flags & TAG_IN_DOUBT)
        if self._is_in_doubt and not is_in_doubt:
            self._retimed_after_ns = self._trusted_ns
        if not is_in_doubt:
            self._trusted_ns = samples[-1].tag_ns
        self._is_in_doubt = is_in_doubt
        if not self._due and (self._detours or self._retimed_after_ns is not None):
            self._due = self._series.arrived

    def record(self, flush: bool) -> None:
        """Write what is due, or with `flush` all. What the journal refuses waits for next time."""
        series = self._series
        if not (flush or 0 < self._due <= series.arrived - len(series.pending)):
            return
        with suppress(TauwatchError):
            while self._detours:
                self._annotate(self._detours[0])
                self._detours.popleft()
            if self._retimed_after_ns is not None:
                self._revise_exclusions(self._retimed_after_ns)
            self._retimed_after_ns, self._due = None, 0

    def _annotate(self, detour: Detour) -> None:
        series, before = self._series, detour.before
        span_ns = before.tag_ns + 1, max(detour.after_ns - 1, before.tag_ns + 1)
        is_marked = marked_slot(series) > before.slot // self._readings_per_sample
        has_same_origin = not (is_marked or before.flags & IMPORTED)
        annotations = Annotations(series.journal)
        annotations.add("exclusion", series.channel, *span_ns, _EXCLUDED)
        may_join = self._may_join and detour.is_continuous and has_same_origin
        if may_join and self._is_closed_up(detour):
            annotations.add("join", series.channel, *span_ns, _JOINED)

    def _is_closed_up(self, detour: Detour) -> bool:
        """Return whether readers take out exactly the detour's false slots, if it has any."""
        before_slot = detour.before.slot // self._readings_per_sample
        leaps = self._series.corrections().leaps
        closed_slots = sum(size for slot, size in leaps if slot > before_slot)
        return closed_slots * self._readings_per_sample == detour.false_slots

    def _revise_exclusions(self, after_ns: int) -> None:
        """Have the results rebuilt if an exclusion may cover other strays than it seemed to."""
        series = self._series
        if Annotations(series.journal).find("exclusion", series.channel, after_ns):
            with series.journal.transaction() as db:
                series.revise(db)
