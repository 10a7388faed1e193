"""Which of a channel's series is in use, and which took a sample last.

A channel can go back to an earlier series, so the highest id answers neither question. Nor do the
tags, which may be wrong. The samples' ids do, since they count up as samples are stored.
"""

import sqlite3

from ..model.mjd import AFTER_ALL
from .samples.columns import ALL_COLUMNS
from .samples.store import SampleStore
from .schema import keep_state


def last_sample_id(store: SampleStore, series_id: int, last_slot: int = AFTER_ALL) -> int:
    """Return the id of the series' last sample up to this slot, or 0 if it has none."""
    return max(store.last(series_id, 1, last_slot, ALL_COLUMNS)["id"].tolist(), default=0)


def id_in_use(db: sqlite3.Connection, channel: str) -> int | None:
    """Return the id of the series that takes the channel's new samples, or None if it has none."""
    query = """
        SELECT id FROM series WHERE channel = ?
        ORDER BY id IN (SELECT json_extract(body, '$') FROM states WHERE name = ?) DESC, id DESC
    """
    found = db.execute(query, (channel, _state_name(channel))).fetchone()
    return found[0] if found else None


def put_in_use(db: sqlite3.Connection, channel: str, series_id: int) -> None:
    """Record that this series takes the channel's new samples. The newest needs no record."""
    db.execute("DELETE FROM states WHERE name = ?", (_state_name(channel),))
    if id_in_use(db, channel) != series_id:
        keep_state(db, _state_name(channel), series_id)


def _state_name(channel: str) -> str:
    return f"resumed series of {channel}"
