"""The interface of the sample store."""

import sqlite3
from collections.abc import Mapping, Sequence

import numpy as np

from ...model.mjd import AFTER_ALL, BEFORE_ALL
from ...model.samples import SAMPLE_COLUMNS, Sample
from ..checksums import has_checksums
from ..damage import raise_damage
from .blocks import Blocks
from .chain import OnDamage
from .columns import ALL_COLUMNS, Columns, Samples, joined, with_all_columns
from .plain_rows import PlainRows

LAST_ID = "last sample id"  # the name of a cursor, so that it outlasts the samples

_SLOT_TAKEN = "two samples of one series have the same slot"


class SampleStore:
    """Every read and write of samples, within one transaction of `db`.

    A series is given by its id. Spans of time include both of their ends. No two samples of a
    series share a slot or a tag, but the tags need not rise with the slots.

    Samples are in blocks, and until an upgrade has sealed them all, in plain rows too.
    """

    def __init__(self, db: sqlite3.Connection, on_damage: OnDamage = raise_damage) -> None:
        self._db = db
        self._blocks, self._plain = Blocks(db, on_damage), PlainRows(db)
        # Asked each time, since the service may upgrade the journal while a command reads it.
        (self.has_plain_rows,) = db.execute("SELECT EXISTS (SELECT 1 FROM samples)").fetchone()
        self._has_blocks = has_checksums(db)
        self._parts: list[PlainRows | Blocks] = [self._plain] if self.has_plain_rows else []
        if self._has_blocks:
            self._parts.append(self._blocks)
        # The whole blocks of each read by slot that met tags going back.
        self.disordered = self._blocks.disordered

    def append(self, new: Mapping[int, list[Sample] | Samples]) -> list[int]:
        """Store samples in free slots of each series, and return how many of each were stored.

        They get the next ids, in the order given. One whose tag is stored already is left out.
        An array has `SAMPLE_COLUMNS`, and so no text.
        """
        counts, last_id = [], self.newest_id()
        for series, samples in new.items():
            counts.append(self._append(series, samples, last_id + 1) if len(samples) else 0)
            last_id += counts[-1]
        self._db.execute("UPDATE cursors SET position = ? WHERE name = ?", (last_id, LAST_ID))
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
        through_id = min(min(next_ids, default=last_id) + most - 1, last_id)
        parts = (part.with_ids(after_id, through_id) for part in self._parts)
        samples = joined(parts, ALL_COLUMNS, "id")
        if len(samples) != through_id - after_id and self._has_blocks:
            self._blocks.check_ids(after_id, through_id)
        return samples, through_id

    def newest_id(self) -> int:
        """Return the last id that was given to a sample, or 0."""
        if not self._has_blocks:
            return self._plain.newest_id()
        query = "SELECT ifnull(max(position), 0) FROM cursors WHERE name = ?"
        return self._db.execute(query, (LAST_ID,)).fetchone()[0]

    def last_slot(self, series: int) -> int:
        """Return the slot of the series' last sample, or `BEFORE_ALL`."""
        return max(part.last_slot(series) for part in self._parts) if self._parts else BEFORE_ALL

    def uneven_slots(self, series: int, after_slot: int, tau0_ns: float) -> list[range]:
        """Return the later slots in which tags may jump, and the first and last, in order.

        It goes by the blocks' index, so it misses a tag that stays within its own block's time.
        """
        found = [r for part in self._parts for r in part.uneven_slots(series, after_slot, tau0_ns)]
        merged: list[range] = []
        for slots in sorted(found, key=lambda slots: slots.start):
            if merged and slots.start <= merged[-1].stop:
                merged[-1] = range(merged[-1].start, max(merged[-1].stop, slots.stop))
            else:
                merged.append(slots)
        return merged

    def by_time(self, series: int, start_ns: int, end_ns: int, most: int) -> Samples:
        """Return the earliest `most` samples in a span of time, in order of tag."""
        parts = (part.by_time(series, start_ns, end_ns, most) for part in self._parts)
        return joined(parts, ALL_COLUMNS, "tag_ns")[:most]

    def with_tags(self, series: int, tags_ns: Sequence[int] | Samples) -> Samples:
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

    def verify(self, series: int, slot: int, most_blocks: int = 100) -> int | None:
        """Check the series' blocks from this slot on. Return the slot to go on from, if any."""
        return self._blocks.verify(series, slot, most_blocks) if self._has_blocks else None

    def newest_plain_rows(self, most: int) -> Samples:
        """Return some of the samples that an upgrade has yet to seal, for `seal`."""
        newest_id = self._plain.newest_id()
        self._plain.check_indexes(newest_id - most)  # or a checksum would vouch for damage
        return self._plain.with_ids(newest_id - most, newest_id)

    def seal(self, samples: Samples) -> None:
        """Move what `newest_plain_rows` gave into blocks, unless some have been dropped since."""
        if self._plain.take_out(samples):
            for series in np.unique(samples["series"]).tolist():
                self._put(series, samples[samples["series"] == series])

    def _append(self, series: int, new: list[Sample] | Samples, first_id: int) -> int:
        blocks, is_upgraded = self._blocks, not self.has_plain_rows
        if is_upgraded and isinstance(new, list) and blocks.extend_tail(series, new, first_id):
            return len(new)
        samples = with_all_columns(new)
        tags_ns = samples["tag_ns"]
        taken_ns = self.with_tags(series, tags_ns)["tag_ns"]
        if len(taken_ns) or (tags_ns[1:] <= tags_ns[:-1]).any():
            samples = samples[np.sort(np.unique(tags_ns, return_index=True)[1])]
            samples = samples[~np.isin(samples["tag_ns"], taken_ns)]
        samples["id"] = np.arange(first_id, first_id + len(samples))
        if self.has_plain_rows and self._plain.has_any(series, samples["slot"]):
            raise sqlite3.IntegrityError(_SLOT_TAKEN)
        self._put(series, samples)
        return len(samples)

    def _put(self, series: int, samples: Samples) -> None:
        if self._blocks.put(series, samples) < len(samples):
            raise sqlite3.IntegrityError(_SLOT_TAKEN)
