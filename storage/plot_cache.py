"""The cache of decimated samples for plots, in a file beside the journal that may be deleted."""

import math
import sqlite3
import threading
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from ..model.clock import Clock, host_clock

FILE_NAME = "outlines.sqlite3"

_MOST_PAGES_IN_MEMORY = 2**13  # 32 MB
_RETRY_DISK_S = 60.0

_SCHEMA = """
PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS outlines (
    series INTEGER, form TEXT, chunk INTEGER, source TEXT, points BLOB,
    PRIMARY KEY (series, chunk, form)
);
"""


class PlotCache:
    """The cache of decimated chunks, each with a `source` text that says what it was made from.

    If the file fails, a bounded cache in memory takes its place until the disk works again.
    """

    def __init__(self, folder: Path, clock: Clock = host_clock) -> None:
        self._clock = clock
        self._retry_disk_at_s = math.inf
        self._path = folder / FILE_NAME
        self._lock = threading.Lock()
        self.generation = 0  # it changes when all that was put is lost
        try:
            self._db = _open(self._path)
        except sqlite3.Error:
            self._start_in_memory()

    def close(self) -> None:
        with self._lock:
            self._db.close()
            self._retry_disk_at_s = math.inf

    def source(self, series: int, chunk: int, form: str) -> str | None:
        """Return what a chunk was made from, or None if it is not in the cache."""
        query = "SELECT source FROM outlines WHERE series = ? AND form = ? AND chunk = ?"
        return next((source for (source,) in self._run(query, [(series, form, chunk)])), None)

    def get(self, series: int, chunks: range, form: str) -> list[tuple[int, bytes]]:
        """Return the number and the points of each of these chunks that is in the cache."""
        query = (
            "SELECT chunk, points FROM outlines "
            "WHERE series = ? AND form = ? AND chunk >= ? AND chunk < ? ORDER BY chunk"
        )
        return self._run(query, [(series, form, chunks.start, chunks.stop)])

    def put(self, series: int, chunk: int, source: str, forms: dict[str, bytes]) -> None:
        """Store a chunk's points in each of their forms."""
        rows = [(series, form, chunk, source, points) for form, points in forms.items()]
        self._run("INSERT OR REPLACE INTO outlines VALUES (?,?,?,?,?)", rows)

    def forget_before(self, series: int, chunk: int) -> None:
        """Delete the series' chunks before this one."""
        self._run("DELETE FROM outlines WHERE series = ? AND chunk < ?", [(series, chunk)])

    def _run(self, query: str, parameter_sets: Iterable[tuple[object, ...]]) -> list[Any]:
        """Run a query with each set of parameters, and return all the rows, or none on failure."""
        with self._lock:
            if self._clock().monotonic_s >= self._retry_disk_at_s:
                self._move_to_disk()
            try:
                with self._db:
                    return [
                        row for values in parameter_sets for row in self._db.execute(query, values)
                    ]
            except sqlite3.ProgrammingError:  # it has been closed
                return []
            except sqlite3.Error:
                self._db.close()
                self._start_in_memory()
                return []

    def _start_in_memory(self) -> None:
        """Replace the cache with an empty one in memory."""
        self._delete_file()
        self._db = _open(":memory:")
        self._db.execute(f"PRAGMA max_page_count = {_MOST_PAGES_IN_MEMORY}")
        self.generation += 1

    def _delete_file(self) -> None:
        """Delete the cache's file, and set the time at which the disk is tried again."""
        for suffix in ("", "-wal", "-shm"):
            with suppress(OSError):
                Path(f"{self._path}{suffix}").unlink()
        self._retry_disk_at_s = self._clock().monotonic_s + _RETRY_DISK_S

    def _move_to_disk(self) -> None:
        """Copy the cache from memory to its file, and use the file if that works."""
        try:
            with closing(sqlite3.connect(self._path)) as file:
                self._db.backup(file)
            on_disk = _open(self._path)
        except sqlite3.Error:
            self._delete_file()
            return
        self._db.close()
        self._db, self._retry_disk_at_s = on_disk, math.inf


def _open(path: Path | str) -> sqlite3.Connection:
    db = sqlite3.connect(path, check_same_thread=False)
    try:
        db.executescript(_SCHEMA)
    except sqlite3.Error:
        db.close()
        raise
    return db
