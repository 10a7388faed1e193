"""How fast `tauwatch run` takes in 16 streams, beside SQLite alone on the same rows.

A further instrument sends a reading now and then, to show that the flood does not starve it.
"""

import sqlite3
import tempfile
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from support.influxd import Influxd
from support.servers import Running, tagged_lines
from support.streams import listeners, write_streams_config

INSTRUMENTS, EACH = 16, 100_000


def sqlite_alone_s(folder: Path, values: list[float]) -> float:
    rows = [(k * 10**9, k, 0, value, 0, f"{value:+.14E}") for k, value in enumerate(values)]
    with closing(sqlite3.connect(folder / "alone.sqlite3")) as db:
        db.executescript("PRAGMA journal_mode = WAL; CREATE TABLE t (a, b, c, d, e, f)")
        started_s = time.perf_counter()
        for first in range(0, len(rows), 5000):
            with db:
                db.executemany("INSERT INTO t VALUES (?,?,?,?,?,?)", rows[first : first + 5000])
        return time.perf_counter() - started_s


def service_s(folder: Path, values: list[float]) -> tuple[dict[str, float], float]:
    """From the first byte sent until each stage has every sample, and the slow one's worst wait."""
    lines = tagged_lines(f"{value:+.14E}" for value in values).encode()
    reached_s: dict[str, float] = {}
    with ExitStack() as stack:
        influxd, instruments = (
            stack.enter_context(Influxd(folder)),
            listeners(stack, INSTRUMENTS + 1),
        )
        config = write_streams_config(folder, instruments, influxd.config(folder))
        service = stack.enter_context(Running(folder, "run", config))
        *floods, slow = (stack.enter_context(one.accept()[0]) for one in instruments)
        slow.sendall(tagged_lines(values[:200]).encode())
        service.stability_with(f"c{INSTRUMENTS}", 200)  # the first use ever compiles the kernels
        started_s = sent_s = time.perf_counter()
        sent, longest_s, last_mjd = 200, 0.0, 60000 + (len(values) - 1.5) / 86400
        for flood in floods:
            threading.Thread(target=flood.sendall, args=(lines,)).start()
        while len(reached_s) < 3 and time.perf_counter() < started_s + 600:
            time.sleep(0.25)
            status, now_s = service.status(), time.perf_counter()
            *channels, other = status["channels"].values()
            if other["stored"] == sent:
                slow.sendall(tagged_lines(values[sent : sent + 1], sent).encode())
                sent, sent_s, longest_s = sent + 1, now_s, max(longest_s, now_s - sent_s)
            stored = all(channel["stored"] == len(values) for channel in channels)
            stages = {
                "to the journal": stored,
                "to the results": all((c["last_mjd"] or 0) > last_mjd for c in channels),
                "to InfluxDB": stored and status["influxdb"]["pending"] <= 1,
            }
            for stage in filter(stages.get, stages):
                reached_s.setdefault(stage, now_s - started_s)
    return reached_s, longest_s


def main() -> None:
    values = (2.8e-7 + 1e-11 * np.random.default_rng(0).normal(size=EACH)).tolist()
    with tempfile.TemporaryDirectory() as name:
        alone_s = sqlite_alone_s(Path(name), values * INSTRUMENTS)
        reached_s, longest_s = service_s(Path(name), values)
    for stage, seconds in ({"SQLite alone": alone_s} | reached_s).items():
        rate = INSTRUMENTS * EACH / seconds
        print(f"{stage:16}{rate:10,.0f} samples/s{seconds / alone_s:7.1f} x SQLite's time")
    print(f"meanwhile, a slow instrument's reading was seen stored within {longest_s:.1f} s")


if __name__ == "__main__":
    main()
