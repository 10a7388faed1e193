"""Finding that a journal is damaged, without ever reading all of it at once."""

import sqlite3
from pathlib import Path

from .folder import FILE_NAME, LOG_NAME, ROLLBACK_NAME, SUSPECT_NAME
from .pages import Pages
from .vitals import SMALL_TABLES

_UNSOUND_SAMPLES = """
SELECT count(*) FROM samples AS s WHERE id >= ? AND id < ? AND NOT (
    typeof(value) IN ('real', 'integer') AND typeof(reading) = 'text'
    AND id IS (SELECT id FROM samples INDEXED BY samples_by_slot
               WHERE series = s.series AND slot = s.slot)
    AND id IS (SELECT id FROM samples INDEXED BY samples_by_tag
               WHERE series = s.series AND tag_ns = s.tag_ns)
)
"""


class DamageError(sqlite3.DatabaseError):
    """Damage that SQLite did not report itself."""


def is_damage(error: sqlite3.Error) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    is_reported = code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    return is_reported or isinstance(error, DamageError) or "Could not decode" in str(error)


def check_unsuspected(folder: Path) -> None:
    if (folder / SUSPECT_NAME).exists():
        raise DamageError("as was found earlier")


def check_files(folder: Path) -> None:
    """Before SQLite opens them. A file that is not for this tauwatch is refused."""
    if not any((folder / name).exists() for name in (FILE_NAME, LOG_NAME)):
        (folder / SUSPECT_NAME).unlink(missing_ok=True)
    if (folder / ROLLBACK_NAME).exists():  # a crash in an upgrade, which SQLite will undo
        return
    # Twice, since an import that is writing may make one look mistaken.
    if _evident_damage(folder) and (damage := _evident_damage(folder)):
        raise DamageError(damage)
    check_unsuspected(folder)


def check_small_tables(db: sqlite3.Connection) -> None:
    """The service writes to these as it starts."""
    if sqlite3.sqlite_version_info >= (3, 33):  # an earlier one would check the whole file
        for table in SMALL_TABLES:
            check_whole(db, table)


def check_whole(db: sqlite3.Connection, table: str | None = None) -> None:
    """One table and its indexes, or the whole file."""
    (finding,) = db.execute(f"PRAGMA integrity_check({table or 1})").fetchone()
    if finding != "ok":
        raise DamageError(finding.removeprefix("*** in database main ***\n").split("\n")[0])


def check_samples(db: sqlite3.Connection, ids: range) -> None:
    if db.execute(_UNSOUND_SAMPLES, (ids.start, ids.stop)).fetchone()[0]:
        raise DamageError("its samples and their indexes disagree")


def _evident_damage(folder: Path) -> str | None:
    with Pages(folder) as pages:
        pages.check_format()
        return pages.evident_damage()
