"""The SQLite file that holds everything, and the lock on its folder."""

import json
import sqlite3
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Literal, Self

from filelock import FileLock, Timeout

from ..model.errors import TauwatchError, reason

FILE_NAME = "journal.sqlite3"
SET_ASIDE_NAME = "damaged-"  # and the time: a folder, with the journal as it was found
_LOCK_NAME = "lock"
_APPLICATION_ID = int.from_bytes(b"tauw")
_KEPT_LOG_BYTES = 2**26  # or the write-ahead log would stay as large as the largest import

_FORMAT_1 = f"""
-- A channel begins a new series whenever what it measures changes.
CREATE TABLE series (
    id INTEGER PRIMARY KEY, channel TEXT NOT NULL,
    kind TEXT NOT NULL, tau0 REAL NOT NULL, gate REAL, nominal REAL,
    stored INTEGER NOT NULL DEFAULT 0, judged_slot INTEGER
);
-- `value` has no type, because a REAL column turns -0.0 into 0.0.
CREATE TABLE samples (
    id INTEGER PRIMARY KEY, series INTEGER NOT NULL,
    tag_ns INTEGER NOT NULL, slot INTEGER NOT NULL, segment INTEGER NOT NULL,
    value NOT NULL, flags INTEGER NOT NULL, reading TEXT NOT NULL
);
CREATE UNIQUE INDEX samples_by_slot ON samples (series, slot);
CREATE UNIQUE INDEX samples_by_tag ON samples (series, tag_ns);
CREATE TABLE outliers (
    series INTEGER NOT NULL, slot INTEGER NOT NULL, PRIMARY KEY (series, slot)
) WITHOUT ROWID;
CREATE TABLE entries (
    id INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT NOT NULL,
    channel TEXT NOT NULL, tag_ns INTEGER NOT NULL, body TEXT NOT NULL
);
CREATE INDEX entries_by_topic ON entries (topic, id);
CREATE TABLE cursors (name TEXT PRIMARY KEY, position INTEGER NOT NULL);
-- Rows behind a cursor that their store refused: ids over `after`, up to `through`.
CREATE TABLE refused (
    cursor TEXT NOT NULL, after INTEGER NOT NULL, through INTEGER NOT NULL, reason TEXT NOT NULL
);
PRAGMA application_id = {_APPLICATION_ID};
"""
_FORMAT_2 = """
ALTER TABLE series ADD COLUMN reduction TEXT;
ALTER TABLE series ADD COLUMN method TEXT NOT NULL DEFAULT '';
"""
_FORMAT_3 = """
-- Counts the changes to its past: imports and exclusions.
ALTER TABLE series ADD COLUMN revision INTEGER NOT NULL DEFAULT 0;
CREATE TABLE annotations (
    id INTEGER PRIMARY KEY, type TEXT NOT NULL, channel TEXT, start_ns INTEGER NOT NULL,
    end_ns INTEGER NOT NULL, text TEXT NOT NULL, rule TEXT,
    made_ns INTEGER NOT NULL, withdrawn_ns INTEGER
);
CREATE TABLE states (name TEXT PRIMARY KEY, body TEXT NOT NULL);
CREATE INDEX entries_by_time ON entries (topic, channel, tag_ns);
"""
_UPGRADES = [_FORMAT_1, _FORMAT_2, _FORMAT_3]  # a new journal goes through them all
FORMAT_VERSION = len(_UPGRADES)


def is_in_use(folder: Path) -> bool:
    if not (folder / _LOCK_NAME).exists():
        return False
    try:
        with FileLock(folder / _LOCK_NAME, 0):
            return False
    except Timeout:
        return True


Role = Literal["service", "guest", "reader"]
"""One service at a time holds the folder's lock. A guest writes beside it, and a reader reads."""


class Journal:
    """Threads take one connection in turn to write, and read through others without waiting."""

    def __init__(self, folder: Path, role: Role = "service") -> None:
        self.path = folder / FILE_NAME
        self.turn = threading.RLock()
        self._idle_readers: deque[sqlite3.Connection] = deque()
        with ExitStack() as held, self._naming_failures():
            if role != "reader":
                folder.mkdir(parents=True, exist_ok=True)
            elif not self.path.exists():
                raise TauwatchError(f"{self.path} does not exist: nothing has been stored yet")
            if role == "service":
                held.enter_context(FileLock(folder / _LOCK_NAME, 0, thread_local=False))
            self._writer = self._connect("ro" if role == "reader" else "rwc")
            held.callback(self._close)
            self._check_format(role)
            self._held = held.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self.turn:
            self._held.close()

    def rows(self, query: str, *parameters: object) -> Sequence[Any]:
        """Of what has been committed."""
        with self._naming_failures():
            try:
                reader = self._idle_readers.pop()
            except IndexError:
                reader = self._connect("ro")
            try:
                return reader.execute(query, parameters).fetchall()
            finally:
                self._idle_readers.append(reader)

    def value(self, query: str, *parameters: object) -> Any:
        """The first column of the first row, or None."""
        return next((row[0] for row in self.rows(query, *parameters)), None)

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All or nothing, and on the disk when the block ends. No one else writes meanwhile."""
        with self.turn, self._naming_failures(), self._writer:
            self._writer.execute("BEGIN IMMEDIATE")
            yield self._writer

    def recall(self, name: str) -> Any:
        """What `remember` was last given under this name, or None."""
        return json.loads(self.value("SELECT body FROM states WHERE name = ?", name) or "null")

    def remember(self, name: str, state: object) -> None:
        with self.transaction() as db:
            db.execute("INSERT OR REPLACE INTO states VALUES (?, ?)", (name, json.dumps(state)))

    @contextmanager
    def _naming_failures(self) -> Iterator[None]:
        try:
            yield
        except Timeout:
            raise TauwatchError(f"another tauwatch is running on {self.path.parent}") from None
        except (OSError, sqlite3.Error) as error:
            raise TauwatchError(f"{self.path}: {reason(error)}") from error

    def _connect(self, mode: str) -> sqlite3.Connection:
        uri = f"{self.path.absolute().as_uri()}?mode={mode}"
        return sqlite3.connect(uri, uri=True, check_same_thread=False)

    def _close(self) -> None:
        while self._idle_readers:
            self._idle_readers.pop().close()
        self._writer.close()  # last, so that it empties the write-ahead log

    def _check_format(self, role: Role) -> None:
        def asked(query: str) -> int:
            return self._writer.execute(query).fetchone()[0]

        version = asked("PRAGMA user_version")
        is_new = not (role == "reader" or version or asked("SELECT count(*) FROM sqlite_master"))
        if not is_new and asked("PRAGMA application_id") != _APPLICATION_ID:
            raise TauwatchError(f"{self.path} is not a tauwatch journal")
        if version > FORMAT_VERSION:
            raise TauwatchError(
                f"{self.path} has format {version}, and this tauwatch reads up to "
                f"{FORMAT_VERSION}: upgrade tauwatch"
            )
        self.version = version
        if role == "reader":
            return
        if upgrades := "".join(_UPGRADES[version:]):
            if role == "guest" and is_in_use(self.path.parent):
                raise TauwatchError(f"an older tauwatch is running on {self.path}: restart it")
            self._writer.executescript(
                f"BEGIN; {upgrades} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;"
            )
            self.version = FORMAT_VERSION
        self._writer.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; "
            f"PRAGMA journal_size_limit = {_KEPT_LOG_BYTES}"
        )
