"""The statistics beside AllanTools, on equal taus and with equal answers.

python benchmarks/speed.py    # needs the extra `benchmark`

A ratio is of the time that passed, so it needs an idle machine. The one in brackets is of the CPU
time of all threads.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import allantools
import numpy as np

from support.reference import samples_of
from support.servers import TAUWATCH
from tauwatch import analysis
from tauwatch.analysis.rolling.sums import Rolling
from tauwatch.analysis.stability.summary import Request, summarise
from tauwatch.model.measurement import Measurement, Taus

WORK = [
    ("oadev", 2_000_000, "phase"),
    ("mdev", 2_000_000, "phase"),
    ("oadev", 2_000_000, "frequency"),
    ("mdev", 2_000_000, "frequency"),
    ("oadev", 2_000_000, "drifting frequency"),
    ("mdev", 2_000_000, "drifting frequency"),
    ("mtie", 100_000, "phase"),
    ("mtotdev", 1500, "phase"),
    ("htotdev", 1500, "phase"),
    ("theo1", 2000, "phase"),
]
ROLLING_FACTORS = [1, 2, 3, 4, 6, 8, 16, 32, 64, 128, 256, 384, 512, 1024]
BATCH, BATCHES = 2000, 300
DAY_S = 86400
THEIR_SCRIPT = """
import sys, allantools, numpy
phase = numpy.loadtxt(sys.argv[1])
for statistic in (allantools.oadev, allantools.mdev, allantools.tdev):
    print(statistic(phase, rate=1.0, taus="octave"))
