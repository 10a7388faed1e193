"""The journal: the SQLite file that holds everything that tauwatch stores."""

import json
import logging
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

from ..model.errors import TauwatchError, reason
from ..model.system import files
from .checksums import check_tables, keep_checksums, verify
from .connections import Connections
from .damage import is_damage, raise_damage, undecodable_as_damage
from .folder import (
    FILE_NAME,
    SUSPECT_NAME,
    JournalError,
    finish_replacing,
    is_in_use,
    lock,
    naming_failures,
    replace_journal,
    shrink,
    waiting_replacement,
)
from .repair.files import check_files, check_unsuspected
from .repair.metadata_backup import MetadataBackup
from .repair.recovery import Recovery
from .repair.salvage import salvage
from .samples.store import SampleStore
from .schema import FORMAT_VERSION, SINCE_FORMAT, format_of, keep_state, upgrade
from .time_line import TimeLine

log = logging.getLogger(__name__)

SET_ASIDE_NAME = "damaged-"  # and the time: a folder, with the journal as it was found
_SINCE_REVISIONS = 3  # the format that brought them
_KEPT_LOG_BYTES = 2**26  # or the write-ahead log would stay as large as the largest import
_LARGEST_SHRUNK_BYTES = 2**28  # a larger journal would hold up a stop for more than a few seconds
_LAST_WRITE_S = 5.0

Result = TypeVar("Result")
Role = Literal["service", "guest", "reader"]
"""One service at a time holds the folder's lock. A guest writes beside it, and a reader reads."""


