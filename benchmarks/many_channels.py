"""CPU, memory and the time to start, with 64 streams at 1 Hz, full 7-day windows and InfluxDB.

    python benchmarks/many_channels.py [FOLDER]    # it needs 5 GB there, and reuses its history

The last release runs first, and then the present code.
"""

import socket
import sqlite3
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import numpy as np

from support.influxd import Influxd
from support.journals import frozen
from support.release import both_versions, print_ratio
from support.servers import Running, wait_until
from support.streams import listeners, write_streams_config
from tauwatch.model.measurement import Measurement
from tauwatch.model.mjd import SECOND_NS, format_mjd
from tauwatch.storage.checksums import CHECKED_TABLES, keep_checksums
from tauwatch.storage.journal import FILE_NAME, Journal
from tauwatch.storage.samples.columns import ALL_COLUMNS
from tauwatch.storage.samples.store import SampleStore
from tauwatch.storage.schema import FORMAT_VERSION
from tauwatch.storage.series import Series

CHANNELS, WEEK, WATCHED_S = 64, 7 * 86400, 120
NAMES = [f"c{k}" for k in range(CHANNELS)]
NOISE_S = 1e-11


def fill_with_rows(folder: Path) -> None:
    """Write a week up to now in format 3, the channels' samples in turn, as running leaves them."""
    with closing(sqlite3.connect(frozen(folder, 3) / FILE_NAME)) as db, db:
        db.executescript("".join(f"DELETE FROM {t};" for t in ("samples", *CHECKED_TABLES)))
        db.execute("PRAGMA cache_size = -500000")
        db.executemany(
            "INSERT INTO series (channel, kind, tau0, stored, judged_slot) "
            "VALUES (?, 'phase', 1, ?, ?)",
            [(name, WEEK, WEEK - 100) for name in NAMES],
        )
        db.execute(
            "WITH RECURSIVE slots(k) AS (SELECT 0 UNION ALL SELECT k + 1 FROM slots WHERE k < ?1) "
            "INSERT INTO samples SELECT NULL, id, (?2 + k) * 1000000000, k, 0, "
            "random() * ?3, 0, '+2.76845904000198E-007' FROM slots CROSS JOIN series",
            (WEEK - 1, int(time.time()) - WEEK, NOISE_S * np.sqrt(3) / 2**63),
        )


def fill_with_blocks(folder: Path) -> None:
    """Write the same in the present format, with the text of each reading."""
    week = np.zeros(WEEK, ALL_COLUMNS)
    week["slot"] = np.arange(WEEK)
    week["tag_ns"] = (int(time.time()) - WEEK + week["slot"]) * SECOND_NS
    week["value"] = NOISE_S * np.sqrt(3) * np.random.default_rng(0).uniform(-1, 1, WEEK)
    week["reading"] = [f"{value:+.14E}" for value in week["value"].tolist()]
    with Journal(folder) as journal:
        for name in NAMES:
            series = Series.current(journal, name, Measurement("phase", 1.0))
            with journal.transaction() as db:
                SampleStore(db).append({series.id: week})
                series.add_verdicts(db, WEEK - 100, [], [])


def mark_as_sent(folder: Path, cursor: str) -> None:
    """Keep the history from InfluxDB. It leaves the journal in the format that it has."""
    with closing(sqlite3.connect(folder / FILE_NAME)) as db, db:
        if db.execute("PRAGMA user_version").fetchone() == (FORMAT_VERSION,):
            keep_checksums(db)
        row = cursor, SampleStore(db).newest_id()
        db.execute("INSERT OR REPLACE INTO cursors VALUES (?, ?)", row)


def stream(instruments: list[socket.socket], stop: threading.Event) -> None:
    """Send each instrument's readings at its own moment in the second."""
    peers: dict[socket.socket, socket.socket] = {}
    random = np.random.default_rng(0)
    for tick in range(int(time.time() + 1) * CHANNELS, 2**62):
        if stop.wait(max(0, tick / CHANNELS - time.time())):
            return
        listener = instruments[tick % CHANNELS]
        with suppress(OSError):
            listener.setblocking(False)
            peers[listener] = listener.accept()[0]
        with suppress(KeyError, OSError):
            mjd = format_mjd(tick // CHANNELS * SECOND_NS)
            peers[listener].sendall(f"{mjd} {NOISE_S * random.normal():+.14E}\n".encode())


def usage(pid: int) -> tuple[float, float]:
    """Return the CPU seconds, and the most memory so far in GB."""
    user, system = Path(f"/proc/{pid}/stat").read_text().rsplit(")")[-1].split()[11:13]
    peak_kb = Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]
    return (int(user) + int(system)) / 100, int(peak_kb) * 1024 / 1e9


def measure(folder: Path, env: dict[str, str]) -> tuple[float, float, float, float]:
    """Return the MB a channel-day, the seconds to results, the % of a core, and the GB."""
    with ExitStack() as stack:
        influxd = stack.enter_context(Influxd(Path(tempfile.mkdtemp(dir=folder))))
        mark_as_sent(folder / "data", f"influxdb {influxd.url} clocks samples")
        size_mb = (folder / "data" / FILE_NAME).stat().st_size / 1e6 / CHANNELS / 7
        instruments, stop = listeners(stack, CHANNELS), threading.Event()
        threading.Thread(target=stream, args=(instruments, stop), daemon=True).start()
        stack.callback(stop.set)
        config = write_streams_config(folder, instruments, influxd.config(folder))
        began_s = time.monotonic()
        service = stack.enter_context(Running(folder, "run", config, env=env))
        wait_until(service.status)
        while any(channel["state"] != "ok" for channel in service.status()["channels"].values()):
            time.sleep(0.5)
        results_s = time.monotonic() - began_s
        time.sleep(20)
        cpu_s = usage(service.process.pid)[0]
        time.sleep(WATCHED_S)
        later_s, peak_gb = usage(service.process.pid)
        status = service.status()
        week = service.get("/api/v1/channels/c63/stability?window=7d")
        assert week["samples"] > 0.98 * WEEK, "the history is too old: delete it"
        print(f"  InfluxDB is {status['influxdb']['pending']} samples behind")
        print(f"  the oldest result is {max(c['age'] for c in status['channels'].values())} s old")
        print(f"  alerts: {[alert['summary'] for alert in service.get('/api/v1/alerts')]}")
    return size_mb, results_s, 100 * (later_s - cpu_s) / WATCHED_S, peak_gb


def main(root: Path) -> None:
    figures = []
    fills = fill_with_rows, fill_with_blocks
    for (name, env), fill in zip(both_versions().items(), fills, strict=True):
        if not (folder := root / name).exists():
            folder.mkdir(parents=True)
            fill(folder / "data")
        print(name, flush=True)
        figures.append(measure(folder, env))
    sizes, times, loads, peaks = zip(*figures, strict=True)
    print_ratio("the journal", sizes, "MB a channel-day", 2)
    print_ratio("from a start to every channel's results", times, "s")
    print_ratio("CPU", loads, "% of a core")
    print_ratio("peak memory", peaks, "GB", 2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
