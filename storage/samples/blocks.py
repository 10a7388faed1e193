"""Samples as format 4 keeps them: in compressed blocks with checksums.

Each commit adds one small block to a series, at its tail. At about a thousand samples the tail is
sealed: its blocks are merged into one. A large batch goes straight into sealed blocks.
"""

import sqlite3
from collections.abc import Iterable, Sequence
from itertools import islice, pairwise, takewhile

import numpy as np

from ...model.mjd import AFTER_ALL, BEFORE_ALL, DAY_NS, SECOND_NS
from ...model.samples import SAMPLE_COLUMNS, Sample
from .block import Block, samples_in
from .chain import BAD_BLOCK, BAD_INDEX, Chain, OnDamage
from .columns import ALL_COLUMNS, Columns, Samples, joined
from .packing import FEWEST_COMPRESSED

BLOCK_SAMPLES = 1000

_FEWEST_SEALED = BLOCK_SAMPLES // 2
_UNEVEN_NS = 60 * SECOND_NS  # more than any tags drift from their slots within a block
_WITH_IDS = "WHERE max_id > ? AND min_id <= ?"


class Blocks:
    """The part of the sample store that is in blocks. `SampleStore` describes the reads."""

    def __init__(self, db: sqlite3.Connection, on_damage: OnDamage) -> None:
        self._db = db
        self._on_damage = on_damage
        self.disordered: list[Samples] = []

    def read(self, series: int, slots: range, most: int, columns: Columns) -> Samples:
        blocks = _enough(self._chain(series).forward(slots.start), most, slots.stop - 1)
        samples = self._unpacked(blocks, columns)
        first, stop = samples["slot"].searchsorted([slots.start, slots.stop])
        return samples[first:stop]

    def last(self, series: int, last_slot: int, most: int, columns: Columns) -> Samples:
        blocks = _enough(self._chain(series).backward(last_slot), most, AFTER_ALL)
        samples = self._unpacked(blocks[::-1], columns)
        return samples[: samples["slot"].searchsorted(last_slot, "right")]

    def with_ids(self, after_id: int, through_id: int) -> Samples:
        query = f"SELECT * FROM blocks INDEXED BY blocks_by_id {_WITH_IDS}"
        blocks = list(map(Block._make, self._db.execute(query, (after_id, through_id))))
        if not all(block.is_sound for block in blocks):
            self._on_damage(BAD_BLOCK)
        samples = samples_in(blocks)
        return samples[(after_id < samples["id"]) & (samples["id"] <= through_id)]

    def check_ids(self, after_id: int, through_id: int) -> None:
        """Check that the index by id hides no block that has any of these ids. This is slow."""
        query = "SELECT count(*) FROM blocks INDEXED BY blocks_by_{} " + _WITH_IDS
        by_id, by_slot = (
            self._db.execute(query.format(index), (after_id, through_id)).fetchone()
            for index in ("id", "slot")
        )
        if by_id != by_slot:
            self._on_damage(BAD_INDEX)

    def next_id(self, after_id: int) -> int | None:
        query = "SELECT max(min(min_id), ?1 + 1) FROM blocks WHERE max_id > ?1"
        return self._db.execute(query, (after_id,)).fetchone()[0]

    def by_time(self, series: int, start_ns: int, end_ns: int, most: int) -> Samples:
        chain = self._chain(series)
        entries, _ = chain.search(start_ns, end_ns)
        later = np.sort(entries[entries["min_tag_ns"] >= start_ns], order="max_tag_ns")
        enough_by_ns = later["max_tag_ns"][later["samples"].cumsum() >= most]
        end_ns = min([end_ns, *enough_by_ns[:1].tolist()])
        return _within(
            chain, entries[entries["min_tag_ns"] <= end_ns], start_ns, end_ns, ALL_COLUMNS
        )

    def with_tags(self, series: int, tags_ns: Sequence[int] | Samples) -> Samples:
        chain = self._chain(series)
        if _are_free(chain, np.asarray(tags_ns)).all():
            return np.zeros(0, ALL_COLUMNS)
        tags_ns = np.sort(tags_ns)
        entries, _ = chain.search(int(tags_ns[0]), int(tags_ns[-1]))
        first = tags_ns.searchsorted(entries["min_tag_ns"])
        stop = tags_ns.searchsorted(entries["max_tag_ns"], "right")
        return chain.samples_at(entries[first < stop], ALL_COLUMNS, lambda ns: np.isin(ns, tags_ns))

    def uneven_slots(self, series: int, after_slot: int, tau0_ns: float) -> list[range]:
        index, _ = self._chain(series).search(BEFORE_ALL, AFTER_ALL)
        if not len(index := index[index["last_slot"] > after_slot]):
            return []
        index = index[index["last_slot"].argsort()]
        elapsed_ns, last_slots = np.diff(index["max_tag_ns"].astype(float)), index["last_slot"]
        is_odd = index["min_tag_ns"][1:] <= index["max_tag_ns"][:-1]
        is_odd |= abs(elapsed_ns - np.diff(last_slots) * tau0_ns) > _UNEVEN_NS + tau0_ns
        is_odd |= elapsed_ns - index["samples"][1:] * tau0_ns > DAY_NS
        # The jump may lie between two blocks, or in the earlier one.
        wanted = np.flatnonzero(np.r_[True, is_odd] | np.r_[is_odd, True]).tolist()
        first = self.read(series, range(after_slot + 1, AFTER_ALL), 1, SAMPLE_COLUMNS)["slot"]
        starts = [int(first[0]) if len(first) else after_slot + 1, *(last_slots + 1).tolist()]
        return [range(starts[k], starts[k + 1]) for k in wanted]

    def last_slot(self, series: int) -> int:
        return self._chain(series).head.last_slot

    def latest_tag_ns(self, series: int) -> int | None:
        return self._chain(series).search(AFTER_ALL, AFTER_ALL)[1]

    def count(self, series: int) -> int:
        return self._chain(series).head.samples

    def count_by_time(self, series: int, start_ns: int, end_ns: int) -> int:
        chain = self._chain(series)
        inside, cut = _inside_and_cut(chain, start_ns, end_ns)
        return int(inside["samples"].sum()) + len(_within(chain, cut, start_ns, end_ns))

    def extend_tail(self, series: int, samples: Sequence[Sample], first_id: int) -> bool:
        """Add a few samples that follow all others, and return False if they are not of that sort.

        It is the usual commit, and so it does without arrays.
        """
        chain = self._chain(series)
        head, tail = chain.head, chain.head.tail + len(samples)
        if len(samples) >= FEWEST_COMPRESSED or tail >= _longest_tail(series):
            return False
        places = [(head.free_after_ns, head.last_slot), *((s.tag_ns, s.slot) for s in samples)]
        places.append((head.free_before_ns, AFTER_ALL))
        if not all(a[0] < b[0] and a[1] < b[1] for a, b in pairwise(places)):
            return False
        block = Block.of_few(series, head.last_slot, first_id, samples)
        chain.replace([], [block], tail=tail, free_after_ns=block.max_tag_ns)
        return True

    def put(self, series: int, samples: Samples) -> int:
        """Store samples that have their ids, and return how many found their slots free."""
        chain, samples = self._chain(series), joined([samples], ALL_COLUMNS)
        before, tags_ns = chain.head, samples["tag_ns"]
        while len(samples):
            tail, stop = chain.head.tail, len(samples)
            if old := list(islice(chain.forward(int(samples["slot"][0])), 1)):
                stop = samples["slot"].searchsorted(old[0].last_slot, "right")
            elif stop < _FEWEST_SEALED and tail + stop < _longest_tail(series):
                tail += stop
            else:
                small = takewhile(lambda b: b.samples < _FEWEST_SEALED, chain.backward(AFTER_ALL))
                old, tail = list(small)[::-1], 0
            merged = joined([samples_in(old), samples[:stop]], ALL_COLUMNS)
            if not (is_new := np.diff(merged["slot"], prepend=BEFORE_ALL) > 0).all():
                merged = merged[is_new]
            _rewrite(chain, old, merged, tail)
            samples = samples[stop:]
        if (is_free := _are_free(chain, tags_ns)).any():
            chain.change_head(free_after_ns=int(tags_ns[is_free].max()))
        if chain.head.last_slot != before.last_slot and tags_ns[-1] != chain.head.free_after_ns:
            # The tags have gone astray or come back, and the next ones will follow this last one.
            later_ns = self.by_time(series, int(tags_ns[-1]) + 1, AFTER_ALL, 1)["tag_ns"]
            before_ns = int(later_ns.min(initial=AFTER_ALL))
            chain.change_head(free_after_ns=int(tags_ns[-1]), free_before_ns=before_ns)
        return chain.head.samples - before.samples

    def drop(self, series: int, slots: Samples) -> None:
        chain, slots = self._chain(series), np.sort(slots)
        # The next block is rewritten too, since it names the last slot of this one.
        while len(slots) and (old := list(islice(chain.forward(int(slots[0])), 2))):
            samples, stop = samples_in(old), slots.searchsorted(old[0].last_slot, "right")
            _rewrite(chain, old, samples[~np.isin(samples["slot"], slots[:stop])], chain.head.tail)
            slots = slots[stop:]

    def verify(self, series: int, slot: int, most_blocks: int) -> int | None:
        chain = self._chain(series)
        blocks = list(islice(chain.forward(slot), most_blocks))
        query = (
            "SELECT 1 FROM blocks INDEXED BY blocks_by_id "
            "WHERE max_id = ? AND min_id = ? AND checksum = ?"
        )
        keys = ((block.max_id, block.min_id, block.checksum) for block in blocks)
        if not all(self._db.execute(query, key).fetchall() for key in keys):
            self._on_damage(BAD_INDEX)
        if len(blocks) == most_blocks:
            return blocks[-1].last_slot + 1
        if chain.search(BEFORE_ALL, AFTER_ALL)[0]["samples"].sum() != chain.head.samples:
            self._on_damage(BAD_INDEX)
        return None

    def _unpacked(self, blocks: list[Block], columns: Columns) -> Samples:
        """Return the samples of neighbouring blocks, and note them if their tags go back."""
        samples = samples_in(blocks, columns)
        tags_ns = samples["tag_ns"]
        if (tags_ns[1:] <= tags_ns[:-1]).any():
            self.disordered.append(samples[list(SAMPLE_COLUMNS.names or ())].astype(SAMPLE_COLUMNS))
        return samples

    def _chain(self, series: int) -> Chain:
        return Chain(self._db, series, self._on_damage)


