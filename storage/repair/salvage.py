"""Making a new journal from all that can be read in a damaged one.

Every page is looked at, and a row's table is known by the types of its values. Checksums then show
which blocks of samples are sound, and which of the other tables are whole.
"""

import json
import logging
import re
import shutil
import sqlite3
from collections import Counter, defaultdict
from contextlib import closing, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from ...model.errors import TauwatchError
from ...model.events import Alert, Event
from ...model.mjd import AFTER_ALL, BEFORE_ALL
from ...model.stability import Stability
from ..checksums import CHECKED_TABLES, start_checksums, total_of
from ..folder import FILE_NAME, UNFINISHED_NAME, connect
from ..samples.rescue import SAMPLE_SHAPES, Rescue, drop_orphans
from ..samples.store import LAST_ID, SampleStore
from ..schema import check_format, columns_of, upgrade
from ..series_order import id_in_use
from .files import is_log_stale
from .metadata_backup import MetadataBackup
from .pages import Pages, Row, read_header
from .wal import Log, read_log

log = logging.getLogger(__name__)

SHAPES = SAMPLE_SHAPES | {
    "series": "ntt[fi][fin][fin]i[in]([tn]ti?)?",
    "entries": "nttit",
    "annotations": "nt[tn]iit[tn]i[in]",
    "cursors": "ti",
    "states": "tt",
    "refused": "tiit",
    "outliers": "ii",
    "checksums": "tiii",
}
_WITHOUT_ROWID = ("outliers", "checksums")
_LETTERS = {type(None): "n", int: "i", float: "f", str: "t", bytes: "b"}
_BODIES = {"alert": Alert, "event": Event, "stability": Stability}
_SPARE_BYTES = 2**18
_LOG_EVERY_PAGES = 2**18
_DROP_UNJUDGED_OUTLIERS = """
DELETE FROM outliers
WHERE NOT EXISTS (SELECT 1 FROM series WHERE id = outliers.series AND judged_slot >= outliers.slot)
"""
_LARGEST_ID = 2**48  # a larger one is garbled


def salvage(folder: Path, metadata_backup: MetadataBackup) -> None:
    """Write the new journal as the file UNFINISHED_NAME. The damaged one is only read."""
    target, spare, header = folder / UNFINISHED_NAME, metadata_backup.recall(), read_header(folder)
    target.unlink(missing_ok=True)
    if header.version:
        check_format(folder / FILE_NAME, header.version, header.application_id)
    check_format(folder / FILE_NAME, spare.get("format", 0))
    log_file = read_log(folder, header.page_bytes)
    is_stale = log_file.offsets and not log_file.is_damaged and is_log_stale(folder)
    pages = Pages(folder, header.page_bytes, Log() if is_stale else log_file)
    needed_bytes = pages.bytes_in_use + _SPARE_BYTES
    if shutil.disk_usage(folder).free < needed_bytes:
        raise TauwatchError(f"that needs {needed_bytes / 1e6:.1f} MB free on its disk")
    try:
        with closing(connect(target, "rwc")) as db:
            db.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
            upgrade(db, 0)
            db.executescript("DELETE FROM cursors; DELETE FROM checksums")
            _copy_rows(pages, db, rescue := Rescue(db))
            _mend(db, rescue, spare, metadata_backup.last_ids)
    except BaseException:
        target.unlink(missing_ok=True)
        raise


def _copy_rows(pages: Pages, db: sqlite3.Connection, rescue: Rescue) -> None:
    for done, rows in enumerate(pages.rows(), 1):
        if done % _LOG_EVERY_PAGES == 0:
            log.info("salvaging the journal: %.0f %% done", 100 * done / pages.count)
        batches: dict[tuple[str, int], list[list[Any]]] = defaultdict(list)
        for row in rows:
            if (table := _table_of(row)) and (table == "blocks" or not row.is_doubtful):
                if row.values[0] is None:
                    row.values[0] = row.rowid
                elif table == "refused":
                    row.values.insert(0, row.rowid)
                batches[table, len(row.values)].append(row.values)
        for (table, _), batch in batches.items():
            if table in SAMPLE_SHAPES:
                rescue.add(table, batch)
            else:
                _insert(db, table, batch)
    rescue.finish()


def _table_of(row: Row) -> str | None:
    shape = "".join([_LETTERS[type(value)] for value in row.values])
    return _table_with(shape, row.rowid is None)


@lru_cache(256)
def _table_with(shape: str, in_index: bool) -> str | None:
    table = next((name for name, pattern in SHAPES.items() if re.fullmatch(pattern, shape)), None)
    return table if in_index == (table in _WITHOUT_ROWID) else None


def _insert(db: sqlite3.Connection, table: str, rows: list[list[Any]], or_: str = "IGNORE") -> None:
    """Insert rows of one length. Those of an earlier format lack the last columns."""
    if rows:
        count = len(rows[0])
        columns, marks = ", ".join(columns_of(db, table)[:count]), ", ".join("?" * count)
        db.executemany(f"INSERT OR {or_} INTO {table} ({columns}) VALUES ({marks})", rows)


