"""Checksums of the journal's tables, other than those of the samples, which have their own.

A table's checksum is the sum of its rows' CRCs, so it shows a row that is lost as well as one that
is changed. Triggers keep it up to date. The outliers can be many, so each stretch of slots has one.
"""

import json
import sqlite3
import zlib
from contextlib import closing

from .damage import DamageError

CHECKED_TABLES = ("series", "annotations", "cursors", "states", "refused", "entries", "outliers")

_SINCE_FORMAT = 4
_PART_BITS = 16  # a stretch has 2**16 slots
_ADD = """
INSERT INTO checksums SELECT '{table}', {key}, {sign}crc({values}) {source} WHERE true
ON CONFLICT (name, series, part) DO UPDATE SET total = total + excluded.total;
"""


def has_checksums(db: sqlite3.Connection) -> bool:
    """Return whether the journal's format has checksums, and with them blocks of samples."""
    return db.execute("PRAGMA user_version").fetchone()[0] >= _SINCE_FORMAT


def start_checksums(db: sqlite3.Connection) -> None:
    """Work out every checksum afresh."""
    db.create_function("crc", -1, row_crc)
    db.execute("DELETE FROM checksums")
    for table in CHECKED_TABLES:
        db.execute(_adding(db, table, table, "+", f"FROM {table}"))


def keep_checksums(db: sqlite3.Connection) -> None:
    """Have this connection update the checksums whenever it writes."""
    db.create_function("crc", -1, row_crc)
    db.execute("PRAGMA temp_store = MEMORY")  # for the triggers, even when the disk is full
    db.execute("PRAGMA recursive_triggers = ON")  # or a REPLACE would delete unseen
    for table in CHECKED_TABLES:
        new, old = _adding(db, table, "NEW", "+"), _adding(db, table, "OLD", "-")
        for change, steps in {"INSERT": new, "DELETE": old, "UPDATE": old + new}.items():
            trigger = f"{table}_{change} AFTER {change} ON main.{table}"
            db.execute(f"CREATE TEMP TRIGGER {trigger} BEGIN {steps} END")


def total_of(db: sqlite3.Connection, table: str) -> int:
    """Return the checksum of the rows that the table has now."""
    with closing(db.execute(f"SELECT * FROM {table}")) as rows:
        return sum(row_crc(*row) for row in rows)


def verify(db: sqlite3.Connection, table: str) -> None:
    """Raise a `DamageError` unless the table's checksum holds. Older formats have none."""
    _compare(db, table, total_of(db, table), "true")


def checked_outliers(db: sqlite3.Connection, series: int, first: int, last: int) -> list[int]:
    """Return the series' outliers in the stretches that have these slots, once they are checked."""
    first, last = first >> _PART_BITS, last >> _PART_BITS
    query = "SELECT slot FROM outliers WHERE series = ? AND slot >= ? AND slot < ?"
    rows = db.execute(query, (series, first << _PART_BITS, (last + 1) << _PART_BITS)).fetchall()
    total = sum(row_crc(series, slot) for (slot,) in rows)
    _compare(db, "outliers", total, f"series = {series} AND part BETWEEN {first} AND {last}")
    return [slot for (slot,) in rows]


def check_tables(db: sqlite3.Connection, with_outliers: bool = False) -> None:
    """Check the structure and the checksum of every table but those of the samples."""
    present = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
    wanted = [table for table in CHECKED_TABLES if with_outliers or table != "outliers"]
    for table in filter(present.__contains__, [*wanted, "sqlite_sequence"]):
        if sqlite3.sqlite_version_info >= (3, 33):  # an earlier one would check the whole file
            check_structure(db, table)
        if table in wanted:
            verify(db, table)
        if table in ("states", "entries") and not has_checksums(db):
            _check_json(db, table)


def check_structure(db: sqlite3.Connection, table: str | None = None) -> None:
    """Have SQLite check one table and its indexes, or else the whole file."""
    (finding,) = db.execute(f"PRAGMA integrity_check({table or 1})").fetchall()[0]
    if finding != "ok":
        raise DamageError(finding.removeprefix("*** in database main ***\n").split("\n")[0])


def row_crc(*values: object) -> int:
    """Return the CRC-32 of a row's values."""
    return zlib.crc32(ascii(values).encode())


def _adding(db: sqlite3.Connection, table: str, row: str, sign: str, source: str = "") -> str:
    """Return the statement that adds a row's CRC to its checksum, or takes it away."""
    columns = db.execute("SELECT name FROM pragma_table_info(?)", (table,))
    values = ", ".join(f'{row}."{name}"' for (name,) in columns)
    key = f"{row}.series, {row}.slot >> {_PART_BITS}" if table == "outliers" else "0, 0"
    return _ADD.format(table=table, key=key, sign=sign, values=values, source=source)


def _compare(db: sqlite3.Connection, table: str, total: int, where: str) -> None:
    query = f"SELECT ifnull(sum(total), 0) FROM checksums WHERE name = ? AND {where}"
    if has_checksums(db) and db.execute(query, (table,)).fetchone() != (total,):
        raise DamageError(f"its table {table} fails its checksum")


def _check_json(db: sqlite3.Connection, table: str) -> None:
    try:
        for (body,) in db.execute(f"SELECT body FROM {table}").fetchall():
            json.loads(body)
    except (ValueError, TypeError):
        raise DamageError(f"a row of its table {table} is garbled") from None
