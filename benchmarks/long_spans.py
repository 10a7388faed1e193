"""A year of 1 Hz data through the API, against reading it from the store and calling the library.

    python benchmarks/long_spans.py [FOLDER [ROUTE...]]

The journal is built in FOLDER at the first run, and later ones use it again. The record has ten
missing pulses and one outlier a day. New samples arrive throughout, 20 a second. Each ROUTE, such
as spectrum or report, is timed on the year too. It reads the memory from /proc, so it needs Linux.
"""

import logging
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import httpx
import numpy as np

from support.lab import make_config
from support.served import Served, lines_of, mjd_at, served, store_record
from support.servers import Feed, wait_until
from tauwatch import analysis
from tauwatch.config.schema import Config
from tauwatch.model.system.machine import share_one_heap
from tauwatch.simulation.server import EmulatorServer
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import Series

DAY = 86400
YEAR = 365 * DAY
CHANNEL = 'kind = "phase"\ntau0 = 1\nabsolute = true'
STATISTICS = ("oadev", "mdev", "tdev")
ROUNDS = 3


class Cost(NamedTuple):
    cpu_s: float
    wall_s: float
    added_mb: float  # the peak of resident memory, mapped files included

    def __str__(self) -> str:
        return f"{self.cpu_s:6.2f} s of CPU, {self.wall_s:6.2f} s in all, +{self.added_mb:.0f} MB"


def build(config: Config) -> None:
    rng, days = np.random.default_rng(0), np.arange(0, YEAR, DAY)
    values = (1e-11 * rng.normal(size=YEAR)).cumsum() + 2e-11 * rng.normal(size=YEAR)
    values[rng.integers(1000, DAY - 1000, (10, len(days))) + days] = np.nan
    values[days + 777] += 1e-6
    with Journal(config.service.data_dir) as journal:
        series = Series.current(journal, "cs1", config.measurement_of("cs1"))
        store_record(series, values)
        with journal.transaction() as db:  # as the service would have left it
            series.add_verdicts(db, YEAR - 1000, (days + 777).tolist(), [])


def memory_mb(field: str) -> float:
    return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0]) * 1024 / 1e6


def measured(work: Callable[[], Any]) -> tuple[Any, Cost]:
    Path("/proc/self/clear_refs").write_text("5")  # which resets the peak
    before_mb, cpu_s, wall_s = memory_mb("VmRSS"), time.process_time(), time.perf_counter()
    result = work()
    times_s = time.process_time() - cpu_s, time.perf_counter() - wall_s
    return result, Cost(*times_s, memory_mb("VmHWM") - before_mb)


def through_api(service: Served, route: str, slots: int) -> httpx.Response:
    path, _, more = route.partition("?")
    url = f"/api/v1/channels/cs1/{path}?start={mjd_at(0)}&end={mjd_at(slots - 1)}&{more}"
    response = service.client.get(url, headers={"Prefer": "respond-async"})
    if response.status_code == 202:
        job = f"jobs/{response.json()['id']}"
        while service.get(job, wait=0.5)["state"] in ("waiting", "running"):
            pass
        response = service.client.get(f"/api/v1/{job}/result")
    return response.raise_for_status()


def by_library(series: Series) -> dict[str, Any]:
    values = np.full(YEAR, np.nan)
    for start in range(0, YEAR, 2**16):
        samples = series.read(range(start, min(start + 2**16, YEAR)))
        values[samples["slot"]] = samples["value"]
    values[series.outlier_slots(-1, YEAR - 1)] = np.nan
    return {name: getattr(analysis, name)(values, gaps="partial") for name in STATISTICS}


@contextmanager
def arriving(feed: Feed, series: Series) -> Iterator[list[float]]:
    """Send samples inside a `with` block, which gets each one's time until it was committed."""
    delays_s, stopping = [], threading.Event()
    last, stored = series.last(), series.stored
    noise = 2e-11 * np.random.default_rng(1).normal(size=10**6)

    def send() -> None:
        sent_s = []
        while not stopping.wait(0.05):
            feed.send(lines_of([last.value + noise[len(sent_s)]], last.slot + 1 + len(sent_s)))
            sent_s.append(now_s := time.perf_counter())
            delays_s.extend(now_s - each for each in sent_s[len(delays_s) : series.stored - stored])
        wait_until(lambda: series.stored - stored == len(sent_s), 10)  # none is lost

    (thread := threading.Thread(target=send)).start()
    try:
        yield delays_s
    finally:
        stopping.set()
        thread.join()


def compare(service: Served, series: Series) -> None:
    trials = {
        "the API, a tenth of a year": partial(through_api, service, "analysis", YEAR // 10),
        "the API, a year": partial(through_api, service, "analysis", YEAR),
        "the store and the library": partial(by_library, series),
    }
    rounds = [[measured(work) for work in trials.values()] for _ in range(ROUNDS)]
    costs = [[cost for _, cost in column] for column in zip(*rounds, strict=True)]
    tenth, year, library = best = [
        Cost(*np.min(some, axis=0)[:2], max(cost.added_mb for cost in some)) for some in costs
    ]
    for name, cost in zip(trials, best, strict=True):
        print(f"{name:28}{cost}")
    for name, other, most in [("the library", library, 2), ("a tenth", tenth, 12)]:
        ratios = f"{year.cpu_s / other.cpu_s:.2f} in CPU, {year.wall_s / other.wall_s:.2f} in all"
        print(f"a year over {name}: {ratios} (the target is {most} at most)")
    found, expected = rounds[-1][1][0].json()["statistics"], rounds[-1][2][0]
    errors = [
        np.abs([point[key] for point in found[name]] / getattr(expected[name], key) - 1).max()
        for name in STATISTICS
        for key in ("value", "lo", "hi", "n")
    ]
    print(f"the values, bounds and terms differ from the library's by {max(errors):.1e} at most")
    assert max(errors) < 1e-9


def main(folder: Path, routes: list[str]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with EmulatorServer(feed := Feed()) as instrument:
        config = make_config(folder, resource=instrument.resource, channel=CHANNEL)
        if not config.service.data_dir.exists():
            build(config)
        with served(config) as service:
            series = service.lab.series["cs1"]
            through_api(service, "analysis", 10 * DAY)  # which loads the compiled loops
            with arriving(feed, series) as delays_s:
                compare(service, series)
                for route in routes:
                    print(f"{route:28}{measured(partial(through_api, service, route, YEAR))[1]}")
    print(
        f"{len(delays_s)} samples arrived, and the slowest was committed in {max(delays_s):.2f} s"
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    share_one_heap()  # as the service does
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch), sys.argv[2:])
