"""Rows behind one of InfluxDB's cursors that it does not have yet."""

from typing import NamedTuple

from ...storage.journal import Journal

_HELD_BACK = "held back: "  # and the channel


class UnsentRange(NamedTuple):
    """Some of the rows with ids over `after`, up to `through`."""

    id: int
    after: int
    through: int
    reason: str

    @property
    def channel(self) -> str | None:
        """The one whose rows were held back. With None, the server refused rows of any."""
        return self.reason.removeprefix(_HELD_BACK) if self.reason.startswith(_HELD_BACK) else None


class UnsentRanges:
    """Note them before the cursor moves past them. Doing it twice is harmless."""

    def __init__(self, journal: Journal, cursor_name: str) -> None:
        self._journal = journal
        self._name = cursor_name

    def all(self) -> list[UnsentRange]:
        query = "SELECT rowid, after, through, reason FROM refused WHERE cursor = ? ORDER BY after"
        return [UnsentRange._make(row) for row in self._journal.rows(query, self._name)]

    def rows_spanned(self) -> int:
        count = reached = 0
        for unsent in self.all():
            count += max(0, unsent.through - max(reached, unsent.after))
            reached = max(reached, unsent.through)
        return count

    def add_refused(self, after: int, through: int, reason: str) -> None:
        touching = f"reason NOT LIKE '{_HELD_BACK}%' AND after <= ?3 AND through >= ?2"
        self._widen_or_add(touching, after, through, reason)

    def add_held_back(self, after: int, through: int, channel: str) -> None:
        self._widen_or_add("reason = ?4", after, through, _HELD_BACK + channel)

    def mark_sent(self, id_: int, after: int, through: int) -> None:
        """Take these rows out of the arrear that has them. Its id stays with the later part."""
        with self._journal.transaction() as db:
            row, is_cut = (id_, after, through), "rowid = ?1 AND after <= ?2 AND ?2 < ?3"
            earlier_part = f"SELECT cursor, after, ?2, reason FROM refused WHERE {is_cut}"
            db.execute(f"INSERT INTO refused {earlier_part}", row)
            db.execute(f"UPDATE refused SET after = ?3 WHERE {is_cut}", row)
            db.execute("DELETE FROM refused WHERE after >= through")

    def discard_held_back(self, channel: str) -> bool:
        """Whether any of its rows were held back."""
        with self._journal.transaction() as db:
            query = "DELETE FROM refused WHERE cursor = ? AND reason = ?"
            return db.execute(query, (self._name, _HELD_BACK + channel)).rowcount > 0

    def _widen_or_add(self, condition: str, after: int, through: int, reason: str) -> None:
        row = (self._name, after, through, reason)
        wider = "after = min(after, ?2), through = max(through, ?3), reason = ?4"
        with self._journal.transaction() as db:
            query = f"UPDATE refused SET {wider} WHERE cursor = ?1 AND {condition}"
            if not db.execute(query, row).rowcount:
                db.execute("INSERT INTO refused VALUES (?, ?, ?, ?)", row)
