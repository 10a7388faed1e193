"""A channel's samples in the journal, and the verdicts kept beside them."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.events import Event
from ..model.measurement import Measurement
from ..model.mjd import AFTER_ALL, BEFORE_ALL, SECOND_NS
from ..model.samples import IMPORTED, SAMPLE_COLUMNS, Sample
from .entries import insert_entry
from .journal import Journal

_BULK = ", ".join(SAMPLE_COLUMNS.names or ())
_WHOLE = ", ".join(Sample._fields)
_PAGE = 20_000
_ROWS_IN_STATEMENT = (1024, 256, 64, 16, 4, 1)


@cache
def _insertion(rows: int) -> str:
    values = ",".join(["(?1,?,?,?,?,?,?)"] * rows)
    return (
        f"INSERT INTO samples (series, {_WHOLE}) VALUES {values} "
        "ON CONFLICT (series, tag_ns) DO NOTHING"
    )


def store_held(every_series: Iterable["Series"]) -> None:
    """In one transaction, since each costs a wait for the disk. If it fails, they stay held."""
    if not (waiting := [series for series in every_series if series.held]):
        return
    journal = waiting[0].journal
    with journal.turn:
        batches = [(series, series.held[:]) for series in waiting]
        with journal.transaction() as db:
            counts = [one.insert(db, one.after_imports(db, samples)) for one, samples in batches]
        for (series, samples), count in zip(batches, counts, strict=True):
            del series.held[: len(samples)]
            series.stored += count


class Series:
    """The samples that one channel took with one `Measurement`."""

    def __init__(self, journal: Journal, id_: int, channel: str, measurement: Measurement) -> None:
        self.channel = channel
        self.measurement = measurement
        self.journal = journal
        self.id = id_
        self.held: list[Sample] = []  # they have arrived, and wait to be stored
        self.arrived = 0
        self._slots_on = self._segments_on = 0
        self.stored = self._count()  # in all of the channel's series

    @classmethod
    def all_of(cls, journal: Journal, channel: str) -> list["Series"]:
        # By position, because a reader cannot upgrade format 1, which lacks the last columns.
        rows = journal.rows("SELECT * FROM series WHERE channel = ? ORDER BY id", channel)
        return [cls(journal, row[0], channel, Measurement(*row[2:6], *row[8:10])) for row in rows]

    @classmethod
    def parts(
        cls, journal: Journal, channel: str, start_ns: int, end_ns: int
    ) -> list[tuple["Series", range]]:
        """Each of the channel's series that has samples in this span, with their slots."""
        every_series = cls.all_of(journal, channel)
        return [(one, slots) for one in every_series if (slots := one.slots_of(start_ns, end_ns))]

    @classmethod
    def current(cls, journal: Journal, channel: str, measurement: Measurement) -> "Series":
        """The channel's newest series if it measures this, or else a new one."""
        earlier = cls.all_of(journal, channel)
        if not earlier or earlier[-1].measurement != measurement:
            with journal.transaction() as db:  # a config that never took a sample ends no series
                db.execute("DELETE FROM series WHERE channel = ? AND stored = 0", (channel,))
            earlier = cls.all_of(journal, channel)
        if earlier and earlier[-1].measurement == measurement:
            return earlier[-1]
        return cls.begin(journal, channel, measurement)

    @classmethod
    def begin(cls, journal: Journal, channel: str, measurement: Measurement) -> "Series":
        with journal.transaction() as db:
            db.execute(
                "INSERT INTO series (channel, kind, tau0, gate, nominal, reduction, method) "
                "VALUES (?,?,?,?,?,?,?)",
                (channel, *astuple(measurement)),
            )
        return cls.all_of(journal, channel)[-1]

    def recount(self) -> None:
        """After an import has added to it from outside."""
        with self.journal.turn:
            self.stored = self._count()

    def revision(self) -> int:
        """It changes whenever results must be worked out afresh."""
        return self.journal.value("SELECT revision FROM series WHERE id = ?", self.id)

    def settle(self) -> None:
        """Before a new intake takes its numbering from the journal."""
        store_held([self])
        self._slots_on = self._segments_on = 0

    def hold(self, samples: list[Sample]) -> None:
        self.held += samples
        self.arrived += len(samples)

    def insert(self, db: sqlite3.Connection, rows: Sequence[tuple[Any, ...]]) -> int:
        """Returns how many were new."""
        done = count = 0
        # Many rows to a statement: after each one, this thread must wait its turn to run Python.
        for size in _ROWS_IN_STATEMENT:
            while len(rows) - done >= size:
                fields = [self.id, *chain.from_iterable(rows[done : done + size])]
                done, count = done + size, count + db.execute(_insertion(size), fields).rowcount
        db.execute("UPDATE series SET stored = stored + ? WHERE id = ?", (count, self.id))
        return count

    def after_imports(self, db: sqlite3.Connection, samples: list[Sample]) -> list[Sample]:
        """Live samples are numbered on from the last live one. An import may have come between."""
        query = f"SELECT {_WHOLE} FROM samples WHERE series = ? ORDER BY slot DESC LIMIT 1"
        row = db.execute(query, (self.id,)).fetchone()
        if samples and row and (last := Sample._make(row)).flags & IMPORTED:
            steps = round((samples[0].tag_ns - last.tag_ns) / SECOND_NS / self.measurement.tau0_s)
            self._slots_on = last.slot + max(steps, 1) - samples[0].slot
            self._segments_on = last.segment + 1 - samples[0].segment
        if not (self._slots_on or self._segments_on):
            return samples
        return [
            s._replace(slot=s.slot + self._slots_on, segment=s.segment + self._segments_on)
            for s in samples
        ]

    def newest(self, count: int) -> list[Sample]:
        query = f"SELECT {_WHOLE} FROM samples WHERE series = ? ORDER BY slot DESC LIMIT ?"
        return list(map(Sample._make, self.journal.rows(query, self.id, count)))[::-1]

    def last(self) -> Sample | None:
        return next(iter(self.newest(1)), None)

    def last_in_channel(self) -> Sample | None:
        series = reversed(self.all_of(self.journal, self.channel))
        return next(filter(None, (one.last() for one in series)), None)

    def latest_tag_in_channel(self) -> int | None:
        return self.journal.value(
            "SELECT max((SELECT max(tag_ns) FROM samples WHERE series = series.id)) "
            "FROM series WHERE channel = ?",
            self.channel,
        )

    def reading_in_channel(self, tag_ns: int) -> str | None:
        return self.journal.value(
            "SELECT reading FROM samples "
            "WHERE series IN (SELECT id FROM series WHERE channel = ?) AND tag_ns = ?",
            self.channel,
            tag_ns,
        )

    def readings_in_channel(self, tags_ns: Iterable[int]) -> dict[int, str]:
        """Return the stored readings' text by tag, for those of `tags_ns` that the channel has."""
        texts = {tag_ns: self.reading_in_channel(tag_ns) for tag_ns in tags_ns}
        return {tag_ns: text for tag_ns, text in texts.items() if text is not None}

    def tag_at(self, slot: int) -> int:
        query = "SELECT tag_ns FROM samples WHERE series = ? AND slot = ?"
        return self.journal.value(query, self.id, slot)

    def slots_of(self, start_ns: int = BEFORE_ALL, end_ns: int = AFTER_ALL) -> range:
        """From the first sample tagged in this span, both ends included, to the last."""
        query = "SELECT slot FROM samples WHERE series = ? AND tag_ns BETWEEN ? AND ? ORDER BY "
        if (start_ns, end_ns) == (BEFORE_ALL, AFTER_ALL):
            query = query.replace("AND tag_ns", "AND slot") + "slot"
        else:
            query += "tag_ns"
        ends = [
            self.journal.value(f"{query} {order} LIMIT 1", self.id, start_ns, end_ns)
            for order in ("ASC", "DESC")
        ]
        return range(0) if None in ends else range(min(ends), max(ends) + 1)

    def __iter__(self) -> Iterator[Sample]:
        return self.within(self.slots_of())

    def within(self, slots: range) -> Iterator[Sample]:
        for rows in self._pages(_WHOLE, slots):
            yield from map(Sample._make, rows)

    def bulk(self, slots: range) -> NDArray[Any]:
        pages = [np.array(rows, SAMPLE_COLUMNS) for rows in self._pages(_BULK, slots)]
        return np.concatenate([np.zeros(0, SAMPLE_COLUMNS), *pages])

    def after(self, slot: int, count: int) -> NDArray[Any]:
        query = f"SELECT {_BULK} FROM samples WHERE series = ? AND slot > ? ORDER BY slot LIMIT ?"
        return np.array(self.journal.rows(query, self.id, slot, count), SAMPLE_COLUMNS)

    def ending_at(self, slot: int, count: int) -> NDArray[Any]:
        query = (
            f"SELECT {_BULK} FROM samples WHERE series = ? AND slot <= ? ORDER BY slot DESC LIMIT ?"
        )
        return np.array(self.journal.rows(query, self.id, slot, count)[::-1], SAMPLE_COLUMNS)

    def judged_slot(self) -> int:
        """Verdicts are stored up to this slot."""
        slot = self.journal.value("SELECT judged_slot FROM series WHERE id = ?", self.id)
        return BEFORE_ALL if slot is None else slot

    def outlier_slots(self, after_slot: int, last_slot: int = AFTER_ALL) -> list[int]:
        query = "SELECT slot FROM outliers WHERE series = ? AND slot > ? AND slot <= ?"
        return [slot for (slot,) in self.journal.rows(query, self.id, after_slot, last_slot)]

    def add_verdicts(
        self, db: sqlite3.Connection, judged_slot: int, outliers: list[int], events: list[Event]
    ) -> None:
        db.execute(
            "UPDATE series SET judged_slot = max(?1, ifnull(judged_slot, ?1)) WHERE id = ?2",
            (judged_slot, self.id),
        )
        rows = [(self.id, slot) for slot in outliers]
        db.executemany("INSERT OR IGNORE INTO outliers VALUES (?, ?)", rows)
        for event in events:
            insert_entry(db, "event", self.channel, event.tag_ns, event)

    def _count(self) -> int:
        return self.journal.value("SELECT sum(stored) FROM series WHERE channel = ?", self.channel)

    def _pages(self, columns: str, slots: range) -> Iterator[Sequence[Any]]:
        """In pages, so that a slow reader never keeps the write-ahead log from being emptied."""
        query = (
            f"SELECT {columns} FROM samples WHERE series = ? AND slot >= ? AND slot < ? "
            "ORDER BY slot LIMIT ?"
        )
        first = slots.start
        while rows := self.journal.rows(query, self.id, first, slots.stop, _PAGE):
            yield rows
            first = rows[-1][1] + 1
