"""The choice of which stored samples the statistics leave out, and of which breaks they cross."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...model.annotations import Annotation
from ...model.samples import JOINED, OFF_SPACING, SAMPLE_COLUMNS, SET_ASIDE, SLOT_IN_DOUBT
from ..compiled import Array
from .outliers import UNSETTLED


class AnnotationMarker:
    """Applies exclusions and joins to the samples of one series, which it is given in order.

    No term crosses an exclusion, since whoever moved a cable has left a step in the phase. Only a
    join with exactly its span, which declares the phase continuous, takes that break away. The
    marks do not depend on how the samples are cut into pieces. The tags must rise, as they do on
    the time line by which a series is read.
    """

    def __init__(
        self, exclusions: Sequence[Annotation], joins: Sequence[Annotation], series_id: int
    ) -> None:
        self.exclusions, self.joins = exclusions, joins
        self._continuous = {one.span_ns for one in exclusions} & {one.span_ns for one in joins}
        others = [join for join in joins if join.span_ns not in self._continuous]
        named = (place for join in others if join.details for place in join.details.breaks)
        self._named = {(p.before_slot, p.after_slot) for p in named if p.series == series_id}
        self._spans_ns = [join.span_ns for join in others if not join.details]
        self._last = np.zeros(0, SAMPLE_COLUMNS)  # the last sample that it was given, as stored
        self._segment = 0  # that it gave to that sample

    def is_continuous(self, exclusion: Annotation) -> bool:
        """Return whether a join declares the phase continuous across this exclusion."""
        return exclusion.span_ns in self._continuous

    def hides_step_at(self, tag_ns: int) -> bool:
        """Return whether an exclusion keeps a step at this time out of the statistics."""
        breaking = (one for one in self.exclusions if not self.is_continuous(one))
        return any(one.start_ns <= tag_ns <= one.end_ns for one in breaking)

    def mark(self, new: Array) -> Array:
        """Return a copy of the next samples, with the flags SET_ASIDE and JOINED, and new segments.

        The segments' numbers say only where the breaks are.
        """
        if len(new) == 0:
            return new
        known, samples = len(self._last), np.concatenate([self._last, new])
        self._last = new[-1:].copy()
        set_aside, is_break, is_joined = self._marks(samples)
        samples["flags"][set_aside] |= SET_ASIDE
        samples["flags"][1:][is_joined] |= JOINED
        if not known:
            self._segment = int(samples["segment"][0])
        samples["segment"] = self._segment + np.r_[0, np.cumsum(is_break)]
        self._segment = int(samples["segment"][-1])
        return samples[known:]

    def _marks(self, samples: Array) -> tuple[Array, Array, Array]:
        """Return which samples are excluded, and which pairs have a break or a join between."""
        times_ns = samples["tag_ns"]
        before_ns, after_ns = times_ns[:-1], times_ns[1:]
        is_stored = np.diff(samples["segment"]) != 0
        set_aside = np.zeros(len(samples), bool)
        is_made, may_join, must_stay = np.zeros((3, len(samples) - 1), bool)
        earliest_ns, latest_ns = int(times_ns.min()), int(times_ns.max())
        for exclusion in self.exclusions:
            start_ns, end_ns = exclusion.span_ns
            if end_ns < earliest_ns or start_ns > latest_ns:
                continue
            inside = (start_ns <= times_ns) & (times_ns <= end_ns)
            steps_over = (before_ns < start_ns) & (end_ns < after_ns)
            set_aside |= inside
            is_made |= steps_over | inside[:-1] & ~inside[1:]
            touched = may_join if self.is_continuous(exclusion) else must_stay
            touched |= steps_over | inside[:-1] | inside[1:]
        for pair in np.flatnonzero(is_stored).tolist() if self._named else ():
            may_join[pair] |= tuple(samples["slot"][pair : pair + 2].tolist()) in self._named
        for start_ns, end_ns in self._spans_ns:
            may_join |= (start_ns <= after_ns) & (after_ns <= end_ns)
            may_join |= (before_ns <= start_ns) & (before_ns < end_ns) & (end_ns < after_ns)
        is_joined = (is_stored | is_made) & may_join & ~must_stay
        return set_aside, (is_stored | is_made) & ~is_joined, is_joined


def apply_exclusions(
    samples: Array, following: Array, outliers: Array, exclude_outliers: bool
) -> tuple[Array, Array]:
    """Return which samples count as outliers, and which the statistics leave out.

    `samples` have been through the `AnnotationMarker`, if there is one. `following` are the next
    `UNSETTLED` samples, or as many as there are. A sample whose slot is in doubt is left out as a
    gap is, and makes no break.
    """
    unusable = samples["flags"] & (SET_ASIDE | SLOT_IN_DOUBT) > 0
    outliers = outliers & ~unusable
    return outliers, unusable | _off_spacing(samples, following) | outliers & exclude_outliers


def _off_spacing(samples: Array, following: Array) -> Array:
    """Return which samples to leave out because readings did not come tau0 apart.

    They are the flagged ones, and those just before them, which it took to measure the spacing.
    """
    flagged = np.concatenate([samples["flags"], following["flags"]]) & OFF_SPACING
    if not flagged.any():
        return np.zeros(len(samples), bool)
    flagged = np.pad(flagged, (0, UNSETTLED))
    return sliding_window_view(flagged, UNSETTLED + 1)[: len(samples)].max(axis=1) > 0
