"""The cursor, which records how far InfluxDB, a broker or a hook has been fed from the journal."""

import sqlite3
from typing import Any

from .journal import Journal
from .schema import keep_state


class Cursor:
    """The id of the last row that was delivered, kept in the journal under a name.

    It moves only after delivery, so a crash can repeat rows but never skip them. `state` is JSON
    that is stored in one commit with the position. `start` and `state` count only for a cursor that
    is new.
    """

    def __init__(self, journal: Journal, name: str, start: int = 0, state: Any = None) -> None:
        self._journal = journal
        self._name = name
        with journal.transaction() as db:
            if db.execute("INSERT OR IGNORE INTO cursors VALUES (?, ?)", (name, start)).rowcount:
                self._save_state(db, state)
        self.position: int = journal.value("SELECT position FROM cursors WHERE name = ?", name)
        self.state: Any = journal.recall(f"cursor {name}")

    def advance(self, position: int, state: Any = None) -> None:
        """Commit a new position, and with it a new state unless that is None."""
        with self._journal.transaction() as db:
            db.execute("UPDATE cursors SET position = ? WHERE name = ?", (position, self._name))
            self._save_state(db, state)
        self.position, self.state = position, self.state if state is None else state

    def _save_state(self, db: sqlite3.Connection, state: Any) -> None:
        if state is not None:
            keep_state(db, f"cursor {self._name}", state)
