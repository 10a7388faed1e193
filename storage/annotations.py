"""Notes, exclusions, joins and silences in the journal. One that is withdrawn stays on record."""

import json
import sqlite3
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from ..model.annotations import Annotation, AnnotationType, BreakPlace, JoinDetails
from ..model.clock import Clock, host_clock
from ..model.errors import TauwatchError
from ..model.mjd import AFTER_ALL, BEFORE_ALL
from .journal import Journal
from .schema import SINCE_FORMAT


class Annotations:
    """The notes, exclusions, joins and silences of one journal.

    The column `rule` holds a silence's rule, or a join's details as JSON.
    """

    def __init__(self, journal: Journal, clock: Clock = host_clock) -> None:
        self.journal = journal
        self._clock = clock

    def add(
        self,
        type_: AnnotationType,
        channel: str | None,
        start_ns: int,
        end_ns: int,
        text: str,
        rule: str | None = None,
        details: JoinDetails | None = None,
        within: sqlite3.Connection | None = None,
    ) -> Annotation:
        """Store and return a new annotation. With `channel` None, it applies to every channel.

        `within` is a transaction that is already open.
        """
        if end_ns < start_ns:
            raise TauwatchError("its end is before its start")
        if details:
            rule = json.dumps(vars(details), separators=(",", ":"))
        row = (type_, channel, start_ns, end_ns, text, rule, self._clock().utc_ns, None)
        with nullcontext(within) if within else self.journal.transaction() as db:
            query = "INSERT INTO annotations VALUES (NULL, ?,?,?,?,?,?,?,?)"
            return _revise_series(db, _from_row((db.execute(query, row).lastrowid, *row)))

    def withdraw(self, type_: AnnotationType, id_: int) -> Annotation:
        """Mark an annotation as withdrawn and return it, or raise if no such one is in force."""
        is_active = "id = ? AND type = ? AND withdrawn_ns IS NULL"
        with self.journal.transaction() as db:
            query = f"UPDATE annotations SET withdrawn_ns = ? WHERE {is_active}"
            fits_sqlite = abs(id_) < 2**63
            if not (fits_sqlite and db.execute(query, (self._clock().utc_ns, id_, type_)).rowcount):
                raise TauwatchError(f"there is no {type_} {id_}")
            row = db.execute("SELECT * FROM annotations WHERE id = ?", (id_,)).fetchone()
            return _revise_series(db, _from_row(row))

    def find(
        self,
        type_: AnnotationType,
        channel: str | None = None,
        start_ns: int = BEFORE_ALL,
        end_ns: int = AFTER_ALL,
    ) -> list[Annotation]:
        """Return the annotations in force that touch this span, in order of their start.

        With `channel`, it returns only those that apply to that channel.
        """
        if self.journal.version < SINCE_FORMAT["annotations"]:
            return []
        rows = self.journal.checked_rows(
            "annotations",
            "SELECT * FROM annotations WHERE type = ?1 AND withdrawn_ns IS NULL "
            "AND (?2 IS NULL OR channel IS NULL OR channel = ?2) "
            "AND end_ns >= ?3 AND start_ns <= ?4 ORDER BY start_ns, id",
            type_,
            channel,
            start_ns,
            end_ns,
        )
        return [_from_row(row) for row in rows]

    def join_across(self, exclusion: Annotation, channel: str | None = None) -> Annotation | None:
        """Return the join that makes an exclusion continuous in its channels, or in this one."""
        channel = channel or exclusion.channel
        for join in self.find("join", channel, *exclusion.span_ns):
            if join.span_ns == exclusion.span_ns and join.channel in (None, channel):
                return join
        return None


def _from_row(row: tuple[Any, ...]) -> Annotation:
    annotation = Annotation(*row)
    if annotation.type != "join" or annotation.rule is None:
        return annotation
    stored = json.loads(annotation.rule)
    breaks = tuple(BreakPlace(*place) for place in stored["breaks"])
    warnings = tuple(map(tuple, stored["warnings"]))
    return replace(annotation, rule=None, details=JoinDetails(breaks, warnings))


def _revise_series(db: sqlite3.Connection, annotation: Annotation) -> Annotation:
    """Raise the revision of the series that an exclusion or a join bears on, and return it."""
    if annotation.type in ("exclusion", "join"):
        query = "UPDATE series SET revision = revision + 1 WHERE ?1 IS NULL OR channel = ?1"
        db.execute(query, (annotation.channel,))
    return annotation