"""


class Timing(NamedTuple):
    """The times of the quickest of some runs, the time of the slowest, and what they returned."""

    seconds: float
    cpu_s: float
    slowest_s: float
    result: Any

    def over(self, other: "Timing") -> str:
        """Return how many times as long this took as the other."""
        return f"{self.seconds / other.seconds:.2f} x ({self.cpu_s / other.cpu_s:.2f})"


def record(count: int, what: str = "phase") -> np.ndarray:
    """Return white FM of 1e-11. The drifting frequency gains 1e-9 a day, as a crystal may."""
    y = 1e-11 * np.random.default_rng(0).normal(size=count)
    if what == "drifting frequency":
        y += 1e-9 / DAY_S * np.arange(count)
    return y.cumsum() if what == "phase" else y


def cpu_time_s() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(work: Callable[[], Any], runs: int = 15) -> Timing:
    """Time the work so many times, or for about three seconds."""
    times_s, cpu_times_s, result = [], [], None
    while len(times_s) < runs and sum(times_s) < 3:
        started_s, cpu_started_s = time.perf_counter(), cpu_time_s()
        result = work()
        times_s.append(time.perf_counter() - started_s)
        cpu_times_s.append(cpu_time_s() - cpu_started_s)
    return Timing(min(times_s), min(cpu_times_s), max(times_s), result)


def compare(name: str, count: int, what: str) -> None:
    kind = "phase" if what == "phase" else "frequency"
    ours, values = partial(getattr(analysis, name), kind=kind), record(count, what)
    ours(values)  # the first use ever compiles the kernels
    default, bare = timed(partial(ours, values)), timed(partial(ours, values, intervals=False))
    options = {"data_type": "phase" if kind == "phase" else "freq", "taus": 1.0 * bare.result.m}
    theirs = timed(partial(getattr(allantools, name), values, **options), 5)
    assert np.allclose(bare.result.raw, theirs.result[1], rtol=1e-7, atol=0), name

    larger = record(10 * count, what)
    tracemalloc.start()
    larger_s = timed(partial(ours, larger), 2).seconds
    _, added_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    print(
        f"{name}, {count:,} points of {what}: {1e3 * bare.seconds:.1f} ms\n"
        f"    speed over AllanTools' {theirs.over(bare)},"
        f" and {theirs.seconds / bare.slowest_s:.0f} x in our slowest run\n"
        f"    with intervals {default.over(bare)} the time\n"
        f"    ten times the points {larger_s:.2f} s,"
        f" and {added_bytes / 1e6:.0f} MB added, {added_bytes / larger.nbytes:.2f} x the input"
    )


def theo1_growth() -> None:
    theo1 = partial(analysis.theo1, intervals=False)
    short, long = (timed(partial(theo1, record(count))) for count in (10_000, 100_000))
    print(f"theo1, 100,000 points over 10,000: {long.over(short)}, in {1e3 * long.seconds:.0f} ms")


def cost_of_intervals(title: str, phase: np.ndarray, taus: Taus) -> None:
    oadev = partial(analysis.oadev, phase, taus=taus)
    default, bare = timed(oadev), timed(partial(oadev, intervals=False))
    print(
        f"oadev, {title}: with intervals {default.over(bare)}"
        f" the {1e3 * bare.seconds:.1f} ms without"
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
    return float(np.mean(times_s)), timed(partial(summarise, span, request)).seconds


def their_rolling_s() -> float:
    meters = [allantools.realtime.oadev_realtime, allantools.realtime.tdev_realtime]
    meters = [meter(afs=ROLLING_FACTORS) for meter in meters]  # the second gives MDEV too

    def add(values: np.ndarray) -> None:
        for x in values.tolist():
            for meter in meters:
                meter.add_phase(x)

    add(record(4000))
    return timed(partial(add, record(2000)), 3).seconds / 2000


def analyze_command(folder: Path, count: int) -> list[str]:
    """Write a file of so many phase points, and return the command that analyses it."""
    np.savetxt(path := folder / "phase.txt", record(count), "%.14e")
    return [TAUWATCH, "analyze", "--kind", "phase", "--tau0", "1", str(path)]


def beside_their_script(folder: Path) -> None:
    ours = analyze_command(folder, DAY_S)
    theirs = [sys.executable, "-c", THEIR_SCRIPT, ours[-1]]
    run = partial(subprocess.run, capture_output=True, check=True)
    # In turns, so that both meet the same load. The first turn fills the caches.
    turns = [[timed(partial(run, command), 1) for command in (ours, theirs)] for _ in range(7)]
    our_best, their_best = map(min, zip(*turns, strict=True))
    print(
        f"analyze, a day's file: {our_best.seconds:.2f} s,"
        f" {our_best.over(their_best)} the time of a script with AllanTools"
    )


def large_file(folder: Path, count: int) -> None:
    command = analyze_command(folder, count)
    started_s = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        peak_kb = 0
        while process.poll() is None:
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak_kb = int((status.partition("VmHWM:")[2].split() or [peak_kb])[0])
            time.sleep(0.02)
    seconds = time.perf_counter() - started_s
    assert process.returncode == 0
    print(f"analyze, {count:,} lines: {seconds:.1f} s and {peak_kb / 1000:.0f} MB")


def whole_processes() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Installed programs have their bytecode, whatever this environment says.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = str(folder / "bytecode")
        beside_their_script(folder)
        large_file(folder, 10**6)
        large_file(folder, 10**7)
        help_s = timed(partial(subprocess.run, [TAUWATCH, "--help"], capture_output=True)).seconds
    print(f"--help: {help_s:.2f} s")


def main() -> None:
    for work in WORK:
        compare(*work)
    theo1_growth()
    cost_of_intervals("10,000 points at all taus", record(10_000), "all")
    cost_of_intervals("2,000,000 points of white PM", record(2_000_000, "frequency"), "octave")
    their_s = their_rolling_s()
    for name, window in [("1 h", 3600), ("7 d", 604800)]:
        sample_s, read_s = rolling_s(window)
        print(
            f"rolling, {name}: {1e9 * sample_s:.0f} ns a sample, {their_s / sample_s:.0f} x "
            f"AllanTools; reading the results {1e3 * read_s:.1f} ms"
        )
    whole_processes()


if __name__ == "__main__":
    main()
