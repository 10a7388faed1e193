"""A series: the samples that one channel took in one way, and the verdicts kept beside them."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple

from ..model.events import Event
from ..model.measurement import Measurement
from ..model.mjd import AFTER_ALL, BEFORE_ALL, SECOND_NS
from ..model.samples import IMPORTED, Sample
from .checksums import checked_outliers
from .event_log import insert_entry
from .journal import Journal
from .samples.columns import ALL_COLUMNS, Samples
from .samples.store import SampleStore
from .schema import keep_state
from .series_order import id_in_use, last_sample_id, put_in_use
from .time_line import Corrections, first_slot_from

_PAGE = 20_000  # samples


def commit_pending(every_series: Iterable["Series"]) -> None:
    """Commit the pending samples of these series. If that fails, they stay pending.

    It takes one transaction for all, since each costs a wait for the disk.
    """
    if not (waiting := [series for series in every_series if series.pending]):
        return
    journal = waiting[0].journal
    with journal.write_lock:
        with journal.transaction() as db:
            store, revisions = SampleStore(db), revisions_in(db)
            new = {one.id: one.renumbered(store, revisions.get(one.id)) for one in waiting}
            counts = store.append(new)
            for name, bookmark in dict(one.bookmark for one in waiting if one.bookmark).items():
                keep_state(db, name, bookmark)
        for series, count in zip(waiting, counts, strict=True):
            del series.pending[: len(new[series.id])]
            series.stored += count
            series.numbered_revision = revisions.get(series.id)


def revisions_in(db: sqlite3.Connection) -> dict[int, int]:
    """Return the revision of every series, by its id."""
    return dict(db.execute("SELECT id, revision FROM series"))


def catalogue(journal: Journal) -> dict[int, tuple[str, Measurement]]:
    """Return the channel and the measurement of every series, by its id, the oldest first."""
    found = {}
    # By position, because a reader cannot upgrade format 1, which lacks the last columns.
    rows = journal.checked_rows("series", "SELECT * FROM series ORDER BY id")
    for id_, channel, *columns in rows:
        kind, tau0_s, gate_s, nominal_hz, _, _, *method = columns
        found[id_] = channel, Measurement(kind, tau0_s, gate_s, nominal_hz, *method[:2])
    return found


def as_tuples(samples: Samples) -> list[Sample]:
    """Return an array of `ALL_COLUMNS` as one `Sample` for each row."""
    return list(map(Sample._make, samples[list(Sample._fields)].tolist()))


class Series:
    """The samples that one channel took with one `Measurement`.

    `read`, `after`, `ending_at`, `tag_at` and `slots_of` go by the time line: they see a stray at
    the time that its slot implies. All other methods go by the stored tags.
    """

    def __init__(self, journal: Journal, id_: int, channel: str, measurement: Measurement) -> None:
        self.channel = channel
        self.measurement = measurement
        self.journal = journal
        self.id = id_
        self.pending: list[Sample] = []  # they have arrived, and wait to be stored
        # Its source's place after those, under a name. The two are committed together.
        self.bookmark: tuple[str, object] | None = None
        self.arrived = 0
        self.numbered_revision: int | None = None  # when pending samples were last stored
        self._slots_on = self._segments_on = 0
        self.stored = self.count_in_channel()  # in all of the channel's series

    @classmethod
    def all_of(cls, journal: Journal, channel: str) -> list["Series"]:
        """Return the channel's series, in the order in which they began."""
        every_series = catalogue(journal).items()
        return [cls(journal, id_, name, m) for id_, (name, m) in every_series if name == channel]

    @classmethod
    def parts(
        cls, journal: Journal, channel: str, start_ns: int, end_ns: int
    ) -> list[tuple["Series", range]]:
        """Return each of the channel's series that has samples in this span, with their slots.

        The one that took the span's last sample comes last.
        """
        every_series = cls.all_of(journal, channel)
        parts = [(one, slots) for one in every_series if (slots := one.slots_of(start_ns, end_ns))]
        return sorted(parts, key=lambda part: part[0]._last_sample_id(part[1][-1]))

    @classmethod
    def in_use(cls, journal: Journal, channel: str) -> "Series | None":
        """Return the series that the channel was last set to, or None if it has none."""
        id_ = journal.read(lambda db: id_in_use(db, channel))
        return next((one for one in cls.all_of(journal, channel) if one.id == id_), None)

    @classmethod
    def current(cls, journal: Journal, channel: str, measurement: Measurement) -> "Series":
        """Return the channel's series with this measurement, which is resumed or begun if need be.

        Of several that have it, the one that was used last goes on.
        """
        in_use = cls.in_use(journal, channel)
        if in_use and in_use.measurement == measurement:
            return in_use
        if in_use:
            with journal.transaction() as db:  # a config that never took a sample leaves no series
                ids = in_use._ids_in_channel()
                empty = [(id_,) for id_ in ids if not SampleStore(db).count(id_)]
                db.executemany("DELETE FROM series WHERE id = ?", empty)
        alike = [one for one in cls.all_of(journal, channel) if one.measurement == measurement]
        if alike:
            return max(alike, key=Series._last_sample_id).resume()
        return cls.begin(journal, channel, measurement)

    @classmethod
    def begin(cls, journal: Journal, channel: str, measurement: Measurement) -> "Series":
        """Add a new series to the channel, and return it."""
        with journal.transaction() as db:
            added = db.execute(
                "INSERT INTO series (channel, kind, tau0, gate, nominal, reduction, method) "
                "VALUES (?,?,?,?,?,?,?)",
                (channel, *astuple(measurement)),
            )
            put_in_use(db, channel, added.lastrowid or 0)
        return cls.all_of(journal, channel)[-1]

    def resume(self) -> "Series":
        """Make this the series that takes the channel's new samples, and return it."""
        with self.journal.transaction() as db:
            put_in_use(db, self.channel, self.id)
        self.recount()
        return self

    def recount(self) -> None:
        """Bring `stored` up to date, after an import or retention has changed the samples."""
        with self.journal.write_lock:
            self.stored = self.count_in_channel()

    def revision(self) -> int:
        """Return a number that changes whenever results must be worked out afresh."""
        return self.journal.value("SELECT revision FROM series WHERE id = ?", self.id)

    def revise(self, db: sqlite3.Connection) -> None:
        """Record that the series' past has changed."""
        db.execute("UPDATE series SET revision = revision + 1 WHERE id = ?", (self.id,))

    def enqueue(self, samples: list[Sample]) -> None:
        """Add samples to those that wait in memory for the next commit."""
        self.pending += samples
        self.arrived += len(samples)

    def flush(self) -> None:
        """Commit the pending samples, so that new ones are numbered after them."""
        commit_pending([self])
        self._slots_on = self._segments_on = 0
        self.numbered_revision = None

    def renumbered(self, store: SampleStore, revision: int | None) -> list[Sample]:
        """Return the pending samples, moved past any that were imported since the last commit."""
        samples = self.pending[:]
        if samples and revision != self.numbered_revision:
            first = samples[0]
            for tag_ns, slot, segment, _, flags in store.last(self.id, 1).tolist():
                if flags & IMPORTED:
                    steps = round((first.tag_ns - tag_ns) / SECOND_NS / self.measurement.tau0_s)
                    self._slots_on = slot + max(steps, 1) - first.slot
                    self._segments_on = segment + 1 - first.segment
        if not (self._slots_on or self._segments_on):
            return samples
        return [
            s._replace(slot=s.slot + self._slots_on, segment=s.segment + self._segments_on)
            for s in samples
        ]

    def read(self, slots: range, most: int = AFTER_ALL) -> Samples:
        """Return the first `most` samples in these slots, as an array without their text."""
        return self._retimed(lambda store: store.read(self.id, slots, most))

    def after(self, slot: int, count: int) -> Samples:
        """Return the next `count` samples after this slot, as an array."""
        return self.read(range(slot + 1, AFTER_ALL), count)

    def ending_at(self, slot: int, count: int) -> Samples:
        """Return the last `count` samples up to this slot, as an array."""
        return self._retimed(lambda store: store.last(self.id, count, slot))

    def corrections(self) -> Corrections:
        """Return the runs of strays and the false gaps, in all that has been read so far."""
        journal, tau0_s = self.journal, self.measurement.tau0_s
        return journal.read(
            lambda db: journal.time_line(db, self.id, tau0_s).corrections(journal.store_in(db))
        )

    def __iter__(self) -> Iterator[Sample]:
        return self.within(self.slots_of())

    def within(self, slots: range) -> Iterator[Sample]:
        """Yield the samples in these slots, with their text.

        It reads in pages, so that a slow caller never keeps the write-ahead log from being emptied.
        """

        def next_page(store: SampleStore) -> Samples:
            return store.read(self.id, slots, _PAGE, ALL_COLUMNS)

        while page := as_tuples(self.journal.samples(next_page)):
            yield from page
            slots = range(page[-1].slot + 1, slots.stop)

    def by_time(self, start_ns: int, end_ns: int, at_once: int) -> Iterator[Samples]:
        """Yield the samples in a span of time, in order of tag, as arrays of `ALL_COLUMNS`."""

        def next_page(store: SampleStore) -> Samples:
            return store.by_time(self.id, start_ns, end_ns, at_once)

        while len(page := self.journal.samples(next_page)):
            yield page
            start_ns = int(page["tag_ns"][-1]) + 1

    def newest(self, count: int) -> list[Sample]:
        """Return the last `count` samples, with their text."""
        found = self.journal.samples(lambda store: store.last(self.id, count, columns=ALL_COLUMNS))
        return as_tuples(found)

    def last(self) -> Sample | None:
        """Return the sample in the last slot, or None."""
        return next(iter(self.newest(1)), None)

    def tag_at(self, slot: int) -> int:
        """Return the time of the sample in this slot, or of the nearest if it has been dropped."""
        found = self.read(range(slot, AFTER_ALL), 1)
        return int((found if len(found) else self.ending_at(slot, 1))["tag_ns"][0])

    def slots_of(self, start_ns: int = BEFORE_ALL, end_ns: int = AFTER_ALL) -> range:
        """Return the slots from the first sample in this span of time to the last."""
        first, last = self.after(BEFORE_ALL, 1), self.ending_at(AFTER_ALL, 1)
        tau0_ns = self.measurement.tau0_s * SECOND_NS

        def slots() -> range:
            if not (len(first) and len(last)):
                return range(0)
            return range(int(first["slot"][0]), int(last["slot"][0]) + 1)

        if slots() and first["tag_ns"][0] < start_ns:
            first = self.after(first_slot_from(self.read, slots(), start_ns, tau0_ns) - 1, 1)
        if slots() and last["tag_ns"][0] > end_ns:
            last = self.ending_at(first_slot_from(self.read, slots(), end_ns + 1, tau0_ns) - 1, 1)
        return slots() or range(0)

    def newest_time_in_channel(self) -> int | None:
        """Return the time of the channel's newest sample on the time line, or None."""
        every_series = sorted(self.all_of(self.journal, self.channel), key=Series._last_sample_id)
        times_ns = []
        for series in reversed(every_series):
            last = series.ending_at(AFTER_ALL, 1)
            times_ns += last["tag_ns"].tolist()
            if (last["flags"] & IMPORTED == 0).any():  # only an import is older than those before
                break
        return max(times_ns, default=None)

    def last_in_channel(self) -> Sample | None:
        """Return the last sample of the channel's series that took one last, or None."""
        every_series = self.all_of(self.journal, self.channel)
        return max(every_series, key=Series._last_sample_id, default=self).last()

    def latest_tag_in_channel(self) -> int | None:
        """Return the latest tag in any of the channel's series, or None."""
        ids = self._ids_in_channel()
        tags_ns = self.journal.samples(lambda store: [store.latest_tag_ns(id_) for id_ in ids])
        return max((tag_ns for tag_ns in tags_ns if tag_ns is not None), default=None)

    def readings_in_channel(self, tags_ns: Sequence[int]) -> dict[int, str]:
        """Return the text of the channel's samples that have any of these tags, by tag."""
        ids = self._ids_in_channel()
        found = self.journal.samples(lambda store: [store.with_tags(id_, tags_ns) for id_ in ids])
        return {s.tag_ns: s.reading for samples in found for s in as_tuples(samples)}

    def count_in_channel(self, span_ns: tuple[int, int] | None = None) -> int:
        """Return the number of samples in all of the channel's series, or in a span of time."""
        ids = self._ids_in_channel()
        return self.journal.samples(lambda store: sum(store.count(id_, span_ns) for id_ in ids))

    def judged_slot(self) -> int:
        """Return the slot up to which the verdicts are stored."""
        query = "SELECT ifnull(max(judged_slot), ?) FROM series WHERE id = ?"
        return self.journal.checked_rows("series", query, BEFORE_ALL, self.id)[0][0]

    def outlier_slots(self, after_slot: int, last_slot: int = AFTER_ALL) -> list[int]:
        """Return the slots that are on record as outliers, among these."""
        slots = self.journal.read(lambda db: checked_outliers(db, self.id, after_slot, last_slot))
        return [slot for slot in slots if after_slot < slot <= last_slot]

    def add_verdicts(
        self, db: sqlite3.Connection, judged_slot: int, outliers: list[int], events: list[Event]
    ) -> None:
        """Record the outliers and the steps that were found up to `judged_slot`."""
        db.execute(
            "UPDATE series SET judged_slot = max(?1, ifnull(judged_slot, ?1)) WHERE id = ?2",
            (judged_slot, self.id),
        )
        rows = [(self.id, slot) for slot in outliers]
        db.executemany("INSERT OR IGNORE INTO outliers VALUES (?, ?)", rows)
        for event in events:
            insert_entry(db, "event", self.channel, event.tag_ns, event)

    def _last_sample_id(self, last_slot: int = AFTER_ALL) -> int:
        return self.journal.samples(lambda store: last_sample_id(store, self.id, last_slot))

    def _retimed(self, reader: Callable[[SampleStore], Samples]) -> Samples:
        """Return the samples that `reader` finds, with each stray at its time on the line."""

        def read(db: sqlite3.Connection) -> Samples:
            samples = reader(store := self.journal.store_in(db))
            line = self.journal.time_line(db, self.id, self.measurement.tau0_s)
            return line.corrections(store, samples).retimed(samples)

        return self.journal.read(read)

    def _ids_in_channel(self) -> list[int]:
        query = "SELECT id FROM series WHERE channel = ?"
        return [id_ for (id_,) in self.journal.rows(query, self.channel)]
