"""The ranges of rows that a cursor has passed, but that InfluxDB does not have yet."""

from typing import NamedTuple

from ...storage.journal import Journal

_HELD_BACK = "held back: "  # the start of such a range's reason; the channel's name follows


class UnsentRange(NamedTuple):
    """A range of ids, over `after` and up to `through`, in which some rows are unsent."""

    id: int
    after: int
    through: int
    reason: str

    @property
    def channel(self) -> str | None:
        """The channel whose rows were held back, or None if the server refused the rows."""
        return self.reason.removeprefix(_HELD_BACK) if self.reason.startswith(_HELD_BACK) else None


class UnsentRanges:
    """The unsent ranges of one cursor, in the journal's table `refused`.

    Add a range before the cursor moves past it. Adding it twice is harmless.
    """

    def __init__(self, journal: Journal, cursor_name: str) -> None:
        self._journal = journal
        self._name = cursor_name

    def all(self) -> list[UnsentRange]:
        query = "SELECT rowid, after, through, reason FROM refused WHERE cursor = ? ORDER BY after"
        return [UnsentRange._make(row) for row in self._journal.rows(query, self._name)]

    def rows_spanned(self) -> int:
        """Return the number of ids that lie in at least one range."""
        count = reached = 0
        for unsent in self.all():
            count += max(0, unsent.through - max(reached, unsent.after))
            reached = max(reached, unsent.through)
        return count

    def add_refused(self, after: int, through: int, reason: str) -> None:
        """Note rows that the server refused. A refused range that they touch is widened."""
        touching = f"reason NOT LIKE '{_HELD_BACK}%' AND after <= ?3 AND through >= ?2"
        self._widen_or_add(touching, after, through, reason)

    def add_held_back(self, after: int, through: int, channel: str) -> None:
        """Note rows that were held back for another node. A channel has one such range."""
        self._widen_or_add("reason = ?4", after, through, _HELD_BACK + channel)

    def mark_sent(self, id_: int, after: int, through: int) -> None:
        """Take these rows out of the range `id_`. If it is split, the later part keeps the id."""
        with self._journal.transaction() as db:
            row, is_cut = (id_, after, through), "rowid = ?1 AND after <= ?2 AND ?2 < ?3"
            earlier_part = f"SELECT cursor, after, ?2, reason FROM refused WHERE {is_cut}"
            db.execute(f"INSERT INTO refused {earlier_part}", row)
            db.execute(f"UPDATE refused SET after = ?3 WHERE {is_cut}", row)
            db.execute("DELETE FROM refused WHERE after >= through")

    def discard_held_back(self, channel: str) -> bool:
        """Forget that the channel's rows were held back, and return whether any were."""
        with self._journal.transaction() as db:
            query = "DELETE FROM refused WHERE cursor = ? AND reason = ?"
            return db.execute(query, (self._name, _HELD_BACK + channel)).rowcount > 0

    def _widen_or_add(self, condition: str, after: int, through: int, reason: str) -> None:
        """Widen the ranges that meet `condition` to cover these rows, or else add a range."""
        row = (self._name, after, through, reason)
        wider = "after = min(after, ?2), through = max(through, ?3), reason = ?4"
        with self._journal.transaction() as db:
            query = f"UPDATE refused SET {wider} WHERE cursor = ?1 AND {condition}"
            if not db.execute(query, row).rowcount:
                db.execute("INSERT INTO refused VALUES (?, ?, ?, ?)", row)
