"""The connections to one journal file."""

import sqlite3
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from .folder import connect


class Connections:
    """One connection for writing to a journal file, and a pool of others for reading."""

    def __init__(self, path: Path, writes: bool) -> None:
        self._path = path
        self.writer = connect(path, "rwc" if writes else "ro")
        self.writer.execute("PRAGMA fullfsync = ON")  # or on macOS a power cut undoes commits
        self.renaming = threading.Lock()  # a reader finds the file and its log by their names
        self._inode = path.stat().st_ino
        self._idle: deque[sqlite3.Connection] = deque()
        self._is_closed = False

    @property
    def is_in_place(self) -> bool:
        """Whether the path still names the file that was opened."""
        try:
            return self._path.stat().st_ino == self._inode
        except FileNotFoundError:
            return False

    @contextmanager
    def reader(self) -> Iterator[sqlite3.Connection]:
        """Lend a read-only connection from the pool."""
        try:
            reader = self._idle.pop()
        except IndexError:
            reader = self._new_reader()
        try:
            yield reader
        finally:
            self._idle.append(reader)
            if self._is_closed:
                self._close_readers()

    def close(self) -> None:
        """Close every connection. A reader that is lent out is closed when it comes back.

        A reader closes last. If the writer did, it would copy the log into a file that may be
        damaged. It would also delete the log's files, for which a full disk has no room at the next
        start.
        """
        with closing(self.writer), suppress(OSError, sqlite3.Error):
            if self.is_in_place:
                self._idle.append(self._new_reader())
        self._is_closed = True
        self._close_readers()

    def _new_reader(self) -> sqlite3.Connection:
        with self.renaming:
            reader = connect(self._path, "ro")
            try:
                reader.execute("PRAGMA schema_version").fetchall()  # which opens the log
            except sqlite3.Error:
                reader.close()
                raise
        return reader

    def _close_readers(self) -> None:
        with suppress(IndexError):
            while True:
                self._idle.pop().close()
