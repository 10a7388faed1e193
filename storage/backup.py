"""Backing the journal up to a checked copy, and restoring it from one."""

import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from ..model.errors import TauwatchError, reason
from ..model.mjd import BEFORE_ALL
from ..model.system.files import give_to_owner_of, rename, sync
from .checksums import check_structure, check_tables
from .damage import is_damage
from .folder import (
    FILE_NAME,
    LOCK_NAME,
    UNFINISHED_NAME,
    connect,
    finish_replacing,
    is_in_use,
    lock,
    naming_failures,
    replace_journal,
    shrink,
)
from .journal import Journal
from .samples.store import SampleStore
from .schema import format_of

REPLACED_NAME = "replaced-"  # with the time, it names the folder of a replaced journal

_PAGES_AT_ONCE = 4096

Progress = Callable[[str, float], None]


class Contents(NamedTuple):
    """A summary of what a journal holds."""

    channels: int
    samples: int
    newest_ns: int | None


def back_up(
    folder: Path, target: Path, overwrite: bool = False, progress: Progress = lambda *_: None
) -> Contents:
    """Copy the journal as it stands at one moment to `target`, and return what the copy holds.

    The service may be running. The copy gets its name only after it has been checked.
    """
    if target.is_dir():
        raise TauwatchError(f"{target} is a folder: name a file")
    if not target.parent.is_dir():
        raise TauwatchError(f"there is no folder {target.parent}")
    is_the_services = target.name.startswith((FILE_NAME, LOCK_NAME, UNFINISHED_NAME))
    if is_the_services and target.parent.resolve() == folder.resolve():
        raise TauwatchError(f"{target} is a name that the service uses: choose another")
    if (log := Path(f"{target}-wal")).exists() and log.stat().st_size:
        raise TauwatchError(f"SQLite would take {log} for a part of it: choose another name")
    exists_error = TauwatchError(f"{target} exists: choose another name, or give --force")
    if os.path.lexists(target) and not overwrite:
        raise exists_error
    unfinished = target.with_name(f".{target.name}.{os.getpid()}.unfinished")
    with _deleting_afterwards(unfinished), naming_failures(target):
        with Journal(folder, "reader") as journal, journal.reading() as source:
            contents = _checked_copy(source, unfinished, target, progress)
        sync(unfinished)
        if os.path.lexists(target) and not overwrite:
            raise exists_error
        rename(unfinished, target)
        sync(target.parent)
    return contents


def restore(
    backup: Path, folder: Path, progress: Progress = lambda *_: None
) -> tuple[Contents, Path | None]:
    """Put a checked copy of `backup` in the journal's place.

    Return what it holds, and the folder that the earlier journal was moved to, if there was one.
    """
    if not backup.is_file():
        raise TauwatchError(f"there is no file {backup}")
    unfinished = folder / UNFINISHED_NAME
    with naming_failures(folder / FILE_NAME):
        if is_in_use(folder):
            raise TauwatchError(f"tauwatch is running on {folder}: stop it first")
        folder.mkdir(parents=True, exist_ok=True)
        with lock(folder), _deleting_afterwards(unfinished):
            finish_replacing(folder)
            with _reading_backup(backup) as source:
                contents = _checked_copy(source, unfinished, folder / FILE_NAME, progress)
            for path in (unfinished, folder / LOCK_NAME):
                give_to_owner_of(folder, path)  # root may restore for the service's user
            return contents, replace_journal(folder, REPLACED_NAME)


@contextmanager
def _reading_backup(path: Path) -> Iterator[sqlite3.Connection]:
    """Lend a connection to a backup, and report any damage as that of the backup."""
    with naming_failures(path), closing(connect(path, "ro")) as db:
        try:
            format_of(db, path)
            yield db
        except sqlite3.Error as error:
            if not is_damage(error):
                raise
            cause = f"is damaged, or no backup ({reason(error)})"
            raise TauwatchError(f"{path} {cause}: nothing has been changed") from None


def _checked_copy(
    source: sqlite3.Connection, path: Path, shown_as: Path, progress: Progress
) -> Contents:
    """Copy a journal to `path`, check the copy, and return what it holds.

    Damage is raised as it is, for the caller to blame on the source. Any other failure is reported
    as that of `shown_as`.
    """
    try:
        with closing(connect(path, "rwc")) as copy:
            copy.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
            # This begins the snapshot. Without one, each new sample would restart the copy.
            source.execute("SELECT count(*) FROM sqlite_master").fetchall()
            source.backup(
                copy,
                pages=_PAGES_AT_ONCE,
                progress=lambda _, left, total: progress("copying", 1 - left / total),
            )
            copy.execute("PRAGMA journal_mode = DELETE")  # one file, that a read-only disk can hold
            progress("checking", 0.0)
            check_structure(copy)
            check_tables(copy, with_outliers=True)
            shrink(copy, path.parent)
            return _contents(copy)
    except sqlite3.Error as error:
        if is_damage(error):
            raise
        raise TauwatchError(f"{shown_as} cannot be written: {reason(error)}") from error


def _contents(db: sqlite3.Connection) -> Contents:
    """Check every block of samples, and return what the journal holds."""
    store, channels = SampleStore(db), dict(db.execute("SELECT id, channel FROM series"))
    for id_ in channels:
        slot = BEFORE_ALL
        while slot is not None:
            slot = store.verify(id_, slot)
    tags_ns = [tag_ns for id_ in channels if (tag_ns := store.latest_tag_ns(id_)) is not None]
    samples = sum(map(store.count, channels))
    return Contents(len(set(channels.values())), samples, max(tags_ns, default=None))


@contextmanager
def _deleting_afterwards(path: Path) -> Iterator[None]:
    """Delete a database and SQLite's files beside it when the block ends."""
    try:
        yield
    finally:
        for suffix in ("", "-wal", "-shm", "-journal"):
            with suppress(OSError):
                Path(f"{path}{suffix}").unlink()
