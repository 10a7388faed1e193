"""Feeding InfluxDB from the journal."""

import logging
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, get_args

from ..config.schema import InfluxSettings
from ..model.clock import Clock, host_clock
from .cursor import Cursor, Refusal
from .entries import Entries, Topic
from .influxdb import Influx
from .journal import Journal
from .points import Lines, entry_lines, sample_lines

log = logging.getLogger(__name__)

_IDLE_S = 0.5
_FIRST_RETRY_S, _SLOWEST_RETRY_S = 2.0, 3600.0


class _Feed(NamedTuple):
    cursor: Cursor
    read: Callable[[int], Lines]


class Forwarder:
    """An outage stops the cursors. Refused points do not, or one could hold up all the rest:
    their batches are noted in the journal, and offered again from time to time.
    """

    def __init__(
        self, journal: Journal, settings: InfluxSettings, clock: Clock = host_clock
    ) -> None:
        self._journal = journal
        self._influx = Influx(settings)
        self._clock = clock
        readers = {"samples": partial(sample_lines, journal)}
        readers |= {topic: partial(entry_lines, journal, topic) for topic in get_args(Topic)}
        # Another server or database has other cursors, and so receives the whole history.
        store = f"influxdb {settings.url.rstrip('/')} {settings.database}"
        self._feeds = {
            name: _Feed(Cursor(journal, f"{store} {name}"), read) for name, read in readers.items()
        }
        self._retries: Iterator[bool] | None = None
        self._retry_at_s = 0.0
        self._retry_wait_s = _FIRST_RETRY_S
        self.reached = False

    @property
    def pending_samples(self) -> int:
        newest = self._journal.value("SELECT max(id) FROM samples") or 0
        return max(0, newest - self._feeds["samples"].cursor.position)

    @property
    def samples_in_refused_batches(self) -> int:
        return sum(r.through - r.after for r in self._feeds["samples"].cursor.refusals())

    @property
    def refusal(self) -> str | None:
        reasons = [r.reason for feed in self._feeds.values() for r in feed.cursor.refusals()]
        return f"InfluxDB refused points: {reasons[-1]}" if reasons else None

    def step(self) -> float:
        behind = False
        for name, (cursor, read) in self._feeds.items():
            if lines := read(cursor.position):
                refused = self._send(name, cursor.position, lines)
                if refused and not self.refusal:
                    log.warning("InfluxDB refused points, which stay in the journal: %s", refused)
                cursor.advance(lines[-1][0], refused)
                behind |= len(lines) >= 100
        return 0.0 if self._retry_one_batch() or behind else _IDLE_S

    def close(self) -> None:
        self._influx.close()

    def _send(self, feed: str, after: int, lines: Lines) -> str | None:
        text = "\n".join(line for _, line in lines if line)
        refused = self._influx.write(text) if text else None
        self.reached |= bool(text)
        if feed == "stability" and not refused:  # results can be worked out again; samples stay
            Entries(self._journal, "stability").delete(after, lines[-1][0])
        return refused

    def _retry_one_batch(self) -> bool:
        now_s = self._clock().monotonic_s
        if self._retries is None and now_s >= self._retry_at_s:
            self._retries = self._retry_all()
        if self._retries is None:
            return False
        if next(self._retries, False):
            return True
        self._retries = None
        slower_s = min(2 * self._retry_wait_s, _SLOWEST_RETRY_S)
        self._retry_wait_s = slower_s if self.refusal else _FIRST_RETRY_S
        self._retry_at_s = now_s + self._retry_wait_s
        return False

    def _retry_all(self) -> Iterator[bool]:
        for name, feed in self._feeds.items():
            for refusal in feed.cursor.refusals():
                yield from self._retry(name, feed, refusal)

    def _retry(self, name: str, feed: _Feed, refusal: Refusal) -> Iterator[bool]:
        after = refusal.after
        while lines := [line for line in feed.read(after) if line[0] <= refusal.through]:
            if not self._send(name, after, lines):
                feed.cursor.accepted(after, lines[-1][0])
            after = lines[-1][0]
            yield True
