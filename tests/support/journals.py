"""A journal with something in every table, and ways to spoil one."""

import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from support.lab import START_NS, append
from tauwatch.alerts.alert_log import AlertLog
from tauwatch.integrations.influxdb.unsent_ranges import UnsentRanges
from tauwatch.model.measurement import Measurement
from tauwatch.storage.annotations import Annotations
from tauwatch.storage.checksums import CHECKED_TABLES, check_tables
from tauwatch.storage.cursor import Cursor
from tauwatch.storage.journal import FILE_NAME, SET_ASIDE_NAME
from tauwatch.storage.samples.columns import ALL_COLUMNS
from tauwatch.storage.samples.store import SampleStore
from tauwatch.storage.series import Series

PHASE = Measurement("phase", 1.0)
PAGE = 4096
_FROZEN = Path(__file__).parents[1] / "storage"
LOG_NAME = f"{FILE_NAME}-wal"


def fill(journal, batches=10):
    """Two channels of 300 samples a batch."""
    rng = random.Random(0)
    channels = [Series.current(journal, name, PHASE) for name in ("a", "b")]
    episodes = AlertLog(journal)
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
    UnsentRanges(journal, "store samples").add_refused(100, 200, "refused")
    with journal.transaction() as db:
        db.execute("UPDATE refused SET rowid = 7")
    return channels


def tables(folder, name=FILE_NAME):
    """All that a sound journal holds, whichever way its samples are kept. No revisions."""
    with closing(sqlite3.connect(f"file:{folder / name}?mode=ro", uri=True)) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        check_tables(db, with_outliers=True)
        found = {t: db.execute(f"SELECT * FROM {t} ORDER BY 1").fetchall() for t in CHECKED_TABLES}
        found["refused"] = db.execute("SELECT rowid, * FROM refused").fetchall()
        store = SampleStore(db)
        found["series"] = [(*r[:6], store.count(r[0]), *r[7:10]) for r in found["series"]]
        each = (
            store.read(r[0], range(-(2**62), 2**62), columns=ALL_COLUMNS) for r in found["series"]
        )
        return found | {"samples": sorted(row for samples in each for row in samples.tolist())}


def frozen(folder, version):
    """A journal as a release of this format wrote it."""
    folder.mkdir(exist_ok=True)
    with closing(sqlite3.connect(folder / FILE_NAME)) as db:
        db.executescript((_FROZEN / f"format-{version}.sql").read_text())
    return folder


def long_old_journal(folder, count, channels=("a", "b")):
    """One of format 3, with `count` more samples in each channel, taken in turns."""
    rng = random.Random(0)
    with closing(sqlite3.connect(frozen(folder, 3) / FILE_NAME)) as db, db:
        query = "INSERT INTO series (channel, kind, tau0, stored) VALUES (?, 'phase', 1, ?)"
        ids = [db.execute(query, (name, count)).lastrowid for name in channels]
        rows = (
            (id_, START_NS + slot * 10**9, slot, x := rng.gauss(0, 1e-9), repr(x))
            for slot in range(count)
            for id_ in ids
        )
        db.executemany("INSERT INTO samples VALUES (NULL, ?, ?, ?, 0, ?, 0, ?)", rows)
    return folder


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
