"""Putting the samples that a salvage finds into a new journal."""

import sqlite3
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from ..damage import raise_damage
from .block import Block, samples_in
from .blocks import BLOCK_SAMPLES, Blocks
from .chain import Head
from .columns import ALL_COLUMNS, Samples, concatenated

# The types of a row's values: null (for the rowid), integer, float, text or blob.
SAMPLE_SHAPES = {"blocks": "i{8}bi", "chains": "ni{7}", "samples": "niiii[fi]it"}


class Rescue:
    """Takes rows of the tables in `SAMPLE_SHAPES`, in any order. Samples keep their ids."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self.newest_id = 0
        self.expected: dict[int, int] = {}  # the samples that each series had in its blocks
        self._blocks = Blocks(db, raise_damage)
        self._waiting: dict[int, list[Samples]] = defaultdict(list)
        self._counts = Counter[int]()

    def add(self, table: str, rows: list[list[Any]]) -> None:
        """Take rows of one table. A block whose checksum fails is left out."""
        if table == "chains":
            heads = map(Head._make, rows)
            self.expected |= {head.series: head.samples for head in heads if head.is_sound}
            return
        if table == "blocks":
            samples = samples_in([block for block in map(Block._make, rows) if block.is_sound])
        else:
            samples = np.array(list(map(tuple, rows)), ALL_COLUMNS)
            samples = samples[np.isfinite(samples["value"])]
        self.newest_id = int(samples["id"].max(initial=self.newest_id))
        for series in np.unique(samples["series"]).tolist():
            self._waiting[series].append(own := samples[samples["series"] == series])
            self._counts[series] += len(own)
            if self._counts[series] >= BLOCK_SAMPLES:
                self._store(series)

    def finish(self) -> None:
        """Store the samples that are still waiting for a whole block."""
        for series in list(self._waiting):
            self._store(series)

    def _store(self, series: int) -> None:
        self._blocks.put(series, concatenated(self._waiting.pop(series), ALL_COLUMNS))
        del self._counts[series]


def drop_orphans(db: sqlite3.Connection) -> int:
    """Delete the samples whose series is not known, and return how many there were."""
    unknown = "WHERE series NOT IN (SELECT id FROM series)"
    (count,) = db.execute(f"SELECT ifnull(sum(samples), 0) FROM chains {unknown}").fetchone()
    db.execute(f"DELETE FROM blocks {unknown}")
    db.execute(f"DELETE FROM chains {unknown}")
    return count
