"""The interface of the sample store."""

import sqlite3
from collections.abc import Mapping, Sequence

import numpy as np

from ...model.mjd import AFTER_ALL
from ...model.samples import SAMPLE_COLUMNS, Sample
from .columns import ALL_COLUMNS, Columns, Samples, joined
from .plain_rows import PlainRows


class SampleStore:
    """Every read and write of samples, within one transaction of `db`.

    A series is given by its id. Spans of time include both of their ends. No two samples of a
    series share a slot or a tag, but the tags need not rise with the slots.
    """

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._parts = [PlainRows(db)]

    def append(self, new: Mapping[int, Sequence[Sample] | Samples]) -> list[int]:
        """Store samples in free slots of each series, and return how many of each were stored.

        They get the next ids, in the order given. One whose tag is stored already is left out.
        """
        counts = []
        for series, samples in new.items():
            if isinstance(samples, np.ndarray):
                samples = [(*row, "") for row in samples.tolist()]
            query = (
                "INSERT INTO samples VALUES (NULL,?,?,?,?,?,?,?) "
                "ON CONFLICT (series, tag_ns) DO NOTHING"
            )
            count = self._db.executemany(query, [(series, *row) for row in samples]).rowcount
            self._db.execute("UPDATE series SET stored = stored + ? WHERE id = ?", (count, series))
            counts.append(count)
        return counts

    def read(
        self, series: int, slots: range, most: int = AFTER_ALL, columns: Columns = SAMPLE_COLUMNS
    ) -> Samples:
        """Return the first `most` samples in these slots."""
        return joined((p.read(series, slots, most, columns) for p in self._parts), columns)[:most]

    def last(
        self, series: int, most: int, last_slot: int = AFTER_ALL, columns: Columns = SAMPLE_COLUMNS
    ) -> Samples:
        """Return the last `most` samples up to `last_slot`, in order of slot."""
        found = joined((p.last(series, last_slot, most, columns) for p in self._parts), columns)
        return found[max(0, len(found) - most) :]

    def since(self, after_id: int, most: int, last_id: int = AFTER_ALL) -> tuple[Samples, int]:
        """Return the samples of all series that were stored next, and the id to go on after.

        Where samples were dropped it gives fewer than `most`, or none, though more follow.
        """
        last_id = max(after_id, min(last_id, self.newest_id()))
        next_ids = [id_ for part in self._parts if (id_ := part.next_id(after_id)) is not None]
        after_id = min(next_ids, default=last_id + 1) - 1
        through_id = min(after_id + most, last_id)
        parts = (part.with_ids(after_id, through_id) for part in self._parts)
        return joined(parts, ALL_COLUMNS, "id"), through_id

    def newest_id(self) -> int:
        """Return the last id that was given to a sample, or 0."""
        return max((part.newest_id() for part in self._parts), default=0)

    def find(self, series: int, start_ns: int, end_ns: int) -> range:
        """Return the slots from the earliest sample in a span of time to the latest."""
        parts = (part.ends(series, start_ns, end_ns) for part in self._parts)
        slots = joined(parts, SAMPLE_COLUMNS, "tag_ns")["slot"].tolist()
        return range(min(slots[0], slots[-1]), max(slots[0], slots[-1]) + 1) if slots else range(0)

    def by_time(self, series: int, start_ns: int, end_ns: int, most: int) -> Samples:
        """Return the earliest `most` samples in a span of time, in order of tag."""
        parts = (part.by_time(series, start_ns, end_ns, most) for part in self._parts)
        return joined(parts, ALL_COLUMNS, "tag_ns")[:most]

    def with_tags(self, series: int, tags_ns: Sequence[int]) -> Samples:
        """Return the samples that have any of these tags."""
        return joined((part.with_tags(series, tags_ns) for part in self._parts), ALL_COLUMNS)

    def latest_tag_ns(self, series: int) -> int | None:
        """Return the latest tag of the series, or None if it has no sample."""
        tags_ns = (part.latest_tag_ns(series) for part in self._parts)
        return max((tag_ns for tag_ns in tags_ns if tag_ns is not None), default=None)

    def count(self, series: int, span_ns: tuple[int, int] | None = None) -> int:
        """Return the number of samples in the series, or in a span of its time."""
        if span_ns is None:
            return sum(part.count(series) for part in self._parts)
        return sum(part.count_by_time(series, *span_ns) for part in self._parts)

    def drop(self, series: int, slots: Samples) -> None:
        """Delete the samples in these slots."""
        for part in self._parts:
            part.drop(series, slots)
