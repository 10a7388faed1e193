"""What it costs to feed InfluxDB and to read from it, beside influxd alone on the same lines.

PYTHONPATH=tests python benchmarks/forwarding.py
"""

import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np

from support.influxd import Influxd
from support.lab import START_NS
from support.nodes import PHASE, Node, Site
from tauwatch.acquisition.instrument import Instrument
from tauwatch.integrations.influxdb.client import Influx
from tauwatch.integrations.influxdb.sample_lines import sample_lines
from tauwatch.model.samples import Sample
from tauwatch.storage.series import commit_pending

FAST_CHANNELS, EACH = 16, 25_000
SLOW_CHANNELS, SECONDS = 64, 120


def take(node: Node, seconds: range) -> None:
    values = (2.8e-7 + 4e-9 * np.random.default_rng(0).normal(size=len(seconds))).tolist()
    for series in node.lab.series.values():
        series.enqueue(
            [
                Sample(START_NS + s * 10**9, s, 0, value, 0, f"{value:+.14E}")
                for s, value in zip(seconds, values, strict=True)
            ]
        )
    commit_pending(node.lab.series.values())


def report(what: str, work: Callable[[], object]) -> None:
    began_s, began_cpu_s, count = time.perf_counter(), time.thread_time(), FAST_CHANNELS * EACH
    work()
    rate, cpu_s = count / (time.perf_counter() - began_s), time.thread_time() - began_cpu_s
    print(f"{what:34}{rate:9,.0f} samples/s{cpu_s / count * 1e6:6.1f} us of our CPU for each")


def bulk(site: Site) -> None:
    channels = {f"c{k}": PHASE for k in range(FAST_CHANNELS)}
    node = site.node("taker", channels=channels)
    for first in range(0, EACH, 500):
        take(node, range(first, first + 500))
    of = {series.id: (name, series.measurement) for name, series in node.lab.series.items()}
    bodies = [
        sample_lines(node.journal.samples(lambda s, at=at: s.since(at, 20_000))[0], of, "0" * 12)
        for at in range(0, FAST_CHANNELS * EACH, 20_000)
    ]
    assert node.lab.config.influxdb
    with closing(Influx(node.lab.config.influxdb.model_copy(update={"database": "x"}))) as influx:
        report("influxd alone, on the same lines", lambda: list(map(influx.write, bodies)))
    report("from the journal to InfluxDB", node.forward)
    reader = site.node("reader", site.source(), channels)
    report("from InfluxDB to a journal", reader.read)
    assert all(series.stored == EACH for series in reader.lab.series.values())


def idle(site: Site) -> None:
    channels = {f"c{k}": PHASE for k in range(SLOW_CHANNELS)}
    node, reader = site.node("a", channels=channels), site.node("b", site.source(), channels)
    steps = {"forwarding": node.forwarder.step, "reading": reader.task(Instrument).step}
    cpu_s = dict.fromkeys(steps, 0.0)
    for second in range(SECONDS):
        take(node, range(second, second + 1))
        node.clock.seconds = reader.clock.seconds = second
        node.clock.utc_step_s = reader.clock.utc_step_s = 0
        for what, step in steps.items():
            began_s = time.thread_time()
            step()
            cpu_s[what] += time.thread_time() - began_s
    assert all(series.arrived >= SECONDS - 1 for series in reader.lab.series.values())
    for what, seconds in cpu_s.items():
        print(f"{what} {SLOW_CHANNELS} channels at 1 Hz: {seconds / SECONDS:.2%} of a core")


def main() -> None:
    with tempfile.TemporaryDirectory() as name, Influxd(Path(name)) as influxd:
        for run in (bulk, idle):
            with Site(influxd, Path(name)) as site:
                run(site)


if __name__ == "__main__":
    main()
