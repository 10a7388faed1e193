"""Samples as formats 1 to 3 keep them: one to a row of the table `samples`, with no checksum."""

import json
import sqlite3
from collections.abc import Sequence

import numpy as np

from ...model.mjd import AFTER_ALL, BEFORE_ALL, DAY_NS
from ...model.samples import SAMPLE_COLUMNS
from ..damage import DamageError
from .columns import ALL_COLUMNS, Columns, Samples

_IN_SLOTS = "series = ? AND slot >= ? AND slot < ?"
_IN_TIME = "series = ? AND tag_ns BETWEEN ? AND ?"
_AT_SLOTS = "series = ? AND slot IN (SELECT value FROM json_each(?))"
_AGREE_WITH_INDEXES = """
SELECT min(
    id IS (SELECT id FROM samples INDEXED BY samples_by_slot
           WHERE series = s.series AND slot = s.slot)
    AND id IS (SELECT id FROM samples INDEXED BY samples_by_tag
               WHERE series = s.series AND tag_ns = s.tag_ns)
) FROM samples AS s WHERE id > ?
"""
_GROUP_ROWS = 1000
_GROUP = f"""
SELECT min(slot), max(slot), count(*), max(offset_ns) - min(offset_ns) FROM (
    SELECT slot, tag_ns - slot * ?3 AS offset_ns FROM samples
    WHERE series = ?1 AND slot >= ?2 ORDER BY slot LIMIT {_GROUP_ROWS}
)
"""
_UNCOUNT = "UPDATE series SET stored = stored - ? WHERE id = ?"


class PlainRows:
    """The part of the sample store that is in that table. `SampleStore` describes the reads."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def read(self, series: int, slots: range, most: int, columns: Columns) -> Samples:
        where = f"{_IN_SLOTS} ORDER BY slot LIMIT ?"
        return self._select(columns, where, series, slots.start, slots.stop, most)

    def last(self, series: int, last_slot: int, most: int, columns: Columns) -> Samples:
        where = "series = ? AND slot <= ? ORDER BY slot DESC LIMIT ?"
        return self._select(columns, where, series, last_slot, most)[::-1]

    def with_ids(self, after_id: int, through_id: int) -> Samples:
        return self._select(ALL_COLUMNS, "id > ? AND id <= ? ORDER BY id", after_id, through_id)

    def next_id(self, after_id: int) -> int | None:
        query = "SELECT min(id) FROM samples WHERE id > ?"
        return self._db.execute(query, [after_id]).fetchone()[0]

    def newest_id(self) -> int:
        return self._db.execute("SELECT ifnull(max(id), 0) FROM samples").fetchone()[0]

    def by_time(self, series: int, start_ns: int, end_ns: int, most: int) -> Samples:
        where = f"{_IN_TIME} ORDER BY tag_ns LIMIT ?"
        return self._select(ALL_COLUMNS, where, series, start_ns, end_ns, most)

    def with_tags(self, series: int, tags_ns: Sequence[int] | Samples) -> Samples:
        where = "series = ? AND tag_ns IN (SELECT value FROM json_each(?))"
        return self._select(ALL_COLUMNS, where, series, json.dumps(list(map(int, tags_ns))))

    def uneven_slots(self, series: int, after_slot: int, tau0_ns: float) -> list[range]:
        uneven, slot = [], after_slot + 1
        while True:  # each group of rows begins with the last row of the group before
            found = self._db.execute(_GROUP, (series, slot, tau0_ns)).fetchone()
            first_slot, slot, count, spread_ns = found
            if not count:
                return uneven
            if not isinstance(slot, int) or not isinstance(first_slot, int):
                raise DamageError("a sample is garbled")
            is_odd = spread_ns > tau0_ns / 2 or (slot - first_slot - count) * tau0_ns > DAY_NS
            if is_odd or not uneven or count < _GROUP_ROWS:
                uneven.append(range(first_slot, slot + 1))
            if count < _GROUP_ROWS:
                return uneven

    def last_slot(self, series: int) -> int:
        return max(self.last(series, AFTER_ALL, 1, SAMPLE_COLUMNS)["slot"].tolist() or [BEFORE_ALL])

    def latest_tag_ns(self, series: int) -> int | None:
        query = "SELECT max(tag_ns) FROM samples WHERE series = ?"
        return self._db.execute(query, [series]).fetchone()[0]

    def count(self, series: int) -> int:
        query = "SELECT ifnull(sum(stored), 0) FROM series WHERE id = ?"
        return self._db.execute(query, [series]).fetchone()[0]

    def count_by_time(self, series: int, start_ns: int, end_ns: int) -> int:
        query = f"SELECT count(*) FROM samples WHERE {_IN_TIME}"
        return self._db.execute(query, (series, start_ns, end_ns)).fetchone()[0]

    def has_any(self, series: int, slots: Samples) -> bool:
        """Return whether any of these slots has a sample."""
        return len(self._select(SAMPLE_COLUMNS, _AT_SLOTS, series, json.dumps(slots.tolist()))) > 0

    def drop(self, series: int, slots: Samples) -> None:
        query = f"DELETE FROM samples WHERE {_AT_SLOTS}"
        count = self._db.execute(query, (series, json.dumps(slots.tolist()))).rowcount
        self._db.execute(_UNCOUNT, (count, series))

    def check_indexes(self, after_id: int) -> None:
        """Raise a `DamageError` unless both indexes agree with the rows after this id."""
        if self._db.execute(_AGREE_WITH_INDEXES, (after_id,)).fetchone() == (0,):
            raise DamageError("its samples and their indexes disagree")

    def take_out(self, samples: Samples) -> bool:
        """Delete these samples, which are all in a range of ids. Return False if some are gone."""
        ids, where = samples["id"][[0, -1]].tolist(), "FROM samples WHERE id BETWEEN ? AND ?"
        if self._db.execute(f"SELECT count(*) {where}", ids).fetchone() != (len(samples),):
            return False
        self._db.execute(f"DELETE {where}", ids)
        series, counts = np.unique(samples["series"], return_counts=True)
        self._db.executemany(_UNCOUNT, zip(counts.tolist(), series.tolist(), strict=True))
        return True

    def _select(self, columns: Columns, where: str, *parameters: object) -> Samples:
        query = f"SELECT {', '.join(columns.names or ())} FROM samples WHERE {where}"
        return as_samples(self._db.execute(query, parameters).fetchall(), columns)


def as_samples(rows: list[tuple[object, ...]], columns: Columns) -> Samples:
    """Return rows of the table as an array. A value of the wrong type is damage."""
    try:
        samples = np.array(rows, columns)
    except (TypeError, ValueError, OverflowError):
        raise DamageError("a sample is garbled") from None
    has_bad_text = columns == ALL_COLUMNS and {*map(type, samples["reading"])} - {str}
    if has_bad_text or np.isnan(samples["value"]).any():
        raise DamageError("a sample is garbled")
    return samples
