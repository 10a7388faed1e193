"""Where a channel's record resumes after a stop, and what the journal must keep to know that."""

import math

from ..config.channel import ChannelSettings
from ..model.mjd import AFTER_ALL, BEFORE_ALL, FUTURE_NS, LONGEST_STOP_NS, SECOND_NS
from ..model.samples import IMPORTED, TAG_IN_DOUBT, Sample
from ..storage.folder import swapped_ns
from ..storage.series import Series
from .reduction import Reducer
from .slots.assigner import ResumePoint
from .slots.continuity import RECENT_SAMPLES

_LONGEST_SEARCH, _SEARCH_PAGE = 2**20, 2**14  # samples
_NEW_ORIGIN = "new origin of {}"


def resume(
    series: Series, channel: ChannelSettings, reducer: Reducer | None
) -> tuple[list[Sample], ResumePoint]:
    """Return the recent samples that the phase goes on from, and the place to go on at."""
    earlier = series.newest(RECENT_SAMPLES)
    last = earlier[-1] if earlier else series.last_in_channel()
    if last is None:
        return [], ResumePoint(None, continues=False)
    anchor, is_uncounted = _last_trusted(series, last) if earlier else (last, False)
    if last.flags & IMPORTED:
        earlier = []  # nothing says that the instrument's phase goes on from a file's
    continues = bool(earlier) and marked_slot(series) <= last.slot
    if reducer:
        earlier = [reducer.restore(sample, 0.5) for sample in earlier]
        last, anchor = reducer.restore(last, 1), reducer.restore(anchor, 1)
    lost_ns = max(swapped_ns(series.journal.path.parent) - last.tag_ns, 0)
    lost_segments = math.ceil(lost_ns / SECOND_NS / channel.readings.tau0_s)
    return earlier, ResumePoint(last, continues, lost_segments, anchor, is_uncounted)


def remember_new_origin(series: Series, is_pending: bool) -> None:
    """Record that the source has marked a new origin, which none of the channel's series may miss.

    `is_pending` says that `series` itself has no sample yet to show the break.
    """
    unstored = series.pending[-1:]  # first, since a commit may move it to the journal
    marked_slots = {}
    for one in Series.all_of(series.journal, series.channel):
        is_own = one.id == series.id
        if last := unstored[0] if is_own and unstored else one.last():
            marked_slots[one.id] = last.slot + (is_pending or not is_own)
    series.journal.remember(_NEW_ORIGIN.format(series.channel), marked_slots)


def marked_slot(series: Series) -> int:
    """Return a slot from which the series is sure to have the newest origin that was marked."""
    marked_slots = series.journal.recall(_NEW_ORIGIN.format(series.channel)) or {}
    return marked_slots.get(str(series.id), BEFORE_ALL)


def _last_trusted(series: Series, last: Sample) -> tuple[Sample, bool]:
    """Return the sample to count slots from after a stop, and whether an uncounted run follows it.

    It is `last`, unless that ends a run whose tags are in doubt, and which may be misplaced.
    """
    slot, tau0_s = AFTER_ALL, series.measurement.tau0_s
    for _ in range(_LONGEST_SEARCH // _SEARCH_PAGE if last.flags & TAG_IN_DOUBT else 0):
        if len(page := series.ending_at(slot, _SEARCH_PAGE)) == 0:
            break
        if len(trusted := page[page["flags"] & TAG_IN_DOUBT == 0]):
            anchor = Sample._make([*trusted[-1].tolist(), ""])
            _, next_slot, next_segment, *_ = series.after(anchor.slot, 1)[0].tolist()
            is_uncounted = next_slot == anchor.slot + 1 and next_segment != anchor.segment
            due_ns = anchor.tag_ns + (last.slot - anchor.slot) * tau0_s * SECOND_NS
            is_long_stop = (next_slot - anchor.slot) * tau0_s * SECOND_NS > LONGEST_STOP_NS
            if is_uncounted or is_long_stop or abs(last.tag_ns - due_ns) > FUTURE_NS:
                return anchor, is_uncounted
            break
        slot = int(page["slot"][0]) - 1
    return last, False
