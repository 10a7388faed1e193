"""The error that says that the journal is damaged, and SQLite's own ways of saying so."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

# SQLite and Python have no code for these, and our queries get them only from a damaged file.
_SYMPTOMS = re.compile(
    r"Could not decode|no such (table|column|index)|table \w+ has no column|integer overflow"
)


class DamageError(sqlite3.DatabaseError):
    """Damage that SQLite did not report itself."""


def raise_damage(finding: str) -> None:
    """Raise a `DamageError`."""
    raise DamageError(finding)


def is_damage(error: sqlite3.Error) -> bool:
    """Return whether the error shows that the file is damaged."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    is_reported = code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    return is_reported or isinstance(error, DamageError) or bool(_SYMPTOMS.match(str(error)))


@contextmanager
def undecodable_as_damage() -> Iterator[None]:
    """Raise `DamageError` if SQLite's own message, which quotes the file, is not valid text."""
    try:
        yield
    except UnicodeDecodeError:
        raise DamageError("its list of tables is damaged") from None
