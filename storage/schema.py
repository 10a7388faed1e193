"""The journal's tables, format by format."""

import json
import sqlite3
from pathlib import Path

from ..model.errors import TauwatchError
from .checksums import start_checksums
from .damage import DamageError
from .samples.store import LAST_ID

_APPLICATION_ID = int.from_bytes(b"tauw")

_FORMAT_1 = f"""
-- A channel begins a new series whenever what it measures changes.
CREATE TABLE series (
    id INTEGER PRIMARY KEY, channel TEXT NOT NULL,
    kind TEXT NOT NULL, tau0 REAL NOT NULL, gate REAL, nominal REAL,
    stored INTEGER NOT NULL DEFAULT 0, judged_slot INTEGER
);
-- `value` has no type, because a REAL column turns -0.0 into 0.0.
-- Journals that began in format 1 or 2 lack this AUTOINCREMENT.
CREATE TABLE samples (
    id INTEGER PRIMARY KEY AUTOINCREMENT, series INTEGER NOT NULL,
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
_FORMAT_4 = f"""
-- The rows of `samples` are moved into blocks later, and `series.stored` counts those left.
CREATE TABLE blocks (
    series INTEGER NOT NULL, after_slot INTEGER NOT NULL, last_slot INTEGER NOT NULL,
    min_tag_ns INTEGER NOT NULL, max_tag_ns INTEGER NOT NULL,
    min_id INTEGER NOT NULL, max_id INTEGER NOT NULL, samples INTEGER NOT NULL,
    data BLOB NOT NULL, checksum INTEGER NOT NULL
);
CREATE INDEX blocks_by_slot
    ON blocks (series, last_slot, min_tag_ns, max_tag_ns, min_id, max_id, samples);
CREATE INDEX blocks_by_id ON blocks (max_id, min_id);
CREATE TABLE chains (
    series INTEGER PRIMARY KEY, samples INTEGER NOT NULL, last_slot INTEGER NOT NULL,
    tail INTEGER NOT NULL, index_sum INTEGER NOT NULL,
    free_after_ns INTEGER NOT NULL, free_before_ns INTEGER NOT NULL, checksum INTEGER NOT NULL
);
CREATE TABLE checksums (
    name TEXT NOT NULL, series INTEGER NOT NULL, part INTEGER NOT NULL, total INTEGER NOT NULL,
    PRIMARY KEY (name, series, part)
) WITHOUT ROWID;
INSERT INTO cursors SELECT '{LAST_ID}', max(
    ifnull((SELECT max(id) FROM samples), 0),
    ifnull((SELECT max(seq) FROM sqlite_sequence WHERE name = 'samples'), 0)
);
"""
_UPGRADES = [_FORMAT_1, _FORMAT_2, _FORMAT_3, _FORMAT_4]  # a new journal goes through them all
FORMAT_VERSION = len(_UPGRADES)
SINCE_FORMAT = {"series": 1, "annotations": 3, "states": 3, "blocks": 4}  # when each table came


def check_format(path: Path, version: int, application_id: int = _APPLICATION_ID) -> None:
    """Refuse a file that is no journal, or one of a later format."""
    if application_id != _APPLICATION_ID:
        raise TauwatchError(f"{path} is not a tauwatch journal")
    if version > FORMAT_VERSION:
        raise TauwatchError(
            f"{path} has format {version}, and this tauwatch reads up to "
            f"{FORMAT_VERSION}: upgrade tauwatch"
        )


def format_of(db: sqlite3.Connection, path: Path, may_be_new: bool = False) -> int:
    """Return the journal's format, or 0 if it is new. A file that is not for us is refused."""
    version, application_id = db.execute(
        "SELECT * FROM pragma_user_version, pragma_application_id"
    ).fetchone()
    names = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
    if version or names or not may_be_new:
        check_format(path, version, application_id)
    if version < max(SINCE_FORMAT.get(name, 0) for name in {"", *names}):
        raise DamageError("its header gives the wrong format")
    return version


def columns_of(db: sqlite3.Connection, table: str) -> list[str]:
    """Return the columns that a copy of the table needs: for `refused`, its rowid too."""
    named = [name for (name,) in db.execute("SELECT name FROM pragma_table_info(?)", (table,))]
    return ["rowid", *named] if table == "refused" else named


def upgrade(db: sqlite3.Connection, version: int) -> None:
    """Bring a journal's tables to the present format, in one transaction. It moves no sample."""
    with db:
        db.executescript(f"BEGIN IMMEDIATE; {''.join(_UPGRADES[version:])}")
        start_checksums(db)
        db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def keep_state(db: sqlite3.Connection, name: str, state: object) -> None:
    """Store a small JSON value under a name."""
    db.execute("INSERT OR REPLACE INTO states VALUES (?, ?)", (name, json.dumps(state)))