def _mend(
    db: sqlite3.Connection, rescue: Rescue, spare: dict[str, Any], last_ids: dict[str, int]
) -> None:
    """Make the copied tables agree with each other, and log what was lost."""
    # The rows of sqlite_sequence look like cursors, and have been copied as such.
    found_ids = db.execute("SELECT * FROM cursors").fetchall()
    db.execute("DELETE FROM cursors WHERE name IN ('samples', 'entries')")
    totals = Counter[str]()
    for name, total in db.execute("SELECT name, total FROM checksums"):
        totals[name] += total
    doubtful = [t for t in CHECKED_TABLES if not totals or totals[t] != total_of(db, t)]
    _use_spare_copy(db, spare, doubtful)
    spare_ids = [row for table in ("sqlite_sequence", "cursors") for row in spare.get(table, [])]
    _retire_ids(db, [*found_ids, *spare_ids, *last_ids.items(), (LAST_ID, rescue.newest_id)])
    _drop_garbled_entries(db)
    if "outliers" in doubtful:
        _forget_verdicts(db)

    store, saved, expected = SampleStore(db), Counter[str](), Counter[str]()
    in_blocks = {series: count for series, count, *_ in spare.get("chains", [])}
    in_blocks |= rescue.expected
    for id_, channel, in_rows in db.execute("SELECT id, channel, stored FROM series").fetchall():
        saved[channel] += store.count(id_)
        expected[channel] += in_rows + in_blocks.get(id_, 0)
        last_slot = max(store.last(id_, 1)["slot"].tolist(), default=None)
        # A new revision has the results worked out afresh.
        changes = "stored = 0, revision = revision + 1, judged_slot = min(judged_slot, ?2)"
        db.execute(f"UPDATE series SET {changes} WHERE id = ?1", (id_, last_slot))
    db.execute(_DROP_UNJUDGED_OUTLIERS)
    lost = [f"{count} samples of {name}" for name, count in (expected - saved).items()]
    if orphans := drop_orphans(db):
        lost.append(f"{orphans} samples whose channel is not known")
    if doubtful:
        lost.append(f"perhaps rows of the tables {', '.join(doubtful)}, or parts of them")
    start_checksums(db)
    db.commit()
    counts = "SELECT (SELECT count(*) FROM entries), count(*) FROM annotations"
    log.warning(
        "salvaged %d samples, %d alerts and other entries, and %d annotations; not salvaged: %s",
        *(saved.total(), *db.execute(counts).fetchone(), "; ".join(lost) or "nothing"),
    )


def _use_spare_copy(db: sqlite3.Connection, spare: dict[str, Any], doubtful: list[str]) -> None:
    """Prefer the spare copy of each small table whose checksum fails. It may be a minute older."""
    tables = {*doubtful} - {"entries", "outliers"}
    if tables & (of_cursors := {"cursors", "states", "refused"}):  # they must be of one moment
        tables |= of_cursors
    for table in tables:
        _insert(db, table, spare.get(table, []), "REPLACE")
    # A row whose id was garbled is now there twice.
    for table in tables & {"series", "annotations"}:
        known = {id_: rest[:5] for id_, *rest in spare.get(table, [])}
        for id_, *rest in db.execute(f"SELECT * FROM {table}").fetchall():
            has_samples = table == "series" and len(SampleStore(db).last(id_, 1))
            if id_ not in known and rest[:5] in known.values() and not has_samples:
                db.execute(f"DELETE FROM {table} WHERE id = ?", (id_,))


def _retire_ids(db: sqlite3.Connection, known: list[Any]) -> None:
    """Keep new rows from taking the ids of lost ones, which lie behind the cursors."""
    last_ids = {True: 0, False: 0}
    for name, id_ in known:
        is_of_samples = name == LAST_ID or name.endswith("samples")
        if id_ < _LARGEST_ID:
            last_ids[is_of_samples] = max(last_ids[is_of_samples], id_)
    db.execute("INSERT OR REPLACE INTO cursors VALUES (?, ?)", (LAST_ID, last_ids[True]))
    db.execute("DELETE FROM sqlite_sequence")
    db.execute("INSERT INTO sqlite_sequence VALUES ('entries', ?)", (last_ids[False],))


def _drop_garbled_entries(db: sqlite3.Connection) -> None:
    """Delete the entries and states that cannot be read, and the ends of alerts that were lost."""
    fired, unusable = set(), []
    for id_, topic, text in db.execute("SELECT id, topic, body FROM entries"):
        body = None
        with suppress(ValueError, TypeError, KeyError):
            body = _BODIES[topic](**json.loads(text))
        if isinstance(body, Alert) and body.state == "firing":
            fired.add(body.id)
        if body is None or (isinstance(body, Alert) and body.id not in fired):
            unusable.append((id_,))
    db.executemany("DELETE FROM entries WHERE id = ?", unusable)
    db.execute("DELETE FROM states WHERE NOT json_valid(body)")


def _forget_verdicts(db: sqlite3.Connection) -> None:
    """Have the series that each channel uses searched for outliers and steps again."""
    db.execute("DELETE FROM outliers")
    db.execute("UPDATE series SET judged_slot = NULL")
    for (channel,) in db.execute("SELECT DISTINCT channel FROM series").fetchall():
        id_ = id_in_use(db, channel) or 0
        for tag_ns in SampleStore(db).by_time(id_, BEFORE_ALL, AFTER_ALL, 1)["tag_ns"].tolist():
            query = "DELETE FROM entries WHERE topic = 'event' AND channel = ? AND tag_ns >= ?"
            db.execute(query, (channel, tag_ns))
