"""The statistics beside AllanTools, on equal taus and with equal answers.

python benchmarks/speed.py    # needs the extra `benchmark`
"""

import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import allantools
import numpy as np

from support.reference import samples_of
from support.servers import TAUWATCH
from tauwatch import analysis
from tauwatch.analysis.rolling.sums import Rolling
from tauwatch.analysis.stability.summary import Request, summarise
from tauwatch.model.measurement import Measurement

WORK = [
    ("oadev", 2_000_000, "phase"),
    ("mdev", 2_000_000, "phase"),
    ("oadev", 2_000_000, "frequency"),
    ("mdev", 2_000_000, "frequency"),
    ("mtie", 100_000, "phase"),
    ("mtotdev", 1500, "phase"),
    ("htotdev", 1500, "phase"),
    ("theo1", 2000, "phase"),
]
ROLLING_FACTORS = [1, 2, 3, 4, 6, 8, 16, 32, 64, 128, 256, 384, 512, 1024]
BATCH, BATCHES = 2000, 300


def record(count: int, kind: str = "phase") -> np.ndarray:
    y = 1e-11 * np.random.default_rng(0).normal(size=count)
    return y.cumsum() if kind == "phase" else y


def fastest(work: Callable[[], Any], runs: int = 5) -> tuple[float, Any]:
    times_s, result = [], None
    while len(times_s) < runs and sum(times_s) < 4:
        started_s = time.perf_counter()
        result = work()
        times_s.append(time.perf_counter() - started_s)
    return min(times_s), result


def compare(name: str, count: int, kind: str) -> None:
    ours, values = partial(getattr(analysis, name), kind=kind), record(count, kind)
    ours(values[:200])  # the first use ever compiles the kernels
    default_s, result = fastest(partial(ours, values), 15)
    bare_s, _ = fastest(partial(ours, values, intervals=False), 15)
    data_type = "phase" if kind == "phase" else "freq"
    theirs = partial(getattr(allantools, name), values, data_type=data_type, taus=1.0 * result.m)
    their_s, (_, deviations, _, _) = fastest(theirs, 3)
    assert np.allclose(result.raw, deviations, rtol=1e-7, atol=0), name

    larger = record(10 * count, kind)
    tracemalloc.start()
    larger_s, _ = fastest(partial(ours, larger), 2)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(
        f"{name:8}{count:10,} {kind:10}{1e3 * bare_s:7.1f} ms {their_s / bare_s:6.0f} x AllanTools;"
        f" with intervals {default_s / bare_s:.1f} x that;"
        f" ten times the points {larger_s:.2f} s and {megabytes:.0f} MB"
    )


def rolling_s(window: int) -> tuple[float, float]:
    """To take one sample into a full window, and to read the deviations."""
    samples = samples_of(record(window + BATCHES * BATCH))
    none = np.zeros(len(samples), bool)
    factors = dict.fromkeys(["oadev", "mdev", "tdev"], ROLLING_FACTORS)
    request = Request(factors, intervals=False, is_bare=True)
    rolling = Rolling(Measurement("phase", 1.0), window, factors)
    rolling.write(samples[:window], none[:window], none[:window])
    times_s = []
    for batch in np.split(samples[window:], BATCHES):
        started_s = time.perf_counter()
        rolling.write(batch, none[:BATCH], none[:BATCH])
        times_s.append((time.perf_counter() - started_s) / BATCH)
    span = rolling.span(window)
    assert span
    return float(np.mean(times_s)), fastest(partial(summarise, span, request))[0]


def their_rolling_s() -> float:
    meters = [allantools.realtime.oadev_realtime, allantools.realtime.tdev_realtime]
    meters = [meter(afs=ROLLING_FACTORS) for meter in meters]  # the second gives MDEV too

    def add(values: np.ndarray) -> None:
        for x in values.tolist():
            for meter in meters:
                meter.add_phase(x)

    add(record(4000))
    return fastest(partial(add, record(2000)), 3)[0] / 2000


def whole_process(count: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "phase.txt"), record(count), "%.14e")
        command = [TAUWATCH, "analyze", path, "--kind", "phase", "--tau0", "1"]
        started_s = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            peak_kb = 0
            while process.poll() is None:
                status = Path(f"/proc/{process.pid}/status").read_text()
                peak_kb = int((status.partition("VmHWM:")[2].split() or [peak_kb])[0])
                time.sleep(0.02)
        seconds = time.perf_counter() - started_s
    print(f"analyze, {count:,} lines: {seconds:.1f} s and {peak_kb / 1000:.0f} MB")


def main() -> None:
    for work in WORK:
        compare(*work)
    white_pm = partial(analysis.oadev, record(2_000_000, "frequency"))
    ratio = fastest(white_pm, 15)[0] / fastest(partial(white_pm, intervals=False), 15)[0]
    print(f"oadev of white PM, which is checked for flicker: with intervals {ratio:.1f} x")
    their_s = their_rolling_s()
    for name, window in [("1 h", 3600), ("7 d", 604800)]:
        sample_s, read_s = rolling_s(window)
        print(
            f"rolling, {name}: {1e9 * sample_s:.0f} ns a sample, {their_s / sample_s:.0f} x "
            f"AllanTools; reading the results {1e3 * read_s:.1f} ms"
        )
    whole_process(10**6)
    whole_process(10**7)
    help_s, _ = fastest(partial(subprocess.run, [TAUWATCH, "--help"], capture_output=True))
    print(f"--help: {help_s:.2f} s")


if __name__ == "__main__":
    main()
