"""The journal's log of events, alerts and results, in the order in which they arose."""

import json
import sqlite3
from typing import Any, Literal, NamedTuple

from pydantic_core import to_json

from ..model.events import Alert, Event
from ..model.mjd import AFTER_ALL
from ..model.stability import Stability
from .journal import Journal

Topic = Literal["event", "alert", "stability"]
Body = Event | Alert | Stability


class Entry(NamedTuple):
    """One row of the log, with its body decoded from JSON."""

    id: int
    channel: str
    tag_ns: int
    body: dict[str, Any]


def insert_entry(
    db: sqlite3.Connection, topic: Topic, channel: str, tag_ns: int, body: Body
) -> None:
    """Add an entry to the log, within the caller's transaction."""
    db.execute(
        "INSERT INTO entries (topic, channel, tag_ns, body) VALUES (?, ?, ?, ?)",
        (topic, channel, tag_ns, _as_text(body)),
    )


def _as_text(body: Body) -> str:
    if isinstance(body, Stability):  # many numbers, which this writes ten times as fast
        return to_json(body).decode()
    return json.dumps(body, default=vars, separators=(",", ":"))  # which takes any text


class EventLog:
    """The log's entries of one topic. A `count` of -1 means no limit."""

    def __init__(self, journal: Journal, topic: Topic) -> None:
        self._journal = journal
        self._topic: Topic = topic

    def add(self, channel: str, tag_ns: int, *bodies: Body) -> None:
        """Commit an entry for each body, all in one transaction."""
        with self._journal.transaction() as db:
            for body in bodies:
                insert_entry(db, self._topic, channel, tag_ns, body)

    def after(self, id_: int, count: int = -1, through: int = AFTER_ALL) -> list[Entry]:
        """Return the first `count` entries with ids over `id_`, up to `through`."""
        return self._select("id > ? AND id <= ? ORDER BY id", id_, through, count)

    def between(self, channel: str, start_ns: int, end_ns: int, count: int = -1) -> list[Entry]:
        """Return a channel's newest `count` entries in a span, with its ends, in order of time."""
        where = "channel = ? AND tag_ns BETWEEN ? AND ? ORDER BY tag_ns DESC"
        return self._select(where, channel, start_ns, end_ns, count)[::-1]

    def page(self, channel: str, span: range, after_id: int, count: int) -> list[Entry]:
        """Return a channel's first `count` entries in a span of tags, with ids over `after_id`."""
        where = "channel = ? AND id > ? AND tag_ns >= ? AND tag_ns < ? ORDER BY id"
        return self._select(where, channel, after_id, span.start, span.stop, count)

    def count_after(self, id_: int) -> int:
        query = "SELECT count(*) FROM entries WHERE topic = ? AND id > ?"
        return self._journal.value(query, self._topic, id_)

    def newest_id(self) -> int:
        return self._journal.value("SELECT max(id) FROM entries WHERE topic = ?", self._topic) or 0

    def _select(self, where: str, *parameters: object) -> list[Entry]:
        query = f"SELECT id, channel, tag_ns, body FROM entries WHERE topic = ? AND {where} LIMIT ?"
        rows = self._journal.rows(query, self._topic, *parameters)
        return [Entry._make([*row[:-1], json.loads(row[-1])]) for row in rows]
