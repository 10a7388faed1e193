"""The data folder: its lock, and putting one journal in the place of another."""

import math
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from ..model.errors import TauwatchError, reason
from ..model.mjd import BEFORE_ALL
from ..model.system.files import rename, sqlite_uri, sync

FILE_NAME = "journal.sqlite3"
LOG_NAME = f"{FILE_NAME}-wal"
ROLLBACK_NAME = f"{FILE_NAME}-journal"
METADATA_BACKUP_NAME = f"{FILE_NAME}-vitals"
SUSPECT_NAME = "salvage-wanted"  # an empty file, left by whoever finds damage
UNFINISHED_NAME = "unfinished.sqlite3"  # a replacement, while it is being made
LOCK_NAME = "lock"
SWAPPED_NAME = "swapped"  # an empty file, made when a restore or a salvage last took effect

_PARTS = (FILE_NAME, LOG_NAME, f"{FILE_NAME}-shm", ROLLBACK_NAME, METADATA_BACKUP_NAME)
_NEXT = "next-"  # begins a finished replacement's name; the rest is the old journal's folder
_FULL_BYTES = 2**16


class JournalError(TauwatchError):
    """The error that says that the journal or its folder could not be read or written."""


class JournalBusy(JournalError):
    """The error that says that another process, such as an import, is writing to the journal."""


def lock(folder: Path, wait_s: float = 0.5) -> FileLock:
    """Return the folder's lock. Taking it waits a moment, since `is_in_use` takes it briefly."""
    return FileLock(folder / LOCK_NAME, wait_s, thread_local=False)


def is_in_use(folder: Path) -> bool:
    """Return whether a service has the folder's lock, or may have it for all that we can tell."""
    if not (folder / LOCK_NAME).exists():
        return False
    try:
        with lock(folder, wait_s=0):
            return False
    except OSError:  # a Timeout, or no right to write the lock file
        return True


def connect(path: Path, mode: str) -> sqlite3.Connection:
    """Open a database in SQLite's mode `ro`, `rw` or `rwc`, for use from any thread."""
    uri = f"{sqlite_uri(path.absolute())}?mode={mode}"
    db = sqlite3.connect(uri, uri=True, check_same_thread=False)
    db.execute("PRAGMA cell_size_check = ON")  # or garbage inside a page may pass for rows
    return db


@contextmanager
def naming_failures(path: Path) -> Iterator[None]:
    """Turn the errors of SQLite and of the file system into a `JournalError` that names `path`."""
    try:
        yield
    except Timeout:
        raise JournalError(f"another tauwatch is running on {path.parent}") from None
    except (OSError, sqlite3.Error) as error:
        cause = reason(error)
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF  # without its extended part
        with suppress(OSError):  # SQLite's words for it depend on which of its files had to grow
            is_vague = code in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)
            if is_vague and shutil.disk_usage(path.parent).free < _FULL_BYTES:
                cause = "the disk is full"
        error_type = JournalBusy if code == sqlite3.SQLITE_BUSY else JournalError
        raise error_type(f"{path}: {cause}") from error


def shrink(db: sqlite3.Connection, folder: Path, largest_bytes: float = math.inf) -> None:
    """Give a journal's empty pages back to the disk, if they are most of it, as after an upgrade.

    It rewrites the file, so it does so only if the pages in use take at most `largest_bytes`.
    """
    pages, empty, page_bytes = db.execute(
        "SELECT * FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
    ).fetchone()
    used_bytes = (pages - empty) * page_bytes
    if 2 * empty > pages and used_bytes <= min(largest_bytes, shutil.disk_usage(folder).free / 3):
        db.execute("VACUUM")


def replace_journal(folder: Path, label: str) -> Path | None:
    """Put the file `UNFINISHED_NAME` in the journal's place.

    Return the new folder, named with `label` and the time, that holds the old journal, if there was
    one. The first rename commits the change: after a crash, `finish_replacing` does the rest.
    """
    if not waiting_replacement(folder):
        stem = label + time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        names = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
        aside = next(name for name in names if not (folder / name).exists())
        sync(folder / UNFINISHED_NAME)
        rename(folder / UNFINISHED_NAME, folder / f"{_NEXT}{aside}.sqlite3")
        sync(folder)
    return finish_replacing(folder)


def swapped_ns(folder: Path) -> int:
    """Return the time when a restore or a salvage last replaced the journal, or `BEFORE_ALL`.

    Samples up to this time may have been sent on, and then lost from the journal.
    """
    with suppress(OSError):
        return (folder / SWAPPED_NAME).stat().st_mtime_ns
    return BEFORE_ALL


def waiting_replacement(folder: Path) -> Path | None:
    """Return the finished journal that waits to be moved into place, or None."""
    return next(folder.glob(f"{_NEXT}*-????????T??????Z*.sqlite3"), None)


def finish_replacing(folder: Path) -> Path | None:
    """Move a waiting replacement into place, and return the old journal's new folder, or None.

    The caller must hold the folder's lock. A replacement that was not finished is deleted.
    """
    (folder / UNFINISHED_NAME).unlink(missing_ok=True)
    if not (replacement := waiting_replacement(folder)):
        return None
    aside = folder / replacement.stem.removeprefix(_NEXT)
    for name in _PARTS:
        if (folder / name).exists():
            aside.mkdir(exist_ok=True)
            if (aside / name).exists():
                raise TauwatchError(f"{folder / name} is in the way of {replacement}: move it")
            rename(folder / name, aside / name)
            sync(aside)
    for name in (SUSPECT_NAME, SWAPPED_NAME):
        (folder / name).unlink(missing_ok=True)
    (folder / SWAPPED_NAME).touch()
    sync(folder)
    rename(replacement, folder / FILE_NAME)
    sync(folder)
    return aside if aside.exists() else None
