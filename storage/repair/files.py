"""The checks of a journal's files before SQLite opens them, for damage that it would pass over."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from ..damage import DamageError
from ..folder import FILE_NAME, LOG_NAME, METADATA_BACKUP_NAME, ROLLBACK_NAME, SUSPECT_NAME, connect
from ..samples.store import SampleStore
from .pages import read_header
from .wal import read_log


def check_unsuspected(folder: Path) -> None:
    """Raise a `DamageError` if any process has found damage in this journal."""
    if (folder / SUSPECT_NAME).exists():
        raise DamageError("as was found earlier")


def check_files(folder: Path) -> None:
    """Raise a `DamageError` if opening the journal would lose samples, or make damage worse."""
    if not any((folder / name).exists() for name in (FILE_NAME, LOG_NAME)):
        (folder / SUSPECT_NAME).unlink(missing_ok=True)
    if (folder / ROLLBACK_NAME).exists():  # a crash in an upgrade, which SQLite will undo
        return
    # Twice, since an import that is writing may make one look mistaken.
    if _evident_damage(folder) and (damage := _evident_damage(folder)):
        raise DamageError(damage)


def is_log_stale(folder: Path) -> bool:
    """Return whether the write-ahead log is older than the journal, which it would set back."""
    newest_ids = []
    for mode in ("ro&immutable=1", "ro"):  # without the log, and with it
        with suppress(sqlite3.Error, ValueError), closing(connect(folder / FILE_NAME, mode)) as db:
            newest_ids.append(SampleStore(db).newest_id())
    return len(newest_ids) == 2 and newest_ids[0] > newest_ids[1]


def _evident_damage(folder: Path) -> str | None:
    path, header = folder / FILE_NAME, read_header(folder)
    log = read_log(folder, header.page_bytes)
    if log.is_damaged:
        return "its write-ahead log is damaged"
    if not path.exists() or path.stat().st_size == 0:
        was_emptied = path.exists() and (folder / METADATA_BACKUP_NAME).exists()
        return "it is empty" if was_emptied or log.offsets else None
    if not header.is_sound:
        return "its header is damaged"
    return (
        "its write-ahead log is older than it is" if log.offsets and is_log_stale(folder) else None
    )
