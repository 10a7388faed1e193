"""The task that feeds InfluxDB from the journal."""

import logging
import math
from collections.abc import Iterator

from ...config.influxdb import InfluxSettings
from ...model.clock import Clock, host_clock
from ...model.errors import TauwatchError
from ...model.mjd import AFTER_ALL
from ...storage.journal import Journal
from .client import Influx, Written
from .feeds import Batch, Feed, feeds_of
from .owners import Owners, ensure_node_id
from .transport import Pauses
from .unsent_ranges import UnsentRange
from .waiting_results import thin_results

log = logging.getLogger(__name__)

_IDLE_S, _BUSY_S = 1.0, 0.2
_FIRST_RETRY_S, _SLOWEST_RETRY_S = 2.0, 3600.0
_THIN_EVERY_S = 30.0
# Version 3 takes one write a second, which asks for large ones; a slow link asks for small ones.
_FEWEST_LINES, _FIRST_LINES, _MOST_LINES = 1000, 5000, 40_000
_QUICK_WRITE_S = 3.0
_SHOW_EXPIRED_S = 600.0  # unless later samples are accepted sooner
_TOO_OLD = "InfluxDB drops samples that are older than its retention; they stay in the journal"


class Forwarder:
    """The task that sends the journal's new rows to InfluxDB.

    An outage stops its cursors. Points that are refused, or whose channel is another node's, do not
    stop them, or one point could hold up all the rest. They are noted in the journal as unsent
    ranges, and tried again. Points that are too old for the database are only counted.
    """

    def __init__(
        self, journal: Journal, settings: InfluxSettings, clock: Clock = host_clock
    ) -> None:
        self._journal = journal
        self._feeds = feeds_of(journal, settings)
        self._influx = Influx(settings, Pauses(clock))
        self._owners = Owners(self._influx, ensure_node_id(journal), clock, settings.claims_every)
        self._clock = clock
        self._most_lines = _FIRST_LINES
        self._retries: Iterator[bool] | None = None
        self._retry_at_s = self._thin_at_s = 0.0
        self._retry_wait_s = _FIRST_RETRY_S
        self._expired_at_s = -math.inf  # when the latest batch of samples had expired ones, if so
        self.reached = False  # whether InfluxDB has answered a write yet

    @property
    def pending_samples(self) -> int:
        """The number of samples that the cursor has not reached yet."""
        newest = self._journal.newest_sample_id()
        return max(0, newest - self._feeds[0].cursor.position)

    @property
    def samples_in_refused_batches(self) -> int:
        return self._feeds[0].unsent_ranges.rows_spanned()

    @property
    def expired_samples(self) -> int:
        return self._feeds[0].expired

    @property
    def refusal(self) -> str | None:
        """A message that says why some rows are refused or held back, or None if none are."""
        ranges = [unsent for _, unsent in self._unsent_ranges()]
        held_back = sorted({r.channel for r in ranges if r.channel and not self._is_released(r)})
        refused = [unsent for unsent in ranges if not unsent.channel]
        reasons = [f"InfluxDB refused points: {refused[-1].reason}"] if refused else []
        if self._is_expiring():
            reasons.append(_TOO_OLD)
        if held_back:
            claim = self._owners.foreign_claim(held_back[0])
            reasons.append(
                f"{held_back[0]} is written by another node"
                + (f", {claim.node} on {claim.host}" if claim else "")
                + (f", and so are {len(held_back) - 1} more channels" if held_back[1:] else "")
                + ": its samples are held back here; rename it, or see `tauwatch claim --help`"
            )
        return "; ".join(reasons) or None

    def step(self) -> float:
        """Send a batch of each feed, retry one unsent batch, and return the seconds to wait."""
        if (now_s := self._clock().monotonic_s) >= self._thin_at_s:
            thin_results(self._journal)
            self._thin_at_s = now_s + _THIN_EVERY_S
        try:
            batches = list(filter(None, map(self._send_next_batch, self._feeds)))
            has_retried = self._retry_one_batch()
        except TauwatchError:
            self._owners.note_write_failed()
            raise
        if has_retried or any(batch.is_full for batch in batches):
            return 0.0
        return _BUSY_S if any(batch.rows >= _FEWEST_LINES for batch in batches) else _IDLE_S

    def close(self) -> None:
        self._influx.close()

    def _send_next_batch(self, feed: Feed) -> Batch | None:
        """Send the batch after the feed's cursor and return it, or return None if there is none."""
        if batch := feed.batch(feed.cursor.position, AFTER_ALL, self._most_lines):
            written = self._send(feed, batch, self._hold_back(feed, batch))
            feed.advance(batch.through, written.expired)
            if len(batch.samples):
                self._note_expiry(written)
        return batch

    def _note_expiry(self, written: Written) -> None:
        """Keep track of whether new samples are too old, as all are if a clock is far out."""
        if written.expired and not self._is_expiring():
            log.warning(_TOO_OLD)
        self._expired_at_s = self._clock().monotonic_s if written.expired else -math.inf

    def _is_expiring(self) -> bool:
        return self._clock().monotonic_s < self._expired_at_s + _SHOW_EXPIRED_S

    def _hold_back(self, feed: Feed, batch: Batch) -> set[str]:
        """Return the batch's channels that this node may not write, and note them as unsent.

        A channel that was once another node's is not claimed unasked, even if that claim lapses.
        """
        held_before = {unsent.channel for _, unsent in self._unsent_ranges()}
        wanted = [c for c in batch.channels if c not in held_before or self._owners.owns(c)]
        self._owners.update(wanted if feed.claims_channels else ())
        held_back = {c for c in batch.channels if self._owners.is_barred(c, c in held_before)}
        with self._journal.write_lock:
            for channel in held_back:
                feed.unsent_ranges.add_held_back(batch.after, batch.through, channel)
        if held_back - held_before:
            log.warning("%s", self.refusal)
        return held_back

    def _send(self, feed: Feed, batch: Batch, held_back: set[str]) -> Written:
        """Send a batch, and return the outcome. A refused one is noted as unsent."""
        lines = feed.lines(batch, held_back, self._owners)
        written = self._write(lines, batch.is_full) if lines else Written()
        if not (refusal := written.refusal):
            feed.sent(batch, held_back)
            return written
        if all(unsent.channel for _, unsent in self._unsent_ranges()):  # the first refusal
            log.warning("InfluxDB refused points, which stay in the journal: %s", refusal)
        feed.unsent_ranges.add_refused(batch.after, batch.through, refusal)
        return Written(refusal)  # any expired points are counted when the batch is through

    def _write(self, lines: bytes, is_full: bool) -> Written:
        """Write the lines and return the outcome. The time taken sets the next batch's size."""
        began_s, most_lines = self._clock().monotonic_s, self._most_lines
        self._most_lines = _FEWEST_LINES  # which stays if the write raises
        written = self._influx.write(lines)
        if self._clock().monotonic_s > began_s + _QUICK_WRITE_S:
            self._most_lines = max(most_lines // 2, _FEWEST_LINES)
        else:
            self._most_lines = min(2 * most_lines if is_full else most_lines, _MOST_LINES)
        self.reached = True
        self._owners.note_write_succeeded()
        return written

    def _unsent_ranges(self) -> list[tuple[Feed, UnsentRange]]:
        return [(feed, unsent) for feed in self._feeds for unsent in feed.unsent_ranges.all()]

    def _is_released(self, unsent: UnsentRange) -> bool:
        """Return whether the range was held back for a channel that this node now owns."""
        return bool(unsent.channel and self._owners.owns(unsent.channel))

    def _retry_one_batch(self) -> bool:
        """Send the next batch of the round of retries, and return whether there was one.

        After an error, the round begins again.
        """
        retries, self._retries = self._retries or self._retry_all(), None
        if has_retried := next(retries, False):
            self._retries = retries
        return has_retried

    def _retry_all(self) -> Iterator[bool]:
        """Retry every unsent range that is due, and yield after each batch."""
        unsent_ranges = self._unsent_ranges()
        if any(unsent.channel for _, unsent in unsent_ranges):
            self._owners.update()
        refused = [(feed, unsent) for feed, unsent in unsent_ranges if not unsent.channel]
        for feed, unsent in unsent_ranges:
            if self._is_released(unsent):
                yield from self._retry(feed, unsent)
        if not refused:
            self._retry_at_s, self._retry_wait_s = 0.0, _FIRST_RETRY_S
        elif self._clock().monotonic_s >= self._retry_at_s:
            for feed, unsent in refused:
                yield from self._retry(feed, unsent)
            self._retry_wait_s = min(2 * self._retry_wait_s, _SLOWEST_RETRY_S)
            self._retry_at_s = self._clock().monotonic_s + self._retry_wait_s

    def _retry(self, feed: Feed, unsent: UnsentRange) -> Iterator[bool]:
        """Send one unsent range again, and yield after each batch."""
        after = unsent.after
        while batch := feed.batch(after, unsent.through, self._most_lines):
            written = Written()
            if not unsent.channel:
                written = self._send(feed, batch, self._hold_back(feed, batch))
                is_done = not written.refusal
            elif is_done := self._is_released(unsent):
                # If InfluxDB refuses these rows, they become a new unsent range.
                written = self._send(feed, batch, batch.channels - {unsent.channel})
            if is_done:
                feed.unsent_ranges.mark_sent(unsent.id, after, batch.through)
            if written.expired:
                feed.advance(feed.cursor.position, written.expired)
            after = batch.through
            yield True
        # The rest of the range names rows that the journal no longer has.
        feed.unsent_ranges.mark_sent(unsent.id, after, unsent.through)