def _longest_tail(series: int) -> int:
    """Return the size at which a tail is sealed. It varies, so that not all seal in one commit."""
    return BLOCK_SAMPLES + series % 128


def _rewrite(chain: Chain, old: list[Block], samples: Samples, tail: int) -> None:
    """Put the samples in the place of the old blocks, in blocks of about equal size."""
    after_slot, new = old[0].after_slot if old else chain.head.last_slot, []
    count = max(1, round(len(samples) / BLOCK_SAMPLES))
    for part in np.array_split(samples, count) if len(samples) else []:
        new.append(Block.of(chain.head.series, after_slot, part))
        after_slot = new[-1].last_slot
    chain.replace(old, new, tail=tail)


def _enough(blocks: Iterable[Block], most: int, last_slot: int) -> list[Block]:
    """Return blocks until they reach `last_slot`, or are sure to hold `most` wanted samples."""
    taken, count = [], 0
    for block in blocks:
        count += block.samples if taken else 0  # the first may hold none that is wanted
        taken.append(block)
        if count >= most or block.last_slot >= last_slot:
            break
    return taken


def _inside_and_cut(chain: Chain, start_ns: int, end_ns: int) -> tuple[Samples, Samples]:
    """Return the entries of the blocks wholly in a span of time, and of those partly in it."""
    entries, _ = chain.search(start_ns, end_ns)
    is_inside = (start_ns <= entries["min_tag_ns"]) & (entries["max_tag_ns"] <= end_ns)
    return entries[is_inside], entries[~is_inside]


def _within(
    chain: Chain, entries: Samples, start_ns: int, end_ns: int, columns: Columns = SAMPLE_COLUMNS
) -> Samples:
    return chain.samples_at(entries, columns, lambda ns: (start_ns <= ns) & (ns <= end_ns))


def _are_free(chain: Chain, tags_ns: Samples) -> Samples:
    return (chain.head.free_after_ns < tags_ns) & (tags_ns < chain.head.free_before_ns)
