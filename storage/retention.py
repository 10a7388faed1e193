"""The task that deletes old samples, once nothing needs them."""

import json
import logging
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from ..model.mjd import AFTER_ALL, BEFORE_ALL, SECOND_NS
from .checksums import verify
from .journal import Journal
from .samples.columns import Samples
from .samples.store import SampleStore
from .series import Series

log = logging.getLogger(__name__)

NEWEST_KEPT = 1000  # more than the outlier detector and the unwrapper look back at after a restart

_AT_ONCE = 20_000  # samples
_PAUSE_S, _IN_DOUBT_PAUSE_S = 0.05, 5.0
_ROUNDS_IN_KEEP = 20
_SHORTEST_WAIT_S, _LONGEST_WAIT_S = 60.0, 86400.0
_DROP_VERDICTS = (
    "DELETE FROM outliers WHERE series = ? AND slot IN (SELECT value FROM json_each(?))"
)


class ActiveChannel(NamedTuple):
    """A channel that the service is analysing, whose longest window must keep its samples."""

    series: Series
    window_slots: int  # of its longest window


class Retention:
    """The task that deletes the samples that are older than `keep_s`, a batch in each step.

    A sample stays until every one of `cursors` has delivered it. `now_ns` gives the time that ages
    count from, or None while it is in doubt, which pauses the task.
    """

    def __init__(
        self,
        journal: Journal,
        keep_s: float,
        cursors: list[str],
        active: Callable[[], Mapping[str, ActiveChannel]],
        now_ns: Callable[[], int | None],
    ) -> None:
        self._journal = journal
        self._keep_s = keep_s
        self._cursors = cursors
        self._active = active
        self._now_ns = now_ns
        self._round: Iterator[bool] | None = None

    def step(self) -> float:
        if (now_ns := self._now_ns()) is None:
            self._round = None
            return _IN_DOUBT_PAUSE_S
        batches, self._round = self._round or self._all_batches(now_ns), None
        if next(batches, False):
            self._round = batches
            return _PAUSE_S
        return min(max(self._keep_s / _ROUNDS_IN_KEEP, _SHORTEST_WAIT_S), _LONGEST_WAIT_S)

    def _all_batches(self, now_ns: int) -> Iterator[bool]:
        """Drop the old samples of every series, and yield after each batch."""
        dropped = 0
        before_ns = int(max(BEFORE_ALL, now_ns - round(min(self._keep_s, 1e10) * SECOND_NS)))
        for (channel,) in self._journal.rows("SELECT DISTINCT channel FROM series"):
            for series in Series.all_of(self._journal, channel):
                for count in self._batches(series, before_ns):
                    dropped += count
                    yield True
        if dropped:
            log.info("retention: dropped %d samples", dropped)

    def _batches(self, series: Series, before_ns: int) -> Iterator[int]:
        """Drop the series' old samples a batch at a time, and yield the size of each."""
        last_dropped = BEFORE_ALL
        # A sample that comes after a young one is not old, whatever its tag says.
        young = series.slots_of(before_ns, AFTER_ALL)
        first_young = young.start if young else AFTER_ALL
        for old in series.by_time(BEFORE_ALL, before_ns - 1, _AT_ONCE):
            active = self._active().get(series.channel)
            old = old[old["slot"] < min(first_young, self._first_kept_slot(series, active))]
            with self._journal.transaction() as db:
                slots = old["slot"][self._are_delivered(db, old["id"])]
                SampleStore(db).drop(series.id, slots)
                db.execute(_DROP_VERDICTS, (series.id, json.dumps(slots.tolist())))
            if len(slots) and active:
                active.series.recount()
            last_dropped = int(slots.max(initial=last_dropped))
            yield len(slots)
        # What was worked out from later samples stands, unless some went from among them.
        if series.slots_of().start < last_dropped:
            with self._journal.transaction() as db:
                series.revise(db)

    def _first_kept_slot(self, series: Series, active: ActiveChannel | None) -> int:
        """Return the slot from which the series' samples are kept, however old they are."""
        needed_from = AFTER_ALL
        if active and active.series.id == series.id and (last := series.last()):
            needed_from = min(last.slot - active.window_slots, series.judged_slot())
        kept = series.ending_at(needed_from, NEWEST_KEPT)
        return int(kept["slot"][0]) if len(kept) == NEWEST_KEPT else BEFORE_ALL

    def _are_delivered(self, db: sqlite3.Connection, ids: Samples) -> Samples:
        """Return for each sample whether every store has received and accepted it."""
        verify(db, "cursors")
        verify(db, "refused")
        positions = dict(db.execute("SELECT name, position FROM cursors"))
        slowest = min((positions.get(name, 0) for name in self._cursors), default=AFTER_ALL)
        delivered = ids <= slowest
        for name, after, through in db.execute("SELECT cursor, after, through FROM refused"):
            if name in self._cursors:
                delivered &= (ids <= after) | (ids > through)
        return delivered
