"""Finding that a journal is damaged, without ever reading all of it at once."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

from ..damage import DamageError
from ..folder import FILE_NAME, LOG_NAME, ROLLBACK_NAME, SUSPECT_NAME
from .pages import Pages
from .vitals import SMALL_TABLES

_SOUND_SAMPLES = """
SELECT max(id), min(
    typeof(value) IN ('real', 'integer') AND typeof(reading) = 'text'
    AND id IS (SELECT id FROM samples INDEXED BY samples_by_slot
               WHERE series = s.series AND slot = s.slot)
    AND id IS (SELECT id FROM samples INDEXED BY samples_by_tag
               WHERE series = s.series AND tag_ns = s.tag_ns)
) FROM (SELECT * FROM samples WHERE id > ? ORDER BY id LIMIT ?) AS s
"""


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
    """The service needs these to start."""
    _check_tables(db, SMALL_TABLES)
    _check_json(db, "SELECT body FROM states")
    _check_json(db, "SELECT body FROM entries WHERE topic = 'alert'")


def check_all_but_samples(db: sqlite3.Connection) -> None:
    check_small_tables(db)
    _check_tables(db, ("outliers", "annotations", "entries"))
    _check_json(db, "SELECT body FROM entries")


def check_whole(db: sqlite3.Connection, table: str | None = None) -> None:
    """One table and its indexes, or the whole file."""
    (finding,) = db.execute(f"PRAGMA integrity_check({table or 1})").fetchone()
    if finding != "ok":
        raise DamageError(finding.removeprefix("*** in database main ***\n").split("\n")[0])


def check_samples(db: sqlite3.Connection, after_id: int, count: int) -> int | None:
    """Returns the last id that it checked."""
    last_id, are_sound = db.execute(_SOUND_SAMPLES, (after_id, count)).fetchone()
    if are_sound == 0:
        raise DamageError("its samples and their indexes disagree")
    return last_id


def is_json(text: str) -> bool:
    """SQLite's json_valid would refuse NaN."""
    try:
        json.loads(text)
    except (ValueError, TypeError):
        return False
    return True


def _check_tables(db: sqlite3.Connection, tables: tuple[str, ...]) -> None:
    if sqlite3.sqlite_version_info >= (3, 33):  # an earlier one would check the whole file
        for table in tables:
            check_whole(db, table)


def _check_json(db: sqlite3.Connection, query: str) -> None:
    with closing(db.execute(query)) as rows:
        if not all(is_json(body) for (body,) in rows):
            raise DamageError("a row of its alerts, events, results or states is garbled")


def _evident_damage(folder: Path) -> str | None:
    with Pages(folder) as pages:
        pages.check_format()
        return pages.evident_damage()
