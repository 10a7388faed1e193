"""The feeds, which read the journal's rows in batches and turn them into lines for InfluxDB."""

import json
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import NamedTuple, get_args

import numpy as np

from ...config.influxdb import InfluxSettings
from ...model.mjd import AFTER_ALL
from ...model.samples import COPIED
from ...storage.cursor import Cursor
from ...storage.event_log import Entry, EventLog, Topic
from ...storage.journal import Journal
from ...storage.samples.columns import ALL_COLUMNS, Samples, joined
from ...storage.series import catalogue
from .owners import Owners
from .points import entry_lines
from .sample_lines import sample_lines
from .unsent_ranges import UnsentRanges

_LINES_PER_ENTRY = 100  # roughly, for one channel's results over one window


class Batch(NamedTuple):
    """A batch of one feed's rows: those with ids over `after`, up to `through`."""

    after: int
    through: int
    rows: int
    is_full: bool
    channels: set[str]  # those with rows that only their owner may write
    samples: Samples = np.zeros(0, ALL_COLUMNS)
    entries: Sequence[Entry] = ()


class Feed(ABC):
    """One kind of the journal's rows, with the cursor that says how far they have been sent."""

    claims_channels = False  # whether it claims the channels of its rows, if they are free

    def __init__(self, journal: Journal, cursor_name: str) -> None:
        self.cursor = Cursor(journal, cursor_name)
        self.unsent_ranges = UnsentRanges(journal, cursor_name)
        self._journal = journal

    @property
    def expired(self) -> int:
        """The number of points that InfluxDB dropped as older than its retention."""
        return self.cursor.state or 0

    def advance(self, position: int, expired: int) -> None:
        """Move the cursor, and count these expired points in the same commit."""
        self.cursor.advance(position, self.expired + expired if expired else None)

    @abstractmethod
    def batch(self, after: int, through: int, most_lines: int) -> Batch | None:
        """Return the first batch of rows with ids over `after`, up to `through`, or None."""

    @abstractmethod
    def lines(self, batch: Batch, held_back: Collection[str], owners: Owners) -> bytes:
        """Return the batch in line protocol, without the channels that are held back."""

    def sent(self, batch: Batch, held_back: Collection[str]) -> None:  # noqa: B027
        """Do any tidying that is due once InfluxDB has accepted the batch."""


class SampleFeed(Feed):
    """The feed of samples. It leaves out those that were read from InfluxDB."""

    claims_channels = True

    def batch(self, after: int, through: int, most_lines: int) -> Batch | None:
        samples, last_id = self._journal.samples(lambda s: s.since(after, most_lines, through))
        if last_id <= after:
            return None
        ours = samples[samples["flags"] & COPIED == 0]
        every_series = catalogue(self._journal)
        channels = {every_series[id_][0] for id_ in set(ours["series"].tolist())}
        is_full = last_id - after >= most_lines
        return Batch(after, last_id, len(samples), is_full, channels, ours)

    def lines(self, batch: Batch, held_back: Collection[str], owners: Owners) -> bytes:
        every_series = catalogue(self._journal)
        since_ns = {
            id_: AFTER_ALL if channel in held_back else owners.since_ns(channel)
            for id_, (channel, _) in every_series.items()
        }
        first_ns = np.array([since_ns[id_] for id_ in batch.samples["series"].tolist()], np.int64)
        due = batch.samples[batch.samples["tag_ns"] >= first_ns]
        return sample_lines(due, every_series, owners.node)


class EntryFeed(Feed):
    """The feed of one topic of the event log: events, alerts or results.

    Alerts need no claim on their channel. Nor do the events and results of a channel that this node
    reads from InfluxDB.
    """

    def __init__(self, journal: Journal, cursor_name: str, topic: Topic) -> None:
        super().__init__(journal, cursor_name)
        self._topic: Topic = topic

    def batch(self, after: int, through: int, most_lines: int) -> Batch | None:
        most = most_lines // _LINES_PER_ENTRY
        if not (entries := EventLog(self._journal, self._topic).after(after, most, through)):
            return None
        channels = {entry.channel for entry in entries if self._topic != "alert"}
        channels = {channel for channel in channels if not is_copied(self._journal, channel)}
        count = len(entries)
        return Batch(after, entries[-1].id, count, count == most, channels, entries=entries)

    def lines(self, batch: Batch, held_back: Collection[str], owners: Owners) -> bytes:
        entries = [entry for entry in batch.entries if entry.channel not in held_back]
        nodes = {c: node_tag(self._journal, c, owners) for c in {e.channel for e in entries}}
        lines = (
            text
            for entry in entries
            if self._topic == "alert"
            or nodes[entry.channel]
            or entry.tag_ns >= owners.since_ns(entry.channel)
            for text in entry_lines(self._topic, entry, nodes[entry.channel])
        )
        return "\n".join(lines).encode()

    def sent(self, batch: Batch, held_back: Collection[str]) -> None:
        if self._topic == "stability":  # results can be worked out again; the others stay
            with self._journal.transaction() as db:
                db.execute(
                    "DELETE FROM entries WHERE topic = 'stability' AND id > ? AND id <= ? "
                    "AND channel NOT IN (SELECT value FROM json_each(?))",
                    (batch.after, batch.through, json.dumps(list(held_back))),
                )


def cursor_name(settings: InfluxSettings, feed: str) -> str:
    """Return the name of a feed's cursor in the journal.

    It holds the URL and the database, so another server or database receives the whole history.
    """
    return f"influxdb {settings.url.rstrip('/')} {settings.database} {feed}"


def feeds_of(journal: Journal, settings: InfluxSettings) -> list[Feed]:
    """Return every feed of this journal, with that of the samples first."""
    entries = [EntryFeed(journal, cursor_name(settings, t), t) for t in get_args(Topic)]
    return [SampleFeed(journal, cursor_name(settings, "samples")), *entries]


def node_tag(journal: Journal, channel: str, owners: Owners) -> str | None:
    """Return this node's id if another node writes the channel's samples, or else None."""
    return owners.node if owners.foreign_claim(channel) or is_copied(journal, channel) else None


def is_copied(journal: Journal, channel: str) -> bool:
    """Return whether the channel's newest sample was read from InfluxDB."""
    ids = journal.rows("SELECT id FROM series WHERE channel = ?", channel)
    lasts = journal.samples(lambda s: [s.last(id_, 1, columns=ALL_COLUMNS) for (id_,) in ids])
    newest = joined(lasts, ALL_COLUMNS, "id")[-1:]
    return bool((newest["flags"] & COPIED).any())
