"""A new journal, from all that can be read in a damaged one.

Every page is looked at, and a row is known by the types of its values, so a page that is lost
costs only the rows on it: not those that SQLite would have reached through it.
"""

import json
import logging
import re
import shutil
import sqlite3
from collections import Counter, defaultdict
from contextlib import closing
from functools import lru_cache
from pathlib import Path
from typing import Any

from ...model.errors import TauwatchError
from ..folder import FILE_NAME, UNFINISHED_NAME, connect
from ..schema import check_format, columns_of, upgrade
from .damage import is_json
from .pages import Pages
from .records import TABLE_LEAF, Page, Record
from .vitals import Vitals

log = logging.getLogger(__name__)

SHAPES = {  # as in a Record; the leading null stands for the id
    "samples": "niiii[fi]it",
    "series": "ntt[fi][fin][fin]i[in]([tn]ti?)?",
    "entries": "nttit",
    "annotations": "nt[tn]iit[tn]i[in]",
    "cursors": "ti",
    "states": "tt",
    "refused": "tiit",
    "outliers": "ii",
}
_SPARE_BYTES = 2**18
_LOG_EVERY_PAGES = 2**18

_TIDY = """
DELETE FROM entries WHERE NOT is_json(body);
DELETE FROM states WHERE NOT is_json(body);
DELETE FROM samples WHERE series NOT IN (SELECT id FROM series);
DELETE FROM outliers WHERE NOT EXISTS
    (SELECT 1 FROM samples WHERE series = outliers.series AND slot = outliers.slot);
-- A new revision has the results worked out afresh.
UPDATE series SET revision = revision + 1,
    stored = (SELECT count(*) FROM samples WHERE series = series.id),
    judged_slot = min(judged_slot, (SELECT max(slot) FROM samples WHERE series = series.id));
-- A refusal that ended on a lost sample could never be cleared.
UPDATE refused SET through = ifnull((SELECT max(id) FROM samples WHERE id <= through), 0)
    WHERE cursor LIKE '% samples';
DELETE FROM refused WHERE through <= after;
"""
_JUDGE_AGAIN = """
DELETE FROM outliers;
UPDATE series SET judged_slot = NULL;
DELETE FROM entries WHERE topic = 'event' AND tag_ns >= (
    SELECT min(tag_ns) FROM samples
    WHERE series = (SELECT max(id) FROM series WHERE channel = entries.channel)
);
"""


def salvage(folder: Path, vitals: Vitals) -> None:
    """Into the file UNFINISHED_NAME. The damaged journal is only read."""
    target, spare = folder / UNFINISHED_NAME, vitals.recall()
    target.unlink(missing_ok=True)
    with Pages(folder) as pages:
        pages.check_format()
        check_format(folder / FILE_NAME, spare.get("format", 0))
        free = pages.free()
        needed_bytes = (pages.count - len(free)) * pages.page_bytes + _SPARE_BYTES
        if shutil.disk_usage(folder).free < needed_bytes:
            raise TauwatchError(f"that needs {needed_bytes / 1e6:.1f} MB free on its disk")
        try:
            with closing(connect(target, "rwc")) as db:
                db.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
                db.create_function("is_json", 1, is_json)
                upgrade(db, 0)
                _copy_rows(pages, free, db)
                _mend(db, _incomplete_tables(pages), spare, vitals.last_ids)
        except BaseException:
            target.unlink(missing_ok=True)
            raise


def _copy_rows(pages: Pages, free: set[int], db: sqlite3.Connection) -> None:
    for number in range(2, pages.count + 1):
        if number % _LOG_EVERY_PAGES == 0:
            log.info("salvaging the journal: %.0f %% done", 100 * number / pages.count)
        if number in free:
            continue
        page = Page(number, pages.read)
        if page.kind != TABLE_LEAF and _table_of(page.first_record()) != "outliers":
            continue  # indexes are made afresh
        batches: dict[tuple[str, int], list[list[Any]]] = defaultdict(list)
        for record in page.records():
            if record and (table := _table_of(record)):
                if record.shape[0] == "n":
                    record.values[0] = record.rowid
                elif table == "refused":
                    record.values.insert(0, record.rowid)
                batches[table, len(record.values)].append(record.values)
        for (table, _), rows in batches.items():
            _insert(db, table, rows)


