"""The blocks of one series as a chain, which is checked whenever it is read.

A block's checksum shows that what was read is right. The chain shows that nothing was left out:
each block names the one before it, and a row of the table `chains` names the last. A search by
time, which does not follow the chain, is checked against a sum over the blocks' index.
"""

import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from ...model.mjd import AFTER_ALL, BEFORE_ALL
from ..checksums import row_crc
from .block import Block, samples_in
from .columns import Columns, Samples, concatenated

OnDamage = Callable[[str], None]
"""A callback for damage. If it returns, the reading goes on without the damaged block."""

BAD_BLOCK = "a block of samples fails its checksum"
LOST_BLOCK = "a block of samples is missing"
BAD_INDEX = "the index of its samples is wrong"

_ENTRY = np.dtype([(name, "i8") for name in ("last_slot", "min_tag_ns", "max_tag_ns", "samples")])
_BLOCKS_AT_ONCE = 50
_LOW_BITS = 2**32 - 1
_SEARCH = f"""
SELECT sum(last_slot + samples + (min_tag_ns >> 32) + (min_tag_ns & {_LOW_BITS})
                               + (max_tag_ns >> 32) + (max_tag_ns & {_LOW_BITS})),
    max(max_tag_ns),
    group_concat(printf('%d %d %d %d', last_slot, min_tag_ns, max_tag_ns, samples), ' ')
        FILTER (WHERE max_tag_ns >= ? AND min_tag_ns <= ?)
FROM blocks INDEXED BY blocks_by_slot WHERE series = ?
"""


def _index_term(block: Block) -> int:
    """Return what the block adds to the sum in `_SEARCH`."""
    halves = ((ns >> 32) + (ns & _LOW_BITS) for ns in (block.min_tag_ns, block.max_tag_ns))
    return block.last_slot + block.samples + sum(halves)


class Head(NamedTuple):
    """A row of the table `chains`."""

    series: int
    samples: int = 0
    last_slot: int = BEFORE_ALL
    tail: int = 0  # the samples that have been added since the last were sealed
    index_sum: int = 0
    # No sample has a tag between these, so a new one that does needs no search for a duplicate.
    free_after_ns: int = BEFORE_ALL
    free_before_ns: int = AFTER_ALL
    checksum: int = 0

    @property
    def is_sound(self) -> bool:
        """Whether its checksum holds."""
        return self.checksum == row_crc(*self[:-1])


class Chain:
    """The blocks of one series, in order of slot."""

    def __init__(self, db: sqlite3.Connection, series: int, on_damage: OnDamage) -> None:
        self._db = db
        self._on_damage = on_damage
        row = db.execute("SELECT * FROM chains WHERE series = ?", (series,)).fetchone()
        if row and not Head._make(row).is_sound:
            on_damage(BAD_INDEX)
            row = None
        self.head = Head._make(row) if row else Head(series)

    def forward(self, slot: int) -> Iterator[Block]:
        """Yield the first block that ends at or after this slot, and then those that follow."""
        reached, slot = None, max(slot, BEFORE_ALL + 1)
        for block in self._blocks("last_slot >= ? ORDER BY last_slot", slot):
            if reached is None and block.after_slot < slot <= block.last_slot:
                reached = block.after_slot
            if block.after_slot != reached:
                self._on_damage(LOST_BLOCK)
            reached = block.last_slot
            yield block
        if reached != self.head.last_slot and (reached is not None or self.head.last_slot >= slot):
            self._on_damage(LOST_BLOCK)

    def backward(self, slot: int) -> Iterator[Block]:
        """Yield the first block that ends at or after this slot, and then those before it."""
        expected = self.head.last_slot
        if block := next(self.forward(slot), None):
            expected = block.after_slot
            yield block
        for block in self._blocks("last_slot < ? ORDER BY last_slot DESC", slot):
            if block.last_slot != expected:
                self._on_damage(LOST_BLOCK)
            expected = block.after_slot
            yield block
        if expected != BEFORE_ALL:
            self._on_damage(LOST_BLOCK)

    def search(self, start_ns: int, end_ns: int) -> tuple[Samples, int | None]:
        """Return the index entries of the blocks that overlap a span of time, and the latest tag.

        It goes through the series' whole index, since tags need not rise with the slots.
        """
        found = self._db.execute(_SEARCH, (start_ns, end_ns, self.head.series))
        total, latest_ns, entries = found.fetchone()
        if (total or 0) != self.head.index_sum:
            self._on_damage(BAD_INDEX)
        return np.array((entries or "").split(), np.int64).view(_ENTRY), latest_ns

    def samples_at(
        self, entries: Samples, columns: Columns, wanted: Callable[[Samples], Samples]
    ) -> Samples:
        """Return the samples in the blocks of these index entries whose tags are `wanted`.

        It unpacks a few blocks at a time, since stray tags can make nearly all of them overlap.
        """
        last_slots, parts = sorted(set(entries["last_slot"].tolist())), []
        for first in range(0, len(last_slots), _BLOCKS_AT_ONCE):
            some = last_slots[first : first + _BLOCKS_AT_ONCE]
            blocks = [block for slot in some for block in self._blocks("last_slot = ?", slot)]
            if [block.last_slot for block in blocks] != some:
                self._on_damage(LOST_BLOCK)
            samples = samples_in(blocks, columns)
            parts.append(samples[wanted(samples["tag_ns"])])
        return concatenated(parts, columns)

    def replace(self, old: Sequence[Block], new: Sequence[Block], **changes: int) -> None:
        """Put new blocks in the place of neighbouring old ones, or else at the end.

        `changes` are for other fields of the head.
        """
        head, last_slot = self.head, self.head.last_slot
        if old:
            query = "DELETE FROM blocks WHERE series = ? AND last_slot BETWEEN ? AND ?"
            self._db.execute(query, (head.series, old[0].last_slot, old[-1].last_slot))
        if not old or old[-1].last_slot == last_slot:
            last_slot = new[-1].last_slot if new else old[0].after_slot
        self._db.executemany("INSERT INTO blocks VALUES (?,?,?,?,?,?,?,?,?,?)", new)
        self.change_head(
            samples=head.samples + sum(b.samples for b in new) - sum(b.samples for b in old),
            last_slot=last_slot,
            index_sum=head.index_sum + sum(map(_index_term, new)) - sum(map(_index_term, old)),
            **changes,
        )

    def change_head(self, **changes: int) -> None:
        """Store new values for these fields of the head."""
        *fields, _ = self.head._replace(**changes)
        self.head = Head._make([*fields, row_crc(*fields)])
        self._db.execute("INSERT OR REPLACE INTO chains VALUES (?,?,?,?,?,?,?,?)", self.head)

    def _blocks(self, where: str, slot: int) -> Iterator[Block]:
        query = f"SELECT * FROM blocks WHERE series = ? AND {where}"
        with closing(self._db.execute(query, (self.head.series, slot))) as rows:
            for block in map(Block._make, rows):
                if block.is_sound and block.series == self.head.series:
                    yield block
                else:
                    self._on_damage(BAD_BLOCK)
