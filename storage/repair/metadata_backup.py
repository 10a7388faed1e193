"""A spare copy of the journal's small tables. Without `series`, no sample has a channel."""

import json
import sqlite3
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..checksums import CHECKED_TABLES, verify
from ..folder import METADATA_BACKUP_NAME
from ..samples.store import LAST_ID
from ..schema import FORMAT_VERSION, columns_of

_SMALL_TABLES = (
    "series", "chains", "annotations", "cursors", "states", "refused", "sqlite_sequence",
)  # fmt: skip
_EVERY_S = 60
_GLANCE = f"""
SELECT (SELECT position FROM cursors WHERE name = '{LAST_ID}'),
    (SELECT seq FROM sqlite_sequence WHERE name = 'entries'),
    count(*), total(revision), (SELECT count(*) FROM cursors), (SELECT count(*) FROM states),
    (SELECT total FROM checksums WHERE name = 'annotations')
FROM series
"""


class MetadataBackup:
    """The spare copy. It is renewed when a row is added, and otherwise once a minute."""

    def __init__(self, folder: Path) -> None:
        self.last_ids: dict[str, int] = {}  # cursors in memory may have got this far
        self._path = folder / METADATA_BACKUP_NAME
        self._copied: object = None

    def note(self, db: sqlite3.Connection) -> None:
        """Renew the copy if that is due. It never fails, since it follows a commit."""
        with suppress(OSError, sqlite3.Error):
            sample_id, entry_id, *counts = db.execute(_GLANCE).fetchone()
            self.last_ids = {"samples": sample_id or 0, "entries": entry_id or 0}
            if (state := (counts, time.monotonic() // _EVERY_S)) != self._copied:
                self.copy(db)
                self._copied = state

    def copy(self, db: sqlite3.Connection) -> None:
        """Renew the copy, unless a table fails its checksum."""
        tables = {}
        with db:
            db.execute("BEGIN")
            for name in _SMALL_TABLES:
                if name in CHECKED_TABLES:
                    verify(db, name)
                query = f"SELECT {', '.join(columns_of(db, name))} FROM {name}"
                tables[name] = db.execute(query).fetchall()
        unfinished = self._path.with_name("unfinished-vitals")
        try:
            unfinished.write_text(json.dumps({"format": FORMAT_VERSION, **tables}, default=repr))
            unfinished.replace(self._path)
        finally:
            unfinished.unlink(missing_ok=True)

    def recall(self) -> dict[str, Any]:
        """Return the copy's format and each table's rows, or nothing if it cannot be read."""
        try:
            return dict(json.loads(self._path.read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}