def _table_of(record: Record | None) -> str | None:
    return record and _table_with(record.shape, record.rowid is None)


@lru_cache(256)
def _table_with(shape: str, in_index: bool) -> str | None:
    table = next((name for name, pattern in SHAPES.items() if re.fullmatch(pattern, shape)), None)
    return table if in_index == (table == "outliers") else None  # it alone has no rowid


def _insert(db: sqlite3.Connection, table: str, rows: list[list[Any]]) -> None:
    """Rows from an earlier format lack the last columns."""
    if rows:
        count = len(rows[0])
        columns, marks = ", ".join(columns_of(db, table)[:count]), ", ".join("?" * count)
        db.executemany(f"INSERT OR IGNORE INTO {table} ({columns}) VALUES ({marks})", rows)


def _incomplete_tables(pages: Pages) -> list[str]:
    """Those that may have lost rows. Lost samples are counted instead."""
    roots = pages.roots()
    return [
        name
        for name in SHAPES
        if name != "samples" and not (name in roots and all(pages.tree(roots[name])))
    ]


def _mend(
    db: sqlite3.Connection, incomplete: list[str], spare: dict[str, Any], last_ids: dict[str, int]
) -> None:
    def value(query: str) -> Any:
        return db.execute(query).fetchone()[0]

    for table in ("series", "cursors", "states"):
        _insert(db, table, spare.get(table, []))
    if "refused" in incomplete:  # or those that have since been settled would come back
        _insert(db, "refused", spare.get("refused", []))
    for id_, *_, revision in spare.get("series", []):
        db.execute("UPDATE series SET revision = max(revision, ?) WHERE id = ?", (revision, id_))
    _retire_ids(db, [*spare.get("sqlite_sequence", []), *last_ids.items()])
    per_channel = "SELECT channel, sum(stored) FROM series GROUP BY channel"
    expected = Counter(dict(db.execute(per_channel)))
    readable = value("SELECT count(*) FROM samples")
    db.executescript(_TIDY + _JUDGE_AGAIN * ("outliers" in incomplete))
    _drop_ends_of_lost_alerts(db)
    db.commit()

    saved = Counter(dict(db.execute(per_channel)))
    entries, annotations = (value(f"SELECT count(*) FROM {t}") for t in ("entries", "annotations"))
    lost = [f"{count} samples of {name}" for name, count in (expected - saved).items()]
    if unnamed := readable - saved.total():
        lost.append(f"{unnamed} samples whose channel is not known")
    if incomplete:
        lost.append(f"perhaps rows of the tables {', '.join(incomplete)}")
    if "series" in incomplete:
        lost.append("perhaps more samples, since their counts were damaged too")
    log.warning(
        "salvaged %d samples, %d alerts and other entries, and %d annotations; not salvaged: %s",
        *(saved.total(), entries, annotations, "; ".join(lost) or "nothing"),
    )


def _retire_ids(db: sqlite3.Connection, known: list[Any]) -> None:
    """A new row that took the id of a lost one would lie behind the cursors, and never be sent."""
    # The rows of sqlite_sequence look like cursors, and have been copied as such.
    positions = [*known, *db.execute("SELECT * FROM cursors UNION SELECT * FROM sqlite_sequence")]
    db.execute("DELETE FROM cursors WHERE name IN ('samples', 'entries')")
    db.execute("DELETE FROM sqlite_sequence")
    for table, of_samples in (("samples", True), ("entries", False)):
        ids = [id_ for name, id_ in positions if name.endswith("samples") == of_samples]
        db.execute("INSERT INTO sqlite_sequence VALUES (?, ?)", (table, max(ids, default=0)))


def _drop_ends_of_lost_alerts(db: sqlite3.Connection) -> None:
    fired = set()
    for id_, body in db.execute("SELECT id, body FROM entries WHERE topic = 'alert'").fetchall():
        if (alert := json.loads(body)).get("state") == "firing":
            fired.add(alert.get("id"))
        elif alert.get("id") not in fired:
            db.execute("DELETE FROM entries WHERE id = ?", (id_,))
