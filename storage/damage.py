"""The error that says that the journal is damaged, and SQLite's own ways of saying so."""

import sqlite3


class DamageError(sqlite3.DatabaseError):
    """Damage that SQLite did not report itself."""


def is_damage(error: sqlite3.Error) -> bool:
    """Return whether the error shows that the file is damaged."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    is_reported = code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    return is_reported or isinstance(error, DamageError) or "Could not decode" in str(error)
