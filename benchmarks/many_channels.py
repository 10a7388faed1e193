"""CPU, memory and the time to start, with 64 streams at 1 Hz, full 7-day windows and InfluxDB.

python benchmarks/many_channels.py [FOLDER]    # it needs 4 GB there, and reuses its history
"""

import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from support.influxd import Influxd
from support.servers import Running, wait_until
from support.streams import listeners, write_streams_config
from tauwatch.model.measurement import Measurement
from tauwatch.model.mjd import SECOND_NS, format_mjd
from tauwatch.storage.cursor import Cursor
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import Series

CHANNELS, WEEK, WATCHED_S = 64, 7 * 86400, 120
NAMES = [f"c{k}" for k in range(CHANNELS)]
NOISE_S = 1e-11


def fill_week(journal: Journal) -> None:
    """Up to now, the channels' samples in turn, as a week of running leaves them."""
    every_series = [Series.current(journal, name, Measurement("phase", 1.0)) for name in NAMES]
    if every_series[0].stored:
        return
    with journal.transaction() as db:
        db.execute(
            "WITH RECURSIVE slots(k) AS (SELECT 0 UNION ALL SELECT k + 1 FROM slots WHERE k < ?1) "
            "INSERT INTO samples SELECT NULL, id, (?2 + k) * 1000000000, k, 0, "
            "random() * ?3, 0, '+2.76845904000198E-007' FROM slots CROSS JOIN series",
            (WEEK - 1, int(time.time()) - WEEK, NOISE_S * np.sqrt(3) / 2**63),
        )
        db.execute("UPDATE series SET stored = ?1, judged_slot = ?1 - 100", (WEEK,))


def stream(instruments: list[socket.socket]) -> None:
    """Each instrument has its own moment in the second."""
    peers: dict[socket.socket, socket.socket] = {}
    random = np.random.default_rng(0)
    for tick in range(int(time.time() + 1) * CHANNELS, 2**62):
        time.sleep(max(0, tick / CHANNELS - time.time()))
        listener = instruments[tick % CHANNELS]
        with suppress(OSError):
            listener.setblocking(False)
            peers[listener] = listener.accept()[0]
        with suppress(KeyError, OSError):
            mjd = format_mjd(tick // CHANNELS * SECOND_NS)
            peers[listener].sendall(f"{mjd} {NOISE_S * random.normal():+.14E}\n".encode())


def usage(pid: int) -> tuple[float, float]:
    """CPU seconds, and the most memory so far in GB."""
    user, system = Path(f"/proc/{pid}/stat").read_text().rsplit(")")[-1].split()[11:13]
    peak_kb = Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]
    return (int(user) + int(system)) / 100, int(peak_kb) * 1024 / 1e9


def main(folder: Path) -> None:
    with ExitStack() as stack:
        influxd = stack.enter_context(Influxd(Path(tempfile.mkdtemp(dir=folder))))
        with Journal(folder / "data") as journal:
            fill_week(journal)
            newest = journal.value("SELECT max(id) FROM samples")
            Cursor(journal, f"influxdb {influxd.url} clocks samples", newest)
            before = {name: Series.all_of(journal, name)[0].stored for name in NAMES}
        size = (folder / "data/journal.sqlite3").stat().st_size
        print(f"the journal takes {size / sum(before.values()) * 86400 / 1e6:.1f} MB a channel-day")
        instruments = listeners(stack, CHANNELS)
        threading.Thread(target=stream, args=(instruments,), daemon=True).start()
        config = write_streams_config(folder, instruments, influxd.config(folder))
        began_s = time.monotonic()
        service = stack.enter_context(Running(folder, "run", config))

        def until(what: str, holds: Callable[[str, Any], bool]) -> None:
            while not all(holds(name, c) for name, c in service.status()["channels"].items()):
                time.sleep(0.5)
            print(f"{what} after {time.monotonic() - began_s:.1f} s", flush=True)

        wait_until(service.status)
        until("every channel is storing", lambda name, channel: channel["stored"] > before[name])
        until("every channel has its results", lambda _, channel: channel["state"] == "ok")
        time.sleep(20)
        cpu_s = usage(service.process.pid)[0]
        time.sleep(WATCHED_S)
        later_s, peak_gb = usage(service.process.pid)
        print(f"{(later_s - cpu_s) / WATCHED_S:.1%} of a core, and at most {peak_gb:.2f} GB")
        status = service.status()
        print(f"InfluxDB is {status['influxdb']['pending']} samples behind")
        print(f"the oldest result is {max(c['age'] for c in status['channels'].values())} s old")
        print(f"alerts: {[alert['summary'] for alert in service.get('/api/v1/alerts')]}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
