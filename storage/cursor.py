"""How far a store or a hook has been fed from the journal."""

import json
import sqlite3
from typing import Any, NamedTuple

from .journal import Journal


class Refusal(NamedTuple):
    """Rows with ids over `after`, up to `through`, of which the store refused some or all."""

    after: int
    through: int
    reason: str


class Cursor:
    """It moves only after delivery, so a crash can repeat rows but never skip them.

    `state` is JSON that is stored in one commit with the position. `start` and `state` count
    only for a cursor that is new.
    """

    def __init__(self, journal: Journal, name: str, start: int = 0, state: Any = None) -> None:
        self._journal = journal
        self._name = name
        with journal.transaction() as db:
            if db.execute("INSERT OR IGNORE INTO cursors VALUES (?, ?)", (name, start)).rowcount:
                self._keep(db, state)
        self.position: int = journal.value("SELECT position FROM cursors WHERE name = ?", name)
        self.state: Any = journal.recall(f"cursor {name}")

    def advance(self, position: int, refused: str | None = None, state: Any = None) -> None:
        """With `refused`, the rows passed over are remembered for another try."""
        with self._journal.transaction() as db:
            db.execute("UPDATE cursors SET position = ? WHERE name = ?", (position, self._name))
            self._keep(db, state)
            if refused:
                row = (position, refused, self._name, self.position)
                extend = (
                    "UPDATE refused SET through = ?, reason = ? WHERE cursor = ? AND through = ?"
                )
                begin = "INSERT INTO refused (through, reason, cursor, after) VALUES (?, ?, ?, ?)"
                if not db.execute(extend, row).rowcount:
                    db.execute(begin, row)
        self.position, self.state = position, self.state if state is None else state

    def refusals(self) -> list[Refusal]:
        query = "SELECT after, through, reason FROM refused WHERE cursor = ? ORDER BY after"
        return [Refusal._make(row) for row in self._journal.rows(query, self._name)]

    def accepted(self, after: int, through: int) -> None:
        """Take these rows out of the refusal that holds them."""
        with self._journal.transaction() as db:
            holding = "cursor = ?1 AND after <= ?2 AND through >= ?3"
            row = (self._name, after, through)
            later_part = f"SELECT cursor, ?3, through, reason FROM refused WHERE {holding}"
            db.execute(f"INSERT INTO refused {later_part}", row)
            db.execute(f"UPDATE refused SET through = ?2 WHERE {holding}", row)
            db.execute("DELETE FROM refused WHERE after = through")

    def _keep(self, db: sqlite3.Connection, state: Any) -> None:
        if state is not None:
            row = (f"cursor {self._name}", json.dumps(state))
            db.execute("INSERT OR REPLACE INTO states VALUES (?, ?)", row)
