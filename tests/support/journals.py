"""A journal with something in every table, and ways to spoil one."""

import random
import shutil
import sqlite3
from contextlib import closing

from support.lab import START_NS, append
from tauwatch.alerts.episodes import Episodes
from tauwatch.model.measurement import Measurement
from tauwatch.storage.annotations import Annotations
from tauwatch.storage.cursor import Cursor
from tauwatch.storage.journal import FILE_NAME, SET_ASIDE_NAME
from tauwatch.storage.series import Series

PHASE = Measurement("phase", 1.0)
PAGE = 4096
LOG_NAME = f"{FILE_NAME}-wal"


def fill(journal, batches=10):
    """Two channels of 300 samples a batch."""
    rng = random.Random(0)
    channels = [Series.current(journal, name, PHASE) for name in ("a", "b")]
    episodes = Episodes(journal)
    episodes.fire("stale", "a", "a long story " * 1000)
    episodes.resolve("stale", "a", "over")
    episodes.fire("stale", "b", "still silent")
    Annotations(journal).add("exclusion", "a", START_NS, START_NS + 10**9, "câble")
    journal.remember("node", "n1")
    cursor = Cursor(journal, "store samples", state={"a": 1})
    for batch in range(batches):
        for series in channels:
            append(series, [rng.gauss(0, 1e-9) for _ in range(300)])
        with journal.transaction() as db:
            channels[0].add_verdicts(db, 300 * batch + 250, [300 * batch + 7], [])
        cursor.advance(600 * batch + 600, "refused" if batch == 1 else None)
    with journal.transaction() as db:
        db.execute("UPDATE refused SET rowid = 7")
    return channels


def tables(folder, name=FILE_NAME):
    """As SQLite reads them, from a file that it finds sound. Revisions are left out."""
    with closing(sqlite3.connect(f"file:{folder / name}?mode=ro", uri=True)) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        names = [
            name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type='table'")
        ]
        found = {name: db.execute(f"SELECT * FROM {name} ORDER BY 1").fetchall() for name in names}
        found["refused"] = db.execute("SELECT rowid, * FROM refused").fetchall()
    return found | {"series": [row[:10] for row in found["series"]]}


def pages_of(folder, name, kind="leaf"):
    """Their numbers and counts of cells, in the order of the table or index."""
    with closing(sqlite3.connect(f"file:{folder / FILE_NAME}?mode=ro", uri=True)) as db:
        query = "SELECT pageno, ncell FROM dbstat WHERE name = ? AND pagetype = ? ORDER BY path"
        return db.execute(query, (name, kind)).fetchall()


def spoil(path, offset, count=PAGE, blank=False):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(bytes(count) if blank else random.Random(offset).randbytes(count))


def spoil_page(folder, number):
    spoil(folder / FILE_NAME, (number - 1) * PAGE)


def as_after_a_kill(folder, target):
    """A copy of the files of a journal that is open."""
    return shutil.copytree(folder, target)


def contents(folder):
    return {n: (folder / n).read_bytes() for n in (FILE_NAME, LOG_NAME) if (folder / n).exists()}


def set_aside(folder):
    return sorted(folder.glob(f"{SET_ASIDE_NAME}*"))
