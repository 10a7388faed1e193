"""The journal's rows on their way to InfluxDB, a batch at a time."""

import json
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import NamedTuple, get_args

from ...config.influxdb import InfluxSettings
from ...model.measurement import Measurement
from ...model.mjd import BEFORE_ALL
from ...model.samples import COPIED
from ..cursor import Cursor
from ..entries import Entries, Topic
from ..journal import Journal
from .arrears import Arrears
from .owners import Owners
from .points import entry_lines
from .sample_lines import SeriesById, sample_lines

_SAMPLES_FOR_AN_ENTRY = 100  # about as many lines


class Batch(NamedTuple):
    """The rows with ids over `after`, up to `through`."""

    after: int
    through: int
    rows: int
    is_full: bool
    channels: set[str]  # those with rows that only their owner may write
    series: SeriesById


class Feed(ABC):
    claims = False  # the channels of its rows, if they are free

    def __init__(self, journal: Journal, cursor_name: str) -> None:
        self.cursor = Cursor(journal, cursor_name)
        self.arrears = Arrears(journal, cursor_name)
        self._journal = journal

    @abstractmethod
    def batch(self, after: int, through: int, most_lines: int) -> Batch | None:
        """The first rows of these, if there are any."""

    @abstractmethod
    def lines(self, batch: Batch, held: Collection[str], owners: Owners) -> bytes:
        """All but those of the channels that are held back."""

    def sent(self, batch: Batch, held: Collection[str]) -> None:  # noqa: B027
        """InfluxDB has them."""


class SampleFeed(Feed):
    claims = True

    def batch(self, after: int, through: int, most_lines: int) -> Batch | None:
        ((last, rows, ids),) = self._journal.rows(
            "SELECT max(id), count(*), "
            "json_group_array(DISTINCT series) FILTER (WHERE NOT flags & ?) FROM "
            "(SELECT id, series, flags FROM samples WHERE id > ? AND id <= ? ORDER BY id LIMIT ?)",
            *(COPIED, after, through, most_lines),
        )
        if not rows:
            return None
        # As one row, since each would wait its turn for the GIL.
        series = self._journal.value(
            "SELECT json_group_array(json_array(id, channel, kind, tau0, gate, nominal, reduction, "
            "method)) FROM series WHERE id IN (SELECT value FROM json_each(?))",
            ids,
        )
        by_id = {id_: (channel, Measurement(*rest)) for id_, channel, *rest in json.loads(series)}
        channels = {channel for channel, _ in by_id.values()}
        return Batch(after, last, rows, rows == most_lines, channels, by_id)

    def lines(self, batch: Batch, held: Collection[str], owners: Owners) -> bytes:
        if not (sending := {id_: s for id_, s in batch.series.items() if s[0] not in held}):
            return b""
        where = f"id > {batch.after} AND id <= {batch.through} AND NOT flags & {COPIED}"
        where += f" AND +series IN ({', '.join(map(str, sending))})"
        since_ns = {id_: owners.since_ns(channel) for id_, (channel, _) in sending.items()}
        if cases := [f"WHEN {id_} THEN {ns:d}" for id_, ns in since_ns.items() if ns > BEFORE_ALL]:
            where += f" AND +tag_ns >= CASE series {' '.join(cases)} ELSE tag_ns END"
        return sample_lines(self._journal, owners.node, sending, where)


class EntryFeed(Feed):
    """A node's alerts, and its results for a channel that it reads from InfluxDB, are its own."""

    def __init__(self, journal: Journal, cursor_name: str, topic: Topic) -> None:
        super().__init__(journal, cursor_name)
        self._topic: Topic = topic

    def batch(self, after: int, through: int, most_lines: int) -> Batch | None:
        most = most_lines // _SAMPLES_FOR_AN_ENTRY
        rows = self._journal.rows(
            "SELECT id, channel FROM entries WHERE topic = ? AND id > ? AND id <= ? "
            "ORDER BY id LIMIT ?",
            *(self._topic, after, through, most),
        )
        if not rows:
            return None
        channels = {channel for _, channel in rows if self._topic != "alert"}
        channels = {channel for channel in channels if not is_copied(self._journal, channel)}
        return Batch(after, rows[-1][0], len(rows), len(rows) == most, channels, {})

    def lines(self, batch: Batch, held: Collection[str], owners: Owners) -> bytes:
        entries = Entries(self._journal, self._topic).after(batch.after, batch.rows)
        entries = [e for e in entries if e.id <= batch.through and e.channel not in held]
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

    def sent(self, batch: Batch, held: Collection[str]) -> None:
        if self._topic == "stability":  # results can be worked out again; the others stay
            with self._journal.transaction() as db:
                db.execute(
                    "DELETE FROM entries WHERE topic = 'stability' AND id > ? AND id <= ? "
                    "AND channel NOT IN (SELECT value FROM json_each(?))",
                    (batch.after, batch.through, json.dumps(list(held))),
                )


def cursor_name(settings: InfluxSettings, feed: str) -> str:
    """Another server or database has other cursors, and so receives the whole history."""
    return f"influxdb {settings.url.rstrip('/')} {settings.database} {feed}"


def feeds_of(journal: Journal, settings: InfluxSettings) -> list[Feed]:
    """The samples first."""
    entries = [EntryFeed(journal, cursor_name(settings, t), t) for t in get_args(Topic)]
    return [SampleFeed(journal, cursor_name(settings, "samples")), *entries]


def node_tag(journal: Journal, channel: str, owners: Owners) -> str | None:
    return owners.node if owners.other(channel) or is_copied(journal, channel) else None


def is_copied(journal: Journal, channel: str) -> bool:
    flags = journal.value(
        "SELECT flags FROM samples WHERE series = "
        "(SELECT max(id) FROM series WHERE channel = ? AND stored > 0) ORDER BY slot DESC LIMIT 1",
        channel,
    )
    return bool((flags or 0) & COPIED)
