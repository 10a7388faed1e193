"""Letting old samples go, once nothing needs them."""

import logging
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from ..model.clock import Clock, host_clock
from ..model.mjd import AFTER_ALL, BEFORE_ALL, SECOND_NS
from .journal import Journal
from .series import Series

log = logging.getLogger(__name__)

NEWEST_KEPT = 1000  # more than the outlier screen and the unwrapper look back at after a restart

_AT_ONCE = 2000
_PAUSE_S = 0.05
_ROUNDS_IN_KEEP = 20
_SHORTEST_WAIT_S, _LONGEST_WAIT_S = 60.0, 86400.0

_OLD = """
SELECT id, tag_ns, slot, slot < :kept_slot AND id <= :delivered AND NOT EXISTS (
    SELECT 1 FROM refused WHERE after < id AND id <= through AND cursor IN ({cursors})
) FROM samples WHERE series = :series AND tag_ns > :after_ns AND tag_ns < :before_ns
ORDER BY tag_ns LIMIT :most
"""


class Watched(NamedTuple):
    series: Series
    window_slots: int  # the longest


class Retention:
    """`cursors` name the stores that every sample must have reached."""

    def __init__(
        self,
        journal: Journal,
        keep_s: float,
        cursors: list[str],
        watched: Callable[[], Mapping[str, Watched]],
        clock: Clock = host_clock,
    ) -> None:
        self._journal = journal
        self._keep_s = keep_s
        self._cursors = {f"cursor{index}": name for index, name in enumerate(cursors)}
        self._watched = watched
        self._clock = clock
        self._began = clock()
        self._round: Iterator[bool] | None = None

    def step(self) -> float:
        batches, self._round = self._round or self._all_batches(), None
        if next(batches, False):
            self._round = batches
            return _PAUSE_S
        return min(max(self._keep_s / _ROUNDS_IN_KEEP, _SHORTEST_WAIT_S), _LONGEST_WAIT_S)

    def close(self) -> None:
        pass

    def _all_batches(self) -> Iterator[bool]:
        now, dropped = self._clock(), 0
        # Should the host's clock leap forward, the samples do not age with it.
        elapsed_ns = round((now.monotonic_s - self._began.monotonic_s) * SECOND_NS)
        now_ns = min(now.utc_ns, self._began.utc_ns + elapsed_ns)
        before_ns = int(max(BEFORE_ALL, now_ns - round(min(self._keep_s, 1e10) * SECOND_NS)))
        for (channel,) in self._journal.rows("SELECT DISTINCT channel FROM series"):
            for series in Series.all_of(self._journal, channel):
                for count in self._batches(series, before_ns):
                    dropped += count
                    yield True
        if dropped:
            log.info("retention: dropped %d samples", dropped)

    def _batches(self, series: Series, before_ns: int) -> Iterator[int]:
        after_ns, last_dropped = BEFORE_ALL, BEFORE_ALL
        query = _OLD.format(cursors=", ".join(f":{key}" for key in self._cursors))
        while True:
            watched = self._watched().get(series.channel)
            limits = {"series": series.id, "after_ns": after_ns, "before_ns": before_ns}
            limits |= {"kept_slot": self._first_kept_slot(series, watched), "most": _AT_ONCE}
            with self._journal.transaction() as db:
                limits |= {"delivered": self._delivered_id(db)}
                old = db.execute(query, limits | self._cursors).fetchall()
                unneeded = [(id_, slot) for id_, _, slot, is_unneeded in old if is_unneeded]
                _drop(db, series, unneeded)
            if unneeded and watched:
                watched.series.recount()
            last_dropped = max([last_dropped, *(slot for _, slot in unneeded)])
            yield len(unneeded)
            if len(old) < _AT_ONCE:
                break
            after_ns = old[-1][1]
        # What was worked out from later samples stands, unless some went from among them.
        if series.slots_of().start < last_dropped:
            with self._journal.transaction() as db:
                db.execute("UPDATE series SET revision = revision + 1 WHERE id = ?", (series.id,))

    def _first_kept_slot(self, series: Series, watched: Watched | None) -> int:
        needed_from = AFTER_ALL
        if watched and watched.series.id == series.id and (last := series.last()):
            needed_from = min(last.slot - watched.window_slots, series.judged_slot())
        slot = self._journal.value(
            "SELECT slot FROM samples WHERE series = ? AND slot <= ? "
            "ORDER BY slot DESC LIMIT 1 OFFSET ?",
            *(series.id, needed_from, NEWEST_KEPT - 1),
        )
        return BEFORE_ALL if slot is None else slot

    def _delivered_id(self, db: sqlite3.Connection) -> int:
        """The last id always stays, since an older journal would use it again."""
        (last_id,) = db.execute("SELECT ifnull(max(id), 0) FROM samples").fetchone()
        positions = dict(db.execute("SELECT name, position FROM cursors"))
        return min([last_id - 1, *(positions.get(name, 0) for name in self._cursors.values())])


def _drop(db: sqlite3.Connection, series: Series, samples: list[tuple[int, int]]) -> None:
    if samples:
        db.executemany("DELETE FROM samples WHERE id = ?", [(id_,) for id_, _ in samples])
        verdicts = [(series.id, slot) for _, slot in samples]
        db.executemany("DELETE FROM outliers WHERE series = ? AND slot = ?", verdicts)
        db.execute("UPDATE series SET stored = stored - ? WHERE id = ?", (len(samples), series.id))