class Journal:
    """An open journal. Threads take one connection in turn to write, and read without waiting.

    Once damage is found nothing more is written, until the service has salvaged the file.
    """

    def __init__(self, folder: Path, role: Role = "service") -> None:
        self.path = folder / FILE_NAME
        self.write_lock = threading.RLock()
        self._time_lines: dict[int, TimeLine] = {}  # by series
        self._folder, self._role = folder, role
        self._files: list[Connections] = []  # the last is in use
        self._committing = threading.Lock()
        self._metadata_backup = MetadataBackup(folder)
        self._recovery = Recovery(self._salvage)
        self._on_bad_block: Callable[[str], None] = raise_damage
        with ExitStack() as held, naming_failures(self.path):
            if role != "reader":
                folder.mkdir(parents=True, exist_ok=True)
            if role == "service":
                held.enter_context(lock(folder))
                finish_replacing(folder)
            elif waiting_replacement(folder):
                raise TauwatchError(f"{self.path} is being replaced: the service will finish that")
            elif role == "reader" and not self.path.exists():
                raise TauwatchError(f"{self.path} does not exist: nothing has been stored yet")
            held.callback(self._close_files)
            try:
                with self._noticing_damage():
                    if role == "service" or not is_in_use(folder):
                        check_files(folder)
                    if role != "reader":  # which checks what it reads, and may get the rest out
                        check_unsuspected(folder)
                    self._open()
            except TauwatchError:
                if not self._recovery.damage:
                    raise
                self.handle_damage()
            self._held = held.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._recovery.end()
        with self.write_lock, self._held, suppress(OSError, sqlite3.Error):
            if self._role == "service" and not self._recovery.damage:
                self._writer.execute("PRAGMA busy_timeout = 0")
                shrink(self._writer, self._folder, _LARGEST_SHRUNK_BYTES)
                self._writer.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
                self._metadata_backup.copy(self._writer)

    def read(self, reader: Callable[[sqlite3.Connection], Result]) -> Result:
        """Return what `reader` finds in one snapshot of what has been committed."""
        try:
            with self.reading() as db:
                return reader(db)
        except TauwatchError:
            if not self._recovery.damage:
                raise
        self.handle_damage()
        with self.reading() as db:
            return reader(db)

    def samples(self, reader: Callable[[SampleStore], Result]) -> Result:
        """Return what `reader` finds in one snapshot of the sample store."""
        return self.read(lambda db: reader(self.store_in(db)))

    def store_in(self, db: sqlite3.Connection) -> SampleStore:
        """Return the sample store as a connection from `reading` sees it."""
        return SampleStore(db, self._on_bad_block)

    def time_line(self, db: sqlite3.Connection, series: int, tau0_s: float) -> TimeLine:
        """Return the series' time line, which is made afresh when its past has changed."""
        revision = 0
        if self.version >= _SINCE_REVISIONS:
            query = "SELECT ifnull(max(revision), 0) FROM series WHERE id = ?"
            (revision,) = db.execute(query, (series,)).fetchone()
        line = self._time_lines.get(series)
        if line is None or (line.revision, line.tau0_s) != (revision, tau0_s):  # ids can be reused
            line = self._time_lines[series] = TimeLine(series, tau0_s, revision)
        return line

    def rows(self, query: str, *parameters: object) -> Sequence[Any]:
        """Return the rows that a query finds in what has been committed."""
        return self.read(lambda db: db.execute(query, parameters).fetchall())

    def checked_rows(self, table: str, query: str, *parameters: object) -> Sequence[Any]:
        """Return the same as `rows`, once the checksum of the small table that it reads holds."""

        def read_checked(db: sqlite3.Connection) -> Sequence[Any]:
            verify(db, table)
            return db.execute(query, parameters).fetchall()

        return self.read(read_checked)

    @contextmanager
    def skipping_damage(self) -> Iterator[None]:
        """Let reads pass over damaged blocks of samples, and report the damage at the end."""
        found: list[str] = []
        self._on_bad_block = found.append
        try:
            yield
        finally:
            self._on_bad_block = raise_damage
            with self._noticing_damage():
                if found:
                    raise_damage(f"{found[0]}, so its samples are left out")

    def value(self, query: str, *parameters: object) -> Any:
        """Return the first column of the first row that a query finds, or None."""
        return next((row[0] for row in self.rows(query, *parameters)), None)

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """Lend a connection that sees one snapshot of the journal."""
        with self._noticing_damage(), self._files[-1].reader() as db:
            try:
                db.execute("BEGIN")
                yield db
            finally:
                db.rollback()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Lend the only connection that may write. Its changes are on the disk when it returns."""
        self.handle_damage()
        with self.write_lock:
            while len(self._files) > 1:  # only now is no other thread writing to it
                self._files.pop(0).close()
            file = self._files[-1]
            with self._noticing_damage(), file.writer as db:
                db.execute("BEGIN IMMEDIATE")
                yield db
                with self._committing:
                    self._check_writable(file)
                    db.commit()
                    self._metadata_backup.note(db)

    def recall(self, name: str) -> Any:
        """Return what `remember` was last given under this name, or None."""
        if self.version < SINCE_FORMAT["states"]:
            return None
        return json.loads(self.value("SELECT body FROM states WHERE name = ?", name) or "null")

    def remember(self, name: str, state: object) -> None:
        """Store a small JSON value under a name."""
        with self.transaction() as db:
            keep_state(db, name, state)

    def newest_sample_id(self) -> int:
        """Return the last id that was given to a sample, or 0."""
        return self.samples(SampleStore.newest_id)

    def salvage_warnings(self) -> list[str]:
        """Return a warning for each damaged journal that is still set aside in the folder."""
        return [
            f"the journal was damaged and has been salvaged, so samples may be missing: see {path}"
            for path in sorted(self._folder.glob(f"{SET_ASIDE_NAME}*"))
        ]

    def handle_damage(self) -> None:
        """Begin a salvage if damage has been found, and raise an error until it is done."""
        if self._recovery.damage and not (self._role == "service" and self._recovery.try_salvage()):
            raise self._damaged()

    @property
    def _writer(self) -> sqlite3.Connection:
        return self._files[-1].writer

    def _open(self) -> None:
        writes = self._role != "reader"
        self._files.append(Connections(self.path, writes))
        db = self._writer
        with db:  # before an upgrade, whose checksums would make damage look right
            db.execute("BEGIN")
            self.version = format_of(db, self.path, may_be_new=writes)
            check_tables(db)
        if not writes:
            return
        if self.version < FORMAT_VERSION:
            if self._role == "guest" and is_in_use(self._folder):
                raise TauwatchError(f"an older tauwatch is running on {self.path}: restart it")
            upgrade(db, self.version)
            self.version = FORMAT_VERSION
        db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; "
            "PRAGMA secure_delete = ON; "  # or a salvage would find dropped blocks again
            f"PRAGMA journal_size_limit = {_KEPT_LOG_BYTES}"
        )
        keep_checksums(db)
        self._metadata_backup.note(db)

    def _close_files(self) -> None:
        for file in self._files:
            file.close()

    def _close_for_renaming(self) -> None:
        # With no timeout, it would hang if the thread that has the lock waits for this salvage.
        if not self.write_lock.acquire(timeout=_LAST_WRITE_S):
            raise JournalError("it is still being written to")
        try:
            self._close_files()
        finally:
            self.write_lock.release()

    def _check_writable(self, file: Connections) -> None:
        if self._recovery.damage:
            raise self._damaged()
        check_unsuspected(self._folder)
        if not file.is_in_place:
            raise JournalError(f"{self.path} has been moved or replaced since it was opened")

    @contextmanager
    def _noticing_damage(self) -> Iterator[None]:
        before = self._files[-1:]
        with naming_failures(self.path):
            try:
                with undecodable_as_damage():
                    yield
            except sqlite3.Error as error:
                # A slow query can outlast the salvage of the file that it reads.
                if not (is_damage(error) and all(file.is_in_place for file in before)):
                    raise
                if not self._recovery.damage:
                    with suppress(OSError):
                        (self._folder / SUSPECT_NAME).touch()
                    self._recovery.damage = reason(error)
                    if self._role == "service":
                        log.error("%s", self._damaged())
                raise self._damaged() from error

    def _damaged(self) -> JournalError:
        is_service = self._role == "service"
        outlook = self._recovery.outlook if is_service else "`tauwatch run` will salvage it"
        return JournalError(f"{self.path} is damaged ({self._recovery.damage}); {outlook}")

    def _salvage(self) -> None:
        with self._committing:
            pass  # no other commit will begin
        with naming_failures(self.path), ExitStack() as renaming:
            if not waiting_replacement(self._folder):
                salvage(self._folder, self._metadata_backup)
            if not files.CAN_RENAME_OPEN_FILES:
                self._close_for_renaming()
            for file in self._files[-1:]:
                renaming.enter_context(file.renaming)
            aside = replace_journal(self._folder, SET_ASIDE_NAME)
            log.warning("the damaged journal is set aside in %s, and a new one is in use", aside)
            self._open()
